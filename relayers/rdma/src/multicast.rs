//! A ring's machine joined to its memory and connections.

use std::{collections::BTreeMap, ops::Range};

use ducat_core::ring::{Config, Message, Ring, SendError, Table};
use ducat_fabric::{Connection, Fabric, Source};

use crate::Error;

/// Two runs of slots, and the counters.
const WRITES_IN_PUSH: usize = 3;
/// A batch of this many bytes takes longer to write than an acknowledgement of its own.
const LONG_BATCH: usize = 64 << 10;

struct Rows {
    own: Source,
    peers: BTreeMap<usize, Connection>,
}

impl Table for Rows {
    fn read(&self, member: usize, offset: usize, into: &mut [u8]) {
        match self.peers.get(&member) {
            Some(connection) => connection.read(offset, into),
            None => self.own.read(offset, into),
        }
    }

    fn edit(&mut self, range: Range<usize>, edit: impl FnOnce(&mut [u8])) {
        self.own.edit(range, edit);
    }
}

/// One member of a group. Join each of its [`connection`](Self::connection)s to the peer's, then loop
/// over `receive`, `deliver`, `send` and `flush`, with [`Fabric::sleep`] when none has work. One thread
/// can serve many groups.
pub struct Multicast {
    ring: Ring,
    rows: Rows,
}

impl Multicast {
    /// Registers this member's row, and a row for each peer to write to.
    pub fn new(fabric: &Fabric, config: Config, me: usize) -> Result<Self, Error> {
        let ring = Ring::new(config, me)?;
        let own = Source::new(config.row_len())?;
        let peers = (0..config.members).filter(|&peer| peer != me);
        let peers =
            peers.map(|peer| Ok((peer, Connection::new(fabric, &own)?))).collect::<Result<_, Error>>()?;
        Ok(Self { ring, rows: Rows { own, peers } })
    }

    /// The connection to one member. It panics if that is not a peer.
    pub fn connection(&mut self, peer: usize) -> &mut Connection {
        self.rows.peers.get_mut(&peer).expect("no such peer")
    }

    /// What to sleep on.
    pub fn connections(&self) -> impl Iterator<Item = &Connection> {
        self.rows.peers.values()
    }

    /// Whether every peer is connected.
    pub fn is_ready(&self) -> bool {
        self.connections().all(Connection::is_ready)
    }

    /// The machine, to ask it about nulls and stalls.
    pub fn ring(&self) -> &Ring {
        &self.ring
    }

    /// Has `build` fill a message of `len` bytes in registered memory. It leaves with the next flush.
    pub fn send(&mut self, len: usize, build: impl FnOnce(&mut [u8])) -> Result<(), SendError> {
        self.ring.send(&mut self.rows, len, build)
    }

    /// Takes up to `limit` messages from each peer. Returns whether anything happened.
    pub fn receive(&mut self, limit: usize) -> Result<bool, Error> {
        let mut busy = false;
        for (&member, connection) in &mut self.rows.peers {
            busy |= connection.progress().map_err(|error| Error::Connection { member, error })?;
        }
        Ok(self.ring.receive(&self.rows, limit)? || busy)
    }

    /// Copies the next message out, and returns its sender.
    pub fn deliver(&mut self, message: &mut Vec<u8>) -> Option<usize> {
        self.ring.deliver(&self.rows, message)
    }

    /// Lends the next message in its slots, for a reader that trusts the peers and needs no copy.
    pub fn deliver_in_place(&mut self) -> Option<Message<'_, impl Table>> {
        self.ring.deliver_in_place(&self.rows)
    }

    /// Writes all that is new to each peer whose queue has room. Returns whether no peer was left out.
    pub fn flush(&mut self) -> Result<bool, Error> {
        for (&member, connection) in &mut self.rows.peers {
            if connection.room() > WRITES_IN_PUSH
                && let Some(ack) = self.ring.poll_ack(member, LONG_BATCH)
            {
                connection.signal(0, &ack.encode()).map_err(|error| Error::Connection { member, error })?;
            }
        }
        let mut complete = true;
        for (&member, connection) in &mut self.rows.peers {
            if connection.room() < WRITES_IN_PUSH {
                complete &= !self.ring.owes(member);
            } else if let Some(push) = self.ring.poll_push(member) {
                let mut slots = push.slots.into_iter().filter(|range| !range.is_empty());
                slots
                    .try_for_each(|range| connection.write(range))
                    .and_then(|()| connection.signal(0, &push.counters.encode()))
                    .map_err(|error| Error::Connection { member, error })?;
            }
        }
        Ok(complete)
    }

    pub(crate) fn parts(&mut self) -> (&mut Ring, &mut impl Table) {
        (&mut self.ring, &mut self.rows)
    }
}
