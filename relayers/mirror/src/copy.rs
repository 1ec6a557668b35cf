//! Snapshots. The writer asks one mirror of the other site for a page at a time.

use std::time::{Duration, Instant};

use bytes::Bytes;
use ducat_net::PeerKey;
use serde::{Deserialize, Serialize};

use crate::etcd::proto::KeyValue;
use crate::node::{Message, Node};
use crate::rules::{Page, Phase, Plan, Position, Role, Span};
use crate::{Error, Result, failed};

const FEWEST_KEYS: usize = 16;
const MOST_KEYS: usize = 1024;
const PATIENCE: Duration = Duration::from_secs(8);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ask {
    /// The snapshot's revision, or 0 for a new one.
    revision: u64,
    from: Bytes,
    limit: usize,
    /// The version of the asker's cursor. A new snapshot of the preferred side must reflect it.
    barrier: u64,
}

pub async fn serve(node: &Node, peer: PeerKey, ask: Ask) -> Result {
    if node.role == Role::Preferred && ask.revision == 0 {
        let deadline = Instant::now() + PATIENCE;
        while !node
            .stored(0)
            .await?
            .cursor
            .is_some_and(|cursor| cursor.phase == Phase::Following && cursor.next.revision > ask.barrier)
        {
            if Instant::now() > deadline {
                return Ok(());
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    }
    let span = node.scope.span_from(&ask.from).ok_or_else(|| failed("it is past the prefixes"))?;
    let page = match node.etcd.list(&span, ask.revision, ask.limit.clamp(1, MOST_KEYS)).await {
        Err(Error::Compacted) => None,
        found => {
            let found = found?;
            let revision = if ask.revision == 0 { found.header.revision } else { ask.revision };
            Some(Page::cut(found.header.cluster, revision, &span, found.pairs, found.count))
        }
    };
    node.tell(&[peer], &Message::Answer(ask, page));
    Ok(())
}

#[derive(Default)]
pub struct Copier {
    peer: usize,
    /// etcd limits a reply by keys, not bytes, so each page is sized by the one before.
    last_page: usize,
    copied: usize,
    last_report: Option<Instant>,
}

impl Copier {
    /// Adds the next page to a plan that has the stored cursor, of that `version`.
    pub async fn plan(&mut self, node: &Node, mut plan: Plan, version: u64) -> Result<Plan> {
        let (revision, from) = match &plan.cursor.phase {
            Phase::Copying { from } => (plan.cursor.next.revision - 1, from.clone()),
            _ => (0, Bytes::new()),
        };
        let limit = (2 * self.last_page).clamp(FEWEST_KEYS, MOST_KEYS).min((node.limits.writes() - 1) / 2);
        let mut span =
            node.scope.span_from(&from).ok_or_else(|| failed("the cursor is past the prefixes"))?;
        let Some(page) = self.fetch(node, Ask { revision, from, limit, barrier: version }).await? else {
            tracing::warn!("the snapshot's revision was compacted; starting the copy again");
            return Ok(plan.resync());
        };
        if ![0, page.cluster].contains(&plan.cursor.source) || page.revision + 1 < plan.cursor.next.revision {
            return Err(Error::Config(
                "the other site's cluster was replaced or restored; choose a new name".into(),
            ));
        }
        span.end = page.end.clone();
        plan = match node.role {
            Role::Preferred => plan.merge(&page, &counterparts(node, &span, &page, limit).await?),
            _ => plan.replace(&span, &page, &node.etcd.list(&span, 0, limit).await?.pairs),
        };
        self.last_page = page.puts.len();
        self.copied = page.puts.len() + if revision == 0 { 0 } else { self.copied };
        let cursor = &mut plan.cursor;
        (cursor.source, cursor.next) = (page.cluster, Position::at(page.revision + 1));
        match page.end.and_then(|end| node.scope.span_from(&end)) {
            Some(rest) => cursor.phase = Phase::Copying { from: rest.start },
            None => (cursor.phase, cursor.seen) = (Phase::Following, Position::at(cursor.planned_at + 1)),
        }
        if cursor.phase == Phase::Following || self.last_report.is_none_or(|at| at.elapsed().as_secs() >= 1) {
            tracing::info!(
                revision = page.revision,
                keys = self.copied,
                left = page.left,
                "copying a snapshot"
            );
            self.last_report = Some(Instant::now());
        }
        Ok(plan)
    }

    async fn fetch(&mut self, node: &Node, ask: Ask) -> Result<Option<Page>> {
        let up: Vec<_> = node.remote.iter().copied().filter(|peer| node.mesh.is_up(peer)).collect();
        if up.is_empty() {
            return Err(failed("no mirror of the other site is connected"));
        }
        let mut answers = node.answer.subscribe();
        node.tell(&[up[self.peer % up.len()]], &Message::Ask(ask.clone()));
        let answered = answers.wait_for(|answer| answer.as_ref().is_some_and(|(asked, _)| *asked == ask));
        if let Ok(Ok(answer)) = tokio::time::timeout(PATIENCE, answered).await {
            return Ok(answer.clone().and_then(|(_, page)| page));
        }
        self.peer += 1;
        Err(failed("the other site has not sent the next page of its snapshot"))
    }
}

/// The local pairs whose keys are in the page.
async fn counterparts(node: &Node, span: &Span, page: &Page, limit: usize) -> Result<Vec<KeyValue>> {
    let (mut pairs, mut rest) = (Vec::new(), &page.puts[..]);
    while let Some((first, _)) = rest.first() {
        let found = node.etcd.list(&span.from(&first.key), 0, limit).await?;
        let last = found.pairs.last().filter(|_| found.more).map(|pair| pair.key.clone());
        let wanted = |pair: &KeyValue| rest.binary_search_by(|(put, _)| put.key.cmp(&pair.key)).is_ok();
        pairs.extend(found.pairs.into_iter().filter(wanted));
        rest = &rest[rest.partition_point(|(put, _)| last.as_ref().is_none_or(|last| put.key <= *last))..];
    }
    Ok(pairs)
}
