//! A whole network in one folder: brings it up, finds it again, and takes it down.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use ducat_api::{Client, GetAssets, GetStatus};
use futures_util::future::try_join_all;
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep};

use crate::options::Plan;
use crate::{Description, Host, Node, Options, create};

const FORMAT: u32 = 1;
const PATIENCE: Duration = Duration::from_secs(120);

/// All that the launcher remembers, in `network.json`.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Manifest {
    format: u32,
    pub plan: Plan,
    pub hosts: Vec<Host>,
    pub relayers: Vec<Node>,
    #[serde(default)]
    pub sequencers: Vec<Node>,
    #[serde(default)]
    pub observers: Vec<Node>,
    /// The nodes that serve the API.
    pub servers: Vec<Node>,
    pub description: Description,
    /// Whether its creation ran to the end.
    pub complete: bool,
}

/// A testnet. Dropping it leaves its processes running; see [`crate::Ephemeral`] for the other way.
pub struct Network {
    pub(crate) dir: PathBuf,
    pub(crate) manifest: Manifest,
}

impl Network {
    /// Creates a network in `dir`, or resumes the one there, and returns once it is ready. `program`
    /// is the `ducat-testnet` binary. If this fails or is cancelled, nothing is left running.
    pub async fn up(program: &Path, dir: &Path, options: &Options) -> Result<Self> {
        options.check()?;
        std::fs::create_dir_all(dir).with_context(|| format!("cannot create {}", dir.display()))?;
        let _only_launcher = lock(dir)?;
        let mut network = match Self::exists(dir) {
            true => Self::open(dir)?,
            false => Self::new(dir)?,
        };
        if !network.manifest.complete {
            network.down()?;
            network.clear(options.over(&Plan::default()))?;
        }
        let plan = &network.manifest.plan;
        ensure!(
            options.over(plan) == *plan,
            "{} holds a network made with other flags; use a new folder",
            dir.display()
        );

        let mut starting = Starting(Some(network));
        let network = starting.0.as_mut().context("the network was just set")?;
        if !network.manifest.complete {
            create::create(network, program).await?;
        }
        network.start(program).await?;
        starting.0.take().context("the network was just set")
    }

    /// Whether `dir` holds a network.
    pub fn exists(dir: &Path) -> bool {
        dir.join("network.json").exists()
    }

    /// Finds a network, running or not.
    pub fn open(dir: &Path) -> Result<Self> {
        let path = dir.join("network.json");
        let manifest: serde_json::Value = serde_json::from_str(&ducat_files::read(&path, 16 << 20)?)?;
        let format = &manifest["format"];
        ensure!(
            *format == FORMAT,
            "{} has format {format}, and this release reads format {FORMAT}",
            path.display()
        );
        let manifest: Manifest =
            serde_json::from_value(manifest).with_context(|| format!("{} is damaged", path.display()))?;
        let dir = dir.canonicalize()?;
        // A copy must not take the original's processes for its own.
        let moved = manifest.servers.iter().any(|server| !server.dir.starts_with(&dir));
        ensure!(!moved, "{} was moved or copied, but a network only runs where it was made", dir.display());
        Ok(Self { dir, manifest })
    }

    fn new(dir: &Path) -> Result<Self> {
        if let Some(taken) = create::FOLDERS.iter().find(|folder| dir.join(folder).exists()) {
            bail!("{} holds no network but has a folder called {taken}; use a new folder", dir.display());
        }
        Ok(Self { dir: dir.canonicalize()?, manifest: Manifest::default() })
    }

    /// Removes what an interrupted creation left.
    fn clear(&mut self, plan: Plan) -> Result<()> {
        self.manifest = Manifest { format: FORMAT, plan, ..Manifest::default() };
        self.save()?;
        let left =
            create::FOLDERS.iter().map(|folder| self.dir.join(folder)).filter(|folder| folder.exists());
        Ok(left.into_iter().try_for_each(std::fs::remove_dir_all)?)
    }

    pub(crate) fn save(&self) -> Result<()> {
        write_json(&self.dir.join("network.json"), &self.manifest)
    }

    /// What `testnet.json` says.
    pub fn description(&self) -> &Description {
        &self.manifest.description
    }

    /// In the order of [`Description::chains`].
    pub fn hosts(&self) -> &[Host] {
        &self.manifest.hosts
    }

    /// In the order of [`Description::relayers`].
    pub fn relayers(&self) -> &[Node] {
        &self.manifest.relayers
    }

    /// In the order of [`Description::sequencers`].
    pub fn sequencers(&self) -> &[Node] {
        &self.manifest.sequencers
    }

    /// In the order of [`Description::observers`].
    pub fn observers(&self) -> &[Node] {
        &self.manifest.observers
    }

    /// Every process that runs from the `ducat-testnet` binary.
    pub fn nodes(&self) -> Vec<Node> {
        let Manifest { hosts, relayers, sequencers, observers, servers, .. } = &self.manifest;
        servers
            .iter()
            .chain(observers)
            .chain(sequencers)
            .chain(relayers)
            .chain(hosts.iter().flat_map(Host::nodes))
            .cloned()
            .collect()
    }

    /// Starts whatever does not run, and waits until the network is ready.
    pub async fn start(&mut self, program: &Path) -> Result<()> {
        let pids = try_join_all(self.hosts().iter().map(|host| host.start(program))).await?;
        let nodes = self.nodes();
        nodes.iter().try_for_each(|node| node.start(program).map(drop))?;
        let (client, wanted) = (Client::new(&self.description().rpc)?, self.description());
        eventually(&nodes, async || is_ready(&client, wanted).await).await?;
        for observer in &wanted.observers {
            let client = Client::new(&observer.rpc)?;
            eventually(&nodes, async || crate::observers::is_ready(&client).await).await?;
        }

        let Manifest { relayers, sequencers, observers, description, .. } = &mut self.manifest;
        description.chains.iter_mut().zip(pids).for_each(|(chain, pids)| chain.pids = pids);
        for (entry, node) in description.relayers.iter_mut().zip(relayers) {
            entry.pid = node.pid()?;
        }
        for (entry, node) in description.sequencers.iter_mut().zip(sequencers) {
            entry.pid = node.pid()?;
        }
        for (entry, node) in description.observers.iter_mut().zip(observers) {
            entry.pid = node.pid()?;
        }
        write_json(&self.dir.join("testnet.json"), description)?;
        self.save()
    }

    /// Stops every process, and keeps the data.
    pub fn down(&self) -> Result<()> {
        let processes: Vec<_> = self.nodes().iter().map(Node::process).collect();
        processes.iter().for_each(|process| drop(process.terminate()));
        let others = self.hosts().iter().map(Host::stop_others);
        // One failure must not leave the rest running.
        let results: Vec<_> = others.chain(processes.iter().map(|process| Ok(process.stop()?))).collect();
        results.into_iter().collect()
    }
}

/// Takes a network down unless its start completes.
struct Starting(Option<Network>);

impl Drop for Starting {
    fn drop(&mut self) {
        self.0.iter().for_each(|network| drop(network.down()));
    }
}

fn lock(dir: &Path) -> Result<File> {
    let folder = File::open(dir)?;
    ensure!(folder.try_lock().is_ok(), "another ducat-testnet is starting the network in {}", dir.display());
    Ok(folder)
}

fn write_json(path: &Path, value: &impl Serialize) -> Result<()> {
    let text = serde_json::to_string_pretty(value)? + "\n";
    Ok(ducat_files::replace(path, &text, 0o666)?)
}

async fn is_ready(client: &Client, wanted: &Description) -> Result<()> {
    let (status, assets) = (client.call(&GetStatus {}).await?, client.call(&GetAssets {}).await?.assets);
    let chains = wanted.chains.len();
    for chain in &status.chains {
        ensure!(
            chain.error.is_none() && chain.height + 8 > chain.tip,
            "the API node has not caught up with {}",
            chain.id
        );
    }
    let routed = assets.iter().filter(|asset| wanted.assets.iter().any(|home| home.symbol == asset.symbol));
    ensure!(routed.count() == wanted.assets.len() * chains, "the API node has not seen every route");
    ensure!(status.lanes.len() == chains * (chains - 1), "the API node has not seen every lane");
    let connected = status.relayers.iter().filter(|relayer| relayer.connected).count();
    let expected =
        status.relayers.iter().filter(|relayer| wanted.relayers.iter().any(|own| own.key == relayer.key));
    ensure!(connected >= expected.count(), "only {connected} relayers have connected");
    Ok(())
}

/// Tries until `attempt` succeeds. It gives up at once if one of `nodes` has stopped.
pub(crate) async fn eventually<T>(nodes: &[Node], attempt: impl AsyncFn() -> Result<T>) -> Result<T> {
    let deadline = Instant::now() + PATIENCE;
    loop {
        match attempt().await {
            Ok(value) => return Ok(value),
            Err(error) if Instant::now() > deadline => {
                return Err(error.context("the network did not get ready"));
            }
            Err(_) => nodes.iter().try_for_each(|node| node.pid().map(drop))?,
        }
        sleep(Duration::from_millis(25)).await;
    }
}
