//! An end-host sequencer for one cluster.

use std::collections::BTreeMap;
use std::net::{SocketAddr, SocketAddrV4};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use ducat_core::groupcast::{Groups, Sequencer, SequencerId, Stamp};
use ducat_net::{Event, Inbox, Mesh, PeerKey, lock};
use ed25519_dalek::SigningKey;
use tokio::task::JoinHandle;
use tokio::time::MissedTickBehavior;

use crate::datagram::{self, MAX_PAYLOAD, Opener, Refusal, Refused, Sealed, Sealer, take_u64};
use crate::socket::{Batch, Buffers, Socket};
use crate::wire::{self, Secret, WELCOME, Welcome};
use crate::{Error, check_multicast, require};

/// A sequencer's settings.
#[derive(Clone, Debug)]
pub struct ServerConfig {
    /// The network's name, as its members have it.
    pub network: String,
    /// The key that the members pin.
    pub key: SigningKey,
    /// Where it listens, for both TCP and UDP.
    pub listen: SocketAddr,
    /// Who may use it.
    pub members: Vec<PeerKey>,
    /// A group to send to once, in place of a copy for each member. Default: none.
    pub multicast: Option<SocketAddrV4>,
    /// The time between periodic flushes. Default: 100 ms.
    pub flush_every: Duration,
    /// Whether to use GSO, GRO and batched calls where the system has them. Default: yes.
    pub offload: bool,
    /// What it stamps. Default: [`wall_clock`](crate::wall_clock).
    pub clock: fn() -> Duration,
}

impl ServerConfig {
    /// With default settings.
    pub fn new(network: &str, key: SigningKey, listen: SocketAddr, members: Vec<PeerKey>) -> Self {
        let (network, flush_every) = (network.into(), Duration::from_millis(100));
        Self {
            network,
            key,
            listen,
            members,
            multicast: None,
            flush_every,
            offload: true,
            clock: crate::wall_clock,
        }
    }

    /// Fails if a sequencer cannot run with these settings.
    pub fn check(&self) -> Result<(), Error> {
        require(!self.members.is_empty(), "a sequencer needs at least one member")?;
        let sensible = Duration::from_millis(1)..=Duration::from_secs(10);
        require(sensible.contains(&self.flush_every), "flushes must be 1 ms to 10 s apart")?;
        check_multicast(self.multicast, self.listen)
    }
}

/// A sequencer's totals since it started.
#[derive(Clone, Copy, Debug, Default)]
pub struct ServerStats {
    /// Members that are connected now.
    pub members: usize,
    /// Datagrams stamped and forwarded.
    pub stamped: u64,
    /// Flushes that were asked for.
    pub solicited: u64,
    /// Datagrams that the system would not send.
    pub unsent: u64,
    /// System calls that sent datagrams.
    pub send_calls: u64,
    /// Datagrams dropped.
    pub refused: Refused,
}

/// A running sequencer. It stops when dropped.
pub struct Server {
    mesh: Mesh,
    task: JoinHandle<()>,
    stats: Arc<Mutex<ServerStats>>,
}

impl Server {
    /// Starts it on the current tokio runtime.
    pub async fn start(config: ServerConfig) -> Result<Self, Error> {
        config.check()?;
        let mesh = Mesh::bind(config.listen, wire::mesh_config(&config.network, config.key.clone())).await?;
        let (socket, inbox) = (Socket::bind(config.listen, config.offload)?, mesh.open(WELCOME)?);
        config.members.iter().for_each(|member| mesh.add_peer(*member, None));
        let id = SequencerId { name: wire::name_of(&mesh.key()), life: u64::from_le_bytes(wire::random()) };
        let (down, stats) = (Secret::new(), Arc::<Mutex<ServerStats>>::default());
        let forwarder = Forwarder {
            config,
            sequencer: Sequencer::new(id),
            sealer: Sealer::new(&down),
            down,
            sessions: BTreeMap::new(),
            to_all: Batch::default(),
            stats: ServerStats::default(),
        };
        let task = tokio::spawn(forwarder.run(socket, mesh.clone(), inbox, stats.clone()));
        Ok(Self { mesh, task, stats })
    }

    /// Its key and address, as an [`EndpointConfig`](crate::EndpointConfig) lists them.
    pub fn contact(&self) -> (PeerKey, SocketAddr) {
        (self.mesh.key(), self.mesh.local_addr())
    }

    /// The figures as of its latest step.
    pub fn stats(&self) -> ServerStats {
        *lock(&self.stats)
    }

    /// Stops it without a word to its members, and returns once its ports are free.
    pub async fn stop(mut self) {
        self.task.abort();
        let _ = (&mut self.task).await;
        self.mesh.close().await;
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.task.abort();
    }
}

struct Session {
    member: PeerKey,
    opener: Opener,
    /// Where its latest authentic datagram came from.
    address: Option<SocketAddr>,
    /// The highest clock that it has asked for since its last flush.
    wanted: Option<u64>,
}

struct Forwarder {
    config: ServerConfig,
    sequencer: Sequencer,
    down: Secret,
    sealer: Sealer,
    sessions: BTreeMap<u64, Session>,
    to_all: Batch,
    stats: ServerStats,
}

impl Forwarder {
    async fn run(mut self, socket: Socket, mesh: Mesh, mut inbox: Inbox, stats: Arc<Mutex<ServerStats>>) {
        let (mut buffers, mut flushes) = (Buffers::new(), tokio::time::interval(self.config.flush_every));
        flushes.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                () = socket.readable() => {
                    let clock = (self.config.clock)();
                    socket.receive(&mut buffers, |from, bytes| {
                        if let Err(refusal) = self.handle(clock, from, bytes) {
                            self.stats.refused.count(refusal);
                        }
                    });
                }
                _ = flushes.tick() => {
                    let stamp = self.sequencer.flush((self.config.clock)());
                    self.sealer.seal(&mut self.to_all, datagram::FLUSH, &numbers(&stamp), &[]);
                }
                event = inbox.recv() => match event {
                    Some(Event::Up(member)) => self.welcome(&mesh, member, socket.address.port()),
                    Some(Event::Down(member)) => self.sessions.retain(|_, session| session.member != member),
                    Some(_) => {}
                    None => return,
                },
            }
            self.send(&socket);
            *lock(&stats) = ServerStats { members: self.sessions.len(), ..self.stats };
        }
    }

    fn welcome(&mut self, mesh: &Mesh, member: PeerKey, port: u16) {
        let up = Secret::new();
        self.sessions.retain(|_, session| session.member != member);
        self.sessions
            .insert(up.id, Session { member, opener: Opener::new(&up), address: None, wanted: None });
        // If this fails the connection is gone, and the next one brings another welcome.
        let _ = mesh.send(&member, WELCOME, wire::encode(&Welcome { port, up, down: self.down }));
    }

    fn handle(&mut self, clock: Duration, from: SocketAddr, bytes: &[u8]) -> Result<(), Refusal> {
        let sealed = Sealed::parse(bytes)?;
        let session = self.sessions.get_mut(&sealed.id).ok_or(Refusal::Forged)?;
        match session.opener.open(&sealed)? {
            (datagram::DATA, payload) if payload.len() > MAX_PAYLOAD => return Err(Refusal::Oversized),
            (datagram::DATA, payload) => {
                let stamp = self.sequencer.stamp(clock, Groups(1));
                self.sealer.seal(&mut self.to_all, datagram::MESSAGE, &numbers(&stamp), payload);
                self.stats.stamped += 1;
            }
            (datagram::SOLICIT, mut body) => session.wanted = session.wanted.max(Some(take_u64(&mut body)?)),
            _ => return Err(Refusal::Forged),
        }
        session.address = Some(from);
        Ok(())
    }

    /// One flush answers all the solicitations of a step.
    fn send(&mut self, socket: &Socket) {
        let mut answer = Batch::default();
        if let Some(wanted) = self.sessions.values().filter_map(|session| session.wanted).max() {
            let stamp = self.sequencer.solicited((self.config.clock)(), wanted);
            self.sealer.seal(&mut answer, datagram::FLUSH, &numbers(&stamp), &[]);
        }
        let sent = match self.config.multicast {
            // By unicast the answer could overtake messages on their way to the group, and make drops of them.
            Some(group) => socket.send([(group.into(), &self.to_all), (group.into(), &answer)]),
            None => {
                let to_all = self.sessions.values().filter_map(|it| Some((it.address?, &self.to_all)));
                let askers =
                    self.sessions.values().filter_map(|it| Some((it.wanted.and(it.address)?, &answer)));
                socket.send(to_all.chain(askers))
            }
        };
        self.stats.solicited += self.sessions.values_mut().filter_map(|it| it.wanted.take()).count() as u64;
        self.stats.unsent += sent.refused;
        self.stats.send_calls += sent.calls;
        self.to_all.clear();
    }
}

fn numbers(stamp: &Stamp) -> [u64; 3] {
    [stamp.sequencer.life, stamp.clock, stamp.numbers[0]]
}

#[cfg(test)]
mod tests;
