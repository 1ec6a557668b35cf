//! The task that feeds a member's replica, sends its requests, and delivers what is committed.

use std::time::Duration;

use bytes::{Buf, Bytes};
use ducat_core::groupcast::log::{Action, Packet, Replica, Request};
use ducat_core::groupcast::{Sender, Stamp};
use ducat_net::PeerKey;
use ducat_net::broadcast::{Error, News, Peers, Port, Settings, View};
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep_until};

use super::stream::{Reader, Writer};
use super::{LOG, MAX_PACKET};
use crate::datagram::{self, Refusal, take_u64};
use crate::fragment::{Joiner, Outgoing, Splitter};
use crate::sockets::Sockets;
use crate::upstream::Upstream;
use crate::wire::{self, Secret};
use crate::{EndpointConfig, Refused};

/// Requests under way, for all members together. That paces them, and fits a socket's buffer.
const WINDOW: usize = 192;
/// No new request is made while the log is this far ahead of a member that is up.
const LEAD: u64 = LOG.retained / 3;
/// A member says how far it has delivered in steps of this many entries.
const REPORT_STEP: u64 = 256;
const GREET_EVERY: Duration = Duration::from_secs(1);
const MAX_DOUBLINGS: u32 = 4;
/// Frames of the mesh that are taken before the replica acts on them.
const BURST: usize = 256;

#[derive(Serialize, Deserialize)]
pub(super) enum Control {
    /// What the sender encrypts its requests with.
    Key(Secret),
    Log(Packet<()>),
}

pub struct Driver {
    members: Vec<PeerKey>,
    me: usize,
    retry: Duration,
    origin: Instant,
    replica: Replica<()>,
    peers: Peers,
    port: Port,
    upstream: Upstream,
    sender: Sender,
    splitter: Splitter,
    /// By member, once its key is known.
    joiners: Vec<Option<Joiner>>,
    writer: Writer,
    readers: Vec<Reader>,
    /// The entries of the log below this have been read.
    read: u64,
    /// The sequencers and the leader that the requests under way were sent to.
    sent_under: (u64, usize),
    resend_at: Option<Duration>,
    resends: u32,
    greet_at: Duration,
    refused: Refused,
}

impl Driver {
    pub fn new(
        config: &EndpointConfig,
        settings: &Settings,
        me: usize,
        replica: Replica<()>,
        peers: Peers,
        mut port: Port,
    ) -> Self {
        let (members, splitter) = (settings.members.clone(), Splitter::new());
        let window = WINDOW.div_ceil(members.len());
        port.events.view(View { number: 0, members: members.clone() });
        Self {
            me,
            retry: config.receiver.retry,
            origin: Instant::now(),
            replica,
            peers,
            port,
            upstream: Upstream::new(&config.sequencers),
            sender: Sender::new(me, u64::MAX, Duration::ZERO),
            joiners: (0..members.len()).map(|it| (it == me).then(|| Joiner::new(&splitter.secret))).collect(),
            splitter,
            writer: Writer::new(window),
            readers: vec![Reader::new(window, settings.max_message_bytes); members.len()],
            members,
            read: 0,
            sent_under: (0, 0),
            resend_at: None,
            resends: 0,
            greet_at: Duration::ZERO,
            refused: Refused::default(),
        }
    }

    pub async fn run(mut self, mut sockets: Sockets) -> Result<(), Error> {
        loop {
            // What waits comes before the timers, or a pause of this process would look like silence.
            let now = self.origin.elapsed();
            for _ in 0..BURST {
                let Some(news) = self.peers.try_recv()? else { break };
                self.hear(now, news)?;
            }
            sockets.receive(|clock, bytes| self.on_datagram(now, clock, bytes));
            self.act(now)?;
            self.deliver()?;
            self.request(now);
            self.upstream.send(&sockets.own);

            let timeout =
                self.resend_at.into_iter().fold(self.replica.next_timeout().min(self.greet_at), Ord::min);
            let has_unread = self.read < self.replica.committed_count();
            tokio::select! {
                event = sockets.wait() => event.into_iter().for_each(|event| self.upstream.on_event(event)),
                news = self.peers.recv() => self.hear(self.origin.elapsed(), news?)?,
                Some(payload) = self.port.outgoing.recv(), if self.writer.has_room() => self.writer.push(&payload),
                () = self.port.events.room(), if has_unread => {}
                () = sleep_until(self.origin + timeout) => {}
                () = self.port.events.closed() => return Ok(()),
            }
        }
    }

    fn hear(&mut self, now: Duration, news: News) -> Result<(), Error> {
        match news {
            News::Up(member) => self.peers.send(member, self.key())?,
            News::Frame(from, bytes) => match wire::decode_within(MAX_PACKET, &bytes) {
                Ok(Control::Key(secret)) => {
                    self.joiners[from].get_or_insert_with(|| Joiner::new(&secret));
                }
                Ok(Control::Log(packet)) => self.replica.hear(now, from, packet),
                Err(reason) => tracing::debug!(peer = %self.members[from], "cannot read a packet: {reason}"),
            },
            News::Down(_) | News::Status => {}
        }
        Ok(())
    }

    fn key(&self) -> Bytes {
        wire::encode(&Control::Key(self.splitter.secret))
    }

    /// Another replica may be able to read a request that this one cannot. So it is not skipped, but
    /// counts as lost: the stamp goes in alone, and the replicas agree on the gap.
    fn on_datagram(&mut self, now: Duration, clock: Duration, bytes: &[u8]) {
        match self.upstream.open(clock, bytes) {
            Ok((stamp, fragment)) => {
                let request = fragment.map(|fragment| self.open(&stamp, fragment));
                let request = request.and_then(|it| it.map_err(|refusal| self.refused.count(refusal)).ok());
                self.replica.receive(now, &stamp, request);
            }
            Err(refusal) => self.refused.count(refusal),
        }
    }

    fn open(&mut self, stamp: &Stamp, fragment: &[u8]) -> Result<Request, Refusal> {
        let id = take_u64(&mut &*fragment)?;
        let mut known =
            self.joiners.iter_mut().zip(0..).filter_map(|(it, member)| Some((it.as_mut()?, member)));
        let (joiner, client) = known.find(|(joiner, _)| joiner.id == id).ok_or(Refusal::Forged)?;
        let (_, mut operation) =
            joiner.join(stamp.sequencer.name, &mut fragment.to_vec())?.ok_or(Refusal::Truncated)?;
        let number = operation.try_get_u64_le().map_err(|_| Refusal::Truncated)?;
        Ok(Request { client, number, operation })
    }

    fn act(&mut self, now: Duration) -> Result<(), Error> {
        while let Some(action) = self.replica.poll(now) {
            match action {
                Action::Send { to, packet } => self.peers.send(to, wire::encode(&Control::Log(packet)))?,
                Action::Solicit { sequencers, wanted } => {
                    sequencers.iter().for_each(|sequencer| self.upstream.solicit(sequencer.name, wanted));
                }
                // The clients are replicas, which hear the same from each other's announcements.
                Action::Reply { .. } => {}
            }
        }
        if now >= self.greet_at {
            self.greet_at = now + GREET_EVERY;
            self.upstream.greet();
            self.peers.send_all(&self.key())?;
        }
        Ok(())
    }

    /// What the application has no room for stays in the log, and this member's status holds back the others.
    fn deliver(&mut self) -> Result<(), Error> {
        let lapsed = || Error::Excluded("it lacks messages that the others no longer keep".into());
        for Request { client, number, operation } in self.replica.committed(self.read).ok_or_else(lapsed)? {
            if self.port.events.is_full() {
                break;
            }
            self.read += 1;
            if let Some((reader, sender)) = self.readers.iter_mut().zip(&self.members).nth(*client as usize) {
                reader.read(*number, operation, |payload| self.port.events.deliver(*sender, payload));
            }
        }
        self.peers.report(self.read - self.read % REPORT_STEP);
        if self.writer.release(self.readers[self.me].next) {
            (self.resend_at, self.resends) = (None, 0);
        }
        Ok(())
    }

    fn request(&mut self, now: Duration) {
        while self.writer.has_room()
            && let Ok(payload) = self.port.outgoing.try_recv()
        {
            self.writer.push(&payload);
        }
        let (sequencers, committed) =
            (self.replica.receiver().configuration(), self.replica.committed_count());
        let under = (sequencers.number, self.replica.leader());
        if std::mem::replace(&mut self.sent_under, under) != under {
            (self.resend_at, self.resends) = (Some(now), 0);
        }
        if self.resend_at.take_if(|at| now >= *at).is_some() {
            self.resends = (self.resends + 1).min(MAX_DOUBLINGS);
            // Without a majority, or with the log unread, more copies would only fill it.
            if self.peers.statuses().count() > self.members.len() / 2 && self.read == committed {
                self.writer.rewind();
            }
        }
        let usable = Vec::from_iter(sequencers.sequencers().filter(|it| self.upstream.is_connected(it.name)));
        let (may_grow, mut route) =
            (self.peers.statuses().all(|read| committed < read.saturating_add(LEAD)), None);
        while !usable.is_empty()
            && let Some((number, operation)) = self.writer.next(may_grow)
        {
            // One sequencer takes all the requests of a step, so that they share system calls.
            route = route.or_else(|| self.sender.route(&usable));
            let Some(sequencer) = route else { break };
            let mut frame =
                Outgoing { lane: 0, bytes: [&number.to_le_bytes(), &operation[..]].concat(), sent: 0 };
            self.upstream.queue(
                sequencer.name,
                datagram::DATA,
                &[],
                self.splitter.cut(&mut frame, sequencer.name),
            );
        }
        if self.writer.is_waiting() {
            self.resend_at.get_or_insert(now + self.retry * (2 << self.resends));
        }
    }
}
