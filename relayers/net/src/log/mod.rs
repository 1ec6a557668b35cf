//! An append-only log in a directory of segment files.
//!
//! Each record has a key of the caller's choosing, such as a height or an entry's number. Keys may
//! repeat and come in any order; they only decide what [`Log::prune`] may drop. A record survives
//! any crash once [`Log::force`] has returned. After a failed write the log refuses all further
//! work, because the kernel may have dropped the pages that it could not write.

mod segment;
mod shared;

use std::{
    collections::VecDeque,
    fs::{self, File, TryLockError},
    io::{self, BufWriter, Seek, SeekFrom, Write},
    path::{Path, PathBuf},
    sync::Arc,
};

use segment::{HEADER, RECORD_HEADER, Segment, VERSION};
pub use shared::{Pending, Record, SharedLog};

/// A pruned segment waits under this name to be reused: overwriting is forced faster than appending.
const SPARE: &str = "spare";

/// Why the log could not be opened, read or written.
#[derive(Clone, Debug, thiserror::Error)]
#[allow(missing_docs)]
#[non_exhaustive]
pub enum LogError {
    #[error("the log in {} is in use by another process", .0.display())]
    Locked(PathBuf),
    #[error("no space is left for {}; free some and restart", .0.display())]
    Full(PathBuf),
    #[error("the log {} is corrupt at byte {offset}: {what}", path.display())]
    Corrupt { path: PathBuf, offset: u64, what: &'static str },
    #[error("{} has log version {version}, and this program reads version {VERSION}", path.display())]
    Version { path: PathBuf, version: u32 },
    #[error("cannot use {}: {error}", path.display())]
    Io { path: PathBuf, error: Arc<io::Error> },
    #[error("a log record of {0} bytes is too long")]
    TooLong(usize),
    #[error("the record has been pruned")]
    Pruned,
    #[error("the log's thread has stopped")]
    Stopped,
}

impl LogError {
    fn at(path: &Path) -> impl Fn(io::Error) -> Self + '_ {
        move |error| match error.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => Self::Full(path.into()),
            _ => Self::Io { path: path.into(), error: Arc::new(error) },
        }
    }
}

/// Sizes of a log.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// A segment is closed once it is this long. Space is freed a segment at a time. Default: 16 MiB.
    pub segment_bytes: u64,
    /// The log reports [`LogError::Full`] rather than hold more than this. Default: no limit.
    pub max_bytes: u64,
}

impl Default for Options {
    fn default() -> Self {
        Self { segment_bytes: 16 << 20, max_bytes: u64::MAX }
    }
}

/// Where a record is, for [`Log::read`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    segment: u64,
    offset: u64,
    len: u32,
}

/// A log whose calls block. Use [`SharedLog`] from async code.
pub struct Log {
    dir: PathBuf,
    options: Options,
    /// Oldest first, and numbered without gaps up to `active`.
    sealed: VecDeque<Segment>,
    active: Segment,
    file: BufWriter<File>,
    dirty: bool,
    forces: u64,
    failure: Option<LogError>,
    _lock: File,
}

impl Log {
    /// Opens or creates the log in `dir`, and passes each record's key, position and payload to
    /// `replay`, in the order written. A torn tail is cut off. Once this returns, all that was
    /// replayed is on disk; if it fails, disregard what was replayed.
    pub fn open(
        dir: impl Into<PathBuf>,
        options: Options,
        mut replay: impl FnMut(u64, Position, &[u8]),
    ) -> Result<Self, LogError> {
        let dir = dir.into();
        let failed = LogError::at(&dir);
        create_dir(&dir).map_err(&failed)?;
        let lock = File::create(dir.join("lock")).map_err(&failed)?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => LogError::Locked(dir.clone()),
            TryLockError::Error(error) => failed(error),
        })?;
        let numbers = segment_numbers(&dir).map_err(&failed)?;
        if let Some(pair) = numbers.windows(2).find(|pair| pair[0] + 1 != pair[1]) {
            let path = Segment::path(&dir, pair[0] + 1);
            return Err(LogError::Corrupt { path, offset: 0, what: "the segment is missing" });
        }
        let mut sealed = numbers
            .iter()
            .map(|number| Segment::replay(&dir, *number, Some(number) == numbers.last(), &mut replay))
            .collect::<Result<VecDeque<_>, _>>()?;
        let opened = match sealed.pop_back() {
            Some(segment) => resume(&segment).and_then(|file| sync_dir(&dir).map(|()| (segment, file))),
            None => begin(&dir, 0),
        };
        let (active, file) = opened.map_err(failed)?;
        Ok(Self { dir, options, sealed, active, file, dirty: false, forces: 0, failure: None, _lock: lock })
    }

    /// Adds one record, made of `parts` joined. It is not safe from a crash until [`Log::force`].
    pub fn append(&mut self, key: u64, parts: &[impl AsRef<[u8]>]) -> Result<Position, LogError> {
        let len = parts.iter().map(|part| part.as_ref().len()).sum::<usize>();
        let len = u32::try_from(len).map_err(|_| LogError::TooLong(len))?;
        self.write(|log| {
            if log.bytes() + RECORD_HEADER as u64 + u64::from(len) > log.options.max_bytes {
                return Err(io::ErrorKind::QuotaExceeded.into());
            }
            if log.active.len > HEADER && log.active.len >= log.options.segment_bytes {
                log.roll()?;
            }
            log.dirty = true;
            log.file.write_all(&log.active.record_header(key, len, parts))?;
            parts.iter().try_for_each(|part| log.file.write_all(part.as_ref()))?;
            Ok(log.active.extend(key, len))
        })
    }

    /// Puts every appended record on disk, with one forced write, or none if there is nothing new.
    pub fn force(&mut self) -> Result<(), LogError> {
        self.write(Self::sync)
    }

    /// Reads a record's payload back, and checks it.
    pub fn read(&mut self, position: Position) -> Result<Vec<u8>, LogError> {
        self.write(|log| log.file.flush())?;
        let segment = self.sealed.iter().chain([&self.active]).find(|s| s.number == position.segment);
        segment.ok_or(LogError::Pruned)?.read(position)
    }

    /// Frees the oldest segments while all their keys are below `keep_from`. Records below it may
    /// remain, and be replayed. Force whatever supersedes them first.
    pub fn prune(&mut self, keep_from: u64) -> Result<(), LogError> {
        self.write(|log| {
            while let Some(oldest) = log.sealed.pop_front_if(|segment| segment.highest_key < keep_from) {
                fs::rename(&oldest.path, log.dir.join(SPARE))?;
                // One at a time, so that a crash cannot leave a gap.
                sync_dir(&log.dir)?;
            }
            Ok(())
        })
    }

    /// The bytes held in segments.
    pub fn bytes(&self) -> u64 {
        self.sealed.iter().map(|segment| segment.len).sum::<u64>() + self.active.len
    }

    /// How often records were forced since the log was opened.
    pub fn forces(&self) -> u64 {
        self.forces
    }

    fn write<T>(&mut self, work: impl FnOnce(&mut Self) -> io::Result<T>) -> Result<T, LogError> {
        if let Some(failure) = &self.failure {
            return Err(failure.clone());
        }
        work(self).map_err(|error| self.failure.insert(LogError::at(&self.dir)(error)).clone())
    }

    fn sync(&mut self) -> io::Result<()> {
        if self.dirty {
            self.file.flush()?;
            self.file.get_ref().sync_data()?;
            self.active.write_header(self.file.get_ref())?;
            self.dirty = false;
            self.forces += 1;
        }
        Ok(())
    }

    fn roll(&mut self) -> io::Result<()> {
        self.sync()?;
        // A sealed segment ends where its header says, so the header goes to disk first.
        self.file.get_ref().sync_data()?;
        let (segment, file) = begin(&self.dir, self.active.number + 1)?;
        self.sealed.push_back(std::mem::replace(&mut self.active, segment));
        self.file = file;
        Ok(())
    }
}

/// Makes an empty segment. It gets its name only once its header is on disk.
fn begin(dir: &Path, number: u64) -> io::Result<(Segment, BufWriter<File>)> {
    let salt = crate::random_u64()? as u32;
    let segment = Segment { path: Segment::path(dir, number), number, salt, len: HEADER, highest_key: 0 };
    let spare = dir.join(SPARE);
    let file = File::options().write(true).create(true).truncate(false).open(&spare)?;
    segment.write_header(&file)?;
    file.sync_data()?;
    fs::rename(spare, &segment.path)?;
    sync_dir(dir)?;
    let file = writer(file, &segment)?;
    Ok((segment, file))
}

/// Cuts off a torn tail, and forces the records that a killed process left in the page cache.
fn resume(segment: &Segment) -> io::Result<BufWriter<File>> {
    let file = File::options().write(true).open(&segment.path)?;
    file.set_len(segment.len)?;
    file.sync_all()?;
    segment.write_header(&file)?;
    writer(file, segment)
}

fn writer(mut file: File, segment: &Segment) -> io::Result<BufWriter<File>> {
    file.seek(SeekFrom::Start(segment.len))?;
    Ok(BufWriter::with_capacity(32 << 10, file))
}

fn segment_numbers(dir: &Path) -> io::Result<Vec<u64>> {
    let mut numbers = Vec::new();
    for entry in fs::read_dir(dir)? {
        let path = entry?.path();
        let number = path.file_stem().and_then(|stem| stem.to_str()?.parse().ok());
        numbers.extend(number.filter(|number| Segment::path(dir, *number) == path));
    }
    numbers.sort_unstable();
    Ok(numbers)
}

/// Like `create_dir_all`, but each new directory survives a loss of power.
fn create_dir(dir: &Path) -> io::Result<()> {
    let dir = std::path::absolute(dir)?;
    let missing = dir.ancestors().take_while(|ancestor| !ancestor.exists()).count();
    fs::create_dir_all(&dir)?;
    dir.ancestors().skip(1).take(missing).try_for_each(sync_dir)
}

fn sync_dir(dir: &Path) -> io::Result<()> {
    File::open(dir)?.sync_all()
}
