//! All that an observer believes without proof.

use std::collections::BTreeSet;
use std::path::Path;

use ducat_chains::ChainConfig;
use ducat_contracts::Snapshot;
use ducat_files::FileError;
use serde::{Deserialize, Serialize};

use crate::NodeError;
use crate::bridge::since_epoch;

const VERSION: u32 = 1;
const LONGEST_FILE: u64 = 64 << 20;
/// Each pair of chains has topics of its own, and all must fit one request for history.
const MOST_CHAINS: usize = 20;

/// Every contract of a bridge, as somebody's own nodes showed it at one time.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TrustRoot {
    version: u32,
    pub network: String,
    /// When it was read, in Unix seconds.
    pub time: u64,
    /// API nodes for the calls that an observer passes on. Nothing that they say is kept as verified.
    pub gateways: Vec<String>,
    pub chains: Vec<RootChain>,
}

/// One chain of a [`TrustRoot`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RootChain {
    pub name: String,
    pub kind: String,
    pub contract: Snapshot,
}

impl TrustRoot {
    pub(super) fn new(network: &str, chains: Vec<RootChain>) -> Self {
        let time = since_epoch().as_secs();
        Self { version: VERSION, network: network.into(), time, gateways: Vec::new(), chains }
    }

    /// Reads each chain's contract.
    pub async fn gather(network: &str, chains: &[ChainConfig]) -> Result<Self, NodeError> {
        let mut root = Self::new(network, Vec::new());
        for config in chains {
            let read = async { ducat_chains::connect(config)?.snapshot().await };
            let contract = read.await.map_err(|error| NodeError::Chain(config.name.clone(), error))?;
            root.chains.push(RootChain { name: config.name.clone(), kind: config.kind.clone(), contract });
        }
        root.check().map(|()| root).map_err(NodeError::Failed)
    }

    /// Reads a file, which must be of `network`.
    pub fn read(path: &Path, network: &str) -> Result<Self, FileError> {
        let root = Self::read_any(path)?;
        if root.network != network {
            let problem = format!("it is of the network {:?}, and the node of {network:?}", root.network);
            return Err(FileError::new(path, problem));
        }
        Ok(root)
    }

    /// Reads a file of any network.
    pub fn read_any(path: &Path) -> Result<Self, FileError> {
        Self::parse(&ducat_files::read(path, LONGEST_FILE)?).map_err(|why| FileError::new(path, why))
    }

    pub(super) fn parse(text: &str) -> Result<Self, String> {
        let root: Self = ducat_files::versioned_json(text, VERSION, "a trust root")?;
        root.check().map(|()| root)
    }

    /// Writes a new file, and never over another.
    pub fn write(&self, path: &Path) -> Result<(), FileError> {
        let json = serde_json::to_string(self).map_err(|error| FileError::new(path, error))?;
        ducat_files::create(path, &(json + "\n"), 0o644)
    }

    fn check(&self) -> Result<(), String> {
        if !(1..=MOST_CHAINS).contains(&self.chains.len()) {
            return Err(format!("a trust root has 1 to {MOST_CHAINS} chains"));
        }
        let (mut names, mut ids) = (BTreeSet::new(), BTreeSet::new());
        for RootChain { name, kind, contract } in &self.chains {
            ducat_chains::wallet(kind).map_err(|error| error.to_string())?;
            if !names.insert(name.to_lowercase()) || !ids.insert(contract.id) {
                return Err(format!("the chain {name:?} is there twice"));
            }
        }
        self.gateways.iter().try_for_each(|url| super::check_gateway(url))
    }
}
