//! The relayer: one task for each of its chain's peers, and the chores beside them.

mod certificates;
mod chores;
mod keeper;
mod lane;
mod link;
mod signing;
mod source;
mod verifier;

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;

use ducat_adapter::{ChainError, Receipt, SigningKey};
use ducat_contracts::{Account, Call, ChainId};
use ducat_lane::{LaneReport, Pace, Report, Turn};
use tokio::task::JoinSet;

use crate::NodeError;
use crate::bridge::{Bridge, Followed};
use crate::guard::Guard;
use crate::peers::Peers;

/// What the relayer's tasks share.
pub struct Relayer {
    pub bridge: Arc<Bridge>,
    pub home: Arc<Followed>,
    pub peers: Arc<Peers>,
    pub guard: Arc<Guard>,
    pub key: SigningKey,
    pub pace: Pace,
    pub transport: crate::transport::Transport,
    pub data_dir: PathBuf,
    /// Its member of the overlay, once it has one.
    pub overlay: tokio::sync::watch::Receiver<Option<Arc<crate::overlay::Member>>>,
}

impl Relayer {
    /// Relays until something fails that only an operator can mend.
    pub async fn run(self: Arc<Self>) -> Result<(), NodeError> {
        let (mut view, mut problems) = (self.home.view.subscribe(), self.bridge.problems.subscribe());
        let (mut tasks, mut running) = (JoinSet::new(), BTreeSet::new());
        self.report(|report| (report.chain, report.able) = (self.home.id(), true));
        loop {
            let problem = problems.borrow_and_update().values().next().map(|text| format!("{text:.1000}"));
            self.report(|report| report.problem = problem);
            let snapshot = view.borrow_and_update().snapshot.clone();
            for lane in snapshot.iter().flat_map(|snapshot| &snapshot.lanes) {
                if running.insert(lane.peer) {
                    tracing::info!(peer = lane.name, "relaying");
                    let source = Arc::new(source::Source::new(self.clone(), lane.peer));
                    tasks.spawn(certificates::run(source.clone()));
                    tasks.spawn(lane::run(source, lane.clone()));
                    tasks.spawn(chores::run(self.clone(), lane.peer));
                }
            }
            tokio::select! {
                _ = view.changed() => {}
                _ = problems.changed() => {}
                Some(ended) = tasks.join_next() => return ended?,
            }
        }
    }

    /// Changes this relayer's own report.
    fn report(&self, change: impl FnOnce(&mut Report)) {
        self.bridge.reports.send_if_modified(|reports| {
            let own = reports.entry(self.peers.me).or_default();
            let before = own.clone();
            change(own);
            *own != before
        });
    }

    fn report_lane(&self, new: LaneReport) {
        self.report(|report| match report.lanes.iter_mut().find(|lane| lane.peer == new.peer) {
            Some(lane) => *lane = new,
            None => report.lanes.push(new),
        });
    }

    /// How many able relayers come before this one for a task. `None` if it is not in the roster.
    fn rank(&self, task: u64) -> Option<usize> {
        let (cluster, reports) = (self.home.cluster()?, self.bridge.reports.borrow());
        cluster.rank(task, &self.peers.me, |key: &Account| reports.get(key).is_some_and(|report| report.able))
    }

    /// Whether it is this relayer's turn for `task`, or those before it have had theirs.
    fn is_due(&self, turn: &mut Turn, task: u64) -> bool {
        self.rank(task)
            .is_some_and(|rank| turn.is_due(task, rank, self.bridge.moment(&self.home), &self.pace))
    }

    /// Makes a call on the relayer's own chain, and tells its peers if it cannot.
    async fn execute(&self, call: &Call) -> Result<Receipt, ChainError> {
        let result = self.home.chain.execute(&self.key, call).await;
        self.bridge.meters.submitted(call, &result);
        match &result {
            Ok(_) => self.bridge.flag("funds", None),
            Err(error @ ChainError::Unfunded { .. }) => {
                self.bridge
                    .flag("funds", Some(format!("on {}, {error}; others submit meanwhile", self.home.name)));
            }
            Err(_) => {}
        }
        if !matches!(result, Err(ChainError::Refused(_) | ChainError::TooLarge { .. })) {
            self.report(|report| report.able = result.is_ok());
        }
        if !matches!(result, Err(ChainError::TooLarge { .. })) {
            self.home.stale.notify_one();
        }
        result
    }

    fn outbound(&self, peer: ChainId) -> crate::store::LaneId {
        crate::store::LaneId { source: self.home.id(), destination: peer }
    }
}
