//! A logged topic's entries on disk. A record's key is its entry's position.

use std::path::PathBuf;

use ducat_core::ring::topic::Entry;
use ducat_net::{
    broadcast::Error,
    log::{Log, Options},
};

use super::{Digest, VERSION, unpack};

pub(super) struct Journal {
    log: Log,
    /// Entries name senders by their place, so a log is of use only with the same members.
    members: Digest,
    /// The index after the last that is logged.
    end: u64,
}

impl Journal {
    pub fn open(dir: PathBuf, members: Digest) -> Result<(Self, Vec<Entry>), Error> {
        let mut entries = Vec::new();
        let replay = |_, _, record: &[u8]| entries.push(unpack::<Entry>(record, &members, "members"));
        let log = Log::open(&dir, Options::default(), replay)?;
        let entries = entries.into_iter().collect::<Result<Vec<_>, _>>();
        let entries = entries
            .map_err(|why| Error::Settings(format!("cannot use the log in {}: {why}", dir.display())))?;
        let end = entries.last().map_or(0, |last| last.index.saturating_add(1));
        Ok((Self { log, members, end }, entries))
    }

    /// Logs those of `entries` that are new, with one forced write, and frees what lies below `keep_from`.
    pub fn record(&mut self, entries: &[Entry], keep_from: u64) -> Result<(), Error> {
        for entry in entries {
            if entry.index >= self.end {
                let record = ducat_codec::encode_versioned(VERSION, &(self.members, entry));
                self.log.append(entry.position, &[record])?;
                self.end = entry.index + 1;
            }
        }
        self.log.force()?;
        Ok(self.log.prune(keep_from)?)
    }
}
