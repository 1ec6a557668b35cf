//! The stored log of changes, read and rendered once for all the subscribers at the same place.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, OnceLock};

use ducat_api::{Change, Code};
use ducat_net::lock;
use serde_json::value::{RawValue, to_raw_value};
use tokio::sync::watch;

use super::error::{Failure, Result, invalid};
use super::render;
use crate::bridge::Bridge;
use crate::store::{Record, Store, TransferReader};

pub const LONGEST_RUN: usize = 256;
const KEPT_RUNS: usize = 32;

/// One change. Its transfer is gone if it was pruned.
pub struct Item {
    pub number: u64,
    pub record: Option<Record>,
    json: OnceLock<Box<RawValue>>,
}

impl Item {
    /// The notification, given the item's own record.
    pub fn json(&self, bridge: &Bridge, record: &Record) -> Result<Box<RawValue>> {
        if let Some(json) = self.json.get() {
            return Ok(json.clone());
        }
        let change =
            Change { cursor: cursor(self.number, Some(record)), transfer: render::transfer(bridge, record)? };
        let json = to_raw_value(&change).map_err(|error| Failure(Code::Internal, error.to_string()))?;
        Ok(self.json.get_or_init(|| json).clone())
    }
}

/// A change's number, and when this node saw it. Another node, or this one with a new store, numbers
/// its changes differently, and the time shows that.
fn cursor(number: u64, record: Option<&Record>) -> String {
    match record.and_then(|record| record.stages.last()) {
        Some(stage) => format!("{number}-{}", stage.time),
        None => number.to_string(),
    }
}

fn stored_cursor(transfers: &TransferReader, number: u64) -> Result<String> {
    let found = transfers.changes(number.saturating_sub(1), 1)?.pop().filter(|(found, _)| *found == number);
    Ok(cursor(number, found.and_then(|(_, record)| record).as_ref()))
}

/// The cursor of the newest change.
pub fn latest(transfers: &TransferReader) -> Result<String> {
    stored_cursor(transfers, transfers.change_span()?.1)
}

/// The number of the change after which a subscriber starts.
pub fn start(transfers: &TransferReader, cursor: Option<&str>) -> Result<u64> {
    let (first, last) = transfers.change_span()?;
    let Some(cursor) = cursor else { return Ok(last) };
    let number = cursor.split_once('-').map_or(cursor, |(number, _)| number);
    let number: u64 = number.parse().map_err(|_| invalid("`cursor` is not one that this API gave"))?;
    if cursor == "0" {
        return Ok(first - 1);
    }
    let stored = stored_cursor(transfers, number)?;
    let is_forgotten = stored == number.to_string();
    if (first - 1..=last).contains(&number) && (stored == cursor || is_forgotten) {
        return Ok(number);
    }
    let advice = "the cursor is too old or another node's; list the transfers, and subscribe from `latest`";
    Err(Failure(Code::CursorExpired, advice.into()))
}

/// Consecutive changes.
pub struct Run {
    items: Arc<[Item]>,
    skipped: usize,
    /// Whether it was read for this subscriber, rather than found in memory.
    pub is_fresh: bool,
}

impl Run {
    pub fn items(&self) -> &[Item] {
        &self.items[self.skipped..]
    }
}

pub struct Feed(Mutex<Cache>);

struct Cache {
    /// Newest first.
    runs: VecDeque<Arc<[Item]>>,
    written: watch::Receiver<()>,
    last: u64,
}

impl Feed {
    pub fn new(store: &Store) -> Self {
        let mut written = store.changes();
        written.mark_changed();
        Self(Mutex::new(Cache { runs: VecDeque::new(), written, last: 0 }))
    }

    /// Some of the changes that follow number `after`, if there are any yet.
    pub fn after(&self, store: &Store, after: u64) -> Result<Option<Run>> {
        {
            let mut cache = lock(&self.0);
            if cache.written.borrow_and_update().has_changed() {
                let span = store.transfers().and_then(|transfers| transfers.change_span());
                cache.last = span.inspect_err(|_| cache.written.mark_changed())?.1;
            }
            if after >= cache.last {
                return Ok(None);
            }
            for items in &cache.runs {
                let skipped = (after + 1).checked_sub(items[0].number).map(|skipped| skipped as usize);
                if let Some(skipped) = skipped.filter(|skipped| *skipped < items.len()) {
                    return Ok(Some(Run { items: items.clone(), skipped, is_fresh: false }));
                }
            }
        }
        let changes = store.transfers()?.changes(after, LONGEST_RUN)?;
        if changes.first().is_none_or(|(number, _)| *number != after + 1) {
            let why = "the subscriber fell behind the changes that this node keeps";
            return Err(Failure(Code::CursorExpired, why.into()));
        }
        let items: Arc<[Item]> = changes
            .into_iter()
            .map(|(number, record)| Item { number, record, json: OnceLock::new() })
            .collect();
        let runs = &mut lock(&self.0).runs;
        runs.push_front(items.clone());
        runs.truncate(KEPT_RUNS);
        Ok(Some(Run { items, skipped: 0, is_fresh: true }))
    }
}
