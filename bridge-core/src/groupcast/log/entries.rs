//! A replica's log, and the state that its committed part has led to.

use std::collections::{BTreeMap, VecDeque};

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::Request;
use crate::MAX_SEQUENCE;
use crate::groupcast::Position;

/// What is replicated. It is cloned for each new leader, and for a replica that is far behind.
pub trait Machine: Clone {
    /// Must depend on nothing but the state and the operation.
    fn apply(&mut self, operation: &Bytes) -> Bytes;
}

/// For a log that is only read, by [`Replica::committed`](super::Replica::committed).
impl Machine for () {
    fn apply(&mut self, _: &Bytes) -> Bytes {
        Bytes::new()
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Entry {
    pub position: Position,
    /// Its sequencer's number for it.
    pub number: u64,
    pub request: Request,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct State<M> {
    pub machine: M,
    pub applied: u64,
    results: BTreeMap<u64, (u64, Bytes)>,
}

impl<M: Machine> State<M> {
    /// The result, unless the client has since moved on.
    pub fn apply(&mut self, request: &Request) -> Option<Bytes> {
        self.applied += 1;
        let (number, result) = self.results.entry(request.client).or_default();
        if request.number > *number {
            (*number, *result) = (request.number, self.machine.apply(&request.operation));
        }
        (request.number == *number).then(|| result.clone())
    }
}

/// A log from `first` to its end.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Suffix<M> {
    first: u64,
    /// The state at `first`, if what was asked for is gone.
    state: Option<State<M>>,
    entries: Vec<Entry>,
}

impl<M> Suffix<M> {
    pub fn end(&self) -> u64 {
        self.first.saturating_add(self.entries.len() as u64)
    }
}

#[derive(Debug)]
pub(super) struct Entries<M> {
    pub committed: State<M>,
    first: u64,
    entries: VecDeque<Entry>,
    retained: u64,
}

impl<M: Machine> Entries<M> {
    pub fn new(machine: M, retained: u64) -> Self {
        let committed = State { machine, applied: 0, results: BTreeMap::new() };
        Self { committed, first: 0, entries: VecDeque::new(), retained }
    }

    pub fn end(&self) -> u64 {
        self.first + self.entries.len() as u64
    }

    pub fn push(&mut self, entry: Entry) {
        self.entries.push_back(entry);
    }

    /// Those that are kept from `index` on, with their indexes.
    pub fn since(&self, index: u64) -> impl Iterator<Item = (u64, &Entry)> {
        let index = index.clamp(self.first, self.end());
        (index..).zip(self.entries.range((index - self.first) as usize..))
    }

    pub fn committed_since(&self, index: u64) -> Option<impl Iterator<Item = &Request>> {
        let committed = self.since(index).take_while(|(index, _)| *index < self.committed.applied);
        (index >= self.first).then(|| committed.map(|(_, entry)| &entry.request))
    }

    pub fn commit(&mut self, end: u64) {
        for index in self.committed.applied..end.min(self.end()) {
            self.committed.apply(&self.entries[(index - self.first) as usize].request);
        }
        let first = self.committed.applied.saturating_sub(self.retained).max(self.first);
        self.entries.drain(..(first - self.first) as usize);
        self.first = first;
    }

    pub fn suffix(&self, from: u64) -> Suffix<M> {
        let state = (from < self.first).then(|| self.committed.clone());
        let first = state.as_ref().map_or(from.min(self.end()), |state| state.applied);
        Suffix { first, state, entries: self.since(first).map(|(_, entry)| entry.clone()).collect() }
    }

    /// Keeps its own entries below `keep` and takes the rest from `suffix`, unless that leaves a hole
    /// or ends where no log can.
    pub fn absorb(&mut self, keep: u64, suffix: Suffix<M>) -> bool {
        if suffix.end() > MAX_SEQUENCE {
            return false;
        } else if suffix.first <= keep {
            self.entries.truncate((keep - self.first) as usize);
        } else if let Some(state) = suffix.state.filter(|state| state.applied == suffix.first) {
            (self.committed, self.first) = (state, suffix.first);
            self.entries.clear();
        } else {
            return false;
        }
        let known = (self.end() - suffix.first) as usize;
        self.entries.extend(suffix.entries.into_iter().skip(known));
        true
    }
}
