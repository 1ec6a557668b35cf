//! The overlay on real sockets. `docs/observers.md` says what it carries, and who is trusted for what.
//!
//! Every member, relayer or observer, checks each item against its trust root before it keeps or
//! forwards it. All of that runs on one thread of its own, so strangers cannot crowd out relaying.

mod address;
mod archive;
mod budget;
mod config;
mod connection;
mod driver;
mod gap;
mod history;
pub mod item;
mod journal;
mod judge;
pub mod probe;
pub mod publish;
mod root;
mod seeds;
#[cfg(test)]
pub mod tests;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64};

pub use config::{OverlayConfig, check_gateway};
use ducat_contracts::{Hash, Snapshot};
use ducat_core::causal::Gossip;
pub use root::{RootChain, TrustRoot};
pub use seeds::check_seed;
use tokio::sync::{mpsc, oneshot, watch};

use self::archive::Archive;
use self::item::Topic;
use self::journal::Journal;
use crate::NodeError;
use crate::store::LaneId;

/// An observer that catches up holds all history before a certificate, and its peers may keep more than it.
const LEAST_BACKLOG: u64 = 1 << 30;

/// What the node has verified.
#[derive(Clone, Default)]
pub struct Held {
    /// The highest counter of each topic.
    pub counters: BTreeMap<Topic, u64>,
    /// For each lane, some certified heads, by the number of messages under them.
    pub anchors: BTreeMap<LaneId, BTreeMap<u64, Hash>>,
    /// Whether a lane's destination takes the source chain's own proofs.
    pub native: BTreeMap<LaneId, bool>,
}

/// The figures for `/metrics`.
#[derive(Default)]
pub struct Meters {
    pub links: AtomicU64,
    pub safe_links: AtomicU64,
    pub sent_bytes: AtomicU64,
    pub delivered: AtomicU64,
    pub refused: AtomicU64,
}

/// What a relayer tells its own member of the overlay.
enum Command {
    /// Answered with whether the item was taken.
    Publish(Gossip, oneshot::Sender<bool>),
    /// Its own chain's contract, which it believes as it does a trust root.
    Trust(Arc<Snapshot>),
}

/// The rest of the node's side of the overlay.
pub struct Member {
    pub address: std::net::SocketAddr,
    pub journal: Journal,
    pub held: watch::Sender<Held>,
    pub meters: Arc<Meters>,
    /// Set while the node knows that its peers keep something from it.
    pub starved: AtomicBool,
    commands: mpsc::Sender<Command>,
}

impl Member {
    /// Opens the journal and the port. The member runs for as long as the future is awaited.
    pub fn start(
        config: &OverlayConfig,
        root: &TrustRoot,
        data_dir: &Path,
        is_relayer: bool,
        meters: Arc<Meters>,
    ) -> Result<(Arc<Self>, impl Future<Output = Result<(), NodeError>> + use<>), NodeError> {
        let unbound = |error| NodeError::Failed(format!("cannot listen on {}: {error}", config.listen));
        let listener = std::net::TcpListener::bind(config.listen).map_err(unbound)?;
        listener.set_nonblocking(true).map_err(unbound)?;
        let (commands, orders) = mpsc::channel(64);
        let capacity = u64::from(config.history_mib) << 20;
        let journal =
            Journal::open(data_dir, capacity, (!is_relayer).then_some(capacity.max(LEAST_BACKLOG)))?;
        let (held, starved) = Default::default();
        let address = listener.local_addr().map_err(unbound)?;
        let member = Arc::new(Self { address, journal, held, meters, starved, commands });
        let archive = Archive::open(member.clone(), root)?;
        let terms = driver::Terms { network: root.network.clone(), seeds: config.seeds.clone(), is_relayer };
        Ok((member.clone(), on_own_thread(move || driver::run(member, archive, terms, listener, orders))))
    }

    /// Offers an item of this relayer's own. Returns whether it was taken.
    pub async fn publish(&self, gossip: Gossip) -> bool {
        let (reply, taken) = oneshot::channel();
        self.commands.send(Command::Publish(gossip, reply)).await.is_ok() && taken.await.unwrap_or(false)
    }

    pub fn counter(&self, topic: Topic) -> Option<u64> {
        self.held.borrow().counters.get(&topic).copied()
    }
}

/// Ends the thread, and waits for it so that the journal is closed.
struct Thread(Option<(oneshot::Sender<()>, std::thread::JoinHandle<()>)>);

impl Drop for Thread {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.0.take() {
            drop(stop);
            let _its_panic_was_printed = thread.join();
        }
    }
}

async fn on_own_thread<F: Future<Output = Result<(), NodeError>>>(
    work: impl FnOnce() -> F + Send + 'static,
) -> Result<(), NodeError> {
    let failed = |error: std::io::Error| NodeError::Failed(format!("cannot run the overlay: {error}"));
    let ((stop, stopped), (end, ended)) = (oneshot::channel(), oneshot::channel());
    let thread = std::thread::Builder::new().name("overlay".into()).spawn(move || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let _ = end.send(runtime.map_err(failed).and_then(|runtime| {
            let result = runtime.block_on(async {
                tokio::select! {
                    _ = stopped => Ok(()),
                    result = work() => result,
                }
            });
            // A seed's name may still be with the resolver.
            runtime.shutdown_background();
            result
        }));
    });
    let _thread = Thread(Some((stop, thread.map_err(failed)?)));
    ended.await.unwrap_or_else(|_| Err(NodeError::Failed("the overlay's thread failed".into())))
}
