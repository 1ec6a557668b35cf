//! Publishes a lane's certificates to the overlay: each handover's, and that of its newest message.

use std::sync::Arc;
use std::time::Duration;

use ducat_adapter::ChainError;
use tokio::time::{sleep, timeout};

use super::source::{Source, Wanted, last_message_only};
use crate::NodeError;
use crate::overlay::Member;
use crate::overlay::item::{Proven, Topic};
use crate::parcels::unavailable;
use crate::store::StoredEntry;

/// How long a relayer leaves a certificate to each one before it, so that the chain is mostly asked once.
const TURN: Duration = Duration::from_millis(400);
const LONGEST_WAIT: Duration = Duration::from_secs(5);

pub async fn run(source: Arc<Source>) -> Result<(), NodeError> {
    let relayer = &source.relayer;
    let Ok(Some(member)) = relayer.overlay.clone().wait_for(Option::is_some).await.map(|it| it.clone())
    else {
        return std::future::pending().await;
    };
    let (lane, mut view) = (relayer.outbound(source.destination), relayer.home.view.subscribe());
    let (mut announced, mut failures) = (0, 0u32);
    loop {
        view.mark_unchanged();
        let last = {
            let reader = relayer.bridge.store.lane(lane)?;
            reader.entry(reader.outbox().entries().saturating_sub(1))?
        };
        let mut result = Ok(());
        if let Some(last) = last {
            let next = last.entry.messages.last().and_then(|message| message.handover());
            let (epoch, count) = (next.map_or(last.entry.epoch, |next| next.epoch), last.entry.span().end);
            let is_due = || next.is_none() && member.counter(Topic::Head(lane)) < Some(count);
            while announced < epoch && result.is_ok() {
                let topic = Topic::Handover(lane);
                let is_held = member
                    .journal
                    .read(topic, announced + 1, 1, 0)?
                    .iter()
                    .any(|it| it.counter == announced + 1);
                let stored = relayer.bridge.store.lane(lane)?.handover(announced + 1)?;
                if let Some(stored) = stored.filter(|_| !is_held) {
                    result = publish(&source, &member, (topic, announced + 1), stored, failures > 0).await;
                }
                // A handover whose block the chain's node has pruned must not hold up the later ones.
                if result.is_ok() || (failures >= 8 && announced + 1 < epoch) {
                    announced += 1;
                }
            }
            if is_due() {
                let rank = relayer.rank(last.entry.number()).unwrap_or(0);
                sleep((TURN * rank as u32).min(LONGEST_WAIT)).await;
            }
            if is_due() {
                result = result
                    .and(publish(&source, &member, (Topic::Head(lane), count), last, failures > 0).await);
            }
        }
        match result {
            Ok(()) => {
                failures = 0;
                let _ = timeout(LONGEST_WAIT, view.changed()).await;
            }
            Err(error) => {
                tracing::debug!(?lane, "cannot publish a certificate yet: {error}");
                sleep(relayer.pace.retry(failures.min(6))).await;
                failures = failures.saturating_add(1);
            }
        }
    }
}

async fn publish(
    source: &Source,
    member: &Member,
    (topic, counter): (Topic, u64),
    stored: StoredEntry,
    fresh: bool,
) -> Result<(), ChainError> {
    let native = member.held.borrow().native.get(&source.relayer.outbound(source.destination)).copied();
    let parcel =
        source.parcel(|_| Ok(Some(last_message_only(stored))), Wanted { fresh, epoch: 0, native }).await?;
    let proven = Proven::new(parcel).ok_or_else(|| unavailable("the entry is empty"))?;
    let is_taken = member.publish(topic.gossip(counter, &proven)).await;
    is_taken.then_some(()).ok_or_else(|| unavailable("the overlay cannot verify it"))
}
