//! One relayer. It follows the node's task for a lane (`relay/lane` of `ducat-node`) step by step.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use bytes::Bytes;
use ducat_contracts::{Account, Action, Anchor, Call, LaneState, Parcel, Trust};
use ducat_lane::{
    Cluster, Control, Courier, Entry, ForgeryWatch, LaneReport, Lineage, Moment, Outlook, Report, Step,
    Submitted, choose_holder, encode,
};
use ducat_ledger::VerifyError;

use super::Behaviour;
use super::chain::{Author, View};
use super::driver::{Env, Job, Packet};
use super::keys::{GUARDIAN, Key};
use super::link::Running;
use crate::harness::Violation;

/// How soon it acts on news, and again while its courier is busy.
const BUSY_TICK: Duration = Duration::from_millis(200);
const SLOW_TICK: Duration = Duration::from_secs(1);

pub struct Relayer {
    pub node: usize,
    pub side: usize,
    pub behaviour: Behaviour,
    pub view: Rc<View>,
    pub courier: Courier,
    /// The peer's relayers, once their roster has arrived.
    pub remote: Option<Cluster>,
    pub link: Option<Running>,
    /// What a faulty one has submitted, to try again.
    pub submitted: Vec<Call>,
    life: u64,
    lineage: Lineage,
    reports: BTreeMap<Account, (u64, usize, Rc<Report>)>,
    own: Option<Rc<Report>>,
    forgery: ForgeryWatch,
    next_step: Option<Duration>,
    next_slow: Duration,
    ticks: u64,
}

impl Relayer {
    pub fn new(env: &Env, node: usize, life: u64) -> Self {
        let (side, now) = (env.side_of(node), env.world.clock(node));
        let view = env.chains[side].view.clone();
        Self {
            courier: Courier::new(view.lane(), env.setup.pace.clone()),
            lineage: Lineage::new(view.lane().inbound.committees),
            behaviour: env.behaviour(node),
            remote: None,
            link: None,
            submitted: Vec::new(),
            reports: BTreeMap::new(),
            own: None,
            forgery: ForgeryWatch::default(),
            next_step: Some(now),
            next_slow: now + SLOW_TICK,
            ticks: 0,
            node,
            side,
            life,
            view,
        }
    }

    /// How it stands, for the report of a run that is stuck.
    pub fn describe(&self) -> String {
        let Self { node, side, behaviour, courier, .. } = self;
        let (received, floor, epoch) = (courier.received(), courier.floor(), self.lineage.latest().epoch);
        let roster = self.remote.as_ref().map(|remote| remote.roster().epoch);
        format!(
            "node {node} of chain {side} ({behaviour:?}) has {received} messages, floor {floor}, \
             the peer's epoch {epoch} and roster {roster:?}"
        )
    }

    pub fn receive(&mut self, env: &mut Env, from: usize, packet: Packet) {
        match packet {
            Packet::Frame(frame) => return self.receive_frame(env, from, *frame),
            Packet::Report(order, report) => {
                let key = Key(from).account();
                if env.world.is_up(from) && self.reports.get(&key).is_none_or(|known| known.0 < order) {
                    self.reports.insert(key, (order, from, report));
                }
            }
            Packet::Control(control) => self.handle(env, from, *control),
        }
        self.stir(env);
    }

    pub fn work(&mut self, env: &mut Env, job: Job) {
        match job {
            Job::Sync(write) => return self.sync(env, write),
            Job::Load(load) => return self.load(env, load),
            Job::ReadChain => self.observe(env),
            Job::Submitted(result) => {
                if result == Submitted::Failed {
                    let (lineage, view) = (&mut self.lineage, &self.view);
                    self.courier.recheck(|it| verify(env, lineage, view, &encode(it).into(), it).is_ok());
                }
                self.courier.submitted(env.world.clock(self.node), result);
                self.observe(env);
            }
            Job::Notice(about) => {
                self.notice(env, about);
                if env.world.is_up(about) {
                    self.greet(env, about);
                } else {
                    self.reports.remove(&Key(about).account());
                }
            }
        }
        self.stir(env);
    }

    /// Does all that is due, and sets the timer.
    pub fn advance(&mut self, env: &mut Env) -> Result<(), Violation> {
        let now = env.world.clock(self.node);
        if now >= self.next_slow {
            self.next_slow = now + SLOW_TICK;
            self.look_after_peers(env);
        }
        if self.next_step.take_if(|due| *due <= now).is_some() {
            self.step(env)?;
            if !self.courier.is_idle() {
                self.stir(env);
            }
        }
        let timeout =
            self.drive_link(env)?.into_iter().chain(self.next_step).fold(self.next_slow, Duration::min);
        env.world.set_timer(self.node, timeout);
        Ok(())
    }

    /// Has the next step taken soon. All news until then shares it, which keeps large clusters cheap.
    pub fn stir(&mut self, env: &Env) {
        self.next_step.get_or_insert(env.world.clock(self.node) + BUSY_TICK);
    }

    fn observe(&mut self, env: &Env) {
        let old = std::mem::replace(&mut self.view, env.chains[self.side].view.clone());
        self.lineage.observe(self.view.lane());
        self.courier.observe(self.view.lane());
        if old.lane().inbound.trust != self.view.lane().inbound.trust {
            self.wake_link();
        }
    }

    fn vouched<T: Ord + Copy + Default>(&self, claim: impl Fn(&LaneReport) -> T) -> T {
        let report = |key: &Account| self.reports.get(key)?.2.lane(&self.view.snapshot.id);
        let vouched = |remote: &Cluster| remote.vouched(|key| report(key).map(&claim).unwrap_or_default());
        self.remote.as_ref().map(vouched).unwrap_or_default()
    }

    fn step(&mut self, env: &mut Env) -> Result<(), Violation> {
        let is_news = |new: &&Cluster| self.remote.as_ref().is_none_or(|old| old.roster() != new.roster());
        if let Some(cluster) = self.lineage.cluster().filter(is_news) {
            self.remote = Some(cluster.clone());
        }
        self.update_link(env)?;
        self.take_deliveries(env);

        let outlook = Outlook { sent: self.vouched(|it| it.sent), forged: self.vouched(|it| it.forged) };
        let now = Moment { time: env.world.clock(self.node), height: env.chains[self.side].height };
        let (view, me) = (self.view.clone(), Key(self.node).account());
        loop {
            let able = |key: &Account| self.reports.get(key).is_some_and(|known| known.2.able);
            match self.courier.poll(now, outlook, |entry| view.cluster.rank(entry, &me, able)) {
                Some(Step::Submit(call)) => self.submit(env, *call),
                Some(Step::Fetch { seq, fresh, attempt }) => self.fetch(env, seq, fresh, attempt),
                None => break,
            }
        }
        self.publish(env);
        Ok(())
    }

    fn publish(&mut self, env: &mut Env) {
        let (lane, inbound) = (self.view.lane(), &self.view.lane().inbound);
        let lanes = vec![LaneReport {
            peer: lane.peer,
            sent: lane.outbound.count,
            received: self.courier.received(),
            cursor: inbound.cursor,
            head: inbound.head,
            epoch: self.lineage.latest().epoch,
            has_roster: self.lineage.has_roster(),
            native: inbound.trust != Trust::Signers,
            forged: self.forgery.is_forged(),
        }];
        let report = Report { chain: self.view.snapshot.id, able: true, problem: None, lanes };
        if self.own.as_deref() != Some(&report) {
            self.own = Some(Rc::new(report));
            self.greet_all(env);
        }
    }

    pub fn greet_all(&self, env: &mut Env) {
        (0..env.disks.len()).filter(|&peer| peer != self.node).for_each(|peer| self.greet(env, peer));
    }

    fn greet(&self, env: &mut Env, peer: usize) {
        if let Some(report) = &self.own {
            env.reports_sent += 1;
            let packet = Packet::Report(env.reports_sent, self.behaviour.report(report, env.world.trial));
            env.send(self.node, peer, packet);
        }
    }

    pub fn tell(&self, env: &mut Env, peer: usize, control: Control) {
        env.send(self.node, peer, Packet::Control(Box::new(control)));
    }

    /// Verifies a parcel, and follows the handover in it if there is one.
    pub fn verify(&mut self, env: &mut Env, bytes: &Bytes, parcel: &Parcel) -> Result<Anchor, VerifyError> {
        let before = *self.lineage.latest();
        let anchor = verify(env, &mut self.lineage, &self.view, bytes, parcel);
        if *self.lineage.latest() != before {
            self.wake_link();
            self.stir(env);
        }
        anchor
    }

    pub fn accept(&mut self, env: &mut Env, bytes: &Bytes, parcel: Parcel) {
        if let Ok(anchor) = self.verify(env, bytes, &parcel) {
            self.courier.accept(parcel, anchor);
        }
    }

    fn handle(&mut self, env: &mut Env, from: usize, control: Control) {
        match control {
            Control::Roster { roster, .. } => drop(self.lineage.adopt(roster)),
            Control::Handover { parcel, .. } => drop(self.verify(env, &encode(&parcel).into(), &parcel)),
            Control::Fetched { parcel, .. } if self.courier.wants(&parcel) => {
                self.accept(env, &encode(&parcel).into(), parcel);
            }
            Control::Fetch { seq, fresh, epoch, .. } => {
                let entry = env.chains[self.side].containing(seq).cloned();
                if let Some(parcel) = entry.and_then(|entry| self.parcel(env, entry, epoch, fresh)) {
                    self.tell(env, from, Control::Fetched { source: self.view.snapshot.id, parcel });
                }
            }
            _ => {}
        }
    }

    /// Proves an entry that this relayer has read, by signers of `epoch` at the earliest.
    pub fn parcel(&self, env: &mut Env, entry: Entry, epoch: u64, fresh: bool) -> Option<Parcel> {
        (entry.number() < self.view.lane().outbound.entries).then_some(())?;
        let epoch = epoch.max(entry.epoch);
        self.behaviour.parcel(&mut env.chains[self.side], entry, (epoch, fresh), env.world.trial)
    }

    /// The nodes of the peer chain, and how each sees the lanes with this one.
    fn counterparts(&self) -> impl Iterator<Item = (usize, &LaneReport)> {
        let theirs = self.reports.values().filter(|known| known.2.chain == self.view.lane().peer);
        theirs.filter_map(|(_, node, report)| Some((*node, report.lane(&self.view.snapshot.id)?)))
    }

    fn fetch(&self, env: &mut Env, seq: u64, fresh: bool, attempt: u32) {
        let holders: Vec<_> = self.counterparts().filter(|(_, lane)| lane.sent > seq).collect();
        if let Some((holder, _)) = choose_holder(&holders, &Key(self.node).account(), attempt) {
            env.outcome.fetches += u64::from(self.behaviour == Behaviour::Correct);
            let (destination, epoch) = (self.view.snapshot.id, self.view.lane().inbound.committees.epoch);
            self.tell(env, holder, Control::Fetch { destination, seq, fresh, epoch });
        }
    }

    /// Simulates a call, and if it passes puts it into the chain's pool.
    fn submit(&mut self, env: &mut Env, call: Call) {
        if self.behaviour.shirks(env.world.trial) {
            return;
        }
        let (key, time, fits) = (Key(self.node), env.time(), self.batch(env));
        let chain = &mut env.chains[self.side];
        let refusal = match &call {
            Call::Deliver(delivery) if delivery.messages.len() > fits => Some(Submitted::TooLarge { fits }),
            _ => chain.ledger.simulate(&key.account(), &call, time).err().map(|_| Submitted::Failed),
        };
        if let Some(refusal) = refusal {
            return env.later(self.node, env.setup.latency, Job::Submitted(refusal));
        }
        if let Call::Deliver(delivery) = &call {
            // One relayer in three forgoes its fees, which then go to the recipients.
            if let Some(paying) =
                delivery.messages.iter().find(|it| it.fee > 0 && !self.node.is_multiple_of(3))
            {
                chain.submit(key, Call::OpenCredit { route: paying.route }, Author::Anyone);
            }
            env.outcome.submissions += u64::from(self.behaviour == Behaviour::Correct);
        }
        if self.behaviour == Behaviour::Replays {
            self.submitted.push(call.clone());
        }
        chain.submit(key, call, Author::Courier { node: self.node, life: self.life });
    }

    fn look_after_peers(&mut self, env: &mut Env) {
        self.ticks += 1;
        for (peer, known) in self.counterparts() {
            self.announce(env, peer, known);
        }
        self.watch_for_forgery(env);
        self.misbehave(env);
    }

    /// Brings a relayer of the peer up to this chain's epoch and roster, if it is behind.
    fn announce(&self, env: &mut Env, peer: usize, known: &LaneReport) {
        let (source, roster) = (self.view.snapshot.id, &self.view.snapshot.roster);
        let Some(epochs) = known.lacks(roster.epoch) else { return };
        for next in epochs {
            let last = env.chains[self.side].entries.iter().rfind(|entry| entry.epoch + 1 == next);
            let handover = last.map(Entry::tail);
            let fresh = self.ticks.is_multiple_of(4);
            let Some(parcel) = handover.and_then(|entry| self.parcel(env, entry, 0, fresh)) else { return };
            self.tell(env, peer, Control::Handover { source, parcel });
        }
        self.tell(env, peer, Control::Roster { chain: source, roster: roster.clone() });
    }

    fn watch_for_forgery(&mut self, env: &mut Env) {
        let (now, sent) = (env.world.clock(self.node), self.view.lane().outbound.count);
        let ahead = self.vouched(|report| report.cursor) > sent;
        let heads = &env.chains[self.side].past.heads[..sent as usize];
        let differs = self.vouched(|report| {
            let head = report.cursor.checked_sub(1).and_then(|last| heads.get(last as usize));
            head.is_some_and(|head| *head != report.head)
        });
        let before = self.forgery.is_forged();
        self.forgery.observe(now, ahead, differs);
        let forged = self.forgery.is_forged();
        if forged != before {
            self.stir(env);
        }
        if self.behaviour != Behaviour::Correct || !(forged || self.vouched(|report| report.forged)) {
            return;
        }
        env.alarm = true;
        // Each correct relayer has the guardian's key.
        let chain = &mut env.chains[self.side];
        if self.view.lane().state == LaneState::Open && chain.pool.iter().all(|it| it.key != GUARDIAN) {
            let pause = chain.signed(GUARDIAN, self.view.snapshot.nonce, Action::Pause { peer: chain.peer });
            chain.submit(GUARDIAN, pause, Author::Anyone);
        }
    }
}

fn verify(
    env: &mut Env,
    lineage: &mut Lineage,
    view: &View,
    bytes: &Bytes,
    parcel: &Parcel,
) -> Result<Anchor, VerifyError> {
    let committees = lineage.committees_for(&parcel.proof);
    let committees = committees.map_err(|error| VerifyError::Undecided(error.to_string()))?;
    let anchor = env.checks.verify((bytes, parcel), (view.snapshot.id, view.lane()), &committees)?;
    lineage.learn(parcel);
    Ok(anchor)
}
