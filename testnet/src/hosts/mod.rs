//! The chains that a testnet can run. Each kind lays out its files, starts, and gets its contract.

mod algorand;
mod ledger;

use std::path::{Path, PathBuf};

use anyhow::Result;
use ducat_adapter::SigningKey;
use ducat_chains::ChainConfig;
use ducat_contracts::{AssetId, Governors};
use serde::{Deserialize, Serialize};

use crate::Node;

/// What `--chains` can name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// The Algorand emulator
    Algorand,
    /// A private network of the real Algorand node, made by the `goal` on PATH
    Algod,
    /// ducat's own PBFT replicas
    Pbft,
    /// Real CometBFT validators, by the `cometbft` on PATH
    Cometbft,
}

impl Kind {
    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }

    pub(crate) fn is_algorand(self) -> bool {
        matches!(self, Self::Algorand | Self::Algod)
    }

    /// What really runs, for people.
    pub fn describe(self) -> &'static str {
        match self {
            Self::Algorand => "an Algorand emulator",
            Self::Algod => "a real Algorand node",
            Self::Pbft => "PBFT replicas",
            Self::Cometbft => "real CometBFT validators",
        }
    }
}

/// What a new chain is made from.
pub(crate) struct Blueprint {
    pub name: String,
    pub kind: Kind,
    pub dir: PathBuf,
    /// Differs between networks, so that no two have the same genesis.
    pub seed: u64,
    /// Its relayers, who on a ledger chain are also its validators.
    pub members: Vec<(SigningKey, u64)>,
    pub governors: Governors,
    pub symbol: &'static str,
    pub state_proof_interval: Option<u64>,
}

/// A running chain with its contract and its own asset.
pub(crate) struct Deployed {
    pub config: ChainConfig,
    pub faucet: SigningKey,
    pub asset: AssetId,
}

/// The processes of one chain.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Host {
    Emulator {
        node: Node,
        url: String,
        seed: u64,
    },
    /// The renewer replaces the voting keys before they end.
    Algod {
        dir: PathBuf,
        renewer: Node,
        state_proof_interval: Option<u64>,
    },
    Pbft {
        replicas: Vec<Node>,
    },
    Cometbft {
        dir: PathBuf,
    },
}

impl Host {
    /// Writes the chain's files, and starts nothing. A ledger chain has its contract from its genesis.
    pub(crate) fn lay_out(blueprint: &mut Blueprint) -> Result<(Self, Option<Deployed>)> {
        Ok(match blueprint.kind {
            Kind::Algorand => (algorand::emulator(blueprint)?, None),
            Kind::Algod => (algorand::algod(blueprint)?, None),
            Kind::Pbft | Kind::Cometbft => {
                ledger::lay_out(blueprint).map(|(host, deployed)| (host, Some(deployed)))?
            }
        })
    }

    /// Starts whatever of it does not run, and returns the ids of all its processes.
    pub(crate) async fn start(&self, program: &Path) -> Result<Vec<u32>> {
        match self {
            Self::Algod { dir, renewer, state_proof_interval } => {
                let pids = algorand::start_algod(dir, *state_proof_interval).await?.pids;
                renewer.start(program)?;
                Ok(pids)
            }
            Self::Cometbft { dir } => ledger::start_cometbft(dir, program).await,
            Self::Emulator { .. } | Self::Pbft { .. } => {
                self.nodes().iter().map(|node| node.start(program)).collect()
            }
        }
    }

    pub(crate) async fn deploy(&self, blueprint: &Blueprint) -> Result<Deployed> {
        algorand::deploy(self, blueprint).await
    }

    /// Those of its processes that run from this binary.
    pub fn nodes(&self) -> &[Node] {
        match self {
            Self::Emulator { node, .. } | Self::Algod { renewer: node, .. } => std::slice::from_ref(node),
            Self::Pbft { replicas } => replicas,

            Self::Cometbft { .. } => &[],
        }
    }

    /// Stops the processes that [`Host::nodes`] does not list.
    pub(crate) fn stop_others(&self) -> Result<()> {
        match self {
            Self::Algod { dir, .. } => Ok(ducat_algod::stop(dir)?),
            Self::Cometbft { dir } => ledger::stop_cometbft(dir),
            Self::Emulator { .. } | Self::Pbft { .. } => Ok(()),
        }
    }
}
