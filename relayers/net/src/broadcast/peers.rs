//! The other members, over the group's mesh channel.

use std::time::Duration;

use bytes::{Buf, BufMut, Bytes};
use tokio::time::{Instant, Interval, MissedTickBehavior, interval};

use super::{Error, Settings};
use crate::{Event, Inbox, Mesh, PeerKey, SendError, mesh::Channel};

const VERSION: u8 = 1;
/// The version, a digest of the settings, the sender's life, and one of the kinds below.
const HEAD: usize = 14;
const BODY: u8 = 0;
const STATUS: u8 = 1;
/// Names a life of the addressee that came after the one the sender knows.
const REFUSAL: u8 = 2;
const HEARTBEAT: Duration = Duration::from_millis(250);

/// What [`Peers`] reports. Members are named by their index.
#[derive(Clone, Debug)]
pub enum News {
    /// What a member sent.
    Frame(usize, Bytes),
    /// It is heard for the first time, or again after [`News::Down`]. Earlier frames to it may be lost.
    Up(usize),
    /// Its connection is gone.
    Down(usize),
    /// [`Peers::statuses`] may have changed.
    Status,
}

struct Peer {
    key: PeerKey,
    life: Option<u64>,
    up: bool,
    /// When it was last heard, or this member started. `None` once it is known to be out of reach.
    heard: Option<Instant>,
    status: u64,
    differs: bool,
}

/// For a transport: frames between members, and a status of each by which the slow hold back the fast.
///
/// It hears only members with the same settings, and only the first life of each, since one that has
/// lost its memory could break its promises.
pub struct Peers {
    mesh: Mesh,
    channel: Channel,
    inbox: Inbox,
    digest: u32,
    life: u64,
    me: usize,
    peers: Vec<Peer>,
    heartbeat: Interval,
}

impl Peers {
    /// `terms` is whatever else the members must agree on, and `max_frame` the longest frame to be sent.
    /// `life` is random, and new whenever the member starts without its state.
    pub fn open(
        mesh: &Mesh,
        settings: &Settings,
        terms: &str,
        max_frame: usize,
        life: u64,
    ) -> Result<Self, Error> {
        let Settings { channel, members, .. } = settings;
        if mesh.config().max_frame < max_frame + HEAD {
            return Err(Error::Settings(format!(
                "the mesh's max_frame must be at least {}",
                max_frame + HEAD
            )));
        }
        let heard = Some(Instant::now());
        let peer = |&key| Peer { key, life: None, up: false, heard, status: 0, differs: false };
        let mut heartbeat = interval(HEARTBEAT);
        heartbeat.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Ok(Self {
            me: settings.index_of(mesh.key())?,
            inbox: mesh.open(*channel)?,
            mesh: mesh.clone(),
            channel: *channel,
            digest: settings.digest(terms),
            life,
            peers: members.iter().map(peer).collect(),
            heartbeat,
        })
    }

    /// Never waits. A frame for a member that is down or slow is lost.
    pub fn send(&self, to: usize, frame: Bytes) -> Result<(), Error> {
        match self.post(to, BODY, frame) {
            Err(error @ SendError::TooLarge { .. }) => Err(Error::Transport(error.to_string())),
            _ => Ok(()),
        }
    }

    /// Sends to every other member.
    pub fn send_all(&self, frame: &Bytes) -> Result<(), Error> {
        self.others().try_for_each(|to| self.send(to, frame.clone()))
    }

    /// Sets this member's status, which starts as 0.
    pub fn report(&mut self, status: u64) {
        if std::mem::replace(&mut self.peers[self.me].status, status) != status {
            self.others().for_each(|to| self.tell_status(to));
        }
    }

    /// Its own, and those of the members that are neither down nor silent for the mesh's timeout.
    pub fn statuses(&self) -> impl Iterator<Item = u64> {
        let (now, timeout) = (Instant::now(), self.mesh.config().timeout);
        let live = move |(index, peer): &(usize, &Peer)| {
            *index == self.me || peer.heard.is_some_and(|heard| now < heard + timeout)
        };
        self.peers.iter().enumerate().filter(live).map(|(_, peer)| peer.status)
    }

    /// Waits for news. Safe to cancel.
    pub async fn recv(&mut self) -> Result<News, Error> {
        loop {
            tokio::select! {
                event = self.inbox.recv() => {
                    let event = event.ok_or_else(|| Error::Transport("the mesh is closed".into()))?;
                    if let Some(news) = self.handle(event)? {
                        return Ok(news);
                    }
                }
                _ = self.heartbeat.tick() => {
                    self.others().for_each(|to| self.tell_status(to));
                    return Ok(News::Status);
                }
            }
        }
    }

    /// News that has already come.
    pub fn try_recv(&mut self) -> Result<Option<News>, Error> {
        while let Some(event) = self.inbox.try_recv() {
            if let Some(news) = self.handle(event)? {
                return Ok(Some(news));
            }
        }
        Ok(None)
    }

    fn others(&self) -> impl Iterator<Item = usize> {
        (0..self.peers.len()).filter(|index| *index != self.me)
    }

    fn post(&self, to: usize, kind: u8, body: Bytes) -> Result<(), SendError> {
        let mut head = Vec::with_capacity(HEAD);
        head.put_u8(VERSION);
        head.put_u32_le(self.digest);
        head.put_u64_le(self.life);
        head.put_u8(kind);
        self.mesh.send_parts(&self.peers[to].key, self.channel, &[head.into(), body])
    }

    /// The next heartbeat makes up for a loss.
    fn tell(&self, to: usize, kind: u8, number: u64) {
        let _ = self.post(to, kind, Bytes::copy_from_slice(&number.to_le_bytes()));
    }

    fn tell_status(&self, to: usize) {
        self.tell(to, STATUS, self.peers[self.me].status);
    }

    fn handle(&mut self, event: Event) -> Result<Option<News>, Error> {
        let (Event::Up(key) | Event::Down(key) | Event::Frame { from: key, .. }) = event else {
            return Ok(None);
        };
        let Some(index) = self.peers.iter().position(|peer| peer.key == key) else { return Ok(None) };
        match event {
            Event::Frame { bytes, .. } => return self.on_frame(index, bytes),
            Event::Up(_) => self.tell_status(index),
            Event::Down(_) => {
                let peer = &mut self.peers[index];
                (peer.up, peer.heard, peer.differs) = (false, None, false);
                return Ok(Some(News::Down(index)));
            }
            _ => {}
        }
        Ok(None)
    }

    fn on_frame(&mut self, from: usize, mut bytes: Bytes) -> Result<Option<News>, Error> {
        let (life, kind) = match take_head(&mut bytes, self.digest) {
            Ok(head) => head,
            Err(what) => return self.on_difference(from, &what).map(|()| None),
        };
        let (peer, number) = (&mut self.peers[from], (&bytes[..]).try_get_u64_le().ok());
        peer.differs = false;
        if kind == REFUSAL && number == Some(self.life) {
            return Err(Error::Excluded("it has run before, and has lost what it knew".into()));
        }
        if *peer.life.get_or_insert(life) != life {
            peer.heard = None;
            // Answering a refusal with another would never end.
            if kind != REFUSAL {
                self.tell(from, REFUSAL, life);
            }
            return Ok(None);
        }
        peer.heard = Some(Instant::now());
        Ok(match (kind, number) {
            (BODY, _) => Some(News::Frame(from, bytes)),
            (STATUS, Some(status)) => {
                peer.status = status;
                if std::mem::replace(&mut peer.up, true) {
                    Some(News::Status)
                } else {
                    self.tell_status(from);
                    Some(News::Up(from))
                }
            }
            _ => None,
        })
    }

    fn on_difference(&mut self, from: usize, what: &str) -> Result<(), Error> {
        let peer = &mut self.peers[from];
        peer.heard = None;
        if !std::mem::replace(&mut peer.differs, true) {
            tracing::warn!(peer = %peer.key, channel = self.channel, "a member has {what}");
            self.tell_status(from);
        }
        let (size, differing) = (self.peers.len(), self.peers.iter().filter(|peer| peer.differs).count());
        if size - differing > size / 2 {
            return Ok(());
        }
        Err(Error::Settings(format!("{differing} of {size} members have {what}")))
    }
}

/// The sender's life and the frame's kind, or else what the sender has that this member has not.
pub(super) fn take_head(frame: &mut Bytes, digest: u32) -> Result<(u64, u8), String> {
    match frame.try_get_u8() {
        Ok(version) if version != VERSION => {
            Err(format!("frames of version {version}, and this release reads version {VERSION}"))
        }
        _ if frame.len() < HEAD - 1 => Err("frames that end early".into()),
        _ if frame.get_u32_le() != digest => Err("other settings".into()),
        _ => Ok((frame.get_u64_le(), frame.get_u8())),
    }
}
