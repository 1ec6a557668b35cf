//! The bytes that the ledger stores and passes on without reading them.

use std::ops::RangeInclusive;

use ducat_algorand::keeper::Policy;
use ducat_algorand::state_proof::{HeaderProof, StateProof, TrustRoot};
use ducat_algorand::{Digest, LogProof, StakeTable};
use ducat_contracts::Trust;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::KIND;
use super::attested::Attested;
use super::tables::Tables;

const VERSION: u8 = 1;

pub(super) fn encode(value: &impl Serialize) -> Vec<u8> {
    ducat_codec::encode_versioned(VERSION, value)
}

pub(super) fn decode<T: DeserializeOwned>(what: &str, bytes: &[u8]) -> Result<T, String> {
    ducat_codec::decode_versioned(VERSION, bytes).map_err(|error| format!("cannot read the {what}: {error}"))
}

/// The bytes of a [`ducat_contracts::Proof::Native`].
pub fn encode_proof(proof: &LogProof) -> Vec<u8> {
    encode(proof)
}

/// The payload of a [`ducat_contracts::Call::Upkeep`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Task {
    /// A keeper's vote for a table, in place of any that it gave before.
    Approve(StakeTable),
    /// The next state proof, from anyone.
    Advance(StateProof),
    /// The attested hash of a block whose certificate the lane accepted, from anyone.
    Confirm(HeaderProof),
}

impl Task {
    pub fn encode(&self) -> Vec<u8> {
        encode(self)
    }
}

/// What a lane believes of one app on one Algorand network.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TrustState {
    pub genesis: Digest,
    pub app: u64,
    /// The weight that a certificate needs.
    pub threshold: u64,
    /// It is kept here so that all keepers follow the same one.
    pub policy: Policy,
    pub(super) tables: Tables,
    pub(super) attested: Option<Attested>,
}

impl TrustState {
    /// Trust in certificates alone, starting with one pinned table.
    pub fn new(genesis: Digest, app: u64, threshold: u64, policy: Policy, table: &StakeTable) -> Self {
        Self { genesis, app, threshold, policy, tables: Tables::new(table), attested: None }
    }

    /// Follows state proofs too. Certificates may run `lead` rounds ahead of them.
    pub fn with_state_proofs(self, root: TrustRoot, lead: u64) -> Self {
        Self { attested: Some(Attested::new(root, lead)), ..self }
    }

    pub fn to_trust(&self) -> Trust {
        Trust::Native { kind: KIND.into(), state: encode(self) }
    }

    pub fn from_trust(trust: &Trust) -> Result<Self, String> {
        match trust {
            Trust::Native { kind, state } if kind == KIND => Self::decode(state),
            _ => Err("the lane does not verify Algorand's consensus".into()),
        }
    }

    pub(super) fn decode(state: &[u8]) -> Result<Self, String> {
        decode("trust state", state)
    }

    /// The rounds of each pinned table, oldest first. Where they overlap, the newest counts.
    pub fn pinned(&self) -> Vec<RangeInclusive<u64>> {
        self.tables.rounds()
    }

    /// The last round that state proofs have reached, if the lane follows them.
    pub fn attested_round(&self) -> Option<u64> {
        self.attested.as_ref().map(Attested::last_round)
    }
}
