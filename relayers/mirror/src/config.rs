//! The configuration file, which can be the same on every mirror of both sites.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use ducat_files::{FileError, LONGEST_CONFIG, Toml};
use serde::{Deserialize, Serialize};

use crate::rules::{Role, Scope};
use crate::{Error, Result};

/// The version of the format that this release reads.
pub const VERSION: u32 = 1;

/// What is mirrored, and between whom.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Config {
    pub version: u32,
    /// Names the cursor in etcd.
    pub name: String,
    /// The empty prefix stands for every key.
    pub prefixes: Vec<String>,
    pub mode: Mode,
    /// Lets the first copy of a one-way mirror replace keys that the destination already has.
    #[serde(default)]
    pub overwrite: bool,
    /// Exactly two, by name.
    pub sites: BTreeMap<String, Site>,
}

/// Which way updates flow. Each variant names a site.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Mode {
    /// From this site to the other.
    CopyFrom(String),
    /// Both ways. Of two concurrent writes to a key, this site's stays.
    ReconcilePreferring(String),
}

/// One etcd cluster and its mirrors.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Site {
    pub etcd: Access,
    pub mirrors: Vec<Member>,
}

/// One mirror process.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Member {
    /// Its Ed25519 public key.
    #[serde(with = "hex")]
    pub key: [u8; 32],
    /// Where the others reach it, as `host:port`.
    pub address: String,
    /// Where it listens, if not at `address`.
    pub listen: Option<SocketAddr>,
}

/// How to reach an etcd cluster. Files are PEM.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Access {
    /// The site's nth mirror starts with the nth, and moves on when one fails.
    pub endpoints: Vec<String>,
    /// Trusted in place of the public authorities.
    pub ca_file: Option<PathBuf>,
    pub cert_file: Option<PathBuf>,
    pub key_file: Option<PathBuf>,
    pub user: Option<String>,
    pub password_file: Option<PathBuf>,
    /// The cluster's `--max-txn-ops`, if it is not the default.
    pub max_txn_ops: Option<usize>,
    /// The cluster's `--max-request-bytes`, if it is not the default.
    pub max_request_bytes: Option<usize>,
}

impl Config {
    /// Reads and checks a file. Paths in it are relative to its folder.
    pub fn load(path: &Path) -> Result<Self> {
        let config = Toml(&ducat_files::read(path, LONGEST_CONFIG)?).versioned(VERSION);
        let mut config: Self = config.map_err(|problem| bad_file(path, problem))?;
        for Site { etcd, .. } in config.sites.values_mut() {
            let files = [&mut etcd.ca_file, &mut etcd.cert_file, &mut etcd.key_file, &mut etcd.password_file];
            for file in files.into_iter().flatten() {
                *file = path.with_file_name(&*file);
            }
        }
        config.sides().map_err(|error| bad_file(path, error))?;
        Ok(config)
    }

    /// Checks the settings, and gives both sites: first the one that the mode names.
    pub(crate) fn sides(&self) -> Result<[(&str, &Site, Role); 2]> {
        let wrong = |text: &str| Err(Error::Config(text.into()));
        let (named, roles) = match &self.mode {
            Mode::CopyFrom(site) => (site, [Role::Source, Role::Standby]),
            Mode::ReconcilePreferring(site) => (site, [Role::Preferred, Role::Yielding]),
        };
        let other = self.sites.iter().find(|(name, _)| *name != named);
        let (2, Some(first), Some((name, second))) = (self.sites.len(), self.sites.get(named), other) else {
            return wrong("there must be two sites, and the mode must name one of them");
        };
        if !(1..=64).contains(&self.name.len()) {
            return wrong("the name must have 1 to 64 bytes");
        }
        if self.scope().spans.is_empty() {
            return wrong("the prefixes cover no key");
        }
        for Site { etcd, mirrors } in [first, second] {
            if mirrors.is_empty() || etcd.endpoints.is_empty() {
                return wrong("each site needs a mirror and an etcd endpoint");
            }
            if etcd.max_txn_ops.is_some_and(|ops| ops < 8)
                || etcd.max_request_bytes.is_some_and(|n| n < 1 << 20)
            {
                return wrong("max_txn_ops must be at least 8, and max_request_bytes at least 1048576");
            }
        }
        Ok([(named, first, roles[0]), (name, second, roles[1])])
    }

    pub(crate) fn scope(&self) -> Scope {
        Scope::new(&self.name, &self.prefixes)
    }

    /// Stands for the settings that must not change under one name.
    pub(crate) fn fingerprint(&self) -> [u8; 8] {
        let settings = ducat_codec::encode(&(self.scope().spans, &self.mode));
        let hash = blake3::hash(&settings);
        std::array::from_fn(|at| hash.as_bytes()[at])
    }
}

pub(crate) fn bad_file(path: &Path, problem: impl ToString) -> Error {
    FileError::new(path, problem).into()
}
