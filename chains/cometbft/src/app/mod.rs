//! `ducat app`: the ledger as an ABCI 2.0 application, for CometBFT 0.38 and 0.40.
//!
//! [`run`] is the command. [`App`] answers requests, and [`Listener`] carries them.

mod abci;
mod certify;
mod mempool;
#[doc(hidden)]
pub mod probe;
mod recent;
mod snapshots;
mod socket;
mod state;
mod store;

use std::path::{Path, PathBuf};

pub use abci::App;
use data_encoding::BASE64;
use ducat_contracts::BlsSecret;
use ducat_ledger::Verifiers;
pub use socket::{Address, Listener};
use tokio::signal::unix::{SignalKind, signal};

/// Serve the ledger to a CometBFT node
#[derive(Debug, Clone, clap::Args)]
pub struct Args {
    /// Where the ledger is kept
    #[arg(long)]
    pub dir: PathBuf,
    /// The node's `proxy_app`: tcp://IP:PORT or unix://PATH. Whoever can connect controls the ledger's copy here
    #[arg(long, default_value = "tcp://127.0.0.1:26658")]
    pub listen: Address,
    /// A priv_validator_key.json, from which the checkpoint key is derived. A validator needs one;
    /// give two while it changes keys
    #[arg(long, value_name = "FILE")]
    pub validator_key: Vec<PathBuf>,
    #[command(flatten)]
    pub retention: Retention,
}

/// What is kept for other nodes.
#[derive(Debug, Clone, Copy, clap::Args)]
pub struct Retention {
    /// Write a snapshot for state sync every so many blocks; 0 for never
    #[arg(long, value_name = "BLOCKS", default_value_t = Self::default().snapshot_interval)]
    pub snapshot_interval: u64,
    /// Let the node prune all but so many blocks; 0 keeps all. Receipts are never pruned
    #[arg(long, value_name = "BLOCKS", default_value_t = Self::default().keep_blocks)]
    pub keep_blocks: u64,
    /// The size of a snapshot's chunks. CometBFT carries up to 16 MB.
    #[arg(skip = Self::default().chunk_bytes)]
    pub chunk_bytes: usize,
}

impl Default for Retention {
    fn default() -> Self {
        Self { snapshot_interval: 1000, keep_blocks: 0, chunk_bytes: 2 << 20 }
    }
}

/// Why the application cannot start or go on.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot use {}: {}", .0.display(), .1)]
    File(PathBuf, String),
    #[error("cannot listen on {0}: {1}")]
    Listen(Address, std::io::Error),
    #[error("cannot catch signals: {0}")]
    Signals(std::io::Error),
    #[error("{0}")]
    Storage(#[from] redb::Error),
    /// What is stored cannot be read.
    #[error("{0}")]
    Data(String),
    /// The node asked for something that does not fit the ledger.
    #[error("{0}")]
    Node(String),
}

/// Serves until SIGTERM or SIGINT. All validators of a chain must pass the same `verifiers`.
pub async fn run(args: Args, verifiers: Verifiers) -> Result<(), Error> {
    let seeds =
        args.validator_key.iter().map(|path| read_validator_seed(path)).collect::<Result<Vec<_>, _>>()?;
    let secrets: Vec<_> = seeds.iter().map(BlsSecret::from_seed).collect();
    let mut terminate = signal(SignalKind::terminate()).map_err(Error::Signals)?;
    let mut interrupt = signal(SignalKind::interrupt()).map_err(Error::Signals)?;
    let app = App::open(&args.dir, &secrets, verifiers, args.retention)?;
    let listener =
        Listener::bind(&args.listen).await.map_err(|error| Error::Listen(args.listen.clone(), error))?;
    if matches!(args.listen, Address::Tcp(address) if !address.ip().is_loopback()) {
        tracing::warn!("ABCI has no authentication: let nobody but the node reach {}", args.listen);
    }
    tracing::info!("serving the ledger on {}", args.listen);
    tokio::select! {
        never = listener.serve(move |request| app.handle(request)) => match never {},
        _ = terminate.recv() => Ok(()),
        _ = interrupt.recv() => Ok(()),
    }
}

/// The seed in a `priv_validator_key.json`. [`ducat_ledger::validator`] gives its public keys.
pub fn read_validator_seed(path: &Path) -> Result<[u8; 32], Error> {
    let text = ducat_files::read(path, ducat_files::LONGEST_SECRET)
        .map_err(|error| Error::File(error.path, error.problem))?;
    // The parsers' own errors could quote the key.
    let parse = || {
        let file: serde_json::Value = serde_json::from_str(&text).ok()?;
        let key = file.get("priv_key").filter(|key| key["type"] == "tendermint/PrivKeyEd25519")?;
        let pair: [u8; 64] = BASE64.decode(key["value"].as_str()?.trim().as_bytes()).ok()?.try_into().ok()?;
        pair.first_chunk().copied()
    };
    parse().ok_or_else(|| {
        Error::File(path.into(), "it is not a priv_validator_key.json with an Ed25519 key".into())
    })
}
