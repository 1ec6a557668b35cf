//! Key files. One seed gives an account on every kind of chain, a node's name, and its checkpoint key.
//!
//! A file holds the seed as 64 hex digits, or sealed under a passphrase. No error shows any of it.

pub mod passphrase;
pub(crate) mod sealed;

use std::path::Path;

use ducat_adapter::SigningKey;
use ducat_files::FileError;

const OWNER_ONLY: u32 = 0o600;

fn random<const N: usize>() -> std::io::Result<[u8; N]> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).map_err(|error| std::io::Error::other(error.to_string()))?;
    Ok(bytes)
}

/// A new key from the operating system's randomness.
pub fn generate() -> std::io::Result<SigningKey> {
    Ok(SigningKey::from_bytes(&random()?))
}

/// Reads a key. For an encrypted one, it gets the [`passphrase`].
pub fn read(path: &Path) -> Result<SigningKey, FileError> {
    read_with(path, || passphrase::existing(path))
}

/// Checks all that can be checked of a key file without its passphrase.
pub fn check(path: &Path) -> Result<(), FileError> {
    stored(path).map(drop)
}

fn read_with(
    path: &Path,
    passphrase: impl FnOnce() -> Result<String, String>,
) -> Result<SigningKey, FileError> {
    match stored(path)? {
        Stored::Plain(seed) => Ok(SigningKey::from_bytes(&seed)),
        Stored::Sealed(sealed) => passphrase()
            .and_then(|words| sealed.open(&words))
            .map_err(|problem| FileError::new(path, problem)),
    }
}

enum Stored {
    Plain([u8; 32]),
    Sealed(sealed::Sealed),
}

fn stored(path: &Path) -> Result<Stored, FileError> {
    let text = ducat_files::read(path, ducat_files::LONGEST_SECRET)?;
    let stored = if let Some(seed) = ducat_files::seed(&text) {
        Stored::Plain(seed)
    } else if text.contains("\"sealed\"") {
        Stored::Sealed(sealed::Sealed::parse(&text).map_err(|problem| FileError::new(path, problem))?)
    } else if text.trim().is_empty() {
        return Err(FileError::new(path, "it is empty, and so not a key file"));
    } else {
        let problem = "it is not a key file, which holds 64 hex digits; \
            `ducat keys import` makes one of a mnemonic or a validator's key";
        return Err(FileError::new(path, problem));
    };
    ducat_files::check_private(path).map(|()| stored)
}

/// Writes a key that only its owner can read, and never over another file.
pub fn write(path: &Path, key: &SigningKey) -> Result<(), FileError> {
    ducat_files::create(path, &(hex::encode(key.to_bytes()) + "\n"), OWNER_ONLY)
}

/// As [`write()`], under a passphrase.
pub fn write_encrypted(path: &Path, key: &SigningKey, passphrase: &str) -> Result<(), FileError> {
    let sealed = sealed::Sealed::new(key, passphrase).map_err(|error| FileError::new(path, error))?;
    ducat_files::create(path, &sealed.to_text(), OWNER_ONLY)
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;
    use crate::identity::Identity;

    #[test]
    fn a_key_that_others_can_read_is_refused_with_the_fix() {
        let (folder, key) = (tempfile::tempdir().unwrap(), generate().unwrap());
        let path = folder.path().join("a.key");
        write(&path, &key).unwrap();
        assert_eq!(read(&path).unwrap(), key);
        assert!(write(&path, &generate().unwrap()).unwrap_err().problem.contains("not overwritten"));
        std::fs::set_permissions(&path, PermissionsExt::from_mode(0o640)).unwrap();
        assert!(read(&path).unwrap_err().problem.ends_with(&format!("chmod 600 {}", path.display())));
    }

    #[test]
    fn files_of_version_1_still_open() {
        let sealed = sealed::Sealed::parse(include_str!("../samples/sealed-1.json")).unwrap();
        let key = sealed.open("what only alice knows").unwrap();
        let public = Path::new(env!("CARGO_MANIFEST_DIR")).join("samples/public-1.json");
        assert_eq!(Identity::read(&public).unwrap(), Identity::new(&key, "alice", None));
    }

    #[test]
    fn an_encrypted_key_opens_only_with_its_passphrase() {
        let (folder, key) = (tempfile::tempdir().unwrap(), generate().unwrap());
        let path = folder.path().join("a.key");
        write_encrypted(&path, &key, "correct horse").unwrap();
        let text = std::fs::read_to_string(&path).unwrap();
        assert!(!text.contains(&hex::encode(key.to_bytes())));
        assert_eq!(read_with(&path, || Ok("correct horse".into())).unwrap(), key);
        assert!(read_with(&path, || Ok("wrong".into())).unwrap_err().problem.contains("passphrase is wrong"));
        for (old, new, naming) in
            [("\"version\": 1", "\"version\": 2", "version 2"), ("600000", "4000000000", "iterations")]
        {
            std::fs::write(&path, text.replace(old, new)).unwrap();
            assert!(check(&path).unwrap_err().problem.contains(naming));
        }
    }
}
