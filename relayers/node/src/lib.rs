//! The ducat node: it follows chains, relays between them, and serves the API.
//!
//! [`run`] does all that a [`Config`] asks for. Every node reads its chains into a store. A relayer
//! adds the link and the submitter for each lane of its own chain, and an API node adds JSON-RPC. An
//! observer is an API node that is fed by the overlay in place of the chains.

pub mod admin;
mod audit;
pub mod bench;
mod bridge;
pub mod config;
mod follow;
mod guard;
pub mod identity;
pub mod keys;
mod metrics;
mod observer;
mod overlay;
mod parcels;
mod peers;
#[doc(hidden)]
pub mod probe;
mod progress;
mod prune;
mod recent;
mod relay;
mod rpc;
mod start;
mod status;
mod store;
pub mod transport;

pub use config::Config;
pub use overlay::{RootChain, TrustRoot, check_gateway, check_seed};
pub use start::{NodeError, run};
