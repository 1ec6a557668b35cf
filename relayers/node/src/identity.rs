//! The public file of a key: all that operators need to exchange.

use std::path::Path;

use ducat_contracts::{Account, BlsKey, BlsSecret, BlsSignature};
use ducat_files::FileError;
use ed25519_dalek::{Signature, Signer, SigningKey, VerifyingKey};
use serde::{Deserialize, Serialize};

use crate::config::{PeerConfig, check_address};

const VERSION: u32 = 1;

/// A key's public parts, with the proof that one holder has them both.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Identity {
    version: u32,
    /// What people call its holder. Like the address, it is not signed, and may be edited.
    pub name: String,
    /// Where its node listens for peers.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub address: Option<String>,
    pub key: Account,
    pub checkpoint_key: BlsKey,
    pub possession: BlsSignature,
    /// By `key`, of `checkpoint_key`. A mistyped governor would otherwise be found out too late.
    #[serde(with = "hex")]
    signature: Vec<u8>,
}

fn statement(checkpoint_key: &BlsKey) -> Vec<u8> {
    [&b"ducat/identity/1"[..], &checkpoint_key.0].concat()
}

impl Identity {
    /// The most in a folder or a configuration: over twice the relayers of a chain and of all that it has lanes to.
    pub(crate) const MOST_PEERS: usize = 2000;

    pub fn new(key: &SigningKey, name: &str, address: Option<String>) -> Self {
        let secret = BlsSecret::from_seed(key.as_bytes());
        let (checkpoint_key, possession) = (secret.public(), secret.prove_possession());
        let signature = key.sign(&statement(&checkpoint_key)).to_vec();
        Self {
            version: VERSION,
            name: name.into(),
            address,
            key: key.into(),
            checkpoint_key,
            possession,
            signature,
        }
    }

    /// Reads a file, and checks both of its proofs.
    pub fn read(path: &Path) -> Result<Self, FileError> {
        Self::parse(&ducat_files::read(path, ducat_files::LONGEST_SECRET)?)
            .map_err(|problem| FileError::new(path, problem))
    }

    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        let what = "a public file, as `ducat keys show --out` writes";
        let identity: Self = ducat_files::versioned_json(text, VERSION, what)?;
        identity.check().map(|()| identity)
    }

    /// Reads each `.json` file of a folder, in the order of their names.
    pub fn read_folder(folder: &Path) -> Result<Vec<Self>, FileError> {
        let entries =
            std::fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
        let mut paths: Vec<std::path::PathBuf> = entries.map_err(|error| FileError::new(folder, error))?;
        paths.retain(|path| {
            let hidden = path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
            !hidden && path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("json"))
        });
        if paths.len() > Self::MOST_PEERS {
            let problem =
                format!("it has {} public files, and {} is the most", paths.len(), Self::MOST_PEERS);
            return Err(FileError::new(folder, problem));
        }
        paths.sort();
        paths.iter().map(|path| Self::read(path)).collect()
    }

    /// Says what is wrong with it.
    pub fn check(&self) -> Result<(), String> {
        if !(1..=64).contains(&self.name.len()) || self.name.chars().any(char::is_control) {
            return Err("a name has 1 to 64 bytes, on one line".into());
        }
        self.address.as_deref().map_or(Ok(()), check_address)?;
        if !self.checkpoint_key.verify_possession(&self.possession) {
            return Err("`possession` does not prove that anyone holds the checkpoint_key".into());
        }
        let signed = VerifyingKey::from_bytes(&self.key.0).and_then(|key| {
            key.verify_strict(&statement(&self.checkpoint_key), &Signature::from_slice(&self.signature)?)
        });
        signed.map_err(|_| "`signature` does not show that its two keys have one holder".into())
    }

    /// The file's contents.
    pub fn to_text(&self) -> String {
        serde_json::to_string_pretty(self).expect("plain data always serialises") + "\n"
    }
}

impl From<Identity> for PeerConfig {
    fn from(Identity { key, address, checkpoint_key, possession, .. }: Identity) -> Self {
        Self { key: key.0, address, checkpoint_key: Some(checkpoint_key), possession: Some(possession) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn borrowed_or_mistyped_keys_are_refused() {
        let [own, other] = [1, 2].map(|seed| Identity::new(&SigningKey::from_bytes(&[seed; 32]), "a", None));
        assert_eq!(own.check(), Ok(()));
        let unproven = Identity { checkpoint_key: other.checkpoint_key, ..own.clone() };
        assert!(unproven.check().unwrap_err().starts_with("`possession`"));
        let borrowed = Identity { possession: other.possession, ..unproven };
        assert!(borrowed.check().unwrap_err().starts_with("`signature`"));
        assert!(Identity { key: other.key, ..own }.check().unwrap_err().starts_with("`signature`"));
    }
}
