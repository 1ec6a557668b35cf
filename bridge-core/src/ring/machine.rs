use std::{collections::VecDeque, ops::Range};

use super::{
    COUNTERS_LEN, Config, ConfigError, Counters, Message, Order, Table,
    row::{HEAD_LEN, Head},
};

/// Keeps positions, which are rounds times members, far from overflow.
const MAX_ROUNDS: u64 = 1 << 55;

/// A peer wrote what no correct member writes. Nothing of it was delivered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("member {member} {what}")]
pub struct Fault {
    pub member: usize,
    pub what: &'static str,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SendError {
    #[error("the ring is full")]
    Full,
    #[error("a message of {len} bytes is over the ring's limit of {limit}")]
    TooLarge { len: usize, limit: usize },
    #[error("the ring is frozen for a change of membership")]
    Frozen,
}

/// The writes that bring one peer up to date. They must land in order, after all earlier ones.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Push {
    /// Parts of this member's row, to copy to the same offsets. The second is empty unless it wraps.
    pub slots: [Range<usize>; 2],
    /// To write last, at offset 0.
    pub counters: Counters,
}

/// A checked message whose bytes are still in its sender's row.
#[derive(Clone, Copy, Debug)]
struct Waiting {
    round: u64,
    slot: u64,
    len: usize,
}

#[derive(Clone, Debug, Default)]
struct Member {
    heard: Counters,
    told: Counters,
    /// Its slots that were checked here; for this member, filled.
    slots: u64,
    /// Its rounds that are complete here.
    rounds: u64,
    /// Its slots that this member has finished with.
    released: u64,
    waiting: VecDeque<Waiting>,
}

/// One member of one group, for as long as the membership stays the same.
#[derive(Clone, Debug)]
pub struct Ring {
    config: Config,
    me: usize,
    members: Vec<Member>,
    /// Every member has everything before this position.
    stable: u64,
    /// With [`Order::Fifo`], the sender to look at first.
    turn: usize,
    frozen: bool,
    nulls: u64,
}

impl Ring {
    pub fn new(config: Config, me: usize) -> Result<Self, ConfigError> {
        config.check(me)?;
        let members = vec![Member::default(); config.members];
        Ok(Self { config, me, members, stable: 0, turn: 0, frozen: false, nulls: 0 })
    }

    /// Takes slots for `len` bytes, which `build` fills in place.
    pub fn send(
        &mut self,
        table: &mut impl Table,
        len: usize,
        build: impl FnOnce(&mut [u8]),
    ) -> Result<(), SendError> {
        let config = self.config;
        if self.frozen {
            return Err(SendError::Frozen);
        }
        if len > config.max_message() {
            return Err(SendError::TooLarge { len, limit: config.max_message() });
        }
        let Member { slots: next, rounds: round, .. } = self.members[self.me];
        let (needed, before_wrap) = (config.slots_for(len), config.slots_before_wrap(next));
        let slot = if needed > before_wrap { next + before_wrap } else { next };
        if slot + needed - self.reusable() > config.slots as u64 {
            return Err(SendError::Full);
        }
        if slot != next {
            let offset = config.offset(next);
            table.edit(offset..offset + HEAD_LEN, |bytes| Head { round, len: Head::PADDING }.write(bytes));
        }
        let offset = config.offset(slot);
        table.edit(offset..offset + HEAD_LEN + len, |bytes| {
            Head { round, len: len as u64 }.write(bytes);
            build(&mut bytes[HEAD_LEN..]);
        });
        let own = &mut self.members[self.me];
        (own.slots, own.rounds) = (slot + needed, round + 1);
        match config.order {
            Order::Total => own.waiting.push_back(Waiting { round, slot, len }),
            Order::Fifo => own.released = own.slots,
        }
        Ok(())
    }

    /// Looks at every peer's row, takes up to `limit` messages from each, and sends the nulls that
    /// they need. Returns whether anything was new.
    pub fn receive(&mut self, table: &impl Table, limit: usize) -> Result<bool, Fault> {
        if self.frozen {
            return Ok(false);
        }
        let mut news = false;
        for member in self.peers() {
            let fault = |what| Fault { member, what };
            news |= self.read_counters(table, member).map_err(fault)?;
            news |= self.read_slots(table, member, limit).map_err(fault)?;
        }
        if self.config.order == Order::Total {
            self.send_nulls();
            let heard = self.peers().map(|peer| self.members[peer].heard.received);
            self.stable = heard.fold(self.received(), u64::min);
        }
        Ok(news)
    }

    /// Copies the next message into `message`, frees its slots, and returns its sender.
    pub fn deliver(&mut self, table: &impl Table, message: &mut Vec<u8>) -> Option<usize> {
        let delivered = self.deliver_in_place(table)?;
        delivered.copy_to(message);
        Some(delivered.sender)
    }

    /// Lends the next message where it lies. Its sender learns that the slots are free only from a
    /// later push, which the loan rules out while it lasts.
    pub fn deliver_in_place<'a, T: Table>(&'a mut self, table: &'a T) -> Option<Message<'a, T>> {
        let count = self.config.members;
        let sender = match self.config.order {
            Order::Fifo => (self.turn..self.turn + count)
                .map(|member| member % count)
                .find(|&member| !self.members[member].waiting.is_empty())?,
            Order::Total => {
                let next =
                    |member: usize| Some(self.position(member, self.members[member].waiting.front()?.round));
                let position = (0..count).filter_map(next).min().filter(|&next| next < self.stable)?;
                (position % count as u64) as usize
            }
        };
        self.turn = sender + 1;
        let waiting = self.members[sender].waiting.pop_front()?;
        self.members[sender].released = waiting.slot + self.config.slots_for(waiting.len);
        Some(self.message(table, sender, waiting))
    }

    /// The counters that `peer` can have ahead of the next [`Push`], if that has at least `bytes` of
    /// slots. The whole group may be waiting for them, and behind a long write they would be late.
    pub fn poll_ack(&mut self, peer: usize, bytes: usize) -> Option<Counters> {
        let (all, told) = (self.counters_for(peer), self.members[peer].told);
        if ((all.published - told.published) as usize * self.config.slot_size) < bytes {
            return None;
        }
        // Only the nulls before the first message that the peer lacks can be told without it.
        let own = &self.members[self.me].waiting;
        let first_untold = own.get(own.partition_point(|waiting| waiting.slot < told.published));
        let rounds = first_untold.map_or(told.rounds, |waiting| waiting.round);
        self.members[peer].told = Counters { published: told.published, rounds, ..all };
        Some(self.members[peer].told).filter(|ack| *ack != told)
    }

    /// All that `peer` has not been told, as one batch. Call it only when the writes can be made.
    pub fn poll_push(&mut self, peer: usize) -> Option<Push> {
        let (counters, told) = (self.counters_for(peer), self.members[peer].told);
        if counters == told {
            return None;
        }
        self.members[peer].told = counters;
        let fresh = counters.published - told.published;
        let first = fresh.min(self.config.slots_before_wrap(told.published));
        let range = |slot, count: u64| {
            let start = self.config.offset(slot);
            start..start + count as usize * self.config.slot_size
        };
        Some(Push { slots: [range(told.published, first), range(0, fresh - first)], counters })
    }

    /// Whether [`poll_push`](Self::poll_push) has something for `peer`.
    pub fn owes(&self, peer: usize) -> bool {
        self.counters_for(peer) != self.members[peer].told
    }

    /// This member's slots that `peer` has yet to release. A peer that holds the same ones for long has stalled.
    pub fn held_by(&self, peer: usize) -> Range<u64> {
        self.members[peer].heard.released..self.members[self.me].slots
    }

    /// How many rounds this member has passed with a null.
    pub fn nulls(&self) -> u64 {
        self.nulls
    }

    /// Stops sending and receiving, because a member failed. Returns the position that this one has
    /// reached, to tell the other survivors.
    pub fn freeze(&mut self) -> u64 {
        self.frozen = true;
        self.received()
    }

    /// Ends the total order at the least position that the survivors froze at. Once each has called
    /// [`deliver`](Self::deliver) until it is empty, all have delivered the same messages, which include
    /// any that a failed member delivered. Returns this member's other messages, to send in a new ring.
    pub fn cut(&mut self, table: &impl Table, least: u64) -> Vec<Vec<u8>> {
        self.stable = least.min(self.freeze());
        let own = self.members[self.me].waiting.iter();
        own.filter(|waiting| self.position(self.me, waiting.round) >= self.stable)
            .map(|&waiting| {
                let mut message = Vec::new();
                self.message(table, self.me, waiting).copy_to(&mut message);
                message
            })
            .collect()
    }

    fn peers(&self) -> impl Iterator<Item = usize> + use<> {
        let me = self.me;
        (0..self.config.members).filter(move |&member| member != me)
    }

    fn position(&self, member: usize, round: u64) -> u64 {
        round * self.config.members as u64 + member as u64
    }

    fn received(&self) -> u64 {
        let next = |(index, member): (usize, &Member)| self.position(index, member.rounds);
        self.members.iter().enumerate().map(next).min().unwrap_or(0)
    }

    /// Every member has finished with this member's slots below this.
    pub(super) fn reusable(&self) -> u64 {
        let released = self.peers().map(|peer| self.members[peer].heard.released);
        released.fold(self.members[self.me].released, u64::min)
    }

    pub(super) fn filled(&self) -> u64 {
        self.members[self.me].slots
    }

    fn counters_for(&self, peer: usize) -> Counters {
        let own = &self.members[self.me];
        let received = if self.config.order == Order::Total { self.received() } else { 0 };
        Counters { published: own.slots, rounds: own.rounds, received, released: self.members[peer].released }
    }

    fn message<'a, T>(&self, table: &'a T, sender: usize, waiting: Waiting) -> Message<'a, T> {
        let start = self.config.offset(waiting.slot) + HEAD_LEN;
        Message { sender, table, bytes: start..start + waiting.len }
    }

    fn read_counters(&mut self, table: &impl Table, peer: usize) -> Result<bool, &'static str> {
        let mut bytes = [0; COUNTERS_LEN];
        table.read(peer, 0, &mut bytes);
        let Member { heard, told, .. } = self.members[peer];
        let Some(new) = Counters::decode(&bytes).filter(|new| *new != heard) else { return Ok(false) };
        let slots = self.config.slots as u64;
        // Each member can run at most one ring ahead of the one before it.
        let lead = self.config.members as u64 * (slots + 1);
        let most_rounds = match self.config.order {
            Order::Total => MAX_ROUNDS.min(self.members[self.me].rounds + lead),
            Order::Fifo => new.published,
        };
        if !new.follows(&heard) {
            Err("turned a counter back")
        } else if new.published > told.released + slots {
            Err("published more slots than were free")
        } else if new.released > told.published {
            Err("released slots that it was never sent")
        } else if new.received > self.position(self.me, told.rounds) {
            Err("acknowledged rounds that it was never sent")
        } else if new.rounds > most_rounds {
            Err("ran too many rounds ahead")
        } else {
            self.members[peer].heard = new;
            Ok(true)
        }
    }

    fn read_slots(&mut self, table: &impl Table, peer: usize, limit: usize) -> Result<bool, &'static str> {
        let (config, member) = (self.config, &mut self.members[peer]);
        let mut taken = 0;
        while member.slots < member.heard.published && taken < limit {
            let slot = member.slots;
            let Head { round, len } = Head::read(table, peer, config.offset(slot));
            let unread = member.heard.published - slot;
            let before_wrap = config.slots_before_wrap(slot);
            if len == Head::PADDING && before_wrap < unread {
                member.slots += before_wrap;
                continue;
            }
            if len > config.max_message() as u64 || config.slots_for(len as usize) > unread.min(before_wrap) {
                return Err("wrote a message that overruns its slots");
            }
            if !(member.rounds..member.heard.rounds).contains(&round) {
                return Err("wrote a message in the wrong round");
            }
            member.waiting.push_back(Waiting { round, slot, len: len as usize });
            (member.slots, member.rounds) = (slot + config.slots_for(len as usize), round + 1);
            taken += 1;
        }
        if member.slots == member.heard.published {
            member.rounds = member.heard.rounds;
        }
        Ok(taken > 0)
    }

    /// Passes every turn of this member that comes before a message it has received.
    fn send_nulls(&mut self) {
        let needed = self
            .peers()
            .filter_map(|peer| Some(self.members[peer].waiting.back()?.round + u64::from(self.me < peer)));
        let own = self.members[self.me].rounds;
        let rounds = needed.fold(own, u64::max);
        self.nulls += rounds - own;
        self.members[self.me].rounds = rounds;
    }
}
