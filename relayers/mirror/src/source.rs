//! The sending half: watches etcd, and holds the entries that the other site has not applied.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use ducat_net::link::{Application, Pull, Run, RunBuilder, Verdict};
use ducat_net::lock;

use crate::node::{Message, Node, RETRY};
use crate::rules::Reader;
use crate::{Error, Result};

/// Past this the watch is not read, and etcd's history holds the rest.
const WINDOW_BYTES: usize = 64 << 20;
pub const ENTRY_COST: usize = 96;

#[derive(Default)]
pub struct Window(Mutex<Entries>);

#[derive(Default)]
struct Entries {
    first: u64,
    entries: VecDeque<Bytes>,
    bytes: usize,
}

impl Window {
    /// Forgets what is below `floor`. Gives the next revision to read, and whether there is room for it.
    fn trim(&self, floor: u64) -> (u64, bool) {
        let mut held = lock(&self.0);
        while held.first < floor
            && let Some(entry) = held.entries.pop_front()
        {
            held.first += 1;
            held.bytes -= entry.len() + ENTRY_COST;
        }
        held.first = held.first.max(floor);
        (held.first + held.entries.len() as u64, held.bytes < WINDOW_BYTES)
    }

    fn push(&self, entry: Bytes) {
        let mut held = lock(&self.0);
        held.bytes += entry.len() + ENTRY_COST;
        held.entries.push_back(entry);
    }
}

impl Application for Window {
    fn read(&self, pull: Pull) -> Option<Run> {
        let held = lock(&self.0);
        let mut run = RunBuilder::new(pull.range.start, pull.max_bytes);
        for number in pull.range {
            let entry = held.entries.get(usize::try_from(number.checked_sub(held.first)?).ok()?);
            if !entry.is_some_and(|entry| run.push(entry)) {
                break;
            }
        }
        run.finish()
    }

    /// Mirrors may crash, but do not lie, and the mesh has authenticated them.
    fn verify(&self, _: &Run) -> Verdict {
        Verdict::Valid
    }
}

pub async fn run(node: Arc<Node>) -> Result {
    loop {
        match follow(&node).await {
            Ok(()) => {}
            Err(Error::Compacted) => {
                node.tell(&node.remote, &Message::Lost(node.window.trim(0).0));
                tokio::time::sleep(RETRY).await;
            }
            Err(error) => node.tolerate(error).await?,
        }
    }
}

/// Returns when the other site has got ahead of the watch by more than it is worth reading through.
async fn follow(node: &Node) -> Result {
    const WORTH_READING: u64 = 10_000;
    let mut progress = node.progress.subscribe();
    let (cluster, floor) = *progress.wait_for(|(_, next)| *next > 1).await.map_err(crate::failed)?;
    let (mut next, _) = node.window.trim(floor);
    let now = node.stored(0).await?.header;
    if now.cluster != cluster || now.revision < floor - 1 {
        return Err(Error::Config(
            "the other site follows another history: this cluster was replaced or restored; choose a new name".into(),
        ));
    }
    let cursor = node.stored(next - 1).await?.cursor;
    let mut reader = Reader { scope: node.scope.clone(), role: node.role, cursor };
    let mut watch = node.etcd.watch(next).await?;
    loop {
        let (wanted, room) = node.window.trim(progress.borrow_and_update().1);
        if wanted > next + WORTH_READING {
            return Ok(());
        }
        let revisions = tokio::select! {
            revisions = watch.next(), if room => revisions?,
            _ = progress.changed() => continue,
        };
        for revision in revisions {
            let number = revision.number;
            let (entry, doomed) = reader.read(revision)?;
            for key in doomed {
                tracing::warn!(key = %key.escape_ascii(), "conflict: the copy under way will undo this write");
            }
            if number >= wanted {
                node.window.push(entry.to_bytes());
            }
            next = number + 1;
        }
        node.link.announce(next);
        node.link.wake();
    }
}
