//! State proofs, which rest on Algorand's stake alone.
//!
//! [`TrustRoot::advance`] checks the next [`StateProof`], and gives the root for the one after it and an
//! [`Interval`]. Against that, a [`HeaderProof`] shows a round's block hash and an [`AttestedLogProof`] an
//! app's logs. All of it is pure, uses integers only, and does bounded work.

mod body;
pub mod falcon;
mod light;
mod opening;
mod sumhash;
mod weight;

use serde::{Deserialize, Serialize};

pub use body::{Body, FalconKey, KeyTree, MerkleSignature, Participant, ProofFault, Reveal, Slot};
pub use light::{AttestedLogProof, HeaderPath, HeaderProof, Interval};
pub use opening::{HashChoice, Opening, TreeHash};
pub use sumhash::sumhash;
pub use weight::ln_proven_weight;

use crate::hash::{Digest, sha256};
use crate::msgpack::{DecodeError, MapBuilder, Raw, Wire};
use crate::serde_text::base64;
use crate::{Header, Refusal};

/// The rounds that one proof covers on the public networks.
pub const DEFAULT_INTERVAL: u64 = 256;

/// What the voters sign. The names in JSON are the node's.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Message {
    #[serde(rename = "FirstAttestedRound")]
    pub first_round: u64,
    #[serde(rename = "LastAttestedRound")]
    pub last_round: u64,
    #[serde(rename = "BlockHeadersCommitment", with = "base64")]
    pub headers_root: Digest,
    /// The voters of the next proof.
    #[serde(rename = "VotersCommitment", with = "base64")]
    pub next_voters_root: [u8; 64],
    /// The weight that the next proof must show.
    #[serde(rename = "LnProvenWeight")]
    pub next_ln_proven_weight: u64,
}

impl Message {
    fn hash(&self) -> Digest {
        let mut map = MapBuilder::new();
        map.put("f", &self.first_round).put("l", &self.last_round).put("b", &self.headers_root);
        map.put("v", &self.next_voters_root).put("P", &self.next_ln_proven_weight);
        sha256(&[&map.prefixed(b"spm")])
    }
}

/// A state proof. In JSON it is the body of `GET /v2/stateproofs/N`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct StateProof {
    #[serde(rename = "Message")]
    pub message: Message,
    /// An encoded [`Body`].
    #[serde(rename = "StateProof", with = "base64")]
    pub body: Vec<u8>,
}

impl StateProof {
    /// Room for the node's limit of 640 signatures. A proof with all stake signing has at most 148.
    const MAX_BYTES: usize = 3 << 20;

    /// Reads the node's reply.
    pub fn from_json(json: &[u8]) -> Result<Self, serde_json::Error> {
        serde_json::from_slice(json)
    }
}

/// All that is needed to check the next state proof.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct TrustRoot {
    #[serde(with = "base64")]
    pub genesis_hash: Digest,
    /// The first round of the next proof.
    pub next_round: u64,
    /// The rounds in each proof. It is pinned, not read from the proof: voters erase their keys for past
    /// rounds, and a longer interval would let them sign for this one with later keys.
    pub interval: u64,
    #[serde(with = "base64")]
    pub voters_root: [u8; 64],
    pub ln_proven_weight: u64,
}

impl TrustRoot {
    /// The root for the proof that starts after `header`, which the caller trusts.
    pub fn from_header(header: &Header, interval: u64) -> Result<Self, Refusal> {
        header.check_version()?;
        let (voters_root, online_weight) = voters_in(header).map_err(Refusal::malformed("header"))?;
        let has_voters = !voters_root.is_zero() && header.round.checked_rem(interval) == Some(0);
        match (ln_proven_weight(online_weight), header.round.checked_add(1)) {
            (Some(ln_proven_weight), Some(next_round)) if has_voters => Ok(Self {
                genesis_hash: header.genesis_hash,
                next_round,
                interval,
                voters_root,
                ln_proven_weight,
            }),
            _ => Err(Refusal::NoVoters(header.round)),
        }
    }

    /// The last round of the next proof.
    pub fn next_last_round(&self) -> u64 {
        self.next_round.saturating_add(self.interval).saturating_sub(1)
    }

    /// Checks the next proof. Returns the root for the one after it, and the rounds now attested to.
    pub fn advance(&self, proof: &StateProof) -> Result<(TrustRoot, Interval), Refusal> {
        let message = &proof.message;
        let (first, last) = (message.first_round, message.last_round);
        let (next_first, next_last) = (self.next_round, self.next_last_round());
        if (first, last) != (next_first, next_last) || first > last {
            return Err(Refusal::OutOfTurn { first, last, next_first, next_last });
        }
        Refusal::bound("the state proof's size in bytes", proof.body.len(), StateProof::MAX_BYTES)?;
        let body = Body::decode(&proof.body).map_err(Refusal::malformed("state proof"))?;
        body.verify(&self.voters_root, self.ln_proven_weight, last, &message.hash())?;

        let genesis_hash = self.genesis_hash;
        let next = Self {
            genesis_hash,
            next_round: last + 1,
            interval: self.interval,
            voters_root: message.next_voters_root,
            ln_proven_weight: message.next_ln_proven_weight,
        };
        Ok((
            next,
            Interval {
                genesis_hash,
                first_round: first,
                last_round: last,
                headers_root: message.headers_root,
            },
        ))
    }
}

/// The voters' commitment and the online weight that a header tracks for proofs of type 0.
fn voters_in(header: &Header) -> Result<([u8; 64], u64), DecodeError> {
    match Raw::parse(header.bytes())?.at("spt")?.entries()?.find(|(kind, _)| u64::read(*kind) == Ok(0)) {
        Some((_, tracking)) => Ok((tracking.field("v")?, tracking.field("t")?)),
        None => Ok(([0; 64], 0)),
    }
}
