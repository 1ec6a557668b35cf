//! The ledger's state: typed records, under ordered keys, in a Merkle trie.

mod limiter;
mod records;
#[cfg(test)]
mod tests;
mod trie;

pub(crate) use ducat_codec::encode;
use ducat_contracts::{Account, AssetId, ChainId, RouteId};
pub(crate) use limiter::{Limiter, Unproven};
pub(crate) use records::*;
use serde::de::DeserializeOwned;
pub(crate) use trie::{Reader, Step, Trie};

use crate::TxId;

/// The layout of the records. A change to any of them needs a new one.
pub(crate) const VERSION: u32 = 1;

/// State, or a proof of it, that cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum StateError {
    #[error("the ledger's state has format version {0}, and this release reads version {VERSION}")]
    Version(u32),
    #[error("the ledger's state is malformed")]
    Malformed,
    #[error("the state does not have the expected root")]
    Root,
    #[error("the proof or chunk leaves out a part of the state that is needed")]
    Incomplete,
    #[error("a simulation has no proof")]
    Unprovable,
    #[error("a lane needs the verifier {0:?}, which this release does not have")]
    Verifier(String),
}

pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, StateError> {
    ducat_codec::decode(bytes).map_err(|_| StateError::Malformed)
}

/// Where a record is. The tag fixes the length, so no key is a prefix of another, and numbers are
/// big-endian, so that the trie keeps them in order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Key {
    bytes: [u8; Self::MAX],
    len: u8,
}

impl Key {
    pub const MAX: usize = 41;

    pub fn from_bytes(key: &[u8]) -> Option<Self> {
        let mut bytes = [0; Self::MAX];
        bytes.get_mut(..key.len())?.copy_from_slice(key);
        Some(Self { bytes, len: key.len() as u8 })
    }

    fn new(tag: u8, first: &[u8], second: &[u8]) -> Self {
        let (middle, end) = (1 + first.len(), 1 + first.len() + second.len());
        let mut bytes = [0; Self::MAX];
        bytes[0] = tag;
        bytes[1..middle].copy_from_slice(first);
        bytes[middle..end].copy_from_slice(second);
        Self { bytes, len: end as u8 }
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes[..self.len.into()]
    }

    /// Whether both keys differ at most in the number at their end.
    pub fn same_list(&self, other: &Self) -> bool {
        self.len == other.len && self.bytes.starts_with(&other.bytes[..usize::from(self.len) - 8])
    }

    /// [`VERSION`].
    pub fn version() -> Self {
        Self::new(0, &[], &[])
    }

    /// [`Core`].
    pub fn core() -> Self {
        Self::new(1, &[], &[])
    }

    /// [`Committees`].
    pub fn committees(epoch: u64) -> Self {
        Self::new(2, &epoch.to_be_bytes(), &[])
    }

    /// [`ducat_contracts::Trust`].
    pub fn trust(peer: &ChainId) -> Self {
        Self::new(3, &peer.0, &[])
    }

    /// [`AssetRecord`].
    pub fn asset(asset: AssetId) -> Self {
        Self::new(4, &asset.to_be_bytes(), &[])
    }

    /// A `u64` above zero.
    pub fn balance(asset: AssetId, account: &Account) -> Self {
        Self::new(5, &asset.to_be_bytes(), &account.0)
    }

    /// [`Credit`].
    pub fn credit(route: RouteId, account: &Account) -> Self {
        Self::new(6, &route.0.to_be_bytes(), &account.0)
    }

    /// [`Slot`].
    pub fn slot(source: &ChainId, seq: u64) -> Self {
        Self::new(7, &source.0, &seq.to_be_bytes())
    }

    /// The [`Kept`] checkpoint that ends at a handover, after `count` messages.
    pub fn handover(destination: &ChainId, count: u64) -> Self {
        Self::new(8, &destination.0, &count.to_be_bytes())
    }

    /// The newest [`Kept`] checkpoint that has a certificate.
    pub fn certified(destination: &ChainId) -> Self {
        Self::new(9, &destination.0, &[])
    }

    /// [`crate::Seal`].
    pub fn seal(height: u64) -> Self {
        Self::new(10, &height.to_be_bytes(), &[])
    }

    /// Nothing: the key says that the transaction was executed.
    pub fn executed(nonce: u64, tx: &TxId) -> Self {
        Self::new(11, &nonce.to_be_bytes(), &tx.0)
    }
}
