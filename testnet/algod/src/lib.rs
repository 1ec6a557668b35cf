//! A private Algorand network on the real node, made with the `goal` on PATH.
//!
//! One `algod` holds the keys of several unequal voters and runs real agreement among them, with short
//! rounds. It has no peers, no DNS bootstrap and no telemetry, and listens only for REST, on loopback.
//!
//! [`Network::start`] creates or resumes a network that outlives its caller, until [`stop`]. A
//! [`TestNetwork`] lives in a temporary directory and stops when dropped.

mod create;
mod keys;
mod network;
mod process;
mod tools;

use std::path::PathBuf;
use std::time::Duration;

pub use keys::keep_keys_fresh;
pub use network::{Network, TestNetwork};
pub use process::stop;

/// What to create. A resumed network keeps what it was created with.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Config {
    /// The genesis id is this and `-v1`. Networks differ in their genesis hash even under one name.
    pub name: String,
    /// Each voter's percentage of all ALGO. The faucet, which does not vote, holds the rest.
    pub voters: Vec<u8>,
    /// How long the node waits for proposals. A round takes a little longer.
    pub round_time: Duration,
    /// The rounds for which voting keys are made. The chain stops when they end, unless they are
    /// [renewed](keep_keys_fresh). Making them takes a Falcon key for every voter and 256 rounds.
    pub key_rounds: u64,
    /// Whether it makes state proofs. Each is a transaction, and so moves the ids of later apps and assets.
    pub state_proofs: bool,
    /// The rounds in each state proof, if not the usual 256. From 16 to 256.
    pub state_proof_interval: Option<u64>,
    /// The bytes of transactions in a block, if not the usual 5 MiB. Small blocks are easy to congest.
    pub block_bytes: Option<u64>,
}

impl Default for Config {
    /// Quick to create, with quick rounds, and keys that last about half an hour unless they are renewed.
    fn default() -> Self {
        Self {
            name: "ducat".into(),
            voters: vec![10, 6, 4],
            round_time: Duration::from_millis(400),
            key_rounds: 4000,
            state_proofs: true,
            state_proof_interval: None,
            block_bytes: None,
        }
    }
}

/// Why a network could not be made, started or stopped.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(
        "`{0}` is not on PATH; install go-algorand 5.0 (https://github.com/algorand/go-algorand), or use the emulator"
    )]
    Missing(&'static str),
    #[error("invalid network settings: {0}")]
    Config(&'static str),
    #[error("`goal {command}` failed: {output}")]
    Goal { command: &'static str, output: String },
    #[error("this goal makes networks of the unknown consensus version \"{0}\"; use go-algorand 5.0")]
    Version(String),
    #[error("{}: {cause}", path.display())]
    File { path: PathBuf, cause: std::io::Error },
    #[error("{}: {problem}", path.display())]
    Content { path: PathBuf, problem: String },
    #[error("algod {problem}; its logs are in {}", dir.display())]
    Node { problem: String, dir: PathBuf },
    #[error(transparent)]
    Client(#[from] ducat_algorand::client::Error),
}
