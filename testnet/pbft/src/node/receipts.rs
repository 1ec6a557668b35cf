//! The receipts that clients read. They outlive their blocks, up to a size.

use std::{
    collections::{BTreeMap, HashMap, VecDeque},
    ops::RangeInclusive,
    path::Path,
};

use bytes::Bytes;
use ducat_codec::encode;
use ducat_ledger::{BlockLog, Seal, TxId};
use ducat_ledger_client::node::PackedLog;
use ducat_net::log::{Log, LogError, Options, Position};

use super::journal::{self, VERSION};
use crate::Error;

/// How many of the latest transactions can be looked up by id.
const INDEXED_TRANSACTIONS: usize = 1 << 18;

/// A record is the seal of the log before, and then the log, so that gaps show without decoding every log.
pub(super) fn decode(payload: &[u8]) -> Result<BlockLog, String> {
    journal::decode::<(Seal, BlockLog)>(payload).map(|(_, log)| log)
}

/// The seal that a record starts with, and its log, still encoded.
fn split(payload: &[u8]) -> Result<(Seal, &[u8]), String> {
    ducat_codec::strip_version(VERSION, payload)
        .and_then(ducat_codec::take)
        .map_err(|error| error.to_string())
}

pub(super) fn packed(payload: Vec<u8>) -> Result<PackedLog, String> {
    let start = payload.len() - split(&payload)?.1.len();
    PackedLog::new(Bytes::from(payload).slice(start..))
}

pub(super) struct Receipts {
    log: Log,
    index: Index,
    limit: u64,
    heights: HashMap<TxId, u64>,
    /// The keys of `heights`, oldest first.
    indexed: VecDeque<TxId>,
}

#[derive(Default)]
struct Index {
    records: BTreeMap<u64, (Position, u64)>,
    /// The logs that a stored one names as its predecessor, and that are not here.
    missing: BTreeMap<u64, Seal>,
    bytes: u64,
}

impl Index {
    fn insert(&mut self, height: u64, previous: Seal, position: Position, size: usize) {
        self.bytes += size as u64;
        self.bytes -=
            self.records.insert(height, (position, size as u64)).map_or(0, |(_, replaced)| replaced);
        self.missing.remove(&height);
        self.expect(previous);
    }

    fn expect(&mut self, seal: Seal) {
        if seal.height > 0 && !self.records.contains_key(&seal.height) {
            self.missing.insert(seal.height, seal);
        }
    }
}

impl Receipts {
    pub fn open(dir: &Path, limit: u64) -> Result<Self, Error> {
        let (mut index, mut problem) = (Index::default(), None);
        let log = Log::open(dir, Options::default(), |height, position, payload| match split(payload) {
            Ok((previous, _)) => index.insert(height, previous, position, payload.len()),
            Err(found) => problem = Some(found),
        })?;
        problem.map_or(Ok(()), |problem| Err(Error::file(dir, problem)))?;
        let mut receipts = Self { log, index, limit, heights: HashMap::new(), indexed: VecDeque::new() };
        receipts.prune()?;
        let mut below = u64::MAX;
        while receipts.indexed.len() < INDEXED_TRANSACTIONS
            && let Some((&height, &(position, _))) = receipts.index.records.range(..below).next_back()
        {
            let log = decode(&receipts.log.read(position)?).map_err(|problem| Error::file(dir, problem))?;
            receipts.remember(&log, VecDeque::push_front);
            below = height;
        }
        Ok(receipts)
    }

    /// Adds a block's receipts, unless they are here already.
    pub fn insert(&mut self, log: &BlockLog) -> Result<(), LogError> {
        if self.index.records.contains_key(&log.height) {
            return Ok(());
        }
        let is_newest = self.index.records.range(log.height..).next().is_none();
        let payload = encode(&(VERSION, log.previous, log));
        self.index.insert(log.height, log.previous, self.log.append(log.height, &[&payload])?, payload.len());
        self.remember(log, if is_newest { VecDeque::push_back } else { VecDeque::push_front });
        self.prune()
    }

    fn remember(&mut self, log: &BlockLog, push: fn(&mut VecDeque<TxId>, TxId)) {
        for receipt in &log.receipts {
            self.heights.insert(receipt.tx, log.height);
            push(&mut self.indexed, receipt.tx);
        }
        for forgotten in self.indexed.drain(..self.indexed.len().saturating_sub(INDEXED_TRANSACTIONS)) {
            self.heights.remove(&forgotten);
        }
    }

    fn prune(&mut self) -> Result<(), LogError> {
        while self.index.bytes > self.limit
            && self.index.records.len() > 1
            && let Some((height, (_, size))) = self.index.records.pop_first()
        {
            self.index.bytes -= size;
            self.index.missing = self.index.missing.split_off(&height);
            self.log.prune(height + 1)?;
        }
        Ok(())
    }

    /// The newest log up to `head` that a peer should supply. Beyond half the limit there is none, so that
    /// nothing is fetched only to be pruned.
    pub fn newest_missing(&mut self, head: Seal) -> Option<Seal> {
        self.index.expect(head);
        self.index.missing.values().next_back().copied().filter(|_| self.index.bytes < self.limit / 2)
    }

    pub fn force(&mut self) -> Result<(), LogError> {
        self.log.force()
    }

    pub fn height_of(&self, tx: &TxId) -> Option<u64> {
        self.heights.get(tx).copied()
    }

    /// The records of these heights, for [`decode`] or [`packed`], which then need no lock.
    pub fn read(&mut self, heights: RangeInclusive<u64>) -> Result<Vec<Vec<u8>>, LogError> {
        self.index.records.range(heights).map(|(_, (position, _))| self.log.read(*position)).collect()
    }

    /// The records from `height` down, as many as fit in `max_bytes`, and one at least.
    pub fn read_down(&mut self, height: u64, max_bytes: u64) -> Result<Vec<Vec<u8>>, LogError> {
        let mut total = 0;
        let fitting =
            self.index.records.range(..=height).rev().enumerate().take_while(|(count, (_, (_, size)))| {
                total += size;
                *count == 0 || total <= max_bytes
            });
        fitting.map(|(_, (_, (position, _)))| self.log.read(*position)).collect()
    }
}
