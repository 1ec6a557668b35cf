//! A set of nodes in one folder.

use std::ffi::OsString;
use std::io::ErrorKind;
use std::net::{Ipv4Addr, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{fs, io};

use ducat_cometbft::client::Pin;
use ducat_http::Client;
use ducat_ledger::Genesis;
use ed25519_dalek::SigningKey;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{Error, Node, Pace, Process};

const MANIFEST: &str = "network.json";
const VERSION: u32 = 1;
const PATIENCE: Duration = Duration::from_secs(120);

/// What a network runs.
#[derive(Debug, Clone)]
pub struct Programs {
    /// A path, or a name on `PATH`.
    pub cometbft: PathBuf,
    /// The ABCI application. It gets `app_args`, then `--dir`, `--listen` and `--validator-key` as for `ducat app`.
    pub app: PathBuf,
    pub app_args: Vec<OsString>,
}

impl Programs {
    /// With the `cometbft` on `PATH`.
    pub fn new(app: impl Into<PathBuf>, app_args: impl IntoIterator<Item = impl Into<OsString>>) -> Self {
        Self {
            cometbft: "cometbft".into(),
            app: app.into(),
            app_args: app_args.into_iter().map(Into::into).collect(),
        }
    }

    /// Checks that CometBFT is installed and speaks our ABCI, and returns its version.
    pub fn check(&self) -> Result<String, Error> {
        let output = match Command::new(&self.cometbft).arg("version").stdin(Stdio::null()).output() {
            Err(error) if error.kind() == ErrorKind::NotFound => return Err(Error::NotInstalled),
            output => output.map_err(Error::at(&self.cometbft))?,
        };
        let version = String::from_utf8_lossy(&output.stdout).trim().to_owned();
        if ducat_cometbft::is_supported(&version) { Ok(version) } else { Err(Error::Unsupported(version)) }
    }
}

/// How a node added later gets the chain's past.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Join {
    /// It executes every block.
    Replay,
    /// It loads a snapshot, and has no earlier block.
    StateSync,
}

/// A CometBFT network on loopback. Dropping this leaves it running.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Network {
    version: u32,
    #[serde(skip)]
    dir: PathBuf,
    pace: Pace,
    nodes: Vec<Node>,
}

impl Network {
    /// Lays out one node for each of `keys`, the secret keys of the genesis's validators. It starts
    /// nothing. `time` is that of the genesis, in Unix seconds: now, or earlier.
    pub fn create(
        dir: &Path,
        genesis: &Genesis,
        time: u64,
        keys: &[SigningKey],
        pace: Pace,
    ) -> Result<Self, Error> {
        fs::create_dir_all(dir).map_err(Error::at(dir))?;
        let dir = dir.canonicalize().map_err(Error::at(dir))?;
        if Self::exists(&dir) {
            return Err(Error::Invalid(format!("{} already holds a network", dir.display())));
        }
        let document = ducat_cometbft::genesis::document(genesis, time)
            .map_err(|error| Error::Invalid(error.to_string()))?;
        let mut network = Self { version: VERSION, dir, pace, nodes: Vec::new() };
        for key in keys {
            network.lay_out(key, document.as_bytes())?;
        }
        for node in &network.nodes {
            let peers: Vec<_> = network.nodes.iter().filter(|peer| *peer != node).collect();
            node.configure(&peers, pace, None).map_err(Error::at(&node.home))?;
        }
        network.save()?;
        Ok(network)
    }

    /// Whether [`Network::create`] has finished in `dir`.
    fn exists(dir: &Path) -> bool {
        dir.join(MANIFEST).exists()
    }

    /// Finds a network made earlier, running or not.
    pub fn open(dir: &Path) -> Result<Self, Error> {
        let dir = dir.canonicalize().map_err(Error::at(dir))?;
        let path = dir.join(MANIFEST);
        let read = || {
            let manifest: Value = serde_json::from_slice(&fs::read(&path)?)?;
            if manifest["version"] != VERSION {
                let found = &manifest["version"];
                return Err(io::Error::other(format!(
                    "it has version {found}; this release reads {VERSION}"
                )));
            }
            Ok(serde_json::from_value::<Self>(manifest)?)
        };
        let mut network = Self { dir, ..read().map_err(Error::at(&path))? };
        for index in 0..network.nodes.len() {
            network.nodes[index].home = network.home(index);
        }
        Ok(network)
    }

    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    pub fn urls(&self) -> Vec<String> {
        self.nodes.iter().map(Node::url).collect()
    }

    /// The ids of all its processes that are running.
    pub fn pids(&self) -> Vec<u32> {
        self.nodes.iter().flat_map(|node| [node.engine().pid(), node.app().pid()]).flatten().collect()
    }

    /// Starts whatever is not running, waits until every node follows the chain, and returns the
    /// [`pids`](Self::pids). If that fails, it stops what it started.
    pub async fn start(&self, programs: &Programs) -> Result<Vec<u32>, Error> {
        self.start_nodes(&self.nodes, programs).await?;
        Ok(self.pids())
    }

    /// As [`start`](Self::start), for some nodes. With those already running they must make a quorum.
    async fn start_nodes(&self, nodes: &[Node], programs: &Programs) -> Result<(), Error> {
        programs.check()?;
        let down: Vec<_> =
            nodes.iter().filter(|node| node.app().pid().and(node.engine().pid()).is_none()).collect();
        let result = bring_up(&down, nodes, programs).await;
        if result.is_err() {
            let _first_error_matters = stop(down);
        }
        result
    }

    /// Stops every process, and keeps the data.
    pub fn stop(&self) -> Result<(), Error> {
        stop(&self.nodes)
    }

    /// Adds a node to the running network and starts it. It validates once the governors admit `key`.
    pub async fn add_node(
        &mut self,
        key: &SigningKey,
        join: Join,
        programs: &Programs,
    ) -> Result<Node, Error> {
        let running: Vec<_> =
            self.nodes.iter().filter(|node| node.engine().pid().is_some()).cloned().collect();
        let first = running.first().ok_or_else(|| Error::Invalid("the network is not running".into()))?;
        let pin = match join {
            Join::Replay => None,
            Join::StateSync => Some(tip(first).await.ok_or_else(|| unready(first, "does not answer"))?),
        };
        let path = first.home.join("config/genesis.json");
        let node = self.lay_out(key, &fs::read(&path).map_err(Error::at(&path))?)?;
        node.configure(&running.iter().collect::<Vec<_>>(), self.pace, pin).map_err(Error::at(&node.home))?;
        self.save()?;
        self.start_nodes(std::slice::from_ref(&node), programs).await?;
        Ok(node)
    }

    fn home(&self, index: usize) -> PathBuf {
        self.dir.join(format!("node{index}"))
    }

    fn lay_out(&mut self, key: &SigningKey, genesis: &[u8]) -> Result<Node, Error> {
        let home = self.home(self.nodes.len());
        let node = Node::create(home.clone(), key, genesis).map_err(Error::at(&home))?;
        self.nodes.push(node.clone());
        Ok(node)
    }

    fn save(&self) -> Result<(), Error> {
        let (draft, path) = (self.dir.join("network.json.new"), self.dir.join(MANIFEST));
        let write =
            || fs::write(&draft, serde_json::to_vec_pretty(self)?).and_then(|()| fs::rename(&draft, &path));
        write().map_err(Error::at(&path))
    }
}

async fn bring_up(down: &[&Node], all: &[Node], programs: &Programs) -> Result<(), Error> {
    // Half a node cannot be resumed: the engine does not reconnect to its application.
    stop(down.iter().copied())?;
    for node in down {
        let mut app = Command::new(&programs.app);
        app.args(&programs.app_args).arg("--dir").arg(node.app_dir());
        app.arg("--listen").arg(node.abci_address()).arg("--validator-key").arg(node.key_file());
        node.app().spawn(app).map_err(Error::at(&programs.app))?;
    }
    let apps: Vec<_> = all.iter().map(Node::app).collect();
    for node in down {
        let listens = async || TcpStream::connect((Ipv4Addr::LOCALHOST, node.abci_port)).is_ok();
        wait(node, &apps, "has no application", listens).await?;
    }
    for node in down {
        let mut engine = Command::new(&programs.cometbft);
        engine.arg("start").arg("--home").arg(&node.home);
        // CometBFT wakes every 100 µs even when idle. On one thread that costs half as much.
        engine.env("GOMAXPROCS", std::env::var_os("GOMAXPROCS").unwrap_or("1".into()));
        node.engine().spawn(engine).map_err(Error::at(&programs.cometbft))?;
    }
    let processes: Vec<_> = all.iter().flat_map(|node| [node.app(), node.engine()]).collect();
    // A resumed node reports its old blocks at once, so each must also show one that is new to all.
    let mut highest = 0;
    for node in all {
        let answers = async || tip(node).await.inspect(|tip| highest = highest.max(tip.height)).is_some();
        wait(node, &processes, "has not caught up", answers).await?;
    }
    for node in all {
        let advanced = async || tip(node).await.is_some_and(|tip| tip.height > highest);
        wait(node, &processes, "sees no new block", advanced).await?;
    }
    Ok(())
}

async fn wait(
    node: &Node,
    needed: &[Process],
    lack: &str,
    mut ready: impl AsyncFnMut() -> bool,
) -> Result<(), Error> {
    let deadline = Instant::now() + PATIENCE;
    while !ready().await {
        if let Some(dead) = needed.iter().find(|process| process.pid().is_none()) {
            return Err(Error::Exited { log: dead.log().into(), last_words: dead.last_words() });
        }
        if Instant::now() > deadline {
            return Err(unready(node, lack));
        }
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
    Ok(())
}

fn unready(node: &Node, lack: &str) -> Error {
    Error::Unready { home: node.home.clone(), lack: lack.into() }
}

/// The node's latest block, once it has one and has caught up.
async fn tip(node: &Node) -> Option<Pin> {
    let status: Value = Client::single(node.url()).ok()?.call("status", &json!({})).await.ok()?;
    let sync = Some(&status["sync_info"]).filter(|sync| sync["catching_up"] == false)?;
    format!("{}:{}", sync["latest_block_height"].as_str()?, sync["latest_block_hash"].as_str()?).parse().ok()
}

/// Stops nodes side by side, and all of them even if one fails.
fn stop<'a>(nodes: impl IntoIterator<Item = &'a Node>) -> Result<(), Error> {
    std::thread::scope(|scope| {
        let stopping: Vec<_> = nodes.into_iter().map(|node| (node, scope.spawn(|| node.stop()))).collect();
        stopping.into_iter().try_for_each(|(node, thread)| {
            thread
                .join()
                .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
                .map_err(Error::at(&node.home))
        })
    })
}
