//! Classic PBFT with weighted votes, and a replica that runs the ledger.
//!
//! [`consensus`] is the protocol: a state machine with no I/O, generic over the application. A [`Node`] drives
//! it with the ledger, sockets and a disk, and [`run`] makes a process of one. [`network`] writes the files of
//! a new chain, and can run it inside a test.

mod config;
pub mod consensus;
mod error;
pub mod network;
mod node;

pub use config::{Config, GenesisFile, Peer};
pub use error::Error;
#[doc(hidden)]
pub use node::probe;
pub use node::{Args, Node, run};
