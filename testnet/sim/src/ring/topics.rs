//! A topic whose members crash, restart, pause and lose touch, and whose rings fail.
//!
//! No two members may ever be handed different entries at one index. Only where a majority forgets its
//! history at once is that limited to the living. Once all is healed, all must meet in one view.
//! A majority that stays in touch must go on, whichever other links stay cut.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    time::Duration,
};

use bytes::Bytes;
use ducat_core::ring::{
    Config, Order, Ring,
    topic::{Content, Entry, Packet, Topic, TopicConfig, TopicError, View},
};

use super::{Rows, violation};
use crate::{
    ensure,
    harness::{Trial, Violation},
};

const SUSPECT_AFTER: Duration = Duration::from_millis(200);
const MAX_CALM_PASSES: usize = 3000;

struct Wired {
    view: View,
    ring: Ring,
    table: Rows,
    failed: bool,
}

/// One life of a member.
struct Node {
    life: u64,
    topic: Topic,
    wired: Option<Wired>,
    published: u64,
    handed: Vec<Entry>,
    paused_until: Duration,
}

/// From one member to another.
#[derive(Default)]
struct Path {
    packets: VecDeque<Packet>,
    /// A view, and an offset and bytes in its ring.
    writes: VecDeque<(View, usize, Vec<u8>)>,
    cut: bool,
}

struct World<'t> {
    trial: &'t mut Trial,
    config: TopicConfig,
    now: Duration,
    nodes: Vec<Option<Node>>,
    /// Each member's log, if the topic is logged.
    logs: Option<Vec<Vec<Entry>>>,
    paths: Vec<Vec<Path>>,
    agreed: BTreeMap<u64, Entry>,
    /// A majority was without a history at once, so what only the dead were handed may be lost.
    forgot: bool,
}

pub fn run(trial: &mut Trial) -> Result<(), Violation> {
    let rng = &mut trial.rng;
    let members = rng.pick(&[1, 2, 3, 3, 3, 4, 5, 5]);
    let order = rng.pick(&[Order::Total, Order::Total, Order::Total, Order::Fifo]);
    let ring = Config { members, slots: rng.pick(&[2, 4, 9]), slot_size: 64, order };
    let keep = rng.pick(&[0, 5, 10_000]);
    let logs = (order == Order::Total && rng.chance(0.4)).then(|| vec![Vec::new(); members]);
    let catch_up = if logs.is_some() { usize::MAX } else { keep };
    let mut world = World {
        trial,
        config: TopicConfig { ring, me: 0, life: 0, suspect_after: SUSPECT_AFTER, keep, catch_up },
        now: Duration::ZERO,
        nodes: (0..members).map(|_| None).collect(),
        logs,
        paths: (0..members).map(|_| (0..members).map(|_| Path::default()).collect()).collect(),
        agreed: BTreeMap::new(),
        forgot: false,
    };
    (0..members).try_for_each(|me| world.start(me))?;
    world.storm()?;
    world.calm()?;
    if members > 2 && world.trial.strikes("lasting partition", 0.3) {
        world.split()?;
        world.calm()?;
    }
    world.check()
}

/// A message is its sender's life and its number in that life.
fn message(entry: &Entry) -> Option<(u64, u64)> {
    let Content::Message { payload, .. } = &entry.content else { return None };
    let (words, _) = payload.as_chunks();
    Some((u64::from_le_bytes(words[0]), u64::from_le_bytes(words[1])))
}

impl World<'_> {
    fn start(&mut self, me: usize) -> Result<(), Violation> {
        self.config.life += 1;
        let logged = self.logs.as_ref().map(|logs| logs[me].clone()).unwrap_or_default();
        let topic = Topic::new(TopicConfig { me, ..self.config }, logged).map_err(violation)?;
        let (life, paused_until) = (self.config.life, self.now);
        self.nodes[me] =
            Some(Node { life, topic, wired: None, published: 0, handed: Vec::new(), paused_until });
        self.paths.iter_mut().for_each(|paths| paths[me].packets.clear());
        Ok(())
    }

    fn crash(&mut self, me: usize) {
        self.nodes[me] = None;
        let voters = self.nodes.iter().flatten().filter(|node| node.topic.has_joined()).count();
        self.forgot |= self.logs.is_none() && 2 * voters <= self.nodes.len();
        for peer in 0..self.nodes.len() {
            if let Some(node) = self.nodes[peer].as_mut().filter(|_| self.trial.rng.chance(0.7)) {
                self.paths[me][peer].packets.clear();
                node.topic.connection_changed(me);
            }
        }
    }

    fn storm(&mut self) -> Result<(), Violation> {
        let (count, odds) = (self.nodes.len(), self.trial.rng.pick(&[0.0005, 0.002, 0.006]));
        for _ in 0..self.trial.rng.range(0..=1500) {
            self.now += Duration::from_micros(4000 / count as u64);
            let [me, peer] = [(); 2].map(|()| self.trial.rng.index(count));
            let Some(node) = &mut self.nodes[me] else {
                if self.trial.strikes("restart", 0.03) {
                    self.start(me)?;
                }
                continue;
            };
            if self.trial.strikes("long pause", odds) {
                node.paused_until = self.now + self.trial.rng.up_to(2 * SUSPECT_AFTER);
            }
            let is_awake = self.now >= node.paused_until;
            let path = &mut self.paths[me][peer];
            path.cut =
                if path.cut { self.trial.rng.chance(0.95) } else { self.trial.strikes("partition", odds) };
            if self.trial.strikes("lost packet", 0.03) {
                path.packets.pop_front();
            }
            if self.trial.strikes("failed ring", odds) {
                self.fail_ring(me, peer);
            } else if self.trial.strikes("crash", odds) {
                self.crash(me);
            } else if is_awake {
                let messages = self.trial.rng.pick(&[0, 0, 1, 3]);
                self.step(me, messages, &[0, 1, 4, usize::MAX, usize::MAX])?;
            }
        }
        Ok(())
    }

    /// Heals everything. Once all are in one view, each sends a last message, and the rings must fall silent.
    fn calm(&mut self) -> Result<(), Violation> {
        self.paths.iter_mut().flatten().for_each(|path| path.cut = false);
        let (count, mut quiet, mut last_sent) = (self.nodes.len(), 0, false);
        for _ in 0..MAX_CALM_PASSES {
            self.now += SUSPECT_AFTER / 10;
            let mut busy = false;
            for me in 0..count {
                if self.nodes[me].is_none() {
                    self.start(me)?;
                }
                self.step(me, usize::from(quiet == 12), &[usize::MAX])?;
                let wired = self.nodes[me].as_ref().and_then(|node| node.wired.as_ref());
                busy |= wired.is_some_and(|wired| wired.failed);
                busy |= self.paths[me].iter().any(|path| !path.writes.is_empty());
            }
            last_sent |= quiet == 12;
            let view = |me: usize| self.nodes[me].as_ref()?.topic.view().filter(|it| it.seats.len() == count);
            let is_whole = (0..count).all(|me| view(me).is_some() && view(me) == view(0));
            quiet = if is_whole && !busy { quiet + 1 } else { 0 };
            if last_sent && quiet > 2 {
                return Ok(());
            }
        }
        Err(violation("the topic never came to rest in one view"))
    }

    /// Cuts links at random, but for those within one majority, until some majority has a view that works.
    fn split(&mut self) -> Result<(), Violation> {
        let count = self.nodes.len();
        let outsiders = Vec::from_iter((0..(count - 1) / 2).map(|_| self.trial.rng.index(count)));
        for (one, other) in (0..count).flat_map(|one| (0..one).map(move |other| (one, other))) {
            let cut = (outsiders.contains(&one) || outsiders.contains(&other)) && self.trial.rng.chance(0.5);
            (self.paths[one][other].cut, self.paths[other][one].cut) = (cut, cut);
        }
        for _ in 0..MAX_CALM_PASSES {
            self.now += SUSPECT_AFTER / 10;
            (0..count).try_for_each(|me| self.step(me, 0, &[usize::MAX]))?;
            let view = |me: usize| self.nodes[me].as_ref()?.topic.view();
            let works = |it: &View| {
                let members = || it.seats.iter().map(|seat| seat.member);
                members().all(|me| view(me) == Some(it) && members().all(|peer| !self.paths[me][peer].cut))
            };
            if (0..count).filter_map(view).any(works) {
                return Ok(());
            }
        }
        Err(violation("a majority that is in touch never formed a view"))
    }

    fn fail_ring(&mut self, me: usize, peer: usize) {
        let Some(Node { topic, wired: Some(wired), .. }) = &mut self.nodes[me] else { return };
        let place = wired.view.seats.iter().position(|seat| seat.member == peer && peer != me);
        if let Some(place) = place.filter(|_| topic.view() == Some(&wired.view) && !wired.failed) {
            wired.failed = true;
            topic.ring_failed(place, self.now);
        }
    }

    /// One pass of a driver. From each peer it takes a number of packets and writes out of `limits`.
    fn step(&mut self, me: usize, messages: usize, limits: &[usize]) -> Result<(), Violation> {
        let Some(mut node) = self.nodes[me].take() else { return Ok(()) };
        match self.listen(me, &mut node, limits) {
            Err(TopicError::Behind) => {
                self.trial.fault("too far behind");
                self.logs.iter_mut().for_each(|logs| logs[me].clear());
                self.crash(me);
                return Ok(());
            }
            other => other.map_err(violation)?,
        }
        node.topic.poll(node.wired.as_mut().map(|wired| (&mut wired.ring, &wired.table)), self.now);
        if let Some(view) = node.topic.view().filter(|view| view.seats.len() > 1)
            && node.wired.as_ref().is_none_or(|wired| wired.view != *view)
        {
            let config = Config { members: view.seats.len(), ..self.config.ring };
            let place = view.seats.iter().take_while(|seat| seat.member != me).count();
            let (ring, table) = (Ring::new(config, place).map_err(violation)?, Rows::new(&config, place));
            node.wired = Some(Wired { view: view.clone(), ring, table, failed: false });
            self.trial.count("rings", 1);
        }
        for _ in 0..messages {
            if node.topic.has_room() {
                let words = [node.life, node.published].map(u64::to_le_bytes);
                node.topic.publish(Bytes::copy_from_slice(words.as_flattened()));
                node.published += 1;
            }
        }
        if let Some(wired) = node.wired.as_mut().filter(|it| !it.failed && node.topic.view().is_some()) {
            wired.ring.receive(&wired.table, usize::MAX).map_err(violation)?;
            node.topic.exchange(&mut wired.ring, &mut wired.table);
            self.push(me, wired);
        }
        while let Some(entry) = node.topic.next_entry() {
            self.hand(me, &mut node, entry)?;
        }
        while let Some((peer, packet)) = node.topic.poll_packet() {
            let path = &mut self.paths[me][peer];
            path.packets.extend((!path.cut).then_some(packet));
        }
        self.nodes[me] = Some(node);
        Ok(())
    }

    fn listen(&mut self, me: usize, node: &mut Node, limits: &[usize]) -> Result<(), TopicError> {
        for peer in 0..self.nodes.len() {
            let path = &mut self.paths[peer][me];
            for packet in path.packets.drain(..self.trial.rng.pick(limits).min(path.packets.len())) {
                node.topic.receive(peer, packet, self.now)?;
            }
            for _ in 0..self.trial.rng.pick(limits) {
                // A write waits for a view that this life has yet to start, unless its sender has moved on.
                let sender = self.nodes[peer].as_ref().and_then(|node| node.topic.view());
                let Some((view, offset, bytes)) = path.writes.front().filter(|_| !path.cut) else { break };
                match &mut node.wired {
                    Some(wired) if wired.view == *view => {
                        let place = view.seats.iter().take_while(|seat| seat.member != peer).count();
                        wired.table.rows[place][*offset..][..bytes.len()].copy_from_slice(bytes);
                        path.writes.pop_front();
                    }
                    _ if sender == Some(view) => break,
                    // A connection loses no write without all that follow it.
                    _ => {
                        let ended = view.clone();
                        path.writes.retain(|(view, ..)| *view != ended);
                    }
                }
            }
        }
        Ok(())
    }

    fn push(&mut self, me: usize, wired: &mut Wired) {
        for (place, seat) in wired.view.seats.iter().enumerate().filter(|(_, seat)| seat.member != me) {
            // One slot's worth goes with no ack ahead of it, so both kinds of batch occur.
            let ack = wired.ring.poll_ack(place, self.config.ring.slot_size + 1);
            let Some(push) = wired.ring.poll_push(place) else { continue };
            let own = &wired.table.rows[wired.table.me];
            let slots = push.slots.into_iter().filter(|range| !range.is_empty());
            let writes = (ack.map(|ack| (0, ack.encode().into())).into_iter())
                .chain(slots.map(|it| (it.start, own[it].to_vec())))
                .chain([(0, push.counters.encode().into())]);
            let path = &mut self.paths[me][seat.member];
            path.writes.extend(writes.map(|(offset, bytes)| (wired.view.clone(), offset, bytes)));
        }
    }

    fn hand(&mut self, me: usize, node: &mut Node, entry: Entry) -> Result<(), Violation> {
        self.trial.record((me, &entry));
        if self.config.ring.order == Order::Total || message(&entry).is_none() {
            let first = self.agreed.entry(entry.index).or_insert_with(|| entry.clone());
            ensure!(self.forgot || *first == entry, "{me} was handed {entry:?}, and another {first:?}");
        }
        if let Some(logs) = &mut self.logs
            && logs[me].last().is_none_or(|last| last.index < entry.index)
        {
            logs[me].push(entry.clone());
            logs[me].retain(|entry| entry.position >= node.topic.oldest_position());
        }
        self.trial.count("entries of topics", 1);
        node.handed.push(entry);
        Ok(())
    }

    fn check(self) -> Result<(), Violation> {
        let (nodes, is_total) =
            (Vec::from_iter(self.nodes.iter().flatten()), self.config.ring.order == Order::Total);
        let history = |node: &Node| -> Vec<Entry> {
            node.handed.iter().filter(|entry| is_total || message(entry).is_none()).cloned().collect()
        };
        let longest = nodes.iter().map(|node| history(node)).max_by_key(Vec::len).unwrap_or_default();
        ensure!(longest.windows(2).all(|pair| pair[0].index + 1 == pair[1].index), "a history has a gap");
        let is_whole = |entry: &Entry| match &entry.content {
            Content::View { members, .. } => members.len() == nodes.len(),
            Content::Message { .. } => true,
        };
        let first_lives = nodes.iter().all(|node| node.life <= nodes.len() as u64);
        let none_left = first_lives && longest.iter().all(is_whole);
        for node in &nodes {
            ensure!(longest.ends_with(&history(node)), "the living have different histories");
            let messages = Vec::from_iter(node.handed.iter().filter_map(message));
            ensure!(BTreeSet::from_iter(&messages).len() == messages.len(), "a message came twice");
            for sender in &nodes {
                let got = Vec::from_iter(messages.iter().filter(|it| it.0 == sender.life).map(|it| it.1));
                let all = Vec::from_iter(0..sender.published);
                let is_sound = match (none_left || node.life == sender.life, is_total) {
                    (true, _) => got == all,
                    (false, true) => all.ends_with(&got),
                    (false, false) => got.is_sorted(),
                };
                ensure!(is_sound && got.last() == all.last(), "life {} got {got:?} of {all:?}", node.life);
            }
        }
        Ok(())
    }
}
