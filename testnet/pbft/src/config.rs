//! A replica's three files: its configuration, the genesis, and its key.

use std::{
    net::SocketAddr,
    path::{Path, PathBuf},
};

use ducat_files::{LONGEST_CONFIG, LONGEST_SECRET, Toml, read};
use ducat_pbft::Key;
use serde::{Deserialize, Serialize};

use crate::{Error, consensus::Parameters};

/// One replica's settings, in TOML. Relative paths start at the file's directory.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Config {
    pub version: u32,
    pub genesis: PathBuf,
    /// Holds a seed of 32 bytes in hexadecimal, from which the consensus key and the checkpoint key both come.
    pub key: PathBuf,
    pub data: PathBuf,
    /// Where other replicas connect.
    pub listen: SocketAddr,
    /// Where clients connect.
    pub api: SocketAddr,
    /// The most that may wait for a block.
    #[serde(default = "Config::default_mempool_bytes")]
    pub mempool_bytes: usize,
    /// Older receipts are dropped beyond this.
    #[serde(default = "Config::default_receipt_bytes")]
    pub receipt_bytes: u64,
    /// Every other replica, whether it is a validator yet or not.
    #[serde(default)]
    pub peers: Vec<Peer>,
}

/// Another replica.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Peer {
    pub key: Key,
    /// `host:port`.
    pub address: String,
}

impl Config {
    pub(crate) const VERSION: u32 = 1;

    pub(crate) fn default_mempool_bytes() -> usize {
        32 << 20
    }

    pub(crate) fn default_receipt_bytes() -> u64 {
        1 << 30
    }

    pub fn load(path: &Path) -> Result<Self, Error> {
        let config = Toml(&read(path, LONGEST_CONFIG)?).versioned(Self::VERSION);
        let mut config: Self = config.map_err(|problem| Error::file(path, problem))?;
        // Joined to the directory, an empty path would start a new journal there, with no past votes.
        if config.data.as_os_str().is_empty() {
            return Err(Error::file(path, "`data` is empty; name a directory, such as \"data\""));
        }
        let base = path.parent().unwrap_or(Path::new(""));
        for relative in [&mut config.genesis, &mut config.key, &mut config.data] {
            *relative = base.join(&relative);
        }
        Ok(config)
    }

    /// Reads the key file.
    pub fn seed(&self) -> Result<[u8; 32], Error> {
        ducat_files::seed(&read(&self.key, LONGEST_SECRET)?)
            .ok_or_else(|| Error::file(&self.key, "a key file holds 64 hexadecimal digits"))
    }
}

/// What all replicas of a chain share, in JSON.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct GenesisFile {
    pub version: u32,
    #[serde(default)]
    pub consensus: Parameters,
    pub ledger: ducat_ledger::Genesis,
}

impl GenesisFile {
    pub(crate) const VERSION: u32 = 1;
    /// Room for half a million first balances.
    const LONGEST: u64 = 64 << 20;

    pub fn load(path: &Path) -> Result<Self, Error> {
        let genesis = ducat_files::versioned_json(&read(path, Self::LONGEST)?, Self::VERSION, "a genesis");
        let genesis: Self = genesis.map_err(|problem| Error::file(path, problem))?;
        genesis.check().map_err(|problem| Error::file(path, problem))?;
        Ok(genesis)
    }

    pub(crate) fn check(&self) -> Result<(), String> {
        self.consensus.check()?;
        if self.consensus.max_block_bytes < 1 << 20 {
            return Err("max_block_bytes must be at least 1048576, so that every transaction fits".into());
        }
        if self.consensus.heartbeat_ms > 10_000 {
            return Err("heartbeat_ms must be at most 10000, or clients take the chain for stuck".into());
        }
        Ok(())
    }
}
