//! Bounded reads, and writes that leave no half of a file.

use std::fs::{self, File};
use std::io::{ErrorKind, Read, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use crate::decode;

/// A parser's message can quote a whole value.
const LONGEST_PROBLEM: usize = 1000;

/// A file that cannot be used.
#[derive(Debug, thiserror::Error)]
#[error("{}: {problem}", .path.display())]
#[allow(missing_docs)]
pub struct FileError {
    pub path: PathBuf,
    pub problem: String,
}

impl FileError {
    /// Of a long `problem` it keeps both ends, which say where and why.
    pub fn new(path: &Path, problem: impl ToString) -> Self {
        let mut problem = problem.to_string();
        if problem.len() > LONGEST_PROBLEM {
            let head = problem.floor_char_boundary(LONGEST_PROBLEM / 2);
            let tail = problem.ceil_char_boundary(problem.len() - LONGEST_PROBLEM / 2);
            problem.replace_range(head..tail, " ... ");
        }
        Self { path: path.into(), problem }
    }
}

fn bounded(source: impl Read, limit: u64) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    match source.take(limit.saturating_add(1)).read_to_end(&mut bytes) {
        Err(error) => Err(error.to_string()),
        Ok(length) if length as u64 > limit => Err(format!("it is over the limit of {limit} bytes")),
        Ok(_) => Ok(bytes),
    }
}

/// Reads a file of at most `limit` bytes.
pub fn read_bytes(path: &Path, limit: u64) -> Result<Vec<u8>, FileError> {
    let file = File::open(path).map_err(|error| FileError::new(path, error))?;
    bounded(file, limit).map_err(|problem| FileError::new(path, problem))
}

/// Reads a file of at most `limit` bytes, and [`decode`]s it.
pub fn read(path: &Path, limit: u64) -> Result<String, FileError> {
    decode(&read_bytes(path, limit)?).map_err(|problem| FileError::new(path, problem))
}

/// As [`read`], for what has no path, such as standard input.
pub fn read_stream(source: impl Read, limit: u64) -> Result<String, String> {
    decode(&bounded(source, limit)?)
}

/// Refuses a key that other users can read or change.
pub fn check_private(path: &Path) -> Result<(), FileError> {
    let metadata = fs::metadata(path).map_err(|error| FileError::new(path, error))?;
    if metadata.is_file() && metadata.permissions().mode() & 0o077 != 0 {
        let fix = format!("others can read or change this key; run: chmod 600 {}", path.display());
        return Err(FileError::new(path, fix));
    }
    Ok(())
}

/// Writes a new file with these permissions, and never over another.
pub fn create(path: &Path, text: &str, mode: u32) -> Result<(), FileError> {
    let created = File::options().write(true).create_new(true).mode(mode).open(path);
    let mut file = created.map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => FileError::new(path, "it exists, and is not overwritten"),
        _ => FileError::new(path, error),
    })?;
    file.write_all(text.as_bytes()).and_then(|()| file.sync_all()).map_err(|error| {
        let _half_a_file_is_worse = fs::remove_file(path);
        FileError::new(path, error)
    })
}

/// Writes a file in one step, in place of any other. After a failure the old one is whole.
pub fn replace(path: &Path, text: &str, mode: u32) -> Result<(), FileError> {
    let draft = path.with_added_extension(format!("{}.new", std::process::id()));
    // In a container, the process that crashed here had this one's id.
    let _usually_absent = fs::remove_file(&draft);
    create(&draft, text, mode).map_err(|error| FileError::new(path, error.problem))?;
    fs::rename(&draft, path).map_err(|error| {
        let _ = fs::remove_file(&draft);
        FileError::new(path, error)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_read_stops_at_its_limit() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("file");
        create(&path, "1234", 0o600).unwrap();
        assert_eq!(read(&path, 4).unwrap(), "1234");
        assert_eq!(read(&path, 3).unwrap_err().problem, "it is over the limit of 3 bytes");
        assert_eq!(read_stream(std::io::repeat(b'a'), 9).unwrap_err(), "it is over the limit of 9 bytes");
    }

    #[test]
    fn a_replacement_leaves_no_draft_behind() {
        let folder = tempfile::tempdir().unwrap();
        let (path, occupied) = (folder.path().join("file"), folder.path().join("folder"));
        fs::create_dir(&occupied).unwrap();
        create(&path.with_extension(format!("{}.new", std::process::id())), "a crash left this", 0o600)
            .unwrap();
        for text in ["old", "new"] {
            replace(&path, text, 0o600).unwrap();
            assert_eq!(read(&path, 3).unwrap(), text);
        }
        assert_eq!(replace(&occupied, "text", 0o600).unwrap_err().path, occupied);
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 2);
    }

    #[test]
    fn a_long_problem_keeps_its_place_and_its_cause() {
        let error = FileError::new(Path::new("a"), format!("line 3: {} is no number", "é".repeat(9000)));
        assert!(error.problem.starts_with("line 3: é") && error.problem.ends_with("é is no number"));
        assert!(error.problem.len() < 1010);
    }
}
