//! Every decision of a mirror, with no I/O and no clock.
//!
//! Reconciliation converges because the two sides differ. The yielding side applies all that it is
//! sent, and stamps its own writes with how far it had got. The preferred side drops an update if it
//! has itself written the key past that stamp: that write is on its way, and will replace the update.

mod entry;
mod journal;
mod plan;
mod scope;
#[cfg(test)]
mod tests;

use bytes::Bytes;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

pub use entry::{Entry, Reader};
pub use journal::Journal;
pub use plan::{Limits, Page, Plan, Write};
pub use scope::{Scope, Span};

use crate::{Error, Result};

const FORMAT: u8 = 1;

/// What a site does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Source,
    Standby,
    Preferred,
    Yielding,
}

/// A put, or with no value a delete.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Change {
    pub key: Bytes,
    pub value: Option<Bytes>,
}

impl Change {
    pub fn put(key: impl Into<Bytes>, value: impl Into<Bytes>) -> Self {
        Self { key: key.into(), value: Some(value.into()) }
    }

    pub fn delete(key: impl Into<Bytes>) -> Self {
        Self { key: key.into(), value: None }
    }

    /// At least its size in a request, with a guard and framing.
    fn cost(&self) -> usize {
        2 * self.key.len() + self.value.as_ref().map_or(0, Bytes::len) + 48
    }
}

/// One committed transaction.
#[derive(Clone, Debug)]
pub struct Revision {
    pub number: u64,
    pub changes: Vec<Change>,
}

/// A place in a site's history: a revision, and a change among those of it that are mirrored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Position {
    pub revision: u64,
    pub change: usize,
}

impl Position {
    pub fn at(revision: u64) -> Self {
        Self { revision, change: 0 }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Phase {
    /// It needs a snapshot, and has not chosen one.
    #[default]
    Waiting,
    /// It has the keys below `from`, as they were just before the cursor's `next`.
    Copying {
        from: Bytes,
    },
    Following,
}

/// How far a site has got. It is written in every transaction of a mirror, and thereby marks them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cursor {
    pub settings: [u8; 8],
    /// The id of the other etcd cluster, or 0 until it is known.
    pub source: u64,
    /// The mirror that wrote this, and that goes on writing unless it stalls.
    pub owner: usize,
    pub phase: Phase,
    /// The first change of the other site that is not applied.
    pub next: Position,
    /// The preferred side's journal must start here.
    pub seen: Position,
    /// The local revision at which this transaction was planned.
    pub planned_at: u64,
    /// In a merge, the other site's keys are news from this revision on.
    pub news_from: u64,
}

pub fn encode(value: &impl Serialize) -> Bytes {
    ducat_codec::encode_versioned(FORMAT, value).into()
}

pub fn decode<T: DeserializeOwned>(what: &str, bytes: &[u8]) -> Result<T> {
    ducat_codec::decode_versioned(FORMAT, bytes)
        .map_err(|error| Error::Config(format!("cannot read {what}: {error}")))
}
