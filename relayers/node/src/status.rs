//! How far each lane has come, and what needs an operator.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use ducat_api::{ChainStatus, LaneStatus, RelayerStatus, Status, Units};
use ducat_contracts::{ChainId, Lane, LaneState};

use crate::bridge::{Bridge, now_millis, since_epoch};
use crate::store::{LaneId, StoreError};

/// Every lane that touches a chain the node reads.
pub fn lanes(bridge: &Bridge) -> BTreeSet<LaneId> {
    let snapshots = bridge.chains.iter().filter_map(|followed| followed.snapshot());
    let peers = |snapshot: Arc<ducat_contracts::Snapshot>| {
        Vec::from_iter(
            snapshot.lanes.iter().map(|lane| LaneId { source: snapshot.id, destination: lane.peer }),
        )
    };
    snapshots.flat_map(peers).flat_map(|lane| [lane, lane.reverse()]).collect()
}

/// The record that `chain`'s contract keeps of `peer`, if the node reads that chain.
pub fn end_of(bridge: &Bridge, chain: &ChainId, peer: &ChainId) -> Option<Lane> {
    bridge.chain(chain)?.snapshot()?.lane(peer).cloned()
}

/// How many of a lane's messages the destination's relayers vouch that they hold.
pub fn relayed(bridge: &Bridge, lane: LaneId) -> Option<u64> {
    let cluster = bridge.chain(&lane.destination)?.cluster()?;
    bridge.vouched(&cluster, &lane.source, |report| Some(report.received))
}

/// Records what the relayers vouch that they hold. Returns only when the store fails.
pub async fn mark_relayed(bridge: Arc<Bridge>) -> Result<(), StoreError> {
    let (mut reports, mut marked) = (bridge.reports.subscribe(), BTreeMap::new());
    while reports.changed().await.is_ok() {
        for lane in lanes(&bridge) {
            let Some(count) = relayed(&bridge, lane) else { continue };
            if marked.insert(lane, count) < Some(count) {
                bridge
                    .write(move |store| store.update(now_millis(), |transfers| transfers.relay(lane, count)))
                    .await?;
            }
        }
    }
    Ok(())
}

/// The word for a lane's state.
pub fn state_name(state: LaneState) -> String {
    format!("{state:?}").to_lowercase()
}

pub fn status(bridge: &Bridge) -> Status {
    let mut status = Status {
        chains: Vec::new(),
        lanes: Vec::new(),
        relayers: Vec::new(),
        warnings: bridge.problems.borrow().values().cloned().collect(),
    };
    for followed in &bridge.chains {
        let view = followed.view.borrow().clone();
        status.chains.push(ChainStatus {
            id: followed.name.clone(),
            height: view.next.saturating_sub(1),
            tip: view.tip,
            epoch: view.snapshot.as_ref().map(|snapshot| snapshot.roster.epoch),
            error: view.error,
        });
        let Some(snapshot) = view.snapshot else { continue };
        let now = snapshot.time.max(since_epoch().as_secs());
        status
            .warnings
            .extend(snapshot.lanes.iter().filter_map(|lane| lane_warning(&followed.name, lane, now)));
        let reports = bridge.reports.borrow();
        // An observer hears no single relayer, and must not show them all as down.
        for member in snapshot.roster.members.iter().filter(|_| bridge.gateways.is_none()) {
            let (key, report) = (hex::encode(member.key.0), reports.get(&member.key));
            let problem = report.and_then(|report| report.problem.clone());
            if let Some(problem) = problem.as_ref().filter(|problem| !status.warnings.contains(problem)) {
                status.warnings.push(format!(
                    "relayer {} of {} reports: {problem}",
                    &key[..8],
                    followed.name
                ));
            }
            let (chain, weight) = (followed.name.clone(), Units(member.weight));
            status.relayers.push(RelayerStatus { chain, key, weight, connected: report.is_some(), problem });
        }
    }
    status.lanes = lanes(bridge).into_iter().map(|lane| lane_status(bridge, lane)).collect();
    status.lanes.sort_by(|a, b| (&a.from, &a.to).cmp(&(&b.from, &b.to)));
    status
}

fn lane_status(bridge: &Bridge, lane: LaneId) -> LaneStatus {
    let source = end_of(bridge, &lane.source, &lane.destination);
    let destination = end_of(bridge, &lane.destination, &lane.source);
    let states = source.iter().chain(&destination).map(|end| end.state);
    let inbound = destination.as_ref().map(|end| &end.inbound);
    let delivered = inbound.map(|inbound| inbound.cursor);
    LaneStatus {
        from: bridge.name_of(&lane.source),
        to: bridge.name_of(&lane.destination),
        state: state_name(states.max_by_key(|state| *state as u8).unwrap_or(LaneState::Open)),
        committed: source.as_ref().map(|end| end.outbound.count),
        relayed: relayed(bridge, lane).max(delivered),
        delivered,
        waiting: inbound.map(|inbound| inbound.waiting),
        expires: inbound.map(|inbound| inbound.expires),
    }
}

fn lane_warning(chain: &str, lane: &Lane, now: u64) -> Option<String> {
    let (peer, left) = (&lane.name, lane.inbound.expires.saturating_sub(now));
    Some(match lane.state {
        LaneState::Paused => {
            format!("{chain} has paused its lanes with {peer}; its governors can resume them")
        }
        LaneState::Frozen => {
            format!("{chain} has frozen its lanes with {peer} on evidence; its governors must recover them")
        }
        LaneState::Expired => {
            format!("{chain}'s trust in {peer} has expired; its governors must recover the lane")
        }
        // A keep-alive is due after a quarter of the period, so at half of it something is wrong.
        LaneState::Open if left < lane.terms.trust_period / 2 => {
            format!(
                "{chain}'s trust in {peer} expires in {left} s unless a message arrives; check the relayers of both"
            )
        }
        LaneState::Open if lane.terms.slots > 0 && lane.inbound.waiting >= lane.terms.slots => {
            format!(
                "{chain} has no free slot for transfers from {peer}, so those that must wait are refunded"
            )
        }
        LaneState::Open if lane.inbound.waiting > 0 && lane.inbound.waiting >= lane.terms.slots / 2 => {
            format!(
                "half of {chain}'s slots for transfers from {peer} are taken, so dust that must wait is refunded; \
                 `ducat govern evict` frees some"
            )
        }
        LaneState::Open => return None,
    })
}
