//! Mirrors one etcd cluster to another, or reconciles two, over the link.
//!
//! A [`Mirror`] runs beside each etcd member, from a [`Config`]. Link entry `n` is the source's
//! revision `n`, so every sender builds the same entries with no agreement, and a mirror keeps nothing
//! on disk. The decisions are pure, and are in `rules`. [`verify()`] compares the two sides, and
//! [`cli`] has the commands.
//!
//! Picsou's section 6.3 forwards puts alone and numbers them afresh. Here deletes and transactions
//! cross too, and existing data is copied first.

pub mod cli;
pub mod config;
mod copy;
pub mod etcd;
mod node;
#[doc(hidden)]
pub mod probe;
mod rules;
mod sink;
mod source;
mod verify;

pub use config::Config;
pub use node::{Mirror, Stats};
pub use verify::{Comparison, Difference, verify};

/// Why a mirror, or one of its steps, failed.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The settings are wrong, or do not fit the cluster. Trying again will not help.
    #[error("{0}")]
    Config(String),
    #[error("etcd no longer has the revision")]
    Compacted,
    #[error("{0}")]
    Failed(String),
}

impl From<ducat_files::FileError> for Error {
    fn from(error: ducat_files::FileError) -> Self {
        Self::Config(error.to_string())
    }
}

pub type Result<T = (), E = Error> = std::result::Result<T, E>;

fn failed(error: impl ToString) -> Error {
    Error::Failed(error.to_string())
}
