use std::time::Duration;

use super::acks::Acks;
use super::intake::Intake;
use super::outbound::Outbound;
use super::receivers::Receivers;
use super::{
    Ack, Action, Body, CatchUp, Config, ConfigError, Frame, FrameError, Header, Load, Membership, Peer,
    Resume, Source, Stats, Stored, Unverified, Verdict,
};
use crate::broadcast::{Message, Origin, Output, Stream};
use crate::contact::{Micros, NEVER, micros};
use crate::{Holdings, Run};

/// One member's end of a link. The [module](super) gives the calling order.
///
/// Every `now` is read from one clock that never goes back. Its origin does not matter.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Link {
    config: Config,
    membership: Membership,
    now: Micros,
    acks: Acks,
    remotes: Receivers,
    /// Acks have come since they were last added up.
    acks_changed: bool,
    outbound: Outbound,
    intake: Intake,
    inbound: Stream,

    /// Senders reported a QUACK up to this entry that we lack, and we act on it at this time.
    left_behind: Option<(u64, Micros)>,
    stats: Stats,
}

impl Link {
    /// `resume` says where the incoming stream starts. The outgoing one starts wherever the acks say.
    pub fn new(
        config: Config,
        membership: Membership,
        resume: Resume,
        now: Duration,
    ) -> Result<Self, ConfigError> {
        config.check()?;
        let local = membership.local.committee.clone();
        let inbound = Stream::new(config.broadcast.clone(), local, membership.me, resume, now)?;
        let acks = Acks::new(&config, &membership);
        Ok(Self {
            now: micros(now),
            remotes: Receivers::new(micros(now), membership.remote.committee.clone()),
            acks_changed: false,
            outbound: Outbound::new(&config, &membership, acks.pace.news, 0),
            intake: Intake::new(2 * config.broadcast.window_bytes),
            inbound,
            acks,
            left_behind: None,
            stats: Stats::default(),
            config,
            membership,
        })
    }

    /// Takes back a run found in the log after a restart. Polling between runs keeps memory flat.
    pub fn restore(&mut self, run: &Run) {
        self.inbound.restore(run);
    }

    /// Says that the source has the entries below `end`, or has now got some that it lacked.
    pub fn offer(&mut self, end: u64) {
        self.outbound.offer(end);
    }

    /// Says that nobody needs the incoming entries below `floor`, so the log may drop them too. Acks
    /// carry the floor to the senders.
    pub fn set_floor(&mut self, floor: u64) {
        self.inbound.set_floor(floor);
    }

    /// While paused nothing is delivered, so the window closes and the senders wait.
    pub fn pause_delivery(&mut self, paused: bool) {
        self.inbound.pause_delivery(paused);
    }

    /// Reports that the connection to `peer` came up or went down. Peers start as reachable. Others
    /// take the turns of one that is down, so report it only once connecting has failed.
    pub fn set_reachable(&mut self, now: Duration, peer: Peer, reachable: bool) {
        self.tick(now);
        match peer {
            _ if !self.knows(peer) => return,
            Peer::Local(member) => self.inbound.set_reachable(now, member, reachable),
            Peer::Remote(member) => self.remotes.members[member].contact.set_reachable(self.now, reachable),
        }
        self.outbound.set_reachable(self.now, peer, reachable);
        self.acks_changed = true;
    }

    /// Moves to new rosters. Earlier acks are forgotten, so sending resumes from what the new receivers
    /// report, and every peer counts as reachable again.
    pub fn reconfigure(&mut self, now: Duration, membership: Membership) -> Result<(), ConfigError> {
        self.inbound.reconfigure(now, membership.local.committee.clone(), membership.me)?;
        self.tick(now);
        self.acks = Acks::new(&self.config, &membership);
        self.remotes = Receivers::new(self.now, membership.remote.committee.clone());
        self.outbound =
            Outbound::new(&self.config, &membership, self.acks.pace.news, self.outbound.offered());
        self.intake.forgive();
        self.left_behind = None;
        self.membership = membership;
        Ok(())
    }

    /// Handles a frame from an authenticated peer. A refused frame changes nothing.
    pub fn receive(&mut self, now: Duration, from: Peer, frame: Frame) -> Result<(), FrameError> {
        self.check(from, &frame)?;
        self.tick(now);
        let entries = match (from, frame.body) {
            (Peer::Remote(member), Body::Cross { timing, ack, quacked, run }) => {
                let remote = &mut self.remotes.members[member];
                if remote.contact.hear(self.now, timing) {
                    (remote.ack, remote.quacked) = (ack, quacked);
                    self.acks_changed = true;
                    if remote.has_answered() {
                        self.outbound.check_now();
                    }
                }
                run.iter().for_each(|run| self.acks.note_run(self.now, member, run.first()));
                run.map(|run| (run, Origin::Outside))
            }
            (Peer::Local(member), Body::Local(message)) => {
                if let Message::Repair { run, .. } = &message {
                    self.stats.fetched += run.count();
                }
                self.inbound.receive(now, member, message)
            }
            _ => return Err(FrameError::Sender(from)),
        };
        if let Some((run, origin)) = entries {
            self.take_in(now, Some(from), run, origin);
        }
        Ok(())
    }

    /// Handles a broadcast from a fast path that cannot say who sent it. Only its entries are taken,
    /// and they are verified like any others.
    pub fn receive_unauthenticated(&mut self, now: Duration, frame: Frame) {
        self.tick(now);
        if let Body::Local(Message::Relay { run, .. }) = frame.body
            && frame.header.lane == self.config.lane
        {
            self.take_in(now, None, run, Origin::Peer);
        }
    }

    /// Reports that a fast path lost a broadcast, from local member `sender` if known. What is
    /// missing is fetched at once, through [`Action::Send`].
    pub fn dropped(&mut self, now: Duration, sender: Option<usize>) {
        self.inbound.dropped(now, sender);
    }

    /// Answers [`Action::Verify`].
    pub fn verified(&mut self, now: Duration, entries: Unverified, verdict: Verdict) {
        self.tick(now);
        let (origin, took) = (entries.origin, self.now.saturating_sub(entries.offered));
        if verdict == Verdict::Invalid {
            self.stats.invalid += entries.run.count();
        }
        if let Some(run) = self.intake.settle(self.now, entries, verdict) {
            self.inbound.accept(now, &run, origin);
            self.inbound.note_check_time(took);
        }
    }

    /// Says that the verifier has learnt something, so runs that it put off are offered again now.
    pub fn retry_verification(&mut self) {
        self.intake.retry();
    }

    /// Answers [`Action::Store`].
    pub fn stored(&mut self, now: Duration, stored: Stored) {
        self.inbound.stored(now, stored);
    }

    /// Answers [`Action::Load`], with runs in order of number.
    pub fn loaded(&mut self, load: Load, runs: Vec<Run>) {
        self.inbound.loaded(load, runs);
    }

    /// The next thing to do, if any.
    pub fn poll(&mut self, now: Duration, source: &mut impl Source) -> Option<Action> {
        self.tick(now);
        if let Some(entries) = self.intake.poll(self.now) {
            return Some(Action::Verify(entries));
        }
        if let Some(output) = self.inbound.poll(now) {
            return Some(self.wrap(output));
        }
        if std::mem::take(&mut self.acks_changed) {
            self.outbound.update(self.now, self.remotes.summary());
            self.notice_quack();
        }
        if let Some(action) = self.catch_up(now) {
            return Some(action);
        }
        self.acks.announce(self.now, &self.inbound, &mut self.remotes.members);
        self.outbound.advance(self.now, &mut self.remotes);
        if let Some((to, run)) = self.outbound.next_run(self.now, &self.remotes, source, &mut self.stats) {
            return Some(self.cross(to, Some(run)));
        }
        let due =
            self.remotes.members.iter().position(|it| it.contact.reachable && it.contact.due <= self.now);
        due.map(|to| self.cross(to, None))
    }

    /// When to poll again if nothing else happens.
    pub fn next_timeout(&self) -> Duration {
        let acks = self.remotes.members.iter().filter(|it| it.contact.reachable).map(|it| it.contact.due);
        let timers = [self.outbound.wake(), self.intake.wake, self.left_behind.map_or(NEVER, |(_, at)| at)];
        self.inbound.next_timeout().min(Duration::from_micros(acks.chain(timers).fold(NEVER, Micros::min)))
    }

    /// A correct receiver has acknowledged each outgoing entry below this. It starts again from zero
    /// after a restart or a change of roster.
    pub fn quacked(&self) -> u64 {
        self.outbound.summary.quacked
    }

    /// The incoming entries that this member acknowledges.
    pub fn acknowledged(&self) -> &Holdings {
        self.inbound.durable()
    }

    /// Each incoming entry below this has been delivered, or is under the floor.
    pub fn delivered(&self) -> u64 {
        self.inbound.delivered()
    }

    /// How long an attempt has before complaints count; `None` until the path is measured.
    pub fn resend_wait(&self) -> Option<Duration> {
        Some(self.outbound.wait()).filter(|&wait| wait < NEVER).map(Duration::from_micros)
    }

    /// The bytes of incoming entries held in memory. Outgoing ones are never held.
    pub fn buffered_bytes(&self) -> usize {
        self.inbound.buffered_bytes() + self.intake.bytes()
    }

    pub fn stats(&self) -> Stats {
        self.stats
    }

    fn tick(&mut self, now: Duration) {
        self.now = self.now.max(micros(now));
    }

    fn knows(&self, peer: Peer) -> bool {
        match peer {
            Peer::Local(member) => {
                member != self.membership.me && member < self.membership.local.committee.size()
            }
            Peer::Remote(member) => member < self.remotes.members.len(),
        }
    }

    fn check(&self, from: Peer, frame: &Frame) -> Result<(), FrameError> {
        let Membership { local, remote, .. } = &self.membership;
        let Header { lane, from_epoch, to_epoch } = frame.header;
        let expected = (if matches!(from, Peer::Local(_)) { local.epoch } else { remote.epoch }, local.epoch);
        let (bytes, limit) =
            (frame.run().map_or(0, |run| run.data().len()), self.config.broadcast.max_entry_bytes);
        if lane != self.config.lane {
            Err(FrameError::Lane(lane))
        } else if (from_epoch, to_epoch) != expected {
            Err(FrameError::Epoch { found: (from_epoch, to_epoch), expected })
        } else if !self.knows(from) {
            Err(FrameError::Sender(from))
        } else if bytes > limit {
            Err(FrameError::Oversized { bytes, limit })
        } else {
            Ok(())
        }
    }

    fn take_in(&mut self, now: Duration, from: Option<Peer>, run: Run, origin: Origin) {
        if self.inbound.wants(&run) {
            self.intake.submit(self.now, from, run, origin);
        } else {
            // None of it will be kept, but it may end a fetch.
            self.inbound.accept(now, &run, origin);
        }
    }

    fn frame(&self, to_epoch: u64, body: Body) -> Frame {
        Frame {
            header: Header { lane: self.config.lane, from_epoch: self.membership.local.epoch, to_epoch },
            body,
        }
    }

    fn wrap(&self, output: Output) -> Action {
        let local = |message| self.frame(self.membership.local.epoch, Body::Local(message));
        match output {
            Output::Send { to, message } => Action::Send { to: Peer::Local(to), frame: local(message) },
            Output::Broadcast(message) => Action::Broadcast(local(message)),
            Output::Store(write) => Action::Store(write),
            Output::Load(load) => Action::Load(load),
            Output::Deliver(run) => Action::Deliver(run),
        }
    }

    fn cross(&mut self, to: usize, run: Option<Run>) -> Action {
        let holdings = self.inbound.durable().summary(self.config.broadcast.phi);
        let ack = Ack { holdings, limit: self.acks.limit(), lag: self.inbound.lag() };
        let remote = &mut self.remotes.members[to];
        remote.told = ack.limit;
        let timing = remote.contact.speak(self.now, self.acks.pace);
        let body = Body::Cross { timing, ack, quacked: self.quacked(), run };
        Action::Send { to: Peer::Remote(to), frame: self.frame(self.membership.remote.epoch, body) }
    }

    fn notice_quack(&mut self) {
        if self.left_behind.is_none() {
            let quack = self.remotes.their_quack();
            let at = self.now + 8 * self.inbound.fetch_wait();
            self.left_behind = (quack > self.inbound.held().next()).then_some((quack, at));
        }
    }

    /// The remedies of section 4.3, for entries that had a QUACK long ago and are still missing here.
    fn catch_up(&mut self, now: Duration) -> Option<Action> {
        let (quack, _) = self.left_behind.filter(|&(_, at)| at <= self.now)?;
        let gap = self.inbound.held().gaps(0..quack).next();
        match (gap, self.config.catch_up) {
            (Some(gap), CatchUp::Skip) if gap.start == self.inbound.delivered() => {
                self.inbound.skip_to(gap.end);
                return Some(Action::Skip(gap));
            }
            (Some(_), CatchUp::Skip) => {
                self.left_behind = Some((quack, self.now + self.inbound.fetch_wait()))
            }
            (Some(_), CatchUp::Fetch) => {
                self.inbound.dropped(now, None);
                self.left_behind = None;
                return self.inbound.poll(now).map(|output| self.wrap(output));
            }
            (None, _) => {
                self.left_behind = None;
                self.notice_quack();
            }
        }
        None
    }
}
