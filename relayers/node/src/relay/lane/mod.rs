//! One peer chain: drives the courier, and keeps the link and this relayer's report up to date.

mod watch;

use std::sync::Arc;
use std::time::Duration;

use ducat_adapter::ChainError;
use ducat_contracts::{Account, Call, Lane, Parcel};
use ducat_lane::{
    Cluster, Control, Courier, ForgeryWatch, LaneReport, Outbox, Outlook, Starvation, Step, Submitted, Turn,
    choose_holder,
};
use ducat_net::lock;
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::Relayer;
use super::link::LaneLink;
use super::source::{Source, Wanted};
use super::verifier::Verifier;
use crate::NodeError;

const BUSY_TICK: Duration = Duration::from_millis(100);
const SLOW_TICK: Duration = Duration::from_secs(1);

struct LaneTask {
    relayer: Arc<Relayer>,
    lane: Lane,
    courier: Courier,
    source: Arc<Source>,
    verifier: Arc<Verifier>,
    link: LaneLink,
    /// The end of the outbound lane, read from the store once for each change of the view.
    outbox: Option<Outbox>,
    /// The peer's relayers, once their roster has arrived.
    remote: Option<Cluster>,
    submissions: JoinSet<Result<(), ChainError>>,
    errands: JoinSet<()>,
    refusals: u32,
    forgery: ForgeryWatch,
    starvation: Starvation,
    republish: Turn,
    ticks: u64,
}

pub async fn run(source: Arc<Source>, lane: Lane) -> Result<(), NodeError> {
    let relayer = source.relayer.clone();
    let verifier = Arc::new(Verifier::new(lane.peer, relayer.home.id(), &lane.inbound));
    let (mut view, mut reports) = (relayer.home.view.subscribe(), relayer.bridge.reports.subscribe());
    let (mut mail, mut slow) = (relayer.peers.subscribe(lane.peer), tokio::time::interval(SLOW_TICK));
    let mut task = LaneTask {
        courier: Courier::new(&lane, relayer.pace.clone()),
        link: LaneLink::new(source.clone(), verifier.clone()),
        verifier: verifier.clone(),
        outbox: None,
        remote: None,
        submissions: JoinSet::new(),
        errands: JoinSet::new(),
        refusals: 0,
        forgery: ForgeryWatch::default(),
        starvation: Starvation::default(),
        republish: Turn::default(),
        ticks: 0,
        relayer,
        lane,
        source,
    };
    loop {
        task.advance().await?;
        tokio::select! {
            _ = view.changed() => task.observe(),
            _ = reports.changed() => {}
            () = verifier.learnt.notified() => task.link.wake(),
            parcels = task.link.receive(), if task.courier.has_room() => parcels?.into_iter().for_each(|parcel| task.accept(parcel)),
            Some((from, control)) = mail.peers.recv() => task.handle(from, control),
            Some((from, control)) = mail.strangers.recv() => task.handle(from, control),
            Some(result) = task.submissions.join_next() => task.submitted(result?),
            Some(result) = task.errands.join_next() => result?,
            _ = slow.tick() => task.look_after_peers(),
            () = sleep(BUSY_TICK), if !task.courier.is_idle() => {}
        }
    }
}

impl LaneTask {
    fn observe(&mut self) {
        self.outbox = None;
        let snapshot = self.relayer.home.snapshot();
        if let Some(lane) = snapshot.as_ref().and_then(|snapshot| snapshot.lane(&self.lane.peer)) {
            if lane.inbound.cursor != self.lane.inbound.cursor {
                self.refusals = 0;
                self.relayer.bridge.flag(&self.topic(), None);
            }
            self.verifier.observe(lane);
            if lane.inbound.trust != self.lane.inbound.trust {
                self.link.wake();
            }
            self.courier.observe(lane);
            self.lane = lane.clone();
        }
    }

    fn topic(&self) -> String {
        format!("delivery from {}", self.lane.name)
    }

    fn vouched<T: Ord + Copy + Default>(&self, claim: impl Fn(&LaneReport) -> T) -> T {
        let Relayer { bridge, home, .. } = &*self.relayer;
        self.remote.as_ref().map(|remote| bridge.vouched(remote, &home.id(), claim)).unwrap_or_default()
    }

    /// Brings everything that depends on the lane's state up to date. It is cheap when nothing changed.
    async fn advance(&mut self) -> Result<(), NodeError> {
        let relayer = self.relayer.clone();
        let (epoch, has_roster) = self.follow_lineage();
        let native = [true, false].into_iter().find(|native| self.vouched(|report| report.native == *native));
        if native.is_some() {
            *lock(&self.source.native) = native;
        }

        let outbox = match &mut self.outbox {
            Some(known) => known,
            none => {
                none.insert(relayer.bridge.store.lane(relayer.outbound(self.lane.peer))?.outbox().clone())
            }
        };
        let (entries, sent) = (outbox.entries(), outbox.count());
        self.link.update(self.remote.as_ref(), entries, self.courier.floor()).await?;

        let outlook = Outlook {
            sent: self.vouched(|report| report.sent),
            forged: self.vouched(|report| report.forged),
        };
        while let Some(step) =
            self.courier.poll(relayer.bridge.moment(&relayer.home), outlook, |entry| relayer.rank(entry))
        {
            match step {
                Step::Submit(call) => drop(self.submissions.spawn(submit(relayer.clone(), *call))),
                Step::Fetch { seq, fresh, attempt } => self.fetch(seq, fresh, attempt),
            }
        }
        let inbound = &self.lane.inbound;
        relayer.report_lane(LaneReport {
            peer: self.lane.peer,
            sent,
            received: self.courier.received(),
            cursor: inbound.cursor,
            head: inbound.head,
            epoch,
            has_roster,
            native: inbound.trust != ducat_contracts::Trust::Signers,
            forged: self.forgery.is_forged(),
        });
        Ok(())
    }

    /// Admits the peer's latest relayers. Returns its latest epoch, and whether they are that epoch's.
    fn follow_lineage(&mut self) -> (u64, bool) {
        let lineage = lock(&self.verifier.lineage);
        if let Some(cluster) = lineage
            .cluster()
            .filter(|new| self.remote.as_ref().is_none_or(|old| old.roster() != new.roster()))
        {
            tracing::info!(
                peer = self.lane.name,
                epoch = cluster.roster().epoch,
                "learnt the peer's relayers"
            );
            self.relayer.peers.pin(self.lane.peer, cluster.keys().copied());
            self.remote = Some(cluster.clone());
        }
        (lineage.latest().epoch, lineage.has_roster())
    }

    fn accept(&mut self, parcel: Parcel) {
        match self.verifier.verify(&parcel) {
            Ok(anchor) => self.courier.accept(parcel, anchor),
            Err(rejection) => {
                tracing::debug!(peer = self.lane.name, span = ?parcel.span(), "parcel not taken: {rejection}")
            }
        }
    }

    fn handle(&mut self, from: Account, control: Control) {
        match control {
            Control::Roster { roster, .. } => drop(lock(&self.verifier.lineage).adopt(roster)),
            Control::Handover { parcel, .. } => drop(self.verifier.verify(&parcel)),
            Control::Fetched { parcel, .. } if self.courier.wants(&parcel) => self.accept(parcel),
            Control::Fetch { seq, fresh, epoch, .. } => {
                self.source.serve_fetch(from, seq, Wanted { fresh, epoch, native: None })
            }
            Control::Sign { entry, .. } => self.source.serve_sign(from, entry),
            Control::Share { entry, signature, .. } => self.source.signing.receive(from, entry, signature),
            Control::Fetched { .. } | Control::Report(_) => {}
        }
    }

    /// Asks, in turn, each connected node of the peer chain that has the message. Outgoing relayers
    /// count too, since they may be the only ones who can certify it.
    fn fetch(&self, seq: u64, fresh: bool, attempt: u32) {
        let (home, peers) = (self.relayer.home.id(), &self.relayer.peers);
        let reports = self.relayer.bridge.reports.borrow();
        let has_it = |report: &ducat_lane::Report| {
            report.chain == self.lane.peer && report.lane(&home).is_some_and(|lane| lane.sent > seq)
        };
        let holders: Vec<&Account> =
            reports.iter().filter(|(_, report)| has_it(report)).map(|(key, _)| key).collect();
        if let Some(holder) = choose_holder(&holders, &peers.me, attempt) {
            tracing::info!(
                peer = self.lane.name,
                seq,
                attempt,
                "asking for an entry that the link has not brought"
            );
            peers.send(
                holder,
                &Control::Fetch { destination: home, seq, fresh, epoch: self.lane.inbound.committees.epoch },
            );
        }
    }

    fn submitted(&mut self, result: Result<(), ChainError>) {
        let outcome = match &result {
            Ok(()) => Submitted::Done,
            Err(ChainError::TooLarge { fits }) => Submitted::TooLarge { fits: *fits },
            Err(error) => {
                tracing::info!(peer = self.lane.name, "a delivery failed: {error}");
                self.courier.recheck(|parcel| self.verifier.verify(parcel).is_ok());
                self.refusals += 1;
                // One refusal is usually a race that another relayer won.
                let problem =
                    (self.refusals > 2).then(|| format!("the {} keeps failing: {error}", self.topic()));
                self.relayer.bridge.flag(&self.topic(), problem);
                Submitted::Failed
            }
        };
        self.courier.submitted(self.relayer.bridge.started.elapsed(), outcome);
        self.observe();
    }
}

/// Opens the credits in which a delivery's fees gather, then makes the call.
async fn submit(relayer: Arc<Relayer>, call: Call) -> Result<(), ChainError> {
    if let (Call::Deliver(delivery), Some(snapshot)) = (&call, relayer.home.snapshot()) {
        let paying =
            |route| delivery.messages.iter().any(|message| message.route == route && message.fee > 0);
        for route in snapshot.routes.iter().map(|route| route.id).filter(|route| paying(*route)) {
            if relayer.home.chain.credit(route, &relayer.peers.me).await?.is_none() {
                relayer.execute(&Call::OpenCredit { route }).await?;
            }
        }
    }
    let receipt = relayer.execute(&call).await?;
    match &call {
        Call::Deliver(delivery) => {
            tracing::debug!(messages = delivery.messages.len(), tx = receipt.origin.tx, "delivered")
        }
        _ => tracing::warn!(tx = receipt.origin.tx, "froze a lane whose signers certified two histories"),
    }
    Ok(())
}
