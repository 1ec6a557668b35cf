//! From shares in vote extensions to certificates in blocks. No I/O.
//!
//! A vote at height H is cast before H is executed, so it signs what waited after H-1. Extensions are
//! in no block, so the proposer of H+1 adds them up and puts the result in as the first transaction.

use std::collections::{BTreeMap, BTreeSet};

use ducat_contracts::{BlsKey, BlsSecret, BlsSignature, Certificate, Checkpoint, sha256};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::recent::Recent;
use super::state::State;
use crate::light::address_of;

const EXTENSION_VERSION: u8 = 1;
const EXTENSION_TAG: &[u8] = &[EXTENSION_VERSION];
/// No user's transaction starts so: its first byte is its version.
const CERTIFICATES_TAG: &[u8] = b"\xffcertificates/1";
/// The ledger's limit on peers.
const MAX_LANES: usize = 8;
/// Two heights' worth from the largest set.
const REMEMBERED_SHARES: usize = 2 * MAX_LANES * ducat_contracts::SignerSet::MAX;

#[derive(Serialize, Deserialize)]
struct Share {
    checkpoint: Checkpoint,
    signature: BlsSignature,
}

/// A certificate without its signer set, which the ledger has.
#[derive(Serialize, Deserialize)]
struct Aggregate {
    checkpoint: Checkpoint,
    signed: u128,
    signature: BlsSignature,
}

/// Why a vote or a proposal is refused.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Objection {
    #[error("it is malformed")]
    Malformed,
    #[error("its extension has version {0}, and this release reads version {EXTENSION_VERSION}")]
    Version(u8),
    #[error("it does not sign exactly the checkpoints that wait")]
    OtherCheckpoints,
    #[error("a share is not by the validator's checkpoint key")]
    BadShare,
    #[error("it has certificates elsewhere than in its first transaction")]
    Misplaced,
    #[error("it has two certificates of one lane")]
    Repeated,
    #[error("it has a certificate of a lane or an epoch that waits for none")]
    Unasked,
    #[error("a certificate does not hold: {0}")]
    BadCertificate(String),
    #[error("it leaves out the certificate of the handover that ends epoch {0}")]
    HandoverLeftOut(u64),
}

/// Signs and checks shares.
pub struct Certifier {
    secrets: Vec<(BlsSecret, BlsKey)>,
    /// A share is seen in two votes and in a proposal, and each check is a pairing.
    good_shares: Recent<()>,
}

impl Certifier {
    pub fn new(secrets: &[BlsSecret]) -> Self {
        let secrets = secrets.iter().map(|secret| (secret.clone(), secret.public())).collect();
        Self { secrets, good_shares: Recent::new(REMEMBERED_SHARES) }
    }

    /// This node's extension for the next height, or `None` if it has no key of the signers.
    pub fn extend(&self, state: &State) -> Option<Vec<u8>> {
        let is_signer = |key| state.validators.iter().any(|validator| validator.checkpoint_key == key);
        let (secret, key) = self.secrets.iter().find(|(_, key)| is_signer(*key))?;
        let sign = |checkpoint| {
            let share = Share { checkpoint, signature: secret.sign(&checkpoint.digest()) };
            self.good_shares.insert(share.id(key), (), 1);
            share
        };
        Some(encode(EXTENSION_TAG, &state.due.iter().map(|due| sign(due.checkpoint)).collect::<Vec<_>>()))
    }

    /// Demands every share that waits for this voter. So the votes that commit a block always add up
    /// to certificates, and a validator cannot vote but keep its share.
    pub fn check_extension(&self, state: &State, voter: &[u8], extension: &[u8]) -> Result<(), Objection> {
        if let Some(&other) = extension.first().filter(|version| **version != EXTENSION_VERSION) {
            return Err(Objection::Version(other));
        }
        let shares: Vec<Share> = decode(EXTENSION_TAG, extension)?;
        // For one height after a change, those who left still vote.
        let Some((_, key)) = signer(state, voter) else {
            return if shares.is_empty() { Ok(()) } else { Err(Objection::OtherCheckpoints) };
        };
        let signed = shares.iter().map(|share| &share.checkpoint);
        if !signed.eq(state.due.iter().map(|due| &due.checkpoint)) {
            return Err(Objection::OtherCheckpoints);
        }
        if shares.iter().all(|share| self.holds(key, share)) { Ok(()) } else { Err(Objection::BadShare) }
    }

    /// The transaction with all the certificates that the last block's `(voter, extension)`s give.
    ///
    /// CometBFT does not have late votes checked, and one bad share spoils a sum, so each is checked here.
    pub fn aggregate<'a>(
        &self,
        state: &State,
        votes: impl Iterator<Item = (&'a [u8], &'a [u8])>,
    ) -> Option<Vec<u8>> {
        let mut offers = BTreeMap::<_, (Checkpoint, BTreeMap<usize, BlsSignature>)>::new();
        for (voter, extension) in votes {
            let Some((index, _)) = signer(state, voter) else { continue };
            for Share { checkpoint, signature } in decode(EXTENSION_TAG, extension).unwrap_or_default() {
                offers
                    .entry(checkpoint.digest())
                    .or_insert((checkpoint, BTreeMap::new()))
                    .1
                    .insert(index, signature);
            }
        }
        let set = &state.due.first()?.set;
        let is_quorum = |shares: &BTreeMap<usize, _>| {
            shares.keys().map(|index| set.members()[*index].weight).sum::<u64>() >= set.quorum()
        };
        let mut aggregates = BTreeMap::new();
        for (checkpoint, mut shares) in offers.into_values().filter(|(_, shares)| is_quorum(shares)) {
            shares.retain(|index, &mut signature| {
                self.holds(&set.members()[*index].key, &Share { checkpoint, signature })
            });
            let certificate = Certificate::assemble(checkpoint, set.clone(), &shares).ok();
            if let Some(Certificate { signed, signature, .. }) =
                certificate.filter(|certificate| state.ledger.check_certificate(certificate).is_ok())
            {
                aggregates.insert(checkpoint.destination, Aggregate { checkpoint, signed, signature });
            }
        }
        let aggregates: Vec<_> = aggregates.into_values().collect();
        Some(encode(CERTIFICATES_TAG, &aggregates)).filter(|transaction| !transaction.is_empty())
    }

    fn holds(&self, key: &BlsKey, share: &Share) -> bool {
        let id = share.id(key);
        self.good_shares.get(&id).is_some() || {
            let holds = key.verify(&share.checkpoint.digest(), &share.signature);
            if holds {
                self.good_shares.insert(id, (), 1);
            }
            holds
        }
    }
}

impl Share {
    fn id(&self, key: &BlsKey) -> ducat_contracts::Hash {
        sha256(&[&key.0, &self.checkpoint.digest(), &self.signature.0])
    }
}

/// Refuses a block whose certificates do not all hold, or that leaves out a handover's.
pub fn check_proposal(state: &State, transactions: &[impl AsRef<[u8]>]) -> Result<(), Objection> {
    if transactions.iter().skip(1).any(|transaction| is_certificates(transaction.as_ref())) {
        return Err(Objection::Misplaced);
    }
    let certificates = certificates_of(state, transactions)?;
    let mut lanes = BTreeSet::new();
    for certificate in &certificates {
        if !lanes.insert(certificate.checkpoint.destination) {
            return Err(Objection::Repeated);
        }
        state
            .ledger
            .check_certificate(certificate)
            .map_err(|why| Objection::BadCertificate(why.to_string()))?;
    }
    match state.owed().find(|due| certificates.iter().all(|given| given.checkpoint != due.checkpoint)) {
        Some(due) => Err(Objection::HandoverLeftOut(due.checkpoint.epoch)),
        None => Ok(()),
    }
}

pub fn is_certificates(transaction: &[u8]) -> bool {
    transaction.starts_with(CERTIFICATES_TAG)
}

/// The certificates that a block brings, not yet checked.
pub fn certificates_of(
    state: &State,
    transactions: &[impl AsRef<[u8]>],
) -> Result<Vec<Certificate>, Objection> {
    let first = transactions.first().map(AsRef::as_ref).filter(|first| is_certificates(first));
    let expand = |Aggregate { checkpoint, signed, signature }| {
        // Signers of an earlier epoch have left, and their keys may be anyone's by now.
        let lane = |checkpoint: &Checkpoint| (checkpoint.destination, checkpoint.epoch);
        let due = state.due.iter().find(|due| lane(&due.checkpoint) == lane(&checkpoint));
        let set = due.ok_or(Objection::Unasked)?.set.clone();
        Ok(Certificate { checkpoint, set, signed, signature })
    };
    decode(CERTIFICATES_TAG, first.unwrap_or_default())?.into_iter().map(expand).collect()
}

fn signer<'a>(state: &'a State, voter: &[u8]) -> Option<(usize, &'a BlsKey)> {
    let index =
        state.validators.iter().position(|validator| address_of(&validator.key.0).as_bytes() == voter)?;
    Some((index, &state.validators[index].checkpoint_key))
}

/// No items are no bytes.
fn encode<T: Serialize>(tag: &[u8], items: &[T]) -> Vec<u8> {
    match items {
        [] => Vec::new(),
        _ => ducat_codec::encode_after(tag, items),
    }
}

fn decode<T: DeserializeOwned>(tag: &[u8], bytes: &[u8]) -> Result<Vec<T>, Objection> {
    if bytes.is_empty() {
        return Ok(Vec::new());
    }
    // A list starts with its length, so one that is too long is refused unread.
    let body = bytes
        .strip_prefix(tag)
        .filter(|body| body.first().is_some_and(|n| (1..=MAX_LANES).contains(&usize::from(*n))));
    body.and_then(|body| ducat_codec::decode(body).ok()).ok_or(Objection::Malformed)
}
