//! The change from one view to the next: promise, take on the source's history, and start.

use std::time::Duration;

use super::{
    Content, Entry, Topic, TopicError, View,
    history::is_unbroken,
    packet::{Body, Packet, Promise},
};

/// A source's history on its way here.
#[derive(Clone, Debug)]
pub(super) struct Transfer {
    source: usize,
    /// What the source had committed.
    committed: u64,
    entries: Vec<Entry>,
    ask_at: Duration,
}

impl Topic {
    /// A view that this member should stop for: one that its lowest member proposes.
    pub(super) fn next_view(&self) -> Option<View> {
        let (seats, own) = (self.peers.wanted()?, &self.peers.own);
        let statuses = || seats.iter().filter_map(|&seat| self.peers.of(seat));
        if seats[0].member != self.config.me {
            let proposed = &statuses().next()?.promise.as_ref()?.view;
            return (proposed.number > own.number && proposed.seats == seats).then(|| proposed.clone());
        }
        let stands = self.promised().filter(|view| view.seats == seats).is_some_and(|view| {
            statuses().all(|status| match &status.promise {
                Some(promise) if promise.view == *view => !status.broken,
                _ => status.number < view.number,
            })
        });
        let number = statuses().map(|status| status.number).max()?.checked_add(1)?;
        (!stands).then(|| View { number, seats: seats.clone() })
    }

    pub(super) fn promise(&mut self, view: View) {
        let own = &mut self.peers.own;
        let (installed, committed, end) = (own.installed, self.history.committed, self.history.end());
        (own.number, own.broken) = (view.number, false);
        own.promise = Some(Promise { view, installed, committed, end });
        (self.active, self.transfer) = (false, None);
    }

    pub(super) fn promised(&self) -> Option<&View> {
        Some(&self.peers.own.promise.as_ref()?.view)
    }

    /// Each seat's member, promise and installed view, once all have promised this member's view.
    fn promises(&self) -> Option<Vec<(usize, &Promise, u64)>> {
        let view = self.promised()?;
        let promise = |&seat| {
            let status = self.peers.of(seat)?;
            Some((seat.member, status.promise.as_ref().filter(|it| it.view == *view)?, status.installed))
        };
        view.seats.iter().map(promise).collect()
    }

    /// Takes the promised view as far as the others' statuses allow.
    pub(super) fn advance(&mut self, now: Duration) {
        let Some(promises) = self.promises().filter(|_| !self.active) else { return };
        let number = self.peers.own.number;
        if self.peers.own.installed == number {
            if promises.iter().all(|&(.., installed)| installed == number) {
                self.start();
            }
            return;
        }
        // What anybody committed is with every member of its view, and a majority of voters includes one of
        // those. Without such a majority all members are here, and what none has committed is dropped.
        let voters = promises.iter().filter(|(_, promise, _)| promise.installed > 0).count();
        let keeps_tail = self.peers.is_majority(voters);
        let rank = |it: &Promise| if keeps_tail { (it.installed, it.end) } else { (0, it.committed) };
        let best = promises.iter().max_by_key(|(_, promise, _)| rank(promise));
        let Some(&(source, &Promise { committed, ref view, .. }, installed)) = best else { return };
        if source == self.config.me {
            let members = view.seats.iter().map(|seat| seat.member).collect();
            if !keeps_tail {
                self.history.replace_tail(Vec::new());
            }
            self.history.push(Content::View { number, members });
            self.peers.own.installed = number;
            self.advance(now);
        } else if installed == number {
            let transfer =
                self.transfer.get_or_insert(Transfer { source, committed, entries: Vec::new(), ask_at: now });
            if now >= transfer.ask_at {
                transfer.ask_at = now + self.config.heartbeat();
                self.outbox.push_back((source, Packet(Body::Fetch { view: number, from: self.lacks() })));
            }
        }
    }

    /// The first index that a transfer has yet to bring, or `None` if any will do.
    fn lacks(&self) -> Option<u64> {
        let fetched = self.transfer.as_ref().and_then(|transfer| transfer.entries.last());
        fetched.map(|last| last.index + 1).or((self.history.end() > 0).then_some(self.history.committed))
    }

    pub(super) fn serve(&mut self, peer: usize, view: u64, from: Option<u64>) {
        if view == self.peers.own.number && view == self.peers.own.installed && !self.active {
            let entries = self.history.chunk(from.unwrap_or(0));
            self.outbox.push_back((peer, Packet(Body::Entries { view, from, entries })));
        }
    }

    pub(super) fn take_entries(
        &mut self,
        peer: usize,
        (view, from): (u64, Option<u64>),
        entries: Vec<Entry>,
    ) -> Result<(), TopicError> {
        let is_due = view == self.peers.own.number && from == self.lacks();
        let Some(mut transfer) = self.transfer.take_if(|it| is_due && it.source == peer) else {
            return Ok(());
        };
        let (Some(first), Some(last)) = (entries.first(), entries.last()) else {
            return Err(TopicError::Foreign);
        };
        if from.is_some_and(|from| first.index > from) {
            return Err(TopicError::Behind);
        }
        if from.is_some_and(|from| first.index < from) || !is_unbroken(&entries) {
            return Err(TopicError::Foreign);
        }
        let is_whole = matches!(last.content, Content::View { number, .. } if number == view);
        transfer.entries.extend(entries);
        if !is_whole {
            self.transfer = Some(Transfer { ask_at: Duration::ZERO, ..transfer });
            return Ok(());
        }
        match self.history.end() {
            // A member keeps its last committed entry, which alone says where its history stands.
            0 if transfer.entries[0].index >= transfer.committed.max(1) => return Err(TopicError::Foreign),
            0 => self.history.inherit(transfer.entries, transfer.committed, self.config.catch_up),
            _ => self.history.replace_tail(transfer.entries),
        }
        self.peers.own.installed = view;
        Ok(())
    }
}
