//! How a ledger verifies Algorand by Algorand's own consensus.
//!
//! [`AlgorandVerifier`] runs inside the ledger. It scores a block's certificate against a pinned stake
//! table, and can follow the chain of state proofs to confirm those blocks later. All that it knows is a
//! [`TrustState`]. [`Source`] is its counterpart beside a node: it makes the proofs, the first trust
//! state, and the [`Task`]s that keep it current.

mod attested;
mod source;
mod state;
mod tables;
#[cfg(test)]
mod tests;
mod verifier;

pub(crate) use source::chain_error;
pub use source::{Settings, Source};
pub use state::{Task, TrustState, encode_proof};
pub use verifier::AlgorandVerifier;

/// The verifier's name in [`ducat_contracts::Trust::Native`].
pub const KIND: &str = "algorand";
