//! What relayers do for a lane besides carrying it: they keep it alive and release its holds.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use ducat_contracts::{Call, ChainId, Lane, LaneState, Snapshot, Waiting};
use ducat_lane::Turn;
use tokio::time::{Instant, sleep};

use super::Relayer;
use crate::NodeError;
use crate::bridge::since_epoch;

const TICK: Duration = Duration::from_secs(1);
const PAGE: usize = 256;
/// How long a hold that could not be paid is left alone.
const LEAVE_ALONE: Duration = Duration::from_secs(10);

struct Chores {
    relayer: Arc<Relayer>,
    peer: ChainId,
    keep_alive: Turn,
    keep_alive_after: Instant,
    release: Turn,
    /// The holds, as of when this many slots were taken and this many messages consumed.
    holds: ((u32, u64), Vec<Waiting>),
    refused: BTreeMap<u64, Instant>,
}

pub async fn run(relayer: Arc<Relayer>, peer: ChainId) -> Result<(), NodeError> {
    let (keep_alive, release, holds, refused) = Default::default();
    let mut chores =
        Chores { relayer, peer, keep_alive, keep_alive_after: Instant::now(), release, holds, refused };
    loop {
        sleep(TICK).await;
        let Some(snapshot) = chores.relayer.home.snapshot() else { continue };
        let Some(lane) = snapshot.lane(&peer) else { continue };
        chores.keep_alive(&snapshot, lane).await;
        if lane.state == LaneState::Open && lane.inbound.waiting > 0 {
            chores.release(&snapshot, lane).await;
        }
    }
}

impl Chores {
    async fn keep_alive(&mut self, snapshot: &Snapshot, lane: &Lane) {
        let gap = lane.terms.trust_period / 4;
        // An idle chain may make no blocks, so the clock suggests when to ask. The contract decides.
        let now = snapshot.time.max(since_epoch().as_secs());
        let due =
            now > lane.outbound.last_sent.saturating_add(gap) && Instant::now() >= self.keep_alive_after;
        if due && self.relayer.is_due(&mut self.keep_alive, lane.outbound.count) {
            self.keep_alive_after = Instant::now() + Duration::from_secs((gap / 8).clamp(1, 3600));
            let failure = self.relayer.execute(&Call::KeepAlive { destination: self.peer }).await.err();
            let topic = format!("keep-alive to {}", lane.name);
            self.relayer.bridge.flag(&topic, failure.map(|error| format!("the {topic} failed: {error}")));
        } else if !due {
            self.keep_alive.close();
        }
    }

    async fn release(&mut self, snapshot: &Snapshot, lane: &Lane) {
        let home = &self.relayer.home;
        let state = (lane.inbound.waiting, lane.inbound.cursor);
        if self.holds.0 != state {
            let mut all = Vec::<Waiting>::new();
            loop {
                let from = all.last().map_or(0, |last| last.seq + 1);
                let Ok(page) = home.chain.waiting(&self.peer, from, PAGE).await else { return };
                let is_last = page.len() < PAGE;
                all.extend(page);
                if is_last {
                    break;
                }
            }
            all.retain(|waiting| waiting.reason.is_hold());
            // Small ones first, so that one large transfer does not hold up the rest.
            all.sort_by_key(|hold| hold.remaining);
            self.holds = (state, all);
        }
        if !self.holds.1.is_empty() {
            // Limits free up with time alone, which no event announces.
            home.stale.notify_one();
        }
        self.refused.retain(|_, since| since.elapsed() < LEAVE_ALONE);
        let worth_trying = |hold: &&Waiting| {
            !self.refused.contains_key(&hold.seq)
                && snapshot.route(hold.route).is_some_and(|route| {
                    // A part leaves a quarter of the limit free, and a small one is not worth its fee.
                    route.available >= hold.remaining || route.available > route.terms.limit / 2
                })
        };
        let ready: Vec<u64> = self.holds.1.iter().filter(worth_trying).map(|hold| hold.seq).collect();
        let Some(&first) = ready.first() else { return self.release.close() };
        if self.relayer.is_due(&mut self.release, first) {
            for seq in ready.into_iter().take(16) {
                if let Err(error) = self.relayer.execute(&Call::Settle { source: self.peer, seq }).await {
                    tracing::debug!(seq, "cannot release a hold yet: {error}");
                    self.refused.insert(seq, Instant::now());
                }
            }
            self.holds.0 = (0, 0);
        }
    }
}
