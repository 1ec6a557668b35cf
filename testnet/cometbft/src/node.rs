//! One node: its folder, its settings and its two processes.

use std::fs;
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use data_encoding::BASE64;
use ducat_cometbft::client::Pin;
use ducat_cometbft::light::address_of;
use ed25519_dalek::SigningKey;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::Process;

/// How a network paces itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Pace {
    /// The pause after each block while there is work.
    pub commit_ms: u64,
    /// The pause between empty blocks. A block bears the time of the votes on the one before, so the
    /// ledger's clock lags by up to this much.
    pub idle_ms: u64,
}

impl Default for Pace {
    fn default() -> Self {
        Self { commit_ms: 50, idle_ms: 2000 }
    }
}

/// A CometBFT node and its application.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Node {
    #[serde(skip)]
    pub(crate) home: PathBuf,
    pub(crate) id: String,
    pub(crate) p2p_port: u16,
    pub(crate) rpc_port: u16,
    pub(crate) abci_port: u16,
}

impl Node {
    /// Its JSON-RPC address.
    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}", self.rpc_port)
    }

    /// What `cometbft --home` takes.
    pub fn home(&self) -> &Path {
        &self.home
    }

    /// The `cometbft` process.
    pub fn engine(&self) -> Process {
        Process::at(&self.home, "cometbft")
    }

    /// The ABCI application's process.
    pub fn app(&self) -> Process {
        Process::at(&self.home, "app")
    }

    /// Where the application keeps the ledger.
    pub fn app_dir(&self) -> PathBuf {
        self.home.join("ledger")
    }

    pub fn stop(&self) -> io::Result<()> {
        // The engine takes the loss of its application for a crash, so it goes first.
        self.engine().stop().and(self.app().stop())
    }

    pub(crate) fn key_file(&self) -> PathBuf {
        self.home.join("config/priv_validator_key.json")
    }

    pub(crate) fn abci_address(&self) -> String {
        format!("tcp://127.0.0.1:{}", self.abci_port)
    }

    /// Writes the keys and the genesis of a new node.
    pub(crate) fn create(home: PathBuf, key: &SigningKey, genesis: &[u8]) -> io::Result<Self> {
        let mut seed = [0; 32];
        getrandom::fill(&mut seed).map_err(|error| io::Error::other(error.to_string()))?;
        let p2p_key = SigningKey::from_bytes(&seed);
        let id = address_of(p2p_key.verifying_key().as_bytes()).to_string().to_lowercase();
        let port = || ducat_process::free_address().map(|address| address.port());
        let node = Self { home, id, p2p_port: port()?, rpc_port: port()?, abci_port: port()? };

        fs::create_dir_all(node.home.join("config"))?;
        fs::create_dir_all(node.home.join("data"))?;
        let secret = |key: &SigningKey| typed("tendermint/PrivKeyEd25519", &key.to_keypair_bytes());
        let public = key.verifying_key().to_bytes();
        let validator = json!({
            "address": address_of(&public),
            "pub_key": typed("tendermint/PubKeyEd25519", &public),
            "priv_key": secret(key),
        });
        write_private(&node.key_file(), &validator)?;
        write_private(&node.home.join("config/node_key.json"), &json!({"priv_key": secret(&p2p_key)}))?;
        let unused = json!({"height": "0", "round": 0, "step": 0});
        write_private(&node.home.join("data/priv_validator_state.json"), &unused)?;
        fs::write(node.home.join("config/genesis.json"), genesis)?;
        Ok(node)
    }

    /// Writes what differs from CometBFT's defaults. With a `pin`, the node starts by state sync.
    pub(crate) fn configure(&self, peers: &[&Node], pace: Pace, pin: Option<Pin>) -> io::Result<()> {
        let Self { p2p_port, rpc_port, .. } = self;
        let Pace { commit_ms, idle_ms } = pace;
        let abci = self.abci_address();
        let list =
            |item: fn(&Node) -> String| peers.iter().map(|peer| item(peer)).collect::<Vec<_>>().join(",");
        let persistent_peers = list(|peer| format!("{}@127.0.0.1:{}", peer.id, peer.p2p_port));
        let mut config = format!(
            r#"proxy_app = "{abci}"
log_level = "main:info,statesync:info,*:error"

[rpc]
laddr = "tcp://127.0.0.1:{rpc_port}"
# The ledger's largest transaction, in hex.
max_body_bytes = 2100000

[p2p]
laddr = "tcp://127.0.0.1:{p2p_port}"
persistent_peers = "{persistent_peers}"
pex = false
addr_book_strict = false
allow_duplicate_ip = true
flush_throttle_timeout = "5ms"

[consensus]
timeout_propose = "1s"
timeout_prevote = "500ms"
timeout_precommit = "500ms"
timeout_commit = "{commit_ms}ms"
create_empty_blocks = false
create_empty_blocks_interval = "{idle_ms}ms"
peer_gossip_sleep_duration = "15ms"

[tx_index]
indexer = "null"
"#
        );
        if let Some(Pin { height, hash }) = pin {
            // CometBFT wants two servers, even if they are the same.
            let servers = list(Node::url);
            config += &format!(
                r#"
[statesync]
enable = true
rpc_servers = "{servers},{servers}"
trust_height = {height}
trust_hash = "{hash}"
discovery_time = "5s"
"#
            );
        }
        fs::write(self.home.join("config/config.toml"), config)
    }
}

fn typed(kind: &str, bytes: &[u8]) -> Value {
    json!({"type": kind, "value": BASE64.encode(bytes)})
}

fn write_private(path: &Path, value: &Value) -> io::Result<()> {
    let mut file = fs::File::options().write(true).create(true).truncate(true).mode(0o600).open(path)?;
    file.write_all(&serde_json::to_vec_pretty(value)?)
}
