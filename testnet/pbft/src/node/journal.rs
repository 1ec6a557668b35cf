//! The journal of consensus, on disk.

use std::path::Path;

use ducat_codec::encode;
use ducat_contracts::ChainId;
use ducat_net::log::{Log, LogError, Options};
use ducat_pbft::Key;
use serde::de::DeserializeOwned;

use crate::{Error, consensus::Record};

/// The first byte of every record that a replica stores.
pub(super) const VERSION: u8 = 1;

pub(super) fn decode<T: DeserializeOwned>(payload: &[u8]) -> Result<T, String> {
    ducat_codec::decode_versioned(VERSION, payload).map_err(|error| error.to_string())
}

/// Whose it is, and its records.
pub(super) fn generation_of(
    opening: &[u8],
    rest: &[impl AsRef<[u8]>],
) -> Result<((ChainId, Key), Vec<Record>), String> {
    let (owner, checkpoint): (_, Option<Record>) = decode(opening)?;
    let records = checkpoint.map(Ok).into_iter().chain(rest.iter().map(|payload| decode(payload.as_ref())));
    Ok((owner, records.collect::<Result<_, _>>()?))
}

/// Votes and blocks since the last stable checkpoint.
///
/// Records are keyed by generation. Each generation opens with a record that names the chain and the replica,
/// and holds the checkpoint if there is one.
pub(super) struct Journal {
    log: Log,
    generation: u64,
    owner: (ChainId, Key),
}

impl Journal {
    pub fn open(dir: &Path, owner: (ChainId, Key)) -> Result<(Self, Vec<Record>), Error> {
        let (mut generation, mut payloads) = (0, Vec::new());
        let log = Log::open(dir, Options::default(), |key, _, payload| {
            if key != generation {
                generation = key;
                payloads.clear();
            }
            payloads.push(payload.to_vec());
        })?;
        let mut journal = Self { log, generation, owner };
        let Some((opening, rest)) = payloads.split_first() else {
            journal.begin(None)?;
            return Ok((journal, Vec::new()));
        };
        let (found, records) = generation_of(opening, rest).map_err(|problem| Error::file(dir, problem))?;
        if found != owner {
            return Err(Error::file(dir, format!("it belongs to replica {} of chain {}", found.1, found.0)));
        }
        Ok((journal, records))
    }

    fn begin(&mut self, checkpoint: Option<&Record>) -> Result<(), LogError> {
        self.generation += 1;
        self.log.append(self.generation, &[encode(&(VERSION, self.owner, checkpoint))])?;
        self.log.force()?;
        self.log.prune(self.generation)
    }

    pub fn append(&mut self, record: &Record) -> Result<(), LogError> {
        match record {
            Record::Checkpoint(_) => self.begin(Some(record)),
            _ => self.log.append(self.generation, &[encode(&(VERSION, record))]).map(drop),
        }
    }

    pub fn force(&mut self) -> Result<(), LogError> {
        self.log.force()
    }
}
