use crate::certificate::{self, Certificate, Credential, OneTimeSignature, Vote, sortition, vrf};
use crate::consensus::{COMMITTEE_SIZE, DEFAULT_KEY_DILUTION};
use crate::hash::sha512_256;
use crate::{Keypair, Voter};

/// A voter with its secrets.
///
/// Every one-time key is derived from the seed, so unlike a node's they cannot be erased after use.
#[derive(Clone)]
pub struct VoterKeys {
    /// What a stake table lists. Its stake, dilution and rounds may be changed.
    pub voter: Voter,
    seed: [u8; 32],
    pub(super) selection: vrf::SecretKey,
    vote: Keypair,
}

impl VoterKeys {
    /// The voter of the account `Keypair::from_seed(seed)`, with keys that never lapse.
    pub fn from_seed(seed: [u8; 32], stake: u64) -> Self {
        let selection = vrf::SecretKey::from_seed(&sha512_256(&[b"selection", &seed]));
        let vote = Keypair::from_seed(sha512_256(&[b"vote", &seed]));
        let voter = Voter {
            address: Keypair::from_seed(seed).address(),
            stake,
            selection_key: selection.public(),
            vote_key: vote.address().0,
            key_dilution: DEFAULT_KEY_DILUTION,
            vote_first: 0,
            vote_last: 0,
        };
        Self { voter, seed, selection, vote }
    }

    /// Signs `message` with the key for `round`.
    pub fn sign(&self, round: u64, message: &[u8]) -> OneTimeSignature {
        let dilution = self.voter.key_dilution;
        let derive = |role: &[u8], index: u64| {
            Keypair::from_seed(sha512_256(&[role, &self.seed, &index.to_be_bytes()]))
        };
        let (batch, offset) = (derive(b"batch", round / dilution.max(1)), derive(b"offset", round));
        let (batch_key, offset_key) = (batch.address().0, offset.address().0);
        OneTimeSignature {
            batch_key,
            batch_key_signature: self
                .vote
                .sign_bytes(&certificate::batch_message(round, dilution, &batch_key)),
            offset_key,
            offset_key_signature: batch.sign_bytes(&certificate::offset_message(
                round,
                dilution,
                &offset_key,
            )),
            signature: offset.sign_bytes(message),
            unused: [0; 64],
        }
    }

    /// This voter's vote for `certificate`'s proposal and its weight, unless sortition passes it over.
    pub(crate) fn vote(
        &self,
        certificate: &Certificate,
        seed: &[u8; 32],
        total_stake: u64,
    ) -> Option<(Vote, u64)> {
        let voter = self.voter.address;
        let (vrf_proof, output) = self.selection.prove(&certificate.vrf_input(seed));
        let draw = certificate::sortition_hash(&voter, &output);
        let weight = sortition::weight(self.voter.stake, total_stake, COMMITTEE_SIZE, &draw);
        (weight > 0).then(|| {
            let signature =
                self.sign(certificate.round, &certificate.vote_message(&voter, &certificate.proposal));
            (Vote { voter, credential: Credential { vrf_proof }, signature }, weight)
        })
    }
}
