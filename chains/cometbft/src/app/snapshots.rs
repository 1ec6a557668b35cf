//! State sync: snapshots kept for peers, and the import of one.
//!
//! A snapshot lists the hash of each chunk. So a chunk that does not match is its sender's fault, and
//! one that matches but is not under the trusted root is the snapshot's.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::thread::JoinHandle;

use ducat_contracts::{Hash, sha256};
use ducat_ledger::{At, Importer, Ledger, Verifiers};
use tendermint_proto::v0_38::abci::Snapshot;

use super::state::State;
use crate::app_hash::AppHash;
use crate::lock;

pub const FORMAT: u32 = 1;
/// A peer may still be fetching the older one when a new one is made.
const KEPT: usize = 2;

/// A folder with one subfolder for each snapshot, named by its height.
pub struct Shelf {
    dir: PathBuf,
    chunk_bytes: usize,
    writer: Mutex<Option<JoinHandle<()>>>,
}

impl Shelf {
    pub fn new(dir: PathBuf, chunk_bytes: usize) -> Self {
        Self { dir, chunk_bytes, writer: Mutex::default() }
    }

    /// Starts writing a snapshot, unless the last is still being written. Consensus does not wait.
    pub fn take(&self, ledger: Ledger) {
        let mut writer = lock(&self.writer);
        if writer.as_ref().is_none_or(JoinHandle::is_finished) {
            let (dir, chunk_bytes) = (self.dir.clone(), self.chunk_bytes);
            *writer = Some(std::thread::spawn(move || {
                if let Err(error) = write(&dir, &ledger, chunk_bytes) {
                    tracing::warn!("cannot write a snapshot in {}: {error}", dir.display());
                }
            }));
        }
    }

    pub fn list(&self) -> Vec<Snapshot> {
        let describe = |height: u64| {
            let hashes = fs::read(self.dir.join(height.to_string()).join("hashes")).ok()?;
            let (chunks, hash) = ((hashes.len() / 32).try_into().ok()?, sha256(&[&hashes]).to_vec().into());
            Some(Snapshot { height, format: FORMAT, chunks, hash, metadata: hashes.into() })
        };
        heights(&self.dir).into_iter().filter_map(describe).collect()
    }

    pub fn chunk(&self, height: u64, index: u32) -> Option<Vec<u8>> {
        fs::read(self.dir.join(height.to_string()).join(index.to_string())).ok()
    }

    /// The blocks from here on are needed by a peer that loads a snapshot.
    pub fn oldest(&self) -> Option<u64> {
        heights(&self.dir).pop()
    }
}

impl Drop for Shelf {
    fn drop(&mut self) {
        if let Some(writer) = self.writer.get_mut().unwrap_or_else(PoisonError::into_inner).take() {
            let _already_reported = writer.join();
        }
    }
}

/// Newest first.
fn heights(dir: &Path) -> Vec<u64> {
    let entries = fs::read_dir(dir).into_iter().flatten().flatten();
    let mut heights: Vec<u64> =
        entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect();
    heights.sort_unstable_by(|a, b| b.cmp(a));
    heights
}

fn write(dir: &Path, ledger: &Ledger, chunk_bytes: usize) -> io::Result<()> {
    let (draft, done) = (dir.join("draft"), dir.join(ledger.at().height.to_string()));
    if done.exists() {
        return Ok(());
    }
    if draft.exists() {
        fs::remove_dir_all(&draft)?;
    }
    fs::create_dir_all(&draft)?;
    let put = |name: &str, bytes: &[u8]| {
        let mut file = fs::File::create(draft.join(name))?;
        file.write_all(bytes).and_then(|()| file.sync_all())
    };
    let mut hashes = Vec::new();
    for (index, chunk) in ledger.export(chunk_bytes).enumerate() {
        hashes.extend(sha256(&[&chunk]));
        put(&index.to_string(), &chunk)?;
    }
    put("hashes", &hashes)?;
    fs::rename(&draft, done)?;
    heights(dir).iter().skip(KEPT).try_for_each(|old| fs::remove_dir_all(dir.join(old.to_string())))
}

/// A snapshot on its way in.
pub struct Import {
    height: u64,
    trusted: AppHash,
    hashes: Vec<Hash>,
    next: usize,
    importer: Importer,
}

/// What became of a chunk.
pub enum Applied {
    More(Box<Import>),
    WrongChunk(Box<Import>),
    Done(Box<State>),
    FalseSnapshot(String),
}

impl Import {
    /// `app_hash` is from a header that CometBFT verified. The rest is a peer's word.
    pub fn start(snapshot: &Snapshot, app_hash: &[u8]) -> Option<Box<Self>> {
        let trusted = AppHash::decode(app_hash)?;
        let (hashes, []) = snapshot.metadata.as_chunks() else { return None };
        let (height, importer) = (snapshot.height, Importer::new(trusted.root));
        let whole = !hashes.is_empty() && hashes.len() == snapshot.chunks as usize;
        // CometBFT's heights are signed.
        (whole && height < i64::MAX.cast_unsigned())
            .then(|| Box::new(Self { height, trusted, hashes: hashes.to_vec(), next: 0, importer }))
    }

    pub fn apply(mut self: Box<Self>, chunk: &[u8], verifiers: &Verifiers) -> Applied {
        if sha256(&[chunk]) != self.hashes[self.next] {
            return Applied::WrongChunk(self);
        }
        if let Err(error) = self.importer.push(chunk) {
            return Applied::FalseSnapshot(error.to_string());
        }
        self.next += 1;
        if self.next < self.hashes.len() {
            return Applied::More(self);
        }
        // Execution takes its time from each block, so none is needed until the next.
        match self.importer.finish(At { height: self.height, time: 0 }, verifiers.clone()) {
            Ok(ledger) => {
                match State::new(ledger, self.trusted.term).filter(|state| state.app_hash() == self.trusted) {
                    Some(state) => Applied::Done(Box::new(state)),
                    None => Applied::FalseSnapshot("it does not give the trusted app hash".into()),
                }
            }
            Err(error) => Applied::FalseSnapshot(error.to_string()),
        }
    }
}
