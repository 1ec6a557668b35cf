//! Runs the QUACK link of [`ducat_core::link`] over a [`Mesh`] and a log.
//!
//! [`Link::start`] takes a [`LinkConfig`] and an [`Application`], which supplies outgoing entries and
//! judges incoming ones. It returns a [`Link`] to steer it and the [`Deliveries`] to read. Several
//! links can share a mesh, each on its own channel. The mesh's list of peers stays the caller's: it
//! must hold the members of both clusters.

mod config;
mod deliveries;
mod driver;
mod fast;
mod peers;
mod store;
mod verifier;

use std::{
    ops::Range,
    sync::{Arc, Mutex},
    time::Duration,
};

use tokio::sync::{Notify, watch};

pub use config::{Cluster, LinkConfig, Tap};
pub use deliveries::Deliveries;
pub use ducat_core::{
    Run, RunBuilder,
    link::{CatchUp, Config, Durability, Pull, Resume, Roster, Verdict},
};
pub use fast::{FastEvent, FastPath};

use crate::{Mesh, PeerKey, lock, log::LogError, mesh::MeshError};
use peers::Peers;

/// What a link needs from the program that uses it.
pub trait Application: Send + Sync + 'static {
    /// One or more outgoing entries from the start of `pull.range`, such as [`Run::single`]. Any
    /// announced entry may be asked for, at any time. This must not block: answer `None`, start
    /// fetching, and call [`Link::wake`] when done.
    fn read(&self, pull: Pull) -> Option<Run>;

    /// Judges incoming entries. It may compute for long; see [`LinkConfig::verifier_threads`].
    fn verify(&self, run: &Run) -> Verdict;

    /// One verdict for each run. Override it to check many signatures at once.
    fn verify_batch(&self, runs: &[&Run]) -> Vec<Verdict> {
        runs.iter().map(|run| self.verify(run)).collect()
    }

    /// Incoming entries from the start of `range` that were delivered earlier, for a peer that lags.
    /// It is asked only for what the log lacks, and must not block.
    fn recall(&self, _range: Range<u64>, _max_bytes: usize) -> Vec<Run> {
        Vec::new()
    }
}

/// Why a link could not start, or has stopped.
#[derive(Clone, Debug, thiserror::Error)]
#[allow(missing_docs)]
#[non_exhaustive]
pub enum LinkError {
    #[error("the link's settings are wrong: {0}")]
    Config(String),
    #[error("key {0} is not in this cluster's roster")]
    NotAMember(PeerKey),
    #[error(transparent)]
    Log(#[from] LogError),
    #[error("the link's log holds a record that is not its own: {0}")]
    ForeignRecord(String),
    #[error("the link's verifier panicked")]
    VerifierPanicked,
    #[error("the link has stopped")]
    Stopped,
}

impl From<ducat_core::link::ConfigError> for LinkError {
    fn from(error: ducat_core::link::ConfigError) -> Self {
        Self::Config(error.to_string())
    }
}

impl From<MeshError> for LinkError {
    fn from(error: MeshError) -> Self {
        Self::Config(error.to_string())
    }
}

/// A link's positions, and its totals since it started.
#[derive(Clone, Copy, Debug, Default)]
pub struct LinkStats {
    /// Outgoing entries announced.
    pub announced: u64,
    /// A correct receiver has every outgoing entry below this.
    pub quacked: u64,
    /// This node acknowledges every incoming entry below this.
    pub acked: u64,
    /// Incoming entries below this are not needed any more.
    pub floor: u64,
    /// Copies of entries sent to the other cluster, resends included.
    pub sent: u64,
    /// Copies sent because an earlier attempt failed.
    pub resent: u64,
    /// Entries fetched from this node's own cluster.
    pub fetched: u64,
    /// Entries that the application judged invalid.
    pub invalid: u64,
    /// The latest outgoing entry that is too long to send.
    pub oversized: Option<u64>,
    /// Frames that could not be decoded, or that their sender may not send.
    pub bad_frames: u64,
    /// Frames made under other rosters, which is usual for a moment after a change.
    pub stale_frames: u64,
    /// Connected members of this cluster, not counting this node.
    pub local_up: usize,
    /// Connected members of the other cluster.
    pub remote_up: usize,
    /// Forced writes, each for a batch of entries.
    pub writes: u64,
    /// Bytes of incoming entries in memory.
    pub buffered_bytes: usize,
    /// How long an attempt has before complaints count, once the path is measured.
    pub resend_wait: Option<Duration>,
    /// Broadcasts that the fast path took.
    pub fast_sent: u64,
    /// Frames that the fast path brought.
    pub fast_received: u64,
    /// How often the fast path lost so much that it was set aside for a while.
    pub fast_suspensions: u64,
}

/// What handles have asked of the driver. Requests merge, so they cannot pile up.
#[derive(Default)]
struct Requests {
    announced: u64,
    floor: u64,
    wake: bool,
    peers: Option<Peers>,
    stop: bool,
}

#[derive(Default)]
struct Control {
    requests: Mutex<Requests>,
    changed: Notify,
    stats: Mutex<LinkStats>,
}

impl Control {
    fn request(&self, change: impl FnOnce(&mut Requests)) {
        change(&mut lock(&self.requests));
        self.changed.notify_one();
    }
}

/// Steers a running link. No call blocks, and clones steer the same link.
#[derive(Clone)]
pub struct Link {
    key: PeerKey,
    control: Arc<Control>,
    /// The driver holds the sender until it has released the log and the channel.
    running: watch::Receiver<()>,
}

impl Link {
    /// Opens the log and starts the link on the current tokio runtime. It runs until [`Link::stop`],
    /// until the [`Deliveries`] are dropped or the mesh is closed, or until its log fails.
    pub async fn start(
        mesh: &Mesh,
        config: LinkConfig,
        application: Arc<dyn Application>,
    ) -> Result<(Self, Deliveries), LinkError> {
        let control = Arc::new(Control::default());
        let (outlet, deliveries) = deliveries::channel(control.clone(), config.link.broadcast.window_bytes);
        let driver = driver::Driver::new(mesh.clone(), config, application, control.clone(), outlet).await?;
        let (alive, running) = watch::channel(());
        tokio::spawn(async move {
            driver.run().await;
            drop(alive);
        });
        Ok((Self { key: mesh.key(), control, running }, deliveries))
    }

    /// Says that outgoing entries `0..count` exist.
    pub fn announce(&self, count: u64) {
        self.control.request(|requests| requests.announced = requests.announced.max(count));
    }

    /// Says that nobody in this cluster needs the incoming entries below `floor`, so the log may drop
    /// them. Some that were already queued may still be delivered.
    pub fn set_floor(&self, floor: u64) {
        self.control.request(|requests| requests.floor = requests.floor.max(floor));
    }

    /// Says that the application may now answer a read or a verification that it put off.
    pub fn wake(&self) {
        self.control.request(|requests| requests.wake = true);
    }

    /// Moves to new rosters; the same ones change nothing. After an error the old ones stay.
    pub fn reconfigure(&self, local: Cluster, remote: Cluster) -> Result<(), LinkError> {
        let peers = Peers::new(self.key, local, remote)?;
        self.control.request(|requests| requests.peers = Some(peers));
        Ok(())
    }

    /// The figures as of the link's latest step.
    pub fn stats(&self) -> LinkStats {
        *lock(&self.control.stats)
    }

    /// Stops the link, and returns once its log and channel can be opened again.
    pub async fn stop(&self) {
        self.control.request(|requests| requests.stop = true);
        let _ = self.running.clone().changed().await;
    }
}
