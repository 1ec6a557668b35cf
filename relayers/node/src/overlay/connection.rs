//! One TCP connection. All that it carries is public and is verified by its reader, so it has no TLS.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use ducat_contracts::Hash;
use ducat_core::causal::{Address, Frame, Gossip, Mark};
use ducat_lane::{decode, encode};
use serde::de::{DeserializeOwned, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot};
use tokio::time::{sleep, timeout};

use super::Meters;
use super::address::Peer;
use super::archive::PAGE_ITEMS;
use super::budget::Budget;

const LONGEST_CONTROL: usize = 32 << 10;
const LONGEST_BULK: usize = 4 << 20;
const QUEUED_FRAMES: usize = 4096;
const QUEUED_BYTES: usize = 12 << 20;
pub const GREETING: Duration = Duration::from_secs(4);
const KEEP_ALIVE: Duration = Duration::from_secs(10);
/// The longest that one frame may take, with the silence before it.
const PATIENCE: Duration = Duration::from_secs(40);
/// How long a closed connection has to get its last frames across.
const FAREWELL: Duration = Duration::from_secs(1);

/// What a frame costs its sender: one that makes this node send or dial, any other, and each byte.
const REQUEST: Duration = Duration::from_millis(10);
const FRAME: Duration = Duration::from_micros(200);
const BYTE: Duration = Duration::from_nanos(100);

/// The first frame each way.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Hello {
    pub network: Hash,
    pub port: u16,
    /// Random at each start. It shows a node that it has dialled itself.
    pub nonce: u64,
}

/// A short frame. A list can be far longer in memory than on the wire, so only items get to be long.
#[derive(Debug, Serialize, Deserialize)]
pub enum Control {
    Overlay(Frame<Peer>),
    /// Asks for a page of what lies beyond these marks.
    Want(Vec<Mark>),
    KeepAlive,
    /// Answers a `Want` that is beyond the budget. An empty page would mean that there is nothing.
    Busy,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Bulk {
    Gossip(Gossip),
    Page(#[serde(deserialize_with = "short_page")] Vec<Gossip>),
}

/// Refuses too long a page before it takes memory.
fn short_page<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Gossip>, D::Error> {
    struct Page;
    impl<'de> Visitor<'de> for Page {
        type Value = Vec<Gossip>;

        fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
            write!(f, "at most {PAGE_ITEMS} items")
        }

        fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Self::Value, A::Error> {
            let items = std::iter::from_fn(|| items.next_element().transpose()).take(PAGE_ITEMS + 1);
            let page: Vec<_> = items.collect::<Result<_, _>>()?;
            if page.len() > PAGE_ITEMS {
                Err(serde::de::Error::invalid_length(page.len(), &self))
            } else {
                Ok(page)
            }
        }
    }
    deserializer.deserialize_seq(Page)
}

#[derive(Debug)]
pub enum Packet {
    Control(Control),
    Bulk(Bulk),
}

impl Packet {
    /// A kind, a length and the encoded value.
    pub fn to_bytes(&self) -> Vec<u8> {
        match self {
            Self::Control(control) => framed(0, control),
            Self::Bulk(bulk) => framed(1, bulk),
        }
    }

    /// Returns it with its length.
    pub async fn read(stream: &mut (impl AsyncRead + Unpin)) -> io::Result<(Self, usize)> {
        match stream.read_u8().await? {
            0 => read_value(stream, LONGEST_CONTROL).await.map(|(it, length)| (Self::Control(it), length)),
            1 => read_value(stream, LONGEST_BULK).await.map(|(it, length)| (Self::Bulk(it), length)),
            _ => Err(io::ErrorKind::InvalidData.into()),
        }
    }
}

fn framed(kind: u8, value: &impl Serialize) -> Vec<u8> {
    let body = encode(value);
    [&[kind][..], &u32::try_from(body.len()).unwrap_or(u32::MAX).to_be_bytes(), &body].concat()
}

async fn read_value<T: DeserializeOwned>(
    stream: &mut (impl AsyncRead + Unpin),
    longest: usize,
) -> io::Result<(T, usize)> {
    let (length, mut body) = (stream.read_u32().await? as usize, Vec::new());
    if length > longest {
        return Err(io::ErrorKind::InvalidData.into());
    }
    if stream.take(length as u64).read_to_end(&mut body).await? < length {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    Ok((decode(&body).map_err(|error| io::Error::new(io::ErrorKind::InvalidData, error))?, length))
}

/// Exchanges greetings, and returns the far end's.
pub async fn greet(stream: &mut TcpStream, mine: Hello) -> io::Result<Hello> {
    stream.set_nodelay(true)?;
    stream.write_all(&framed(2, &mine)).await?;
    let theirs = hear(stream, mine.network).await?;
    if theirs.nonce == mine.nonce { Err(io::Error::other("it is this node")) } else { Ok(theirs) }
}

/// Reads the far end's greeting, which must be of `network`.
pub async fn hear(stream: &mut TcpStream, network: Hash) -> io::Result<Hello> {
    let theirs: Hello = match stream.read_u8().await? {
        2 => read_value(stream, 64).await?.0,
        _ => return Err(io::Error::other("it is no member of an overlay")),
    };
    if theirs.network == network { Ok(theirs) } else { Err(io::Error::other("it is of another network")) }
}

/// What connections tell the driver.
pub enum Report {
    Up(Peer, Connection),
    Packet(Peer, u64, Packet),
    Down(Peer, u64),
    Unreachable(Peer, String),
    /// A seed's address.
    Resolved(SocketAddr),
}

/// The driver's end. Dropping it closes the connection.
pub struct Connection {
    pub id: u64,
    /// The nonce of whichever end dialled.
    pub dialler: u64,
    queue: mpsc::Sender<(Vec<u8>, OwnedSemaphorePermit)>,
    room: Arc<Semaphore>,
    _open: oneshot::Sender<()>,
}

impl Connection {
    /// Returns false if the peer has fallen too far behind in reading.
    pub fn send(&self, packet: &Packet) -> bool {
        let bytes = packet.to_bytes();
        let room = self.room.clone().try_acquire_many_owned(u32::try_from(bytes.len()).unwrap_or(u32::MAX));
        room.is_ok_and(|room| {
            !matches!(self.queue.try_send((bytes, room)), Err(mpsc::error::TrySendError::Full(_)))
        })
    }
}

/// What all connections share.
pub struct Port {
    pub hello: Hello,
    pub reports: mpsc::Sender<Report>,
    /// The work that each group of addresses causes.
    pub work: Budget,
    pub meters: Arc<Meters>,
}

impl Port {
    pub async fn dial(self: Arc<Self>, peer: Peer, id: u64) {
        let connect = async {
            let mut stream = TcpStream::connect(peer.0).await?;
            greet(&mut stream, self.hello).await.map(|_| stream)
        };
        match timeout(GREETING, connect).await.unwrap_or_else(|late| Err(late.into())) {
            Ok(stream) => self.run(stream, peer, id, self.hello.nonce).await,
            Err(error) => drop(self.reports.send(Report::Unreachable(peer, error.to_string())).await),
        }
    }

    pub async fn answer(&self, mut stream: TcpStream, from: SocketAddr, id: u64) {
        if let Ok(Ok(theirs)) = timeout(GREETING, greet(&mut stream, self.hello)).await {
            self.run(stream, Peer::new(from.ip(), theirs.port), id, theirs.nonce).await;
        }
    }

    async fn run(&self, mut stream: TcpStream, peer: Peer, id: u64, dialler: u64) {
        let ((queue, frames), (_open, closed)) = (mpsc::channel(QUEUED_FRAMES), oneshot::channel());
        let connection = Connection { id, dialler, queue, room: Semaphore::new(QUEUED_BYTES).into(), _open };
        let _ = self.reports.send(Report::Up(peer, connection)).await;
        let (reader, writer) = stream.split();
        let write = async {
            let _the_reader_will_notice = self.write(writer, frames).await;
            std::future::pending().await
        };
        let farewell = async {
            let _ = closed.await;
            sleep(FAREWELL).await;
        };
        tokio::select! {
            Err(error) = self.read(BufReader::new(reader), peer, id) => {
                if error.kind() == io::ErrorKind::InvalidData {
                    self.punish(peer, &error);
                }
            }
            () = write => {}
            () = farewell => {}
        }
        let _ = self.reports.send(Report::Down(peer, id)).await;
    }

    /// Shuts out a peer's group for a while.
    pub fn punish(&self, peer: Peer, why: &dyn std::fmt::Display) {
        tracing::debug!(peer = %peer.0, "a peer sent something false: {why}");
        self.meters.refused.fetch_add(1, Ordering::Relaxed);
        self.work.charge(peer.group(), Duration::from_secs(60), Instant::now());
    }

    async fn read(&self, mut reader: impl AsyncRead + Unpin, peer: Peer, id: u64) -> io::Result<()> {
        loop {
            let wait = self.work.wait(peer.group(), Instant::now());
            if !wait.is_zero() {
                sleep(wait).await;
            }
            let (packet, length) = timeout(PATIENCE, Packet::read(&mut reader)).await??;
            let cost = match &packet {
                Packet::Control(Control::Overlay(Frame::Ping { .. } | Frame::Pong { .. }))
                | Packet::Bulk(_) => FRAME,
                Packet::Control(_) => REQUEST,
            };
            self.work.charge(peer.group(), cost + BYTE * length as u32, Instant::now());
            self.reports
                .send(Report::Packet(peer, id, packet))
                .await
                .map_err(|_| io::ErrorKind::BrokenPipe)?;
        }
    }

    async fn write(
        &self,
        mut writer: impl AsyncWrite + Unpin,
        mut frames: mpsc::Receiver<(Vec<u8>, OwnedSemaphorePermit)>,
    ) -> io::Result<()> {
        loop {
            let (bytes, _room) = match timeout(KEEP_ALIVE, frames.recv()).await {
                Ok(Some((bytes, room))) => (bytes, Some(room)),
                Ok(None) => return writer.shutdown().await,
                Err(_) => (Packet::Control(Control::KeepAlive).to_bytes(), None),
            };
            writer.write_all(&bytes).await?;
            self.meters.sent_bytes.fetch_add(bytes.len() as u64, Ordering::Relaxed);
        }
    }
}
