//! The blocks on disk. The state is not stored: it is rebuilt from them.

use std::path::Path;

use redb::backends::InMemoryBackend;
use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition};

use crate::Error;

const FORMAT: u64 = 1;
const CACHE_BYTES: usize = 16 << 20;
const BLOCKS: TableDefinition<u64, &[u8]> = TableDefinition::new("blocks");
const SETTINGS: TableDefinition<&str, u64> = TableDefinition::new("settings");

pub(crate) struct Store(Database);

fn attempt<T>(work: impl FnOnce() -> Result<T, redb::Error>) -> Result<T, Error> {
    work().map_err(|error| Error::Store(error.into()))
}

impl Store {
    /// Opens or creates the store, and keeps any other emulator out of it.
    pub fn open(dir: Option<&Path>, seed: u64) -> Result<Self, Error> {
        let mut builder = Database::builder();
        builder.set_cache_size(CACHE_BYTES);
        let store = Self(match dir {
            None => attempt(|| Ok(builder.create_with_backend(InMemoryBackend::new())?))?,
            Some(dir) => {
                std::fs::create_dir_all(dir).map_err(|error| Error::File(dir.into(), error))?;
                attempt(|| Ok(builder.create(dir.join("blocks.redb"))?))?
            }
        });
        match (store.setting("format")?, store.setting("seed")?) {
            (None, _) => store.write(None, &[("format", FORMAT), ("seed", seed)])?,
            (Some(found), _) if found != FORMAT => return Err(Error::NewerFormat { found, known: FORMAT }),
            (_, Some(stored)) if stored != seed => return Err(Error::OtherSeed { stored, given: seed }),
            _ => {}
        }
        Ok(store)
    }

    /// The seconds by which the chain's clock has been put ahead.
    pub(crate) fn clock_offset(&self) -> Result<u64, Error> {
        Ok(self.setting("clock offset")?.unwrap_or(0))
    }

    pub(crate) fn block(&self, round: u64) -> Result<Option<Vec<u8>>, Error> {
        attempt(|| {
            Ok(self.0.begin_read()?.open_table(BLOCKS)?.get(round)?.map(|bytes| bytes.value().to_vec()))
        })
    }

    /// Returns once the block is on disk.
    pub(crate) fn append(&self, round: u64, block: &[u8], clock_offset: u64) -> Result<(), Error> {
        self.write(Some((round, block)), &[("clock offset", clock_offset)])
    }

    fn setting(&self, name: &str) -> Result<Option<u64>, Error> {
        attempt(|| match self.0.begin_read()?.open_table(SETTINGS) {
            Err(redb::TableError::TableDoesNotExist(_)) => Ok(None),
            table => Ok(table?.get(name)?.map(|value| value.value())),
        })
    }

    fn write(&self, block: Option<(u64, &[u8])>, settings: &[(&str, u64)]) -> Result<(), Error> {
        attempt(|| {
            let transaction = self.0.begin_write()?;
            {
                let (mut blocks, mut table) =
                    (transaction.open_table(BLOCKS)?, transaction.open_table(SETTINGS)?);
                if let Some((round, bytes)) = block {
                    blocks.insert(round, bytes)?;
                }
                for (name, value) in settings {
                    table.insert(name, value)?;
                }
            }
            Ok(transaction.commit()?)
        })
    }
}
