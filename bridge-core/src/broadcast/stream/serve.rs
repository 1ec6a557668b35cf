//! Answering fetches, at a rate that one peer cannot raise.

use std::ops::Range;

use super::{Output, Stream};
use crate::Run;
use crate::broadcast::{Load, Message};
use crate::contact::{Micros, NEVER, micros};

/// How long an unanswered [`Load`] keeps its peer from asking for another.
const LOAD_PATIENCE: Micros = 5_000_000;

/// A peer, as one who fetches.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Client {
    /// Its latest request, which replaces any earlier one.
    wanted: Option<Vec<Range<u64>>>,
    /// When it has paid for what it was sent: a window for each `fetch_after`.
    paid_at: Micros,
    /// When it may be served again.
    free_at: Micros,
    loading: Option<Micros>,
}

impl Client {
    pub(crate) fn wants(&mut self, ranges: Vec<Range<u64>>) {
        self.wanted = Some(ranges);
    }

    pub(crate) fn due(&self) -> Micros {
        match self.wanted {
            Some(_) => self.free_at.max(self.loading.map_or(0, |asked| asked + LOAD_PATIENCE)),
            None => NEVER,
        }
    }
}

impl Stream {
    /// Answers a [`Load`] with runs in order of number.
    pub fn loaded(&mut self, load: Load, runs: Vec<Run>) {
        let Some(client) = self.clients.get_mut(load.peer) else { return };
        if client.loading.take_if(|asked| *asked == load.asked).is_some() {
            let runs = self.one_answer(runs.iter().filter_map(|run| run.slice(load.range.clone())));
            self.answer(load.peer, runs);
        }
    }

    pub(super) fn serve(&mut self) {
        for peer in 0..self.clients.len() {
            if self.clients[peer].due() > self.now {
                continue;
            }
            let wanted = self.clients[peer].wanted.take().unwrap_or_default();
            let ranges = wanted.iter().map(|range| range.start.max(self.floor)..range.end);
            let mut ranges = ranges.filter(|range| !range.is_empty()).peekable();
            let Some(first) = ranges.peek().cloned() else { continue };
            let in_memory = self.cache.within(first.clone()).next().map_or(first.end, |run| run.first());
            let on_disk = first.start..in_memory.min(self.delivered);
            if on_disk.is_empty() {
                let runs = self.one_answer(ranges.flat_map(|range| self.cache.within(range)));
                self.answer(peer, runs);
            } else {
                self.clients[peer].loading = Some(self.now);
                let load = Load { range: on_disk, max_bytes: self.answer_bytes(), peer, asked: self.now };
                self.outbox.push_back(Output::Load(load));
            }
        }
    }

    fn answer_bytes(&self) -> usize {
        self.config.window_bytes.div_ceil(2)
    }

    fn one_answer(&self, runs: impl Iterator<Item = Run>) -> Vec<Run> {
        let mut room = self.answer_bytes();
        runs.take_while(|run| {
            let fits = room > 0;
            room = room.saturating_sub(run.cost());
            fits
        })
        .collect()
    }

    fn answer(&mut self, to: usize, runs: Vec<Run>) {
        let period = micros(self.config.fetch_after);
        let window = self.config.window_bytes as u64;
        // An empty answer has a price as well, or a flood of fetches would keep the disk busy.
        let bytes = runs.iter().map(|run| run.cost() as u64).sum::<u64>().clamp(window / 256, window);
        let client = &mut self.clients[to];
        client.paid_at = client.paid_at.max(self.now) + period * bytes / window;
        client.free_at = client.paid_at.saturating_sub(period);

        let count = runs.len();
        for (at, run) in runs.into_iter().enumerate() {
            self.outbox
                .push_back(Output::Send { to, message: Message::Repair { run, last: at + 1 == count } });
        }
    }
}
