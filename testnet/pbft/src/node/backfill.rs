//! Fetching the receipts of the blocks that a state transfer skipped. Relayers rebuild their lanes from them.
//!
//! The state names the newest log and each log names the one before, so any peer may supply them.

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use ducat_codec::encode;
use ducat_ledger::{Query, Response, Seal};
use ducat_net::{Event, Inbox, lock, log::LogError};
use ducat_pbft::Key;
use serde::{Deserialize, Serialize};
use tokio::time::{MissedTickBehavior, interval, sleep};

use super::{
    receipts,
    shared::{RECEIPTS, Shared},
};

const ANSWER_BYTES: u64 = 1 << 20;
/// The rest after each frame, which bounds what peers can make a replica read and hash.
const REST: Duration = Duration::from_millis(20);
/// How often gaps are looked for, and the next peer is tried.
const PERIOD: Duration = Duration::from_secs(1);

#[derive(Serialize, Deserialize)]
pub(super) enum Backfill {
    /// Asks for the logs from this height down.
    Want(u64),
    /// Stored records, newest first. They come as one string, so that decoding cannot multiply their size.
    Logs(Bytes),
}

pub(super) async fn run(shared: Arc<Shared>, mut inbox: Inbox) -> Result<(), LogError> {
    let mut peers = shared.peers.iter().copied().cycle();
    let mut timer = interval(PERIOD);
    timer.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        tokio::select! {
            _ = timer.tick() => peers.next().into_iter().for_each(|peer| ask(&shared, peer)),
            event = inbox.recv() => match event {
                Some(Event::Frame { from, bytes }) => {
                    hear(&shared, Key(from.0), &bytes)?;
                    sleep(REST).await;
                }
                Some(_) => {}
                None => return Ok(()),
            },
        }
    }
}

fn missing(shared: &Shared) -> Option<Seal> {
    let state = shared.published.borrow().certified.clone()?;
    let Response::Seal(head) = state.0.query(&Query::Seal { from: u64::MAX }) else { return None };
    lock(&shared.receipts).newest_missing(head)
}

fn ask(shared: &Shared, peer: Key) {
    if let Some(seal) = missing(shared) {
        shared.send(Some(peer), RECEIPTS, &Backfill::Want(seal.height));
    }
}

fn hear(shared: &Shared, from: Key, frame: &[u8]) -> Result<(), LogError> {
    match ducat_codec::decode(frame) {
        Ok(Backfill::Want(height)) => {
            let records = lock(&shared.receipts).read_down(height, ANSWER_BYTES)?;
            let joined = records.into_iter().flat_map(|record| encode(&Bytes::from(record)));
            shared.send(Some(from), RECEIPTS, &Backfill::Logs(joined.collect()));
        }
        Ok(Backfill::Logs(joined)) => {
            let (mut rest, before) = (&joined[..], missing(shared));
            while let Some(wanted) = missing(shared)
                && let Ok((record, later)) = ducat_codec::take(rest)
                && let Some(log) = receipts::decode(record).ok().filter(|log| log.seal() == wanted)
            {
                lock(&shared.receipts).insert(&log)?;
                rest = later;
            }
            if missing(shared) != before {
                ask(shared, from);
            }
        }
        Err(error) => tracing::debug!("replica {from} sent malformed receipts: {error}"),
    }
    Ok(())
}
