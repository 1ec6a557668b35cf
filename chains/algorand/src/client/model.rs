//! The node's replies, cut down to what callers use. Unknown fields are ignored.

use serde::Deserialize;

use crate::serde_text::{base64, base64_list};
use crate::{Address, Digest, Transaction, Voter};

/// Where a node stands.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Status {
    pub last_round: u64,
    /// The consensus version of that round.
    pub last_version: String,
    /// The version to come. The same unless an upgrade has been agreed.
    #[serde(default)]
    pub next_version: String,
    /// In nanoseconds. Zero once the node has caught up.
    #[serde(default)]
    pub catchup_time: u64,
    #[serde(default)]
    pub stopped_at_unsupported_round: bool,
}

/// What a new transaction needs.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Params {
    /// Zero unless the node is congested.
    #[serde(rename = "fee")]
    pub fee_per_byte: u64,
    pub min_fee: u64,
    pub genesis_id: String,
    #[serde(with = "base64")]
    pub genesis_hash: Digest,
    pub last_round: u64,
}

impl Params {
    /// The most rounds after its first in which a transaction may be valid.
    pub const MAX_LIFE: u64 = 1000;

    /// Sets the genesis, the longest validity from now, and the minimum fee.
    ///
    /// Equal transactions filled in the same round have one id; give them different notes.
    pub fn fill(&self, txn: Transaction) -> Transaction {
        Transaction {
            fee: self.min_fee,
            first_valid: self.last_round,
            last_valid: self.last_round.saturating_add(Self::MAX_LIFE),
            genesis_id: self.genesis_id.clone(),
            genesis_hash: self.genesis_hash,
            ..txn
        }
    }
}

/// The chain's totals, in microALGO.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Supply {
    #[serde(rename = "current_round")]
    pub round: u64,
    /// What is online now, and so votes in 320 rounds.
    pub online_money: u64,
}

/// An account, without its apps. One that was never funded is all zeros.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Account {
    pub address: Address,
    /// In microALGO, pending rewards included.
    pub amount: u64,
    pub min_balance: u64,
    /// The round as of which this holds.
    pub round: u64,
    /// `Online`, `Offline` or `Not Participating`.
    pub status: String,
    /// Whom the account is rekeyed to.
    pub auth_addr: Option<Address>,
    pub participation: Option<Participation>,
    /// Filled only by [`Algod::account_with_assets`](super::Algod::account_with_assets).
    #[serde(default)]
    pub assets: Vec<Holding>,
}

impl Account {
    /// The account as a stake table would list it, if it is online.
    pub fn voter(&self) -> Option<Voter> {
        let keys = self.participation.as_ref().filter(|_| self.status == "Online")?;
        Some(Voter {
            address: self.address,
            stake: self.amount,
            selection_key: keys.selection_participation_key,
            vote_key: keys.vote_participation_key,
            key_dilution: keys.vote_key_dilution,
            vote_first: keys.vote_first_valid,
            vote_last: keys.vote_last_valid,
        })
    }
}

/// An account's voting keys.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Participation {
    #[serde(with = "base64")]
    pub selection_participation_key: [u8; 32],
    #[serde(with = "base64")]
    pub vote_participation_key: [u8; 32],
    /// Empty if there is none.
    #[serde(default, with = "base64")]
    pub state_proof_key: Vec<u8>,
    pub vote_first_valid: u64,
    pub vote_last_valid: u64,
    pub vote_key_dilution: u64,
}

/// An account's units of one asset.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Holding {
    pub asset_id: u64,
    pub amount: u64,
    pub is_frozen: bool,
}

/// An asset's parameters.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Asset {
    pub creator: Address,
    pub total: u64,
    pub decimals: u64,
    #[serde(default)]
    pub default_frozen: bool,
    #[serde(default, rename = "name-b64", with = "base64")]
    pub name: Vec<u8>,
    #[serde(default, rename = "unit-name-b64", with = "base64")]
    pub unit_name: Vec<u8>,
    #[serde(default, rename = "url-b64", with = "base64")]
    pub url: Vec<u8>,
    pub manager: Option<Address>,
    pub reserve: Option<Address>,
    pub freeze: Option<Address>,
    pub clawback: Option<Address>,
}

/// An app's approval program and global state.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Application {
    pub creator: Address,
    #[serde(with = "base64")]
    pub approval_program: Vec<u8>,
    #[serde(default)]
    pub global_state: Vec<StateEntry>,
    /// How often the programs were updated.
    #[serde(default)]
    pub version: u64,
}

impl Application {
    /// The value under `key` in the global state.
    pub fn global(&self, key: &[u8]) -> Option<&StateValue> {
        self.global_state.iter().find(|entry| entry.key == key).map(|entry| &entry.value)
    }
}

/// One key of an app's state.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
pub struct StateEntry {
    #[serde(with = "base64")]
    pub key: Vec<u8>,
    pub value: StateValue,
}

/// Bytes or a number; the other field is zero.
#[derive(Debug, Clone, Default, PartialEq, Eq, Deserialize)]
#[serde(default)]
pub struct StateValue {
    /// 1 for bytes, 2 for a number.
    #[serde(rename = "type")]
    pub kind: u64,
    #[serde(with = "base64")]
    pub bytes: Vec<u8>,
    pub uint: u64,
}

/// A box and its content.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
pub struct BoxValue {
    #[serde(with = "base64")]
    pub name: Vec<u8>,
    #[serde(with = "base64")]
    pub value: Vec<u8>,
    /// The round as of which this holds.
    #[serde(default)]
    pub round: u64,
}

/// What became, or in a simulation would become, of a transaction.
#[derive(Debug, Clone, Default, PartialEq, Eq, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub struct Outcome {
    /// Zero until the transaction is committed.
    pub confirmed_round: u64,
    /// Why the node dropped it from its pool, if it did.
    pub pool_error: String,
    /// The asset that it created.
    pub asset_index: Option<u64>,
    /// The app that it created.
    pub application_index: Option<u64>,
    pub closing_amount: u64,
    pub asset_closing_amount: u64,
    #[serde(deserialize_with = "base64_list")]
    pub logs: Vec<Vec<u8>>,
    pub inner_txns: Vec<Outcome>,
    /// The signed transaction, in the node's JSON.
    pub txn: serde_json::Value,
}
