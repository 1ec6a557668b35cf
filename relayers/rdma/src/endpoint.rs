//! A node's handle on its polling thread, and the state that they share.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::SocketAddr,
    sync::{Arc, Mutex, MutexGuard},
    thread::JoinHandle,
    time::Duration,
};

use bytes::Bytes;
use ducat_core::ring::{self, Order};
use ducat_fabric::{Doorbell, Fabric, Provider};
use ducat_net::{Event, Inbox, Mesh, PeerKey, link::FastPath, mesh::Channel};
use tokio::{sync::oneshot, task::AbortHandle};

use crate::{
    Error, Multicast,
    handshake::Greeting,
    path::{Outbox, Path, Subgroup},
    poller::Poller,
};

/// The mesh channel on which keys are exchanged.
pub const CHANNEL: Channel = 2;
const SLOT_SIZE: usize = 256;

/// What an [`Endpoint`] or [`Topics`](crate::Topics) is started with.
#[derive(Clone, Copy, Debug)]
pub struct EndpointConfig {
    /// Must be the same across the cluster.
    pub provider: Provider,
    /// The address of the RDMA device, which peers are told to dial. The port may be 0.
    pub listen: SocketAddr,
    /// The size of each ring, the same across the cluster. A peer takes two, and a frame of over half
    /// a ring goes over the mesh. Default: 4096.
    pub ring_kib: u32,
    /// A peer that frees no slot for this long is dropped to the mesh, and one that is silent for this
    /// long is left out of a topic. Default: 2 s.
    pub stall_after: Duration,
}

impl EndpointConfig {
    /// Default sizes and times.
    pub fn new(provider: Provider, listen: SocketAddr) -> Self {
        Self { provider, listen, ring_kib: 4096, stall_after: Duration::from_secs(2) }
    }

    /// Refuses settings that cannot work, without touching a device.
    pub fn check(&self) -> Result<(), Error> {
        let problem = if self.listen.ip().is_unspecified() {
            "listen must be the address of the RDMA device, since peers are told to dial it"
        } else if !(16..=262_144).contains(&self.ring_kib) {
            "ring_kib must be 16 to 262144"
        } else if !(Duration::from_millis(10)..=Duration::from_secs(3600)).contains(&self.stall_after) {
            "the time before a peer counts as stalled must be 10 ms to 1 h"
        } else {
            return Ok(());
        };
        Err(Error::Setup(problem.into()))
    }

    /// Does what a node would, and undoes it: loads libfabric, listens on the device, and registers the
    /// memory for one peer. It takes any free port, so it can run beside the node.
    pub fn probe(&self) -> Result<(), Error> {
        self.check()?;
        let fabric = Fabric::listen(self.provider, SocketAddr::new(self.listen.ip(), 0))?;
        Multicast::new(&fabric, self.ring(), 0).map(drop)
    }

    pub(crate) fn warn_of_trials(&self) {
        if self.provider == Provider::Tcp {
            tracing::warn!(
                "libfabric's tcp provider is for trials only: it is not safe against a hostile peer"
            );
        }
    }

    /// The shape of the ring with each peer, in which the lower key is member 0.
    pub fn ring(&self) -> ring::Config {
        let slots = self.ring_kib as usize * (1024 / SLOT_SIZE);
        ring::Config { members: 2, slots, slot_size: SLOT_SIZE, order: Order::Fifo }
    }
}

/// An endpoint's state and totals.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct EndpointStats {
    /// Peers with a working ring.
    pub reachable: usize,
    /// Rings ended because the peer stalled.
    pub stalls: u64,
    /// Rings ended because the peer wrote nonsense.
    pub faults: u64,
    /// Rings, and attempts at one, that ended for another reason.
    pub disconnections: u64,
}

/// The last word from the mesh about a peer.
pub(crate) enum Mail {
    Greeting(Result<Greeting, Error>),
    Down,
}

#[derive(Default)]
pub(crate) struct State {
    /// By the order in which they were opened.
    pub subgroups: BTreeMap<u64, Subgroup>,
    pub opened: u64,
    /// The peers of all subgroups.
    pub wanted: BTreeSet<PeerKey>,
    /// One for each peer with a working ring.
    pub outboxes: BTreeMap<PeerKey, Outbox>,
    pub mail: BTreeMap<PeerKey, Mail>,
    pub stats: EndpointStats,
    pub suspended: bool,
    pub stopped: bool,
}

#[derive(Clone, Default)]
pub(crate) struct Shared(Arc<Mutex<State>>);

impl Shared {
    pub fn lock(&self) -> MutexGuard<'_, State> {
        ducat_net::lock(&self.0)
    }
}

/// A node's rings and their polling thread, which stops with the last clone and path.
#[derive(Clone)]
pub struct Endpoint(pub(crate) Arc<Owner>);

pub(crate) struct Owner {
    pub shared: Shared,
    pub config: EndpointConfig,
    pub doorbell: Doorbell,
    postman: AbortHandle,
    thread: Option<JoinHandle<()>>,
}

impl Drop for Owner {
    fn drop(&mut self) {
        self.shared.lock().stopped = true;
        self.doorbell.ring();
        self.postman.abort();
        // libfabric tears itself down at exit, so no thread may still be inside it.
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

impl Endpoint {
    /// Loads libfabric, listens, and takes the mesh's [`CHANNEL`].
    pub async fn start(mesh: &Mesh, config: EndpointConfig) -> Result<Self, Error> {
        config.check()?;
        let (inbox, shared) = (mesh.open(CHANNEL)?, Shared::default());
        let (started, on_start) = oneshot::channel();
        let (mesh, state) = (mesh.clone(), shared.clone());
        let poll = move || match Fabric::listen(config.provider, config.listen) {
            Ok(fabric) => {
                if started.send(Ok(fabric.doorbell())).is_ok() {
                    Poller::new(fabric, mesh, config, state).run();
                }
            }
            Err(error) => drop(started.send(Err(error))),
        };
        let thread = std::thread::Builder::new().name("rdma".into()).spawn(poll);
        let thread = Some(thread.map_err(Error::no_thread)?);
        let doorbell = on_start.await.map_err(Error::no_thread)??;
        config.warn_of_trials();
        let postman = tokio::spawn(carry_mail(inbox, shared.clone(), doorbell.clone())).abort_handle();
        Ok(Self(Arc::new(Owner { shared, config, doorbell, postman, thread })))
    }

    /// The fast path of the link on `channel`.
    pub fn path(&self, channel: Channel) -> Box<dyn FastPath> {
        Box::new(Path::open(self.clone(), channel))
    }

    /// Closes every ring and refuses new ones, or undoes that. Meanwhile the mesh carries everything.
    pub fn suspend(&self, suspended: bool) {
        self.0.shared.lock().suspended = suspended;
        self.0.doorbell.ring();
    }

    /// Figures for metrics.
    pub fn stats(&self) -> EndpointStats {
        let state = self.0.shared.lock();
        EndpointStats { reachable: state.outboxes.len(), ..state.stats }
    }
}

async fn carry_mail(mut inbox: Inbox, shared: Shared, doorbell: Doorbell) {
    let read = |bytes: Bytes| Mail::Greeting(Greeting::decode(&bytes));
    while let Some(event) = inbox.recv().await {
        let (peer, mail) = match event {
            Event::Frame { from, bytes } => (from, read(bytes)),
            Event::Down(peer) => (peer, Mail::Down),
            _ => continue,
        };
        let mut state = shared.lock();
        if state.wanted.contains(&peer) {
            state.mail.insert(peer, mail);
            doorbell.ring();
        }
    }
}
