//! What a member of the broadcast library hears and reads back, on each transport.

use std::time::Duration;

use bytes::Bytes;
use ducat_core::broadcast::group::{Effect, Packet, Record};
use ducat_core::broadcast::{Config, Durability, Group, Order};
use ducat_net::broadcast::probe;
use ducat_stake::Committee;

use crate::cluster::Rows;
use crate::{Outcome, steps, why};

/// How long the pause of a member over TCP is.
pub const PAUSE: Duration = Duration::from_millis(500);

/// One of three members over TCP.
pub fn member(me: usize, order: Order) -> Group {
    let config = Config { order, durability: Durability::Logged, ..Config::default() };
    Group::new(config, Committee::crash_only(vec![1; 3]).unwrap(), me, 0, Duration::ZERO).unwrap()
}

/// Member 0, with order and without. The first steps of kind 0 are its log, and later ones are pauses.
/// Kinds 1 and 2 are frames from those members. They count as read if another's message is delivered.
pub fn group_member(bytes: &[u8]) -> Outcome {
    let (steps, mut outcome) = (steps(bytes), Err("no message came of them".into()));
    let (log, steps) = steps.split_at(steps.iter().take_while(|(kind, _)| kind % 3 == 0).count());
    for order in [Order::None, Order::Total] {
        let (mut group, mut now) = (member(0, order), Duration::ZERO);
        if let Some(checkpoint) = log.iter().rev().find_map(|(_, record)| record.strip_prefix(&[0])) {
            probe::resume(checkpoint, &mut group)?;
        }
        for (_, record) in log.iter().filter(|(_, record)| !record.starts_with(&[0])) {
            group.restore(Record::decode(Bytes::copy_from_slice(record)).map_err(why)?);
        }
        let _it_may_be_full = group.broadcast("own".into());
        for &(kind, frame) in steps {
            match usize::from(kind % 3) {
                0 => now += PAUSE,
                from => {
                    let packet = Packet::decode(probe::body(Bytes::copy_from_slice(frame))?).map_err(why)?;
                    group.receive(now, from, packet);
                }
            }
            while let Some(effect) = group.poll(now) {
                match effect {
                    Effect::Store(batch) => group.stored(now, batch.confirm()),
                    Effect::Load(channel, load) => group.loaded(channel, load, Vec::new()),
                    Effect::Deliver(it) if it.messages.iter().any(|(sender, _)| *sender > 0) => {
                        outcome = Ok(())
                    }
                    _ => {}
                }
            }
        }
    }
    outcome
}

pub fn sequenced_member(bytes: &[u8]) -> Outcome {
    ducat_sequencer::probe::replica(&steps(bytes))
}

pub fn topic_member(bytes: &[u8]) -> Outcome {
    ducat_rdma::probe::member::<Rows>(&steps(bytes))
}
