//! Broadcast from any member, built on streams: one for each sender, or one of agreed batches.
//!
//! Departures from the paper, beside those of [the streams](super):
//!
//! - Batches are agreed by weighted Paxos under a standing leader, which takes one forced write more than
//!   the paper's lower bound.
//! - Memory is bounded, so a volatile member that falls too far behind skips messages.
//! - A member that starts without its log takes a new life, and no longer votes.

mod agreement;
mod backlog;
mod effect;
mod packet;

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use bytes::Bytes;
use ducat_stake::Committee;

use self::agreement::{Agreement, Progress, Step};
use self::backlog::Backlog;
use self::effect::Withheld;
pub use self::effect::{Batch, BroadcastError, Delivery, Effect, StoredBatch};
pub use self::packet::{Ballot, Channel, Packet, Proposal, Record};
use super::{Config, ConfigError, Durability, Load, Order, Origin, Output, Resume, Stream};
use crate::contact::{Micros, NEVER, micros};
use crate::{Run, RunBuilder};

/// How many lives of one member are followed. What is left of an older one is given up.
const MAX_LIVES: usize = 4;
/// What a queued message is charged beside its payload.
const QUEUE_OVERHEAD: usize = 32;

/// One member of a group in which anyone may broadcast. Members may crash and omit, but must not lie.
///
/// Create it, [`resume`](Self::resume) and [`restore`](Self::restore) it if it has run before, and
/// [`poll`](Self::poll) after any input and at the timeout.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Group {
    config: Config,
    committee: Committee,
    me: usize,
    life: u64,
    now: Duration,
    streams: BTreeMap<Channel, Stream>,
    /// A stream with no entries, from which the others are cloned.
    blank: Stream,
    backlog: Backlog,
    agreement: Agreement,
    /// The agreed batches below this have been applied, and those below `resumed` are not delivered.
    applied: u64,
    resumed: u64,
    /// Our messages that have yet to be logged, and the number of the first of them.
    queued: Vec<Bytes>,
    queued_bytes: usize,
    next_number: u64,
    /// When to submit our unordered messages again.
    submit_at: Micros,
    open: Batch,
    writing: bool,
    outbox: VecDeque<Effect>,
}

impl Group {
    /// `life` is 0 at first, and must be raised whenever the member starts without its log: after a
    /// lost disk, or at every restart if volatile. From then on it has no vote on the total order.
    pub fn new(
        config: Config,
        committee: Committee,
        me: usize,
        life: u64,
        now: Duration,
    ) -> Result<Self, ConfigError> {
        let size = committee.size();
        ConfigError::within(
            "max_entry_bytes",
            config.max_entry_bytes as u64,
            Backlog::overhead(size) as u64,
            1 << 30,
        )?;
        let blank = Stream::new(config.clone(), committee.clone(), me, Resume::at(0), now)?;
        let agreed = (config.order == Order::Total).then(|| (Channel::Agreed, blank.clone()));
        Ok(Self {
            blank,
            backlog: Backlog::new(size, me, life, config.max_entry_bytes),
            agreement: Agreement::new(committee.clone(), me, life == 0),
            config,
            committee,
            me,
            life,
            now,
            streams: agreed.into_iter().collect(),
            applied: 0,
            resumed: 0,
            queued: Vec::new(),
            queued_bytes: 0,
            next_number: 0,
            submit_at: NEVER,
            open: Batch::default(),
            writing: false,
            outbox: VecDeque::new(),
        })
    }

    /// Says that the application has had the positions of `channel` below `delivered`.
    pub fn resume(&mut self, channel: Channel, delivered: u64) {
        self.pass(channel, delivered, Stream::skip_to);
    }

    /// Says that no member needs the positions of `channel` below `floor` any more.
    pub fn set_floor(&mut self, channel: Channel, floor: u64) {
        self.pass(channel, floor, Stream::set_floor);
    }

    /// Says that this life has broadcast at least `count` messages, so the log need not keep its last.
    pub fn resume_numbering(&mut self, count: u64) {
        self.next_number = self.next_number.max(count);
    }

    /// Every member has reported the positions of `channel` below this.
    pub fn everywhere(&self, channel: Channel) -> u64 {
        self.streams.get(&channel).map_or(0, Stream::everywhere)
    }

    /// Reports that the connection to a peer came up or went down. Peers start as reachable.
    pub fn set_reachable(&mut self, now: Duration, peer: usize, reachable: bool) {
        for stream in self.streams.values_mut().chain([&mut self.blank]) {
            stream.set_reachable(now, peer, reachable);
        }
    }

    /// Takes back a record of the log after a restart.
    pub fn restore(&mut self, record: Record) {
        match record {
            Record::Entries { channel, run } => {
                if channel == self.own_channel() && channel != Channel::Agreed {
                    self.next_number = self.next_number.max(run.end());
                }
                self.stream(channel).into_iter().for_each(|stream| stream.restore(&run));
            }
            Record::Pending(run) => {
                self.next_number = self.next_number.max(run.end());
                self.backlog.push_own(run);
                self.submit_at = 0;
            }
            Record::Vote { promised, vote } => self.agreement.restore(promised, vote),
        }
    }

    /// Whether the log must keep `record`. While a write is under way, it must keep all.
    pub fn needs(&self, record: &Record) -> bool {
        match record {
            _ if self.writing || !self.open.records.is_empty() || !self.agreement.steps.is_empty() => true,
            // The last of our own entries says where our numbering stands.
            Record::Entries { channel, run } => {
                self.streams.get(channel).is_some_and(|it| run.end() >= it.floor())
            }
            Record::Pending(run) => run.end() > self.backlog.own_ordered() || run.end() == self.next_number,
            Record::Vote { promised, vote } => self.agreement.is_current(*promised, vote.as_ref()),
        }
    }

    /// Queues a message. Unless the group is volatile, it survives a crash once the next write is confirmed.
    pub fn broadcast(&mut self, payload: Bytes) -> Result<(), BroadcastError> {
        let overhead =
            if self.config.order == Order::Total { Backlog::overhead(self.committee.size()) } else { 0 };
        let (bytes, limit) = (payload.len(), self.config.max_entry_bytes - overhead);
        if bytes > limit {
            return Err(BroadcastError::TooLarge { bytes, limit });
        }
        let own = self.streams.get(&self.own_channel());
        let congested = self.config.order == Order::None && own.is_some_and(Stream::is_congested);
        if congested || self.queued_bytes + self.backlog.own_bytes() >= self.config.window_bytes {
            return Err(BroadcastError::Full);
        }
        self.queued_bytes += bytes + QUEUE_OVERHEAD;
        self.queued.push(payload);
        Ok(())
    }

    /// Handles a packet from an authenticated member.
    pub fn receive(&mut self, now: Duration, from: usize, packet: Packet) {
        self.now = self.now.max(now);
        match packet {
            _ if from >= self.committee.size() => {}
            Packet::Stream { channel, message } => {
                if let Some(stream) = self.stream(channel)
                    && let Some((run, origin)) = stream.receive(now, from, message)
                {
                    stream.accept(now, &run, origin);
                }
            }
            Packet::Gone { channel, below } => {
                if let (Some(stream), Durability::Volatile) =
                    (self.streams.get_mut(&channel), self.config.durability)
                {
                    stream.give_up(from, below);
                }
            }
            _ if self.config.order == Order::None => {}
            Packet::Submit { life, run } => self.backlog.submit(from, life, run),
            packet => self.agreement.receive(from, packet, self.progress()),
        }
    }

    /// Answers [`Effect::Store`].
    pub fn stored(&mut self, now: Duration, stored: StoredBatch) {
        self.now = self.now.max(now);
        self.writing = false;
        for withheld in stored.0 {
            match withheld {
                Withheld::Write(channel, write) => {
                    if let Some(stream) = self.streams.get_mut(&channel) {
                        stream.stored(now, write.confirm());
                    }
                }
                Withheld::Own(run) if self.config.order == Order::Total => {
                    self.backlog.push_own(run);
                    self.submit_at = 0;
                }
                Withheld::Own(run) => {
                    self.stream(self.own_channel()).into_iter().for_each(|own| own.publish(&run))
                }
                Withheld::Send(to, packet) => self.send(to, packet),
            }
        }
    }

    /// Answers [`Effect::Load`], with runs in order of number.
    pub fn loaded(&mut self, channel: Channel, load: Load, runs: Vec<Run>) {
        if let Some(stream) = self.streams.get_mut(&channel) {
            stream.loaded(load, runs);
        }
    }

    /// The next thing to do, if any.
    pub fn poll(&mut self, now: Duration) -> Option<Effect> {
        self.now = self.now.max(now);
        while self.outbox.is_empty() && (self.poll_streams() || self.order() || self.write()) {}
        self.outbox.pop_front()
    }

    /// When to poll again if nothing else happens.
    pub fn next_timeout(&self) -> Duration {
        let own = Duration::from_micros(self.submit_at.min(self.agreement.wake));
        self.streams
            .values()
            .map(Stream::next_timeout)
            .fold(own.min(self.now + self.config.idle_interval), Ord::min)
    }

    fn own_channel(&self) -> Channel {
        match self.config.order {
            Order::Total => Channel::Agreed,
            Order::None => Channel::From { member: self.me as u32, life: self.life },
        }
    }

    /// The stream of `channel`, which is opened if it is new and belongs in this group.
    fn stream(&mut self, channel: Channel) -> Option<&mut Stream> {
        match (channel, self.config.order) {
            _ if self.streams.contains_key(&channel) => {}

            (Channel::From { member, .. }, Order::None) if (member as usize) < self.committee.size() => {
                self.streams.insert(channel, self.blank.clone());
                let lives = self
                    .streams
                    .range(Channel::From { member, life: 0 }..=Channel::From { member, life: u64::MAX });
                if let Some((&oldest, _)) = lives.rev().nth(MAX_LIVES) {
                    self.streams.remove(&oldest);
                }
            }
            _ => {}
        }
        self.streams.get_mut(&channel)
    }

    /// The last batch before `position` is still applied, silently, for the marks that it carries.
    fn pass(&mut self, channel: Channel, mut position: u64, pass: impl FnOnce(&mut Stream, u64)) {
        if channel == Channel::Agreed {
            self.resumed = self.resumed.max(position);
            position = position.saturating_sub(1);
        }
        if let Some(stream) = self.stream(channel) {
            pass(stream, position);
        }
    }

    fn send(&mut self, to: Option<usize>, packet: Packet) {
        if to.is_none_or(|to| to == self.me) {
            self.receive(self.now, self.me, packet.clone());
        }
        match to {
            None => self.outbox.push_back(Effect::Broadcast(packet)),
            Some(to) if to != self.me && to < self.committee.size() => {
                self.outbox.push_back(Effect::Send { to, packet })
            }
            Some(_) => {}
        }
    }

    fn progress(&self) -> Progress {
        let stream = &self.streams[&Channel::Agreed];
        Progress { logged: stream.durable().next(), applied: self.applied, wait: stream.fetch_wait() }
    }

    fn poll_streams(&mut self) -> bool {
        let now = self.now;
        let polled =
            self.streams.iter_mut().find_map(|(&channel, stream)| Some((channel, stream.poll(now)?)));
        let Some((channel, output)) = polled else { return false };
        match output {
            Output::Send { to, message } => self.send(Some(to), Packet::Stream { channel, message }),
            Output::Broadcast(message) => {
                self.outbox.push_back(Effect::Broadcast(Packet::Stream { channel, message }))
            }
            Output::Load(load) if self.config.durability == Durability::Volatile => {
                self.send(Some(load.peer), Packet::Gone { channel, below: load.range.end });
                self.loaded(channel, load, Vec::new());
            }
            Output::Load(load) => self.outbox.push_back(Effect::Load(channel, load)),
            Output::Store(write) => {
                self.open
                    .records
                    .extend(write.runs().iter().map(|run| Record::Entries { channel, run: run.clone() }));
                self.open.withheld.push(Withheld::Write(channel, write));
            }
            Output::Deliver(run) => self.deliver(channel, &run),
        }
        true
    }

    fn deliver(&mut self, channel: Channel, run: &Run) {
        let payloads = run.iter().map(|(position, payload)| (position, run.data().slice_ref(payload)));
        if let Channel::From { member, .. } = channel {
            let messages = payloads.map(|(_, payload)| (member as usize, payload)).collect();
            return self.outbox.push_back(Effect::Deliver(Delivery {
                channel,
                positions: run.range(),
                messages,
            }));
        }
        for (position, batch) in payloads {
            let ordered = self.backlog.own_ordered();
            // Every member reads the same bytes, so all agree that a malformed batch is empty.
            let messages = self.backlog.apply(batch).unwrap_or_default();
            self.applied = position + 1;
            if self.backlog.own_ordered() != ordered {
                self.submit_at = 0;
            }
            if position >= self.resumed {
                self.outbox.push_back(Effect::Deliver(Delivery {
                    channel,
                    positions: position..position + 1,
                    messages,
                }));
            }
        }
    }

    /// Moves the total order along, and says whether anything happened.
    fn order(&mut self) -> bool {
        if self.config.order == Order::None {
            return false;
        }
        let (now, progress) = (micros(self.now), self.progress());
        if now >= self.submit_at {
            let submission = self.backlog.submission();
            self.submit_at = if submission.is_some() { now + 2 * progress.wait } else { NEVER };
            submission.into_iter().for_each(|run| self.send(None, Packet::Submit { life: self.life, run }));
            return true;
        }
        self.agreement.advance(now, progress, &self.backlog);
        let steps = std::mem::take(&mut self.agreement.steps);
        let acted = !steps.is_empty();
        for step in steps {
            match step {
                Step::Log(record) => self.open.records.push(record),
                Step::Send(to, packet) => self.open.withheld.push(Withheld::Send(to, packet)),
                Step::Decide(batch) => {
                    let now = self.now;
                    self.stream(Channel::Agreed)
                        .into_iter()
                        .for_each(|it| it.accept(now, &batch, Origin::Outside));
                }
            }
        }
        acted
    }

    /// Closes the open batch, unless a write is under way. All that waits shares the next one.
    fn write(&mut self) -> bool {
        if self.writing {
            return false;
        }
        self.number_queued();
        if self.open == Batch::default() {
            return false;
        }
        let batch = std::mem::take(&mut self.open);
        if batch.records.is_empty() || self.config.durability == Durability::Volatile {
            self.stored(self.now, batch.confirm());
        } else {
            self.writing = true;
            self.outbox.push_back(Effect::Store(batch));
        }
        true
    }

    /// Our messages are logged before anyone sees them, so that a crash cannot make us reuse a number.
    fn number_queued(&mut self) {
        let mut queued = std::mem::take(&mut self.queued).into_iter().peekable();
        self.queued_bytes = 0;
        loop {
            let mut builder = RunBuilder::new(self.next_number, self.config.max_entry_bytes);
            while queued.next_if(|payload| builder.push(payload)).is_some() {}
            let Some(run) = builder.finish() else { return };
            self.next_number = run.end();
            self.open.records.push(match self.own_channel() {
                Channel::Agreed => Record::Pending(run.clone()),
                channel => Record::Entries { channel, run: run.clone() },
            });
            self.open.withheld.push(Withheld::Own(run));
        }
    }
}
