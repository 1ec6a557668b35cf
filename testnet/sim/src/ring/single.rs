//! One ring, over writes that land late and in pieces, but in order on each path.
//!
//! Senders are eager, slow or silent, and members pause. In some runs one fails or writes nonsense, and
//! the survivors cut the order and go on in a new ring. Every message must be delivered once, intact
//! and in order, and the group must then fall silent.

use std::{collections::VecDeque, ops::Range};

use ducat_core::ring::{Config, Counters, Order, Ring, SendError};

use super::{Rows, violation};
use crate::{
    ensure,
    harness::{Trial, Violation},
};

const MAX_CALM_PASSES: usize = 5000;

/// Slots are read from the sender's row as they land, as a network card would read them.
enum Write {
    Slots(Range<usize>),
    Bytes(usize, Vec<u8>),
}

/// What outlives a ring.
#[derive(Default)]
struct User {
    name: usize,
    eagerness: f64,
    unsent: VecDeque<Vec<u8>>,
    /// All that it means to send.
    script: Vec<Vec<u8>>,
    delivered: Vec<(usize, Vec<u8>)>,
}

struct Member {
    user: User,
    ring: Ring,
    table: Rows,
    paths: Vec<VecDeque<Write>>,
    paused_until: u64,
}

struct Group<'t> {
    trial: &'t mut Trial,
    config: Config,
    members: Vec<Member>,
}

pub fn run(trial: &mut Trial) -> Result<(), Violation> {
    let rng = &mut trial.rng;
    let config = Config {
        members: rng.range(2..=5) as usize,
        slots: rng.pick(&[2, 3, 8, 13, 32]),
        slot_size: rng.pick(&[24, 32, 64]),
        order: rng.pick(&[Order::Total, Order::Total, Order::Total, Order::Fifo]),
    };
    let users = (0..config.members).map(|name| user(trial, &config, name)).collect();
    let mut group = Group::new(trial, config, users)?;
    group.storm()?;
    if config.order == Order::Total && config.members > 2 && group.trial.rng.chance(0.5) {
        group = group.lose_a_member()?;
        group.storm()?;
    }
    group.calm()?;
    group.check()
}

fn user(trial: &mut Trial, config: &Config, name: usize) -> User {
    let count = if trial.strikes("silent sender", 0.25) { 0 } else { trial.rng.range(1..=40) };
    let eagerness = if trial.strikes("slow sender", 0.3) { 0.05 } else { 0.9 };
    let message = |_| {
        let most = trial.rng.pick(&[8, config.max_message()]);
        (0..trial.rng.index(most + 1)).map(|_| trial.rng.u64() as u8).collect()
    };
    let script: Vec<Vec<u8>> = (0..count).map(message).collect();
    User { name, eagerness, unsent: script.clone().into(), script, delivered: Vec::new() }
}

impl<'t> Group<'t> {
    fn new(trial: &'t mut Trial, config: Config, users: Vec<User>) -> Result<Self, Violation> {
        let config = Config { members: users.len(), ..config };
        let member = |(me, user)| {
            Ok(Member {
                user,
                ring: Ring::new(config, me).map_err(violation)?,
                table: Rows::new(&config, me),
                paths: (0..config.members).map(|_| VecDeque::new()).collect(),
                paused_until: 0,
            })
        };
        let members = users.into_iter().enumerate().map(member).collect::<Result<_, Violation>>()?;
        Ok(Self { trial, config, members })
    }

    /// Runs single stages of random members.
    fn storm(&mut self) -> Result<(), Violation> {
        for step in 0..self.trial.rng.range(0..=2500) {
            let [me, peer] = [(); 2].map(|()| self.trial.rng.index(self.config.members));
            if self.trial.strikes("pause", 0.003) {
                self.members[me].paused_until = step + self.trial.rng.range(10..=300);
            }
            if step < self.members[me].paused_until {
                continue;
            }
            let limit = self.trial.rng.pick(&[1, 3, usize::MAX]);
            match self.trial.rng.index(7) {
                0 if self.trial.rng.chance(self.members[me].user.eagerness) => self.send(me, limit)?,
                1 => _ = self.members[me].receive(limit)?,
                2 => self.deliver(me, limit),
                3 => self.push(me, peer),
                4.. => self.land(me, peer, limit),
                _ => {}
            }
        }
        Ok(())
    }

    /// Runs everyone fairly until a pass in which nothing is written or learned.
    fn calm(&mut self) -> Result<(), Violation> {
        for _ in 0..MAX_CALM_PASSES {
            let mut busy = false;
            for me in 0..self.config.members {
                busy |= self.members[me].receive(usize::MAX)?;
                self.deliver(me, usize::MAX);
                self.send(me, usize::MAX)?;
                for peer in 0..self.config.members {
                    self.push(me, peer);
                    busy |= !self.members[me].paths[peer].is_empty();
                    self.land(me, peer, usize::MAX);
                }
            }
            if !busy {
                return Ok(());
            }
        }
        Err(violation("the group never fell silent"))
    }

    fn send(&mut self, me: usize, limit: usize) -> Result<(), Violation> {
        let Member { user, ring, table, .. } = &mut self.members[me];
        for _ in 0..limit {
            let Some(message) = user.unsent.front() else { break };
            match ring.send(table, message.len(), |slot| slot.copy_from_slice(message)) {
                Err(SendError::Full) => {
                    self.trial.fault("full ring");
                    break;
                }
                other => other.map_err(violation)?,
            }
            self.trial.count("messages over one slot", u64::from(message.len() > self.config.slot_size));
            user.unsent.pop_front();
        }
        Ok(())
    }

    fn deliver(&mut self, me: usize, limit: usize) {
        for _ in 0..limit {
            let (member, mut message) = (&mut self.members[me], Vec::new());
            let Some(sender) = member.ring.deliver(&member.table, &mut message) else { break };
            let name = self.members[sender].user.name;
            self.trial.record((me, name, &message));
            self.trial.count("deliveries", 1);
            self.members[me].user.delivered.push((name, message));
        }
    }

    fn push(&mut self, me: usize, peer: usize) {
        if me == peer {
            return;
        }
        if self.trial.rng.chance(0.5)
            && let Some(ack) = self.members[me].ring.poll_ack(peer, 1)
        {
            self.trial.count("acks ahead of a batch", 1);
            self.write_counters(me, peer, ack);
        }
        let member = &mut self.members[me];
        let Some(push) = member.ring.poll_push(peer) else { return };
        self.trial.count("batches that wrap", u64::from(!push.slots[1].is_empty()));
        member.paths[peer].extend(push.slots.into_iter().filter(|range| !range.is_empty()).map(Write::Slots));
        self.write_counters(me, peer, push.counters);
    }

    fn write_counters(&mut self, me: usize, peer: usize, counters: Counters) {
        let bytes = counters.encode();
        let split =
            if self.trial.strikes("torn counters", 0.2) { self.trial.rng.index(bytes.len()) } else { 0 };
        let mut pieces = [Write::Bytes(0, bytes[..split].into()), Write::Bytes(split, bytes[split..].into())];
        self.trial.rng.shuffle(&mut pieces);
        self.members[me].paths[peer].extend(pieces);
    }

    fn land(&mut self, from: usize, to: usize, limit: usize) {
        for _ in 0..limit {
            let (offset, bytes) = match self.members[from].paths[to].pop_front() {
                Some(Write::Slots(range)) => {
                    (range.start, self.members[from].table.rows[from][range].to_vec())
                }
                Some(Write::Bytes(offset, bytes)) => (offset, bytes),
                None => break,
            };
            self.members[to].table.rows[from][offset..offset + bytes.len()].copy_from_slice(&bytes);
        }
    }

    fn lose_a_member(mut self) -> Result<Self, Violation> {
        let lost = self.trial.rng.index(self.config.members);
        let survivors: Vec<_> = (0..self.config.members).filter(|&member| member != lost).collect();
        self.trial.fault("failed member");
        if self.trial.strikes("nonsense", 0.4) {
            let mut values = [(); 4].map(|()| self.trial.rng.range(0..=50));
            values[self.trial.rng.index(4)] = self.trial.rng.range(1 << 20..=u64::MAX);
            let [published, rounds, received, released] = values;
            let bytes = Counters { published, rounds, received, released }.encode();
            let victim = &mut self.members[survivors[0]];
            victim.table.rows[lost][..bytes.len()].copy_from_slice(&bytes);
            let blamed = victim.ring.receive(&victim.table, usize::MAX).err().map(|fault| fault.member);
            ensure!(blamed == Some(lost), "nonsense from {lost} was blamed on {blamed:?}");
        }
        let least = survivors.iter().map(|&me| self.members[me].ring.freeze()).min().unwrap_or(0);
        for &me in &survivors {
            let Member { user, ring, table, .. } = &mut self.members[me];
            ring.cut(table, least).into_iter().rev().for_each(|message| user.unsent.push_front(message));
            self.deliver(me, usize::MAX);
        }
        let mut users: Vec<_> = self.members.into_iter().map(|member| member.user).collect();
        let lost = users.remove(lost);
        for user in &users {
            ensure!(user.delivered == users[0].delivered, "survivors disagree at the cut");
            ensure!(
                user.delivered.starts_with(&lost.delivered),
                "the failed member delivered something else"
            );
            ensure!(lost.script.starts_with(&user.heard_from(lost.name)), "the failed member was misheard");
        }
        Self::new(self.trial, self.config, users)
    }

    fn check(self) -> Result<(), Violation> {
        let total = self.config.order == Order::Total;
        for Member { user, ring, .. } in &self.members {
            self.trial.count("nulls", ring.nulls());
            ensure!(!total || user.delivered == self.members[0].user.delivered, "the orders differ");
            for Member { user: sender, .. } in &self.members {
                let expected: &[_] = if total || sender.name != user.name { &sender.script } else { &[] };
                let (me, from) = (user.name, sender.name);
                ensure!(user.heard_from(from) == expected, "{me} did not deliver what {from} sent");
            }
        }
        Ok(())
    }
}

impl Member {
    fn receive(&mut self, limit: usize) -> Result<bool, Violation> {
        self.ring.receive(&self.table, limit).map_err(violation)
    }
}

impl User {
    fn heard_from(&self, name: usize) -> Vec<Vec<u8>> {
        self.delivered.iter().filter(|(from, _)| *from == name).map(|(_, message)| message.clone()).collect()
    }
}
