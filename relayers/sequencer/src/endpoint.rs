//! A member's end of the groupcast, and the fast paths that share it.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::{SocketAddr, SocketAddrV4};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use bytes::Bytes;
use ducat_core::groupcast::MAX_SEQUENCERS;
use ducat_net::link::{FastEvent, FastPath};
use ducat_net::mesh::Channel;
use ducat_net::{Mesh, PeerKey, lock};
use tokio::sync::Notify;
use tokio::task::JoinHandle;

use crate::driver::Driver;
use crate::fragment::{MAX_FRAME, Outgoing};
use crate::roll::Membership;
use crate::{Error, ReceiverConfig, Refused, check_multicast, require};

/// Once this many bytes wait to be paced out, further frames are left to TCP.
const SEND_QUEUE: usize = 2 << 20;
/// Once this many bytes wait for one link, further frames are reported as dropped.
const RECEIVE_QUEUE: usize = 16 << 20;
/// What a queued frame costs beyond its bytes, so that empty ones are bounded too.
const FRAME_COST: usize = 64;

/// A member's settings.
#[derive(Clone, Debug)]
pub struct EndpointConfig {
    /// Each sequencer's key and address. All members should list the same ones.
    pub sequencers: Vec<(PeerKey, SocketAddr)>,
    /// The member's UDP address. With port 0 it takes any.
    pub listen: SocketAddr,
    /// The channel of the members' mesh for keys and agreement. Default: 1.
    pub channel: Channel,
    /// The group that the sequencers send to, if they do. Default: none.
    pub multicast: Option<SocketAddrV4>,
    /// The pace of sending. Default: 100 MB/s.
    pub bytes_per_second: u64,
    /// Time-outs, and when to ask for flushes.
    pub receiver: ReceiverConfig,
    /// Without order, frames are handed over as they come and no loss is reported. That serves to
    /// measure what order costs. Default: ordered.
    pub ordered: bool,
    /// Whether to use GSO, GRO and batched calls where the system has them. Default: yes.
    pub offload: bool,
}

impl EndpointConfig {
    /// With default settings.
    pub fn new(sequencers: Vec<(PeerKey, SocketAddr)>, listen: SocketAddr) -> Self {
        Self {
            sequencers,
            listen,
            channel: 1,
            multicast: None,
            bytes_per_second: 100_000_000,
            receiver: ReceiverConfig::default(),
            ordered: true,
            offload: true,
        }
    }

    /// Fails if an endpoint cannot run with these settings.
    pub fn check(&self) -> Result<(), Error> {
        let (count, keys) =
            (self.sequencers.len(), BTreeSet::from_iter(self.sequencers.iter().map(|(key, _)| key)));
        require((1..=MAX_SEQUENCERS).contains(&count), &format!("list 1 to {MAX_SEQUENCERS} sequencers"))?;
        require(keys.len() == count, "two sequencers have the same key")?;
        require(
            self.sequencers.iter().all(|(_, address)| address.is_ipv4() == self.listen.is_ipv4()),
            "the sequencers and this node must all use IPv4, or all IPv6",
        )?;
        require(self.bytes_per_second >= 100_000, "the pace must be at least 100 kB a second")?;
        let sensible = Duration::from_millis(1)..=Duration::from_secs(3600);
        let ReceiverConfig { suspect_after, retry, .. } = &self.receiver;
        require(
            sensible.contains(suspect_after) && sensible.contains(retry),
            "time-outs must be 1 ms to 1 h",
        )?;
        check_multicast(self.multicast, self.listen)
    }
}

/// A member's state, and its totals since it started.
#[derive(Clone, Copy, Debug, Default)]
pub struct EndpointStats {
    /// Sequencers that the members have agreed to use.
    pub sequencers: usize,
    /// Other members that a groupcast should reach now.
    pub reachable: usize,
    /// Changes of sequencers.
    pub changes: u64,
    /// Frames sent.
    pub sent: u64,
    /// Frames received from other members.
    pub received: u64,
    /// Datagrams that a sequencer stamped and that did not arrive in time.
    pub lost: u64,
    /// Datagrams that the system would not send.
    pub unsent: u64,
    /// Datagrams dropped.
    pub refused: Refused,
}

#[derive(Default)]
pub(crate) struct Mailbox {
    /// Tells a path from an earlier one on the same lane.
    owner: Arc<()>,
    frames: VecDeque<Bytes>,
    bytes: usize,
    dropped: bool,
    waker: Option<Waker>,
}

impl Mailbox {
    /// Takes a frame, or with `None` the news of a loss.
    pub fn put(&mut self, frame: Option<Bytes>) {
        match frame.filter(|_| self.bytes < RECEIVE_QUEUE) {
            Some(frame) => {
                self.bytes += frame.len() + FRAME_COST;
                self.frames.push_back(frame);
            }
            None => self.dropped = true,
        }
        self.waker.take().into_iter().for_each(Waker::wake);
    }
}

/// What the paths and the driver share.
#[derive(Default)]
pub(crate) struct State {
    pub membership: Membership,
    pub reachable: Vec<PeerKey>,
    pub lanes: BTreeMap<u16, Mailbox>,
    pub stats: EndpointStats,
    outgoing: VecDeque<Outgoing>,
    outgoing_bytes: usize,
}

impl State {
    pub fn next_outgoing(&mut self) -> Option<Outgoing> {
        self.outgoing.pop_front().inspect(|frame| self.outgoing_bytes -= frame.bytes.len() + FRAME_COST)
    }
}

#[derive(Default)]
pub(crate) struct Shared {
    pub state: Mutex<State>,
    pub changed: Notify,
}

struct Running {
    shared: Arc<Shared>,
    task: JoinHandle<()>,
}

impl Drop for Running {
    fn drop(&mut self) {
        self.task.abort();
    }
}

/// One node's end of its cluster's groupcast. It runs until its clones and paths are all dropped.
#[derive(Clone)]
pub struct Endpoint(Arc<Running>);

impl Endpoint {
    /// Starts it on the current tokio runtime. `mesh` must connect the cluster's members. No sequencer
    /// has to be up: until one is, the paths leave everything to the mesh.
    pub async fn start(mesh: &Mesh, config: EndpointConfig) -> Result<Self, Error> {
        config.check()?;
        let shared = Arc::<Shared>::default();
        let task = Driver::spawn(mesh, config, shared.clone()).await?;
        Ok(Self(Arc::new(Running { shared, task })))
    }

    /// The fast path of the link that all members call `lane`. It replaces any earlier one for that lane.
    pub fn path(&self, lane: u16) -> Box<dyn FastPath> {
        let mailbox = Mailbox::default();
        let path = Path { endpoint: self.clone(), lane, owner: mailbox.owner.clone() };
        lock(&self.0.shared.state).lanes.insert(lane, mailbox);
        Box::new(path)
    }

    /// The figures as of its latest step.
    pub fn stats(&self) -> EndpointStats {
        lock(&self.0.shared.state).stats
    }
}

struct Path {
    endpoint: Endpoint,
    lane: u16,
    owner: Arc<()>,
}

impl Path {
    fn owns(&self, mailbox: &Mailbox) -> bool {
        Arc::ptr_eq(&self.owner, &mailbox.owner)
    }
}

impl FastPath for Path {
    fn reconfigure(&mut self, epoch: u64, members: &[PeerKey], me: usize) {
        let (shared, membership) = (&self.endpoint.0.shared, Membership { epoch, keys: members.into(), me });
        let mut state = lock(&shared.state);
        if state.membership != membership {
            (state.membership, state.reachable) = (membership, Vec::new());
            shared.changed.notify_one();
        }
    }

    fn broadcast(&mut self, frame: &[Bytes], peers: &mut Vec<PeerKey>) {
        let (shared, length) = (&self.endpoint.0.shared, frame.iter().map(Bytes::len).sum::<usize>());
        let (mut state, before) = (lock(&shared.state), peers.len());
        if length <= MAX_FRAME && state.outgoing_bytes < SEND_QUEUE {
            peers.retain(|peer| !state.reachable.contains(peer));
        }
        if peers.len() < before {
            state.outgoing_bytes += length + FRAME_COST;
            state.outgoing.push_back(Outgoing { lane: self.lane, bytes: frame.concat(), sent: 0 });
            shared.changed.notify_one();
        }
    }

    fn poll_event(&mut self, context: &mut Context<'_>) -> Poll<FastEvent> {
        let mut state = lock(&self.endpoint.0.shared.state);
        let Some(mailbox) = state.lanes.get_mut(&self.lane).filter(|mailbox| self.owns(mailbox)) else {
            return Poll::Pending;
        };
        // Every member has a sender's key, so a frame proves only that some member made it.
        if let Some(bytes) = mailbox.frames.pop_front() {
            mailbox.bytes -= bytes.len() + FRAME_COST;
            Poll::Ready(FastEvent::Frame { from: None, bytes })
        } else if std::mem::take(&mut mailbox.dropped) {
            Poll::Ready(FastEvent::Dropped { from: None })
        } else {
            mailbox.waker = Some(context.waker().clone());
            Poll::Pending
        }
    }
}

impl Drop for Path {
    fn drop(&mut self) {
        lock(&self.endpoint.0.shared.state).lanes.retain(|_, mailbox| !self.owns(mailbox));
    }
}

#[cfg(test)]
mod tests;
