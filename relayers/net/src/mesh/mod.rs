//! A mesh of TLS 1.3 connections between nodes that know each other's Ed25519 keys.
//!
//! There is one connection for each pair, which either side may dial. Sending never waits: a frame
//! for a peer that is down or slow is refused, and the protocol above repairs the loss. Every queue
//! is bounded in bytes, for each peer and channel apart.

mod config;
mod connection;
mod dial;
mod handshake;
mod inbox;
mod outbox;
mod pool;
mod state;
mod stats;
mod tls;

use std::{collections::BTreeMap, io, net::SocketAddr, sync::Arc, time::Duration};

use bytes::Bytes;
use tokio::{net::TcpListener, runtime::Handle, sync::watch};

pub use config::{Channel, MeshConfig, PeerKey, Strangers};
pub use inbox::{Event, Inbox};
pub use stats::{MeshStats, PeerStatus};

use crate::lock;
use inbox::Queues;
use state::{Session, Shared};
use stats::bump;

const PING: Channel = Channel::MAX;

/// What a queued frame costs beyond its payload, so that empty frames are bounded too.
const FRAME_COST: usize = 96;

/// Why a mesh or a channel could not be opened.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs)]
#[non_exhaustive]
pub enum MeshError {
    #[error("cannot listen on {address}: {error}")]
    Listen { address: SocketAddr, error: io::Error },
    #[error("cannot set up the mesh: {0}")]
    Setup(String),
    #[error("mesh channel {0} is already in use")]
    ChannelInUse(Channel),
}

/// Why a frame was not queued.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs)]
#[non_exhaustive]
pub enum SendError {
    #[error("the peer is not connected")]
    Down,
    #[error("the peer's queue is full")]
    Full,
    #[error("a frame of {len} bytes is over the peer's limit of {limit}")]
    TooLarge { len: usize, limit: usize },
}

/// A handle to a mesh. Clones share it, and it closes when the last is dropped.
#[derive(Clone)]
pub struct Mesh(Arc<Owner>);

struct Owner {
    shared: Arc<Shared>,
    address: SocketAddr,
}

impl Drop for Owner {
    fn drop(&mut self) {
        self.shared.close();
    }
}

impl Mesh {
    /// Listens on `address`, with no peers yet. Its tasks run on the current tokio runtime.
    pub async fn bind(address: SocketAddr, config: MeshConfig) -> Result<Self, MeshError> {
        let tls = tls::Tls::new(&config.key).map_err(|error| MeshError::Setup(error.to_string()))?;
        Self::start(address, config, Some(tls)).await
    }

    /// A mesh over plain TCP, which believes any key that it is told. It exists to measure what TLS
    /// costs, and listens on loopback only. No [`MeshConfig`] can select it.
    pub async fn bind_insecure_loopback(config: MeshConfig) -> Result<Self, MeshError> {
        Self::start(([127, 0, 0, 1], 0).into(), config, None).await
    }

    async fn start(
        address: SocketAddr,
        config: MeshConfig,
        tls: Option<tls::Tls>,
    ) -> Result<Self, MeshError> {
        if config.network.len() > 255 {
            return Err(MeshError::Setup("the network's name is over 255 bytes".into()));
        }
        let sensible = Duration::from_millis(100)..=Duration::from_secs(3600);
        if !sensible.contains(&config.timeout) || config.max_backoff > *sensible.end() {
            return Err(MeshError::Setup(
                "the timeout must be 0.1 s to 1 h, and the back-off at most 1 h".into(),
            ));
        }
        let cannot_listen = |error| MeshError::Listen { address, error };
        let listener = TcpListener::bind(address).await.map_err(cannot_listen)?;
        let address = listener.local_addr().map_err(cannot_listen)?;
        let (closed, on_close) = watch::channel(false);
        let shared = Arc::new(Shared {
            key: PeerKey::from(&config.key),
            incarnation: crate::random_u64().map_err(|error| MeshError::Setup(error.to_string()))?,
            config,
            tls,
            runtime: Handle::current(),
            counters: Default::default(),
            tables: Default::default(),
            closed,
        });
        tokio::spawn(dial::listen(shared.clone(), listener, on_close));
        Ok(Self(Arc::new(Owner { shared, address })))
    }

    /// This node's key.
    pub fn key(&self) -> PeerKey {
        self.0.shared.key
    }

    /// The address that it listens on.
    pub fn local_addr(&self) -> SocketAddr {
        self.0.address
    }

    /// The limits that it was bound with.
    pub fn config(&self) -> &MeshConfig {
        &self.0.shared.config
    }

    /// Pins a key, or changes its address (`host:port`, looked up at each dial). A peer with no
    /// address is never dialled, but may dial in. This node's own key is ignored.
    pub fn add_peer(&self, key: PeerKey, address: Option<String>) {
        let shared = &self.0.shared;
        let mut tables = lock(&shared.tables);
        if key == shared.key || *shared.closed.borrow() {
            return;
        }
        // It will dial again, and then agree on the terms of a peer.
        tables.dismiss_stranger(&key);
        let peer = tables.peers.entry(key).or_default();
        if peer.address != address {
            if let Some(dialler) = peer.dialler.take() {
                dialler.abort();
            }
            peer.lost = Arc::default();
            peer.dialler = address.clone().map(|address| {
                shared
                    .runtime
                    .spawn(dial::dial(shared.clone(), key, address, peer.lost.clone()))
                    .abort_handle()
            });
            peer.address = address;
        }
    }

    /// Disconnects a peer and forgets its key.
    pub fn remove_peer(&self, key: &PeerKey) {
        lock(&self.0.shared.tables).remove(key);
    }

    /// Makes `peers` the whole list. Those that stay keep their connections.
    pub fn set_peers(&self, peers: impl IntoIterator<Item = (PeerKey, Option<String>)>) {
        let peers: BTreeMap<_, _> = peers.into_iter().collect();
        let known: Vec<_> = lock(&self.0.shared.tables).peers.keys().copied().collect();
        known.iter().filter(|key| !peers.contains_key(key)).for_each(|key| self.remove_peer(key));
        peers.into_iter().for_each(|(key, address)| self.add_peer(key, address));
    }

    /// Starts receiving on `channel`, beginning with an [`Event::Up`] for each connected peer.
    /// Frames that came earlier are lost, so open channels before adding peers.
    pub fn open(&self, channel: Channel) -> Result<Inbox, MeshError> {
        let shared = &self.0.shared;
        let mut tables = lock(&shared.tables);
        if channel == PING || tables.channels.get(&channel).is_some_and(|queues| !queues.is_closed()) {
            return Err(MeshError::ChannelInUse(channel));
        }
        let queues = Arc::new(Queues::new(shared.config.receive_queue));
        if *shared.closed.borrow() {
            queues.close();
        }
        let sessions = tables.peers.values().filter_map(|peer| peer.session.as_ref());
        sessions.filter(|session| session.terms.allow(channel)).for_each(|session| queues.up(session.key));
        tables.channels.insert(channel, queues.clone());
        Ok(Inbox(queues))
    }

    /// Queues one frame, without waiting.
    pub fn send(&self, to: &PeerKey, channel: Channel, frame: Bytes) -> Result<(), SendError> {
        self.send_parts(to, channel, &[frame])
    }

    /// Queues one frame made of several buffers, which are shared and not copied.
    pub fn send_parts(&self, to: &PeerKey, channel: Channel, parts: &[Bytes]) -> Result<(), SendError> {
        let session = self.session(to, channel).ok_or(SendError::Down)?;
        let (len, limit) = (parts.iter().map(Bytes::len).sum(), session.terms.max_send);
        if len > limit {
            return Err(SendError::TooLarge { len, limit });
        }
        let queued = session.outbox.push(channel, parts, len);
        match queued {
            Ok(()) => bump(&self.0.shared.counters.frames_sent, 1),
            Err(SendError::Full) => bump(&self.0.shared.counters.frames_refused, 1),
            Err(_) => {}
        }
        queued
    }

    /// Waits until the peer's queue has room, or the peer is down. A faulty peer can make this slow.
    pub async fn room(&self, to: &PeerKey, channel: Channel) {
        if let Some(session) = self.session(to, channel) {
            session.outbox.room(channel).await;
        }
    }

    fn session(&self, key: &PeerKey, channel: Channel) -> Option<Arc<Session>> {
        let tables = lock(&self.0.shared.tables);
        tables.session(key).filter(|session| channel != PING && session.terms.allow(channel)).cloned()
    }

    /// Whether `key` is connected, and each side has pinned the other.
    pub fn is_up(&self, key: &PeerKey) -> bool {
        lock(&self.0.shared.tables).session(key).is_some_and(|session| session.terms.only_channel.is_none())
    }

    /// The state of every pinned peer, in key order.
    pub fn peers(&self) -> Vec<PeerStatus> {
        let tables = lock(&self.0.shared.tables);
        let status = |(key, peer): (&PeerKey, &state::Peer)| PeerStatus {
            key: *key,
            address: peer.address.clone(),
            up: peer.session.as_ref().is_some_and(|session| session.terms.only_channel.is_none()),
            queued_bytes: peer.session.as_ref().map_or(0, |session| session.outbox.queued()),
            last_error: peer.last_error.clone(),
        };
        tables.peers.iter().map(status).collect()
    }

    /// Totals for metrics.
    pub fn stats(&self) -> MeshStats {
        self.0.shared.counters.read()
    }

    /// Drops every connection and queued frame, for all clones, and returns once the port is free.
    pub async fn close(&self) {
        self.0.shared.close();
        self.0.shared.closed.closed().await;
    }
}
