//! The source's look at its destination: who lags behind its committees, forgery, and starvation.

use ducat_contracts::Call;
use ducat_net::lock;

use super::LaneTask;

impl LaneTask {
    /// Once a second: announces this chain's relayers, and judges what the peer's say of the lane.
    pub(super) fn look_after_peers(&mut self) {
        let relayer = self.relayer.clone();
        let (home, outbound) = (relayer.home.id(), relayer.outbound(self.lane.peer));
        self.ticks += 1;
        for (peer, report) in
            relayer.bridge.reports.borrow().iter().filter(|(_, report)| report.chain == self.lane.peer)
        {
            if let Some(known) = report.lane(&home) {
                self.source.announce(*peer, known, self.ticks.is_multiple_of(4));
            }
        }
        let cursor = self.vouched(|report| report.cursor);
        relayer.bridge.delivered.send_if_modified(|all| all.insert(outbound, cursor) != Some(cursor));
        self.watch_for_forgery(cursor);
        self.feed_the_starving(cursor);
    }

    fn watch_for_forgery(&mut self, cursor: u64) {
        let Ok(reader) = self.source.reader() else { return };
        let ahead = cursor > reader.outbox().count() && self.relayer.home.view.borrow().is_current();
        let reader = std::cell::RefCell::new(reader);
        let differs = self.vouched(|report| matches!(reader.borrow_mut().head_after(report.cursor), Ok(Some(head)) if head != report.head));
        self.forgery.observe(self.relayer.bridge.started.elapsed(), ahead, differs);

        let (here, there) = (&self.relayer.home.name, &self.lane.name);
        let problem = match (self.forgery.is_forged(), self.vouched(|report| report.forged)) {
            (true, _) => {
                Some(format!("{there} has consumed messages that {here} never sent; pause the lane"))
            }
            (_, true) => {
                Some(format!("{here} has consumed messages that {there} never sent; pause the lane"))
            }
            _ => None,
        };
        if problem.is_some() && self.errands.is_empty() {
            let (relayer, peer) = (self.relayer.clone(), self.lane.peer);
            self.errands
                .spawn(async move { relayer.guard.pause(&relayer.bridge, &relayer.home, peer).await });
        }
        self.relayer.bridge.flag(&format!("forgery with {there}"), problem);
    }

    /// Publishes the lane's head in a new block, which proves all earlier messages.
    fn feed_the_starving(&mut self, cursor: u64) {
        let stuck = cursor < self.lane.outbound.count && self.vouched(|report| report.received) <= cursor;
        if !stuck || lock(&self.source.native).is_none() || !self.vouched(|_| true) {
            self.starvation.end();
            return self.republish.close();
        }
        let now = self.relayer.bridge.started.elapsed();
        if self.starvation.is_overdue(now, cursor)
            && self.errands.is_empty()
            && self.relayer.is_due(&mut self.republish, cursor)
        {
            self.starvation.republished(now);
            let (relayer, destination) = (self.relayer.clone(), self.lane.peer);
            self.errands.spawn(async move { drop(relayer.execute(&Call::KeepAlive { destination }).await) });
        }
    }
}
