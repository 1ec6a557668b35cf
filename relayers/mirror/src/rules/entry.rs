//! What crosses the link for each revision.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::{Change, Cursor, Phase, Position, Revision, Role, Scope, decode, encode};
use crate::Result;

/// The link's own limit.
const MAX_ENTRY_BYTES: usize = 4 << 20;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Entry {
    /// `seen` is how far the sender had got in the receiver's history when it made the changes.
    Changes { seen: Position, changes: Vec<Change> },
    /// The sender awaits a snapshot that reflects everything up to here.
    Barrier,
    /// The receiver must take a snapshot in place of this entry.
    Resync,
}

impl Entry {
    /// Recording an idle entry at once would make a revision, which would come back as one, for ever.
    pub fn is_idle(&self) -> bool {
        matches!(self, Self::Changes { changes, .. } if changes.is_empty())
    }

    pub fn to_bytes(&self) -> Bytes {
        let bytes = encode(self);
        if bytes.len() > MAX_ENTRY_BYTES { encode(&Self::Resync) } else { bytes }
    }
}

/// Turns a site's revisions into entries, the same on each of its mirrors.
pub struct Reader {
    pub scope: Scope,
    pub role: Role,
    /// The site's own cursor, as of the last revision read.
    pub cursor: Option<Cursor>,
}

impl Reader {
    /// Also gives the keys that were written but stay behind, because a copy is about to replace them.
    pub fn read(&mut self, revision: Revision) -> Result<(Entry, Vec<Bytes>)> {
        if let Some(bytes) = self.scope.cursor_in(&revision).filter(|_| self.role != Role::Source) {
            let cursor: Cursor = decode("the cursor", bytes)?;
            let was_following = self.cursor.as_ref().is_some_and(|old| old.phase == Phase::Following);
            let entry = match (self.role, &cursor.phase) {
                (Role::Yielding, Phase::Waiting) => Entry::Barrier,
                (Role::Preferred, Phase::Following) if !was_following => Entry::Resync,
                _ => Entry::Changes { seen: cursor.next, changes: Vec::new() },
            };
            self.cursor = Some(cursor);
            return Ok((entry, Vec::new()));
        }
        let phase = self.cursor.as_ref().filter(|_| self.role == Role::Yielding).map(|cursor| &cursor.phase);
        let mirrored = revision.changes.into_iter().filter(|change| self.scope.contains(&change.key));
        let (changes, doomed): (Vec<_>, Vec<_>) = mirrored.partition(|change| match phase {
            None | Some(Phase::Following) => true,
            Some(Phase::Copying { from }) => change.key < *from,
            Some(Phase::Waiting) => false,
        });
        let seen = self.cursor.as_ref().map(|cursor| cursor.next).unwrap_or_default();
        Ok((Entry::Changes { seen, changes }, doomed.into_iter().map(|change| change.key).collect()))
    }
}
