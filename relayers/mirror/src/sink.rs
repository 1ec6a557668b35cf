//! The receiving half. Every mirror gets every entry, and the cursor's owner writes them.
//!
//! Each transaction requires the cursor that it was planned from, so two writers can only waste work.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use bytes::Bytes;
use ducat_net::link::{Deliveries, Run};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use crate::copy::Copier;
use crate::etcd::proto::{self, Compare, Operation, Txn};
use crate::node::{Message, Node, RETRY};
use crate::rules::{Change, Cursor, Entry, Journal, Phase, Plan, Role, Write, decode, encode};
use crate::source::ENTRY_COST;
use crate::{Error, Result, failed};

const POLL: Duration = Duration::from_millis(200);
/// How long work may wait before another mirror takes over, or before a lost revision is given up.
const STALL: Duration = Duration::from_secs(2);
const PENDING_BYTES: usize = 32 << 20;
const MAX_IDLE_ENTRIES: usize = 1000;
const MAX_JOURNAL_KEYS: usize = 1 << 20;

/// The journal, or the revision from which it could not be built.
type Journalled = Result<Journal, u64>;

pub async fn run(node: Arc<Node>, mut deliveries: Deliveries) -> Result {
    if node.role == Role::Source {
        deliveries.recv().await.map_err(failed)?;
        return Err(Error::Config("the other site sends updates to a one-way source".into()));
    }
    let (journal, reader) = watch::channel(Ok(Journal::default()));
    let mut sink = Sink {
        node: &node,
        deliveries,
        journal: reader,
        pending: VecDeque::new(),
        pending_bytes: 0,
        stalled: None,
        copier: Copier::default(),
    };
    let apply = async {
        loop {
            if let Err(error) = sink.step().await {
                node.tolerate(error).await?;
            }
        }
    };
    let record = async {
        loop {
            if let Err(error) = keep_journal(&node, &journal).await {
                node.tolerate(error).await?;
            }
            sleep(RETRY).await;
        }
    };
    tokio::select! {
        outcome = apply => outcome,
        outcome = record, if node.role == Role::Preferred => outcome,
    }
}

struct Sink<'a> {
    node: &'a Node,
    deliveries: Deliveries,
    journal: watch::Receiver<Journalled>,
    /// Consecutive entries, each with its number and cost.
    pending: VecDeque<(u64, usize, Entry)>,
    pending_bytes: usize,
    /// Work has waited on this version of the cursor since then.
    stalled: Option<(u64, Instant)>,
    copier: Copier,
}

impl Sink<'_> {
    async fn step(&mut self) -> Result {
        let node = self.node;
        while self.pending_bytes < PENDING_BYTES && self.receive(Duration::ZERO).await? {}
        let stored = node.stored(0).await?;
        let cursor = stored.cursor.unwrap_or(Cursor { settings: node.settings, ..Cursor::default() });
        let (next, owned) = (cursor.next.revision, cursor.owner == node.index);
        node.link.set_floor(next);
        node.tell(&node.remote, &Message::Progress { cluster: cursor.source, next });
        while let Some((_, cost, _)) = self.pending.pop_front_if(|(number, ..)| *number < next) {
            self.pending_bytes -= cost;
        }

        let ready = self.pending.front().is_some_and(|(number, ..)| *number == next);
        let lost = (next..=next + self.pending.len() as u64).contains(&node.lost.load(Relaxed));
        let due =
            self.pending.len() >= MAX_IDLE_ENTRIES || self.pending.iter().any(|(.., entry)| !entry.is_idle());
        let repair = self.journal.borrow().as_ref().is_ok_and(|journal| !journal.revived.is_empty());
        let has_work = cursor.phase != Phase::Following || ready && due || lost || repair;
        if !has_work {
            self.stalled = None;
            return self.pause(owned).await;
        }
        self.stalled = self.stalled.filter(|(version, _)| *version == stored.version);
        let waited = self.stalled.get_or_insert((stored.version, Instant::now())).1.elapsed();
        if !owned && waited < STALL + RETRY * node.index as u32 {
            return self.pause(owned).await;
        }

        let plan = Plan::new(Cursor { owner: node.index, planned_at: stored.header.revision, ..cursor });
        let plan = match plan.cursor.phase {
            _ if stored.version == 0 => self.refuse_to_overwrite().await.map(|()| plan)?,
            Phase::Following if ready || repair => self.follow(plan, ready).await?,
            // Another sender may still have the revision.
            Phase::Following if waited < STALL => return self.pause(owned).await,
            Phase::Following => {
                tracing::warn!(
                    revision = next,
                    "the other site no longer has the next revision; resynchronising"
                );
                plan.resync()
            }
            _ => self.copier.plan(node, plan, stored.version).await?,
        };
        commit(node, plan, stored.version).await
    }

    async fn follow(&mut self, plan: Plan, ready: bool) -> Result<Plan> {
        let entries = self.pending.iter().take_while(|_| ready).map(|(.., entry)| entry);
        if self.node.role != Role::Preferred {
            return Ok(plan.follow(entries, None, self.node.limits));
        }
        let settled = self.journal.wait_for(|journal| match journal {
            Ok(journal) => journal.next > plan.cursor.planned_at,
            Err(from) => *from == plan.cursor.seen.revision,
        });
        let journal =
            timeout(STALL, settled).await.map_err(|_| failed("the watch on this site is behind"))?;
        Ok(match &*journal.map_err(failed)? {
            Ok(journal) => plan.follow(entries, Some(journal), self.node.limits),
            Err(_) => {
                tracing::warn!("this site's history no longer shows which updates conflict; resynchronising");
                plan.resync()
            }
        })
    }

    /// A mirror that is pointed the wrong way would otherwise empty the live cluster.
    async fn refuse_to_overwrite(&self) -> Result {
        let node = self.node;
        for span in node.scope.spans.iter().filter(|_| node.role == Role::Standby && !node.overwrite) {
            if let Some(pair) = node.etcd.list(span, 0, 1).await?.pairs.first()
                && node.stored(0).await?.version == 0
            {
                return Err(Error::Config(format!(
                    "this site already has the key {}; set overwrite = true to replace all under the prefixes",
                    pair.key.escape_ascii()
                )));
            }
        }
        Ok(())
    }

    async fn pause(&mut self, owned: bool) -> Result {
        if owned && self.pending_bytes < PENDING_BYTES {
            self.receive(POLL).await?;
        } else {
            sleep(POLL).await;
        }
        Ok(())
    }

    async fn receive(&mut self, patience: Duration) -> Result<bool> {
        let Ok(run) = timeout(patience, self.deliveries.recv()).await else { return Ok(false) };
        let run: Run = run.map_err(|error| Error::Config(error.to_string()))?;
        // The link skips only what is below the cursor.
        if self.pending.back().is_some_and(|(number, ..)| number + 1 != run.first()) {
            (self.pending, self.pending_bytes) = Default::default();
        }
        for (number, bytes) in run.iter() {
            self.pending.push_back((number, bytes.len() + ENTRY_COST, decode("an entry", bytes)?));
            self.pending_bytes += bytes.len() + ENTRY_COST;
        }
        Ok(true)
    }
}

async fn keep_journal(node: &Node, shared: &watch::Sender<Journalled>) -> Result {
    let cursor = node.stored(0).await?.cursor.filter(|cursor| cursor.phase == Phase::Following);
    let Some(from) = cursor.map(|cursor| cursor.seen.revision) else { return Ok(()) };
    if shared.borrow().as_ref().is_err_and(|lost| *lost == from) {
        return Ok(());
    }
    shared.send_modify(|journal| *journal = Ok(Journal::default()));
    let record = async {
        let mut watch = node.etcd.watch(from).await?;
        while shared.borrow().as_ref().is_ok_and(|journal| journal.keys() <= MAX_JOURNAL_KEYS) {
            let (revisions, mut outcome) = (watch.next().await?, Ok(()));
            shared.send_modify(|journal| {
                if let Ok(journal) = journal {
                    outcome = revisions.iter().try_for_each(|revision| journal.record(&node.scope, revision));
                }
            });
            outcome?;
        }
        Ok(())
    };
    match record.await {
        Ok(()) | Err(Error::Compacted) => shared.send_modify(|journal| *journal = Err(from)),
        Err(error) => return Err(error),
    }
    Ok(())
}

async fn commit(node: &Node, Plan { cursor, writes, mut conflicts }: Plan, version: u64) -> Result {
    let modified = |key: &Bytes, relation, revision| {
        vec![Compare { relation, target: proto::MOD_REVISION, key: key.clone(), modified: Some(revision) }]
    };
    let operation = |write: &Write| match write.clone() {
        Write::Always(change) => change.into(),
        Write::Clear(span) => Operation { delete: Some((&span).into()), ..Operation::default() },
        Write::IfUntouched(change) => {
            let compare = modified(&change.key, proto::LESS, cursor.planned_at + 1);
            Txn { compare, success: vec![change.into()], failure: Vec::new() }.into()
        }
        Write::IfMoved(change, revision) => {
            let compare = modified(&change.key, proto::EQUAL, revision);
            Txn { compare, success: Vec::new(), failure: vec![change.into()] }.into()
        }
    };
    let group =
        |writes: &[Write]| Txn { success: writes.iter().map(operation).collect(), ..Txn::default() }.into();
    let key = &node.scope.cursor_key;
    let mut success: Vec<Operation> = writes.chunks(node.limits.width).map(group).collect();
    success.push(Change::put(key.clone(), encode(&cursor)).into());
    let txn = Txn { compare: modified(key, proto::EQUAL, version), success, failure: Vec::new() };
    let outcome = node.etcd.txn(&txn).await?;
    if !outcome.succeeded {
        return Ok(());
    }
    let parts = outcome.parts.into_iter().filter_map(|group| group.txn).flat_map(|group| group.parts);
    for (write, part) in writes.into_iter().zip(parts) {
        if let (Write::IfUntouched(change), Some(proto::Outcome { succeeded: false, .. })) = (write, part.txn)
        {
            conflicts.push(change.key);
        }
    }
    node.conflicts.fetch_add(conflicts.len() as u64, Relaxed);
    for key in conflicts {
        tracing::warn!(key = %key.escape_ascii(), "conflict: both sites wrote the key, and this site's write stays");
    }
    Ok(())
}
