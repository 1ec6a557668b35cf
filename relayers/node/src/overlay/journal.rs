//! The verified items that a node keeps for itself and its peers. All can be fetched again, so a crash
//! may lose the last second.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use bytes::Bytes;
use ducat_contracts::{ChainId, Hash};
use ducat_core::causal::{Gossip, Origin};
use ducat_lane::decode;
use ducat_net::lock;
use redb::{Database, Durability, ReadableDatabase, ReadableTable, TableDefinition, WriteTransaction};
use serde::de::DeserializeOwned;

use super::item::{Sealed, Subject, Topic};
use crate::store::{Result, StoreError};

const FORMAT: u64 = 1;

const META: TableDefinition<&str, u64> = TableDefinition::new("meta");
const ITEMS: TableDefinition<(Origin, u64), &[u8]> = TableDefinition::new("items");
/// For each chain's bulletins: their bytes, and the last epoch that one of them opened.
const TOTALS: TableDefinition<Origin, (u64, u64)> = TableDefinition::new("totals");
/// A publisher's next height, and the number of the first bulletin from there.
const PLACE: TableDefinition<(), (u64, u64)> = TableDefinition::new("place");

/// The hash of the trust root under which the items were verified.
const ROOT: TableDefinition<(), Hash> = TableDefinition::new("root");

const CACHE_BYTES: usize = 4 << 20;
const SYNC_GAP: Duration = Duration::from_secs(1);

pub struct Journal {
    db: Database,
    /// What each chain's bulletins may take, and how much more while an observer still needs them.
    capacity: u64,
    backlog: u64,
    /// On an observer, each chain's first bulletin that it still needs.
    needed: Option<Mutex<BTreeMap<Origin, u64>>>,
    synced: Mutex<Instant>,
}

fn bulletins(chain: ChainId) -> Origin {
    Topic::Sealed(Subject::Bulletin, chain).origin()
}

impl Journal {
    pub fn open(data_dir: &Path, capacity: u64, backlog: Option<u64>) -> Result<Self> {
        let path = data_dir.join("overlay.redb");
        let refuse = |problem| StoreError::Open { path: path.clone(), problem };
        let db = Database::builder().set_cache_size(CACHE_BYTES).create(&path);
        let db = db.map_err(|error| refuse(format!("{error}; if it is damaged, remove it")))?;
        let journal = Self {
            db,
            capacity,
            backlog: backlog.unwrap_or(capacity),
            needed: backlog.map(|_| Mutex::default()),
            synced: Instant::now().into(),
        };
        journal.write(|write| {
            let format = write.open_table(META)?.insert("format", FORMAT)?.map(|stored| stored.value());
            if let Some(other) = format.filter(|format| *format != FORMAT) {
                return Err(refuse(format!("it has format {other}, and this release reads format {FORMAT}")));
            }
            write.open_table(ITEMS)?;
            write.open_table(TOTALS)?;
            Ok(write.open_table(PLACE).map(drop)?)
        })?;
        Ok(journal)
    }

    fn write(&self, change: impl FnOnce(&WriteTransaction) -> Result<()>) -> Result<()> {
        let mut write = self.db.begin_write()?;
        let mut synced = lock(&self.synced);
        if synced.elapsed() > SYNC_GAP {
            *synced = Instant::now();
        } else {
            write.set_durability(Durability::None).map_err(redb::Error::from)?;
        }
        change(&write)?;
        Ok(write.commit()?)
    }

    /// A topic's items from counter `from`: at most `count`, and none after those that reach `bytes`.
    pub fn read(&self, topic: Topic, from: u64, count: usize, bytes: usize) -> Result<Vec<Gossip>> {
        let (origin, table) = (topic.origin(), self.db.begin_read()?.open_table(ITEMS)?);
        let (mut items, mut length) = (Vec::new(), 0);
        for found in table.range((origin, from)..=(origin, u64::MAX))?.take(count) {
            let (key, payload) = found?;
            length += payload.value().len();
            items.push(Gossip {
                origin,
                counter: key.value().1,
                payload: Bytes::copy_from_slice(payload.value()),
            });
            if length >= bytes {
                break;
            }
        }
        Ok(items)
    }

    /// The first sealed item from counter `from`, with its counter.
    pub fn sealed(&self, topic: Topic, from: u64) -> Result<Option<(u64, Sealed)>> {
        let found = self.read(topic, from, 1, 0)?.pop();
        Ok(found.map(|item| decode(&item.payload).map(|sealed| (item.counter, sealed))).transpose()?)
    }

    /// The same, with its body decoded.
    pub fn body<T: DeserializeOwned>(&self, topic: Topic, from: u64) -> Result<Option<(u64, T)>> {
        let found = self.sealed(topic, from)?;
        Ok(found.map(|(counter, sealed)| decode(&sealed.body).map(|body| (counter, body))).transpose()?)
    }

    pub fn last(&self, topic: Topic) -> Result<Option<u64>> {
        let (origin, table) = (topic.origin(), self.db.begin_read()?.open_table(ITEMS)?);
        let last = table.range((origin, 0)..=(origin, u64::MAX))?.next_back().transpose()?;
        Ok(last.map(|(key, _)| key.value().1))
    }

    /// Keeps an item beside its topic's others.
    pub fn add(&self, item: &Gossip) -> Result<()> {
        self.write(|write| {
            write.open_table(ITEMS)?.insert((item.origin, item.counter), &item.payload[..])?;
            Ok(())
        })
    }

    /// Keeps an item in place of its topic's earlier ones.
    pub fn supersede(&self, item: &Gossip) -> Result<()> {
        self.write(|write| {
            let mut items = write.open_table(ITEMS)?;
            items.retain_in((item.origin, 0)..(item.origin, item.counter), |_, _| false)?;
            items.insert((item.origin, item.counter), &item.payload[..])?;
            Ok(())
        })
    }

    /// Forgets a topic's items up to counter `last`.
    pub fn forget(&self, topic: Topic, last: u64) -> Result<()> {
        let origin = topic.origin();
        self.write(|write| {
            write.open_table(TOTALS)?.remove(origin)?;
            Ok(write.open_table(ITEMS)?.retain_in((origin, 0)..=(origin, last), |_, _| false)?)
        })
    }

    /// Under another trust root than before, forgets the items from each of these counters on, and the
    /// epochs that bulletins opened beyond these. Whom the last root trusted may have been replaced.
    pub fn reroot(&self, root: Hash, doubted: &[(Topic, u64)], epochs: &[(ChainId, u64)]) -> Result<()> {
        self.write(|write| {
            if write.open_table(ROOT)?.insert((), root)?.is_some_and(|old| old.value() == root) {
                return Ok(());
            }
            let (mut items, mut totals) = (write.open_table(ITEMS)?, write.open_table(TOTALS)?);
            for (origin, first) in doubted.iter().map(|(topic, first)| (topic.origin(), *first)) {
                items.retain_in((origin, first)..=(origin, u64::MAX), |_, _| false)?;
            }
            for (chain, epoch) in epochs {
                let (bytes, opened) = totals.get(bulletins(*chain))?.map_or((0, 0), |totals| totals.value());
                totals.insert(bulletins(*chain), (bytes, opened.min(*epoch)))?;
            }
            Ok(())
        })
    }

    fn totals(&self, chain: ChainId) -> Result<(u64, u64)> {
        let totals = self.db.begin_read()?.open_table(TOTALS)?.get_owned(bulletins(chain))?;
        Ok(totals.map_or((0, 0), |totals| totals.value()))
    }

    /// The last epoch that a chain's bulletins have opened.
    pub fn epoch(&self, chain: ChainId) -> Result<u64> {
        Ok(self.totals(chain)?.1)
    }

    /// Keeps a bulletin that opens `epoch` or none, and drops the oldest beyond the capacity. Returns
    /// false if there is no room, because the observer is stuck that far back.
    pub fn append(&self, chain: ChainId, item: &Gossip, epoch: u64) -> Result<bool> {
        let (origin, (mut bytes, opened), mut fits) = (item.origin, self.totals(chain)?, true);
        let needed = self.needed.as_ref().map(|needed| lock(needed).get(&origin).copied().unwrap_or(0));
        let needed = needed.unwrap_or(u64::MAX).min(item.counter);
        self.write(|write| {
            let (mut items, length) = (write.open_table(ITEMS)?, item.payload.len() as u64);
            while bytes + length > self.capacity {
                let oldest = items.range((origin, 0)..(origin, needed))?.next().transpose()?;
                let Some(oldest) = oldest.map(|(key, _)| key.value()) else { break };
                bytes = bytes.saturating_sub(items.remove(oldest)?.map_or(0, |old| old.value().len() as u64));
            }
            fits = bytes < self.capacity + self.backlog;
            if fits {
                let old = items.insert((origin, item.counter), &item.payload[..])?;
                bytes = (bytes + length).saturating_sub(old.map_or(0, |old| old.value().len() as u64));
            }
            write
                .open_table(TOTALS)?
                .insert(origin, (bytes, if fits { opened.max(epoch) } else { opened }))?;
            Ok(())
        })?;
        Ok(fits)
    }

    /// Lets a chain's bulletins before number `next` be dropped.
    pub fn release(&self, chain: ChainId, next: u64) {
        if let Some(needed) = &self.needed {
            lock(needed).insert(bulletins(chain), next);
        }
    }

    pub fn place(&self) -> Result<Option<(u64, u64)>> {
        Ok(self.db.begin_read()?.open_table(PLACE)?.get(())?.map(|place| place.value()))
    }

    pub fn keep_place(&self, place: (u64, u64)) -> Result<()> {
        self.write(|write| Ok(write.open_table(PLACE)?.insert((), place).map(drop)?))
    }
}
