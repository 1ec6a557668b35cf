//! The ledger on disk. Each block is one atomic write, so a crash leaves a whole earlier block, from
//! which CometBFT replays.

use std::ops::RangeInclusive;
use std::path::Path;

use ducat_codec::encode;
use ducat_ledger::{At, Executed, Ledger, TxId, Verifiers};
use ducat_ledger_client::node::PackedLog;
use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition, WriteTransaction};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Error;
use super::state::State;
use crate::app_hash::AppHash;

const VERSION: u8 = 1;
/// The state is in memory already, so the cache serves only logs.
const CACHE_BYTES: usize = 16 << 20;

const META: TableDefinition<&str, &[u8]> = TableDefinition::new("meta");
const RECORDS: TableDefinition<&[u8], &[u8]> = TableDefinition::new("records");
const LOGS: TableDefinition<u64, &[u8]> = TableDefinition::new("logs");
const HEIGHTS: TableDefinition<&[u8; 32], u64> = TableDefinition::new("transaction heights");

#[derive(Serialize, Deserialize)]
struct Head {
    at: At,
    app_hash: Vec<u8>,
}

pub struct Store(Database);

impl Store {
    pub fn open(path: &Path) -> Result<Self, Error> {
        Self::on(Database::builder().set_cache_size(CACHE_BYTES).create(path).map_err(redb::Error::from)?)
    }

    pub fn on(database: Database) -> Result<Self, Error> {
        let store = Self(database);
        let mut found = None;
        store.write(|write| {
            let mut meta = write.open_table(META)?;
            found = meta.get("version")?.and_then(|bytes| bytes.value().first().copied());
            if found.is_none() {
                meta.insert("version", &[VERSION][..])?;
            }
            Ok(())
        })?;
        match found {
            None | Some(VERSION) => Ok(store),
            Some(found) => {
                Err(Error::Data(format!("it has version {found}, and this release reads {VERSION}")))
            }
        }
    }

    /// The state of the last block stored, checked against its root.
    pub fn load(&self, verifiers: Verifiers) -> Result<Option<State>, Error> {
        let Some(Head { at, app_hash }) = self.meta("head")? else { return Ok(None) };
        let damaged = || Error::Data("its last block is damaged".into());
        let AppHash { root, term, .. } = AppHash::decode(&app_hash).ok_or_else(damaged)?;
        let records = self.read(|read| {
            let records = read.open_table(RECORDS)?;
            let copied = records
                .iter()?
                .map(|record| record.map(|(key, value)| (key.value().to_vec(), value.value().to_vec())));
            Ok(copied.collect::<Result<Vec<_>, _>>()?)
        })?;
        let ledger =
            Ledger::restore(records, &root, at, verifiers).map_err(|error| Error::Data(error.to_string()))?;
        State::new(ledger, term).map(Some).ok_or_else(damaged)
    }

    /// Replaces everything with a state that has no history here: the genesis, or a snapshot.
    pub fn reset(&self, state: &State) -> Result<(), Error> {
        self.write(|write| {
            write.delete_table(RECORDS)?;
            write.delete_table(LOGS)?;
            write.delete_table(HEIGHTS)?;
            let (mut records, _, _) =
                (write.open_table(RECORDS)?, write.open_table(LOGS)?, write.open_table(HEIGHTS)?);
            for (key, value) in state.ledger.entries() {
                records.insert(key, value)?;
            }
            write.open_table(META)?.insert("first height", &*encode(&(state.height() + 1)))?;
            put_head(write, state)
        })
    }

    pub fn commit(&self, state: &State, executed: &Executed) -> Result<(), Error> {
        self.write(|write| {
            let mut records = write.open_table(RECORDS)?;
            for change in &executed.changes {
                match &change.value {
                    Some(value) => records.insert(&*change.key, &**value)?,
                    None => records.remove(&*change.key)?,
                };
            }
            if let Some(log) = &executed.log {
                write.open_table(LOGS)?.insert(log.height, &*encode(log))?;
                let mut heights = write.open_table(HEIGHTS)?;
                for receipt in &log.receipts {
                    heights.insert(&receipt.tx.0, log.height)?;
                }
            }
            put_head(write, state)
        })
    }

    /// The first height whose log is here: 1, unless the node joined by state sync.
    pub fn first_height(&self) -> Result<u64, Error> {
        Ok(self.meta("first height")?.unwrap_or(1))
    }

    pub fn logs(&self, heights: RangeInclusive<u64>) -> Result<Vec<PackedLog>, Error> {
        let logs = self.read(|read| {
            let table = read.open_table(LOGS)?;
            let logs = table.range(heights)?.map(|log| log.map(|(_, bytes)| bytes.value().to_vec()));
            Ok(logs.collect::<Result<Vec<_>, _>>()?)
        })?;
        logs.into_iter().map(|bytes| PackedLog::new(bytes.into()).map_err(Error::Data)).collect()
    }

    pub fn height_of(&self, tx: &TxId) -> Result<Option<u64>, Error> {
        self.read(|read| Ok(read.open_table(HEIGHTS)?.get(&tx.0)?.map(|height| height.value())))
    }

    fn meta<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>, Error> {
        self.read(|read| Ok(read.open_table(META)?.get(name)?.map(|bytes| decode(bytes.value()))))?
            .transpose()
    }

    fn read<T>(
        &self,
        get: impl FnOnce(&redb::ReadTransaction) -> Result<T, redb::Error>,
    ) -> Result<T, Error> {
        Ok(get(&self.0.begin_read().map_err(redb::Error::from)?)?)
    }

    fn write(&self, change: impl FnOnce(&WriteTransaction) -> Result<(), redb::Error>) -> Result<(), Error> {
        let write = self.0.begin_write().map_err(redb::Error::from)?;
        change(&write)?;
        Ok(write.commit().map_err(redb::Error::from)?)
    }
}

fn put_head(write: &WriteTransaction, state: &State) -> Result<(), redb::Error> {
    let head = Head { at: state.ledger.at(), app_hash: state.app_hash().encode() };
    write.open_table(META)?.insert("head", &*encode(&head))?;
    Ok(())
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Error> {
    ducat_codec::decode(bytes).map_err(|error| Error::Data(format!("a record is damaged: {error}")))
}
