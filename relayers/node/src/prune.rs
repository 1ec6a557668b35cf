//! Keeps the store from growing.

use std::sync::Arc;
use std::time::Duration;

use crate::bridge::Bridge;
use crate::status;
use crate::store::StoreError;

const PRUNE_GAP: Duration = Duration::from_secs(20);

/// Forgets old delivered messages, and old finished transfers. Returns only when the store fails.
pub async fn run(bridge: Arc<Bridge>, keep_messages: u64, keep_transfers: u64) -> Result<(), StoreError> {
    loop {
        tokio::time::sleep(PRUNE_GAP).await;
        for lane in status::lanes(&bridge) {
            let read = status::end_of(&bridge, &lane.destination, &lane.source).map(|end| end.inbound.cursor);
            let delivered = read.or_else(|| bridge.delivered.borrow().get(&lane).copied()).unwrap_or(0);
            if let Some(keep_from) = delivered.checked_sub(keep_messages) {
                bridge.write(move |store| store.prune_lane(lane, keep_from)).await?;
            }
        }
        if bridge.store.indexes() && bridge.store.transfers()?.created()? > keep_transfers {
            bridge.write(move |store| store.update(0, |transfers| transfers.prune(keep_transfers))).await?;
        }
    }
}
