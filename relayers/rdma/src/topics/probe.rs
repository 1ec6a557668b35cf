//! A member of a topic with no ring and no disk, for `ducat-formats` and the fuzz targets.

use std::time::Duration;

use ducat_core::ring::{
    self, Order, Ring, Table,
    topic::{Topic, TopicConfig},
};

use super::{Digest, driver::Frame, unpack};

/// The settings of one of three members.
pub fn config(me: usize) -> TopicConfig {
    let ring = ring::Config { members: 3, slots: 4, slot_size: 64, order: Order::Total };
    TopicConfig { ring, me, life: 7, suspect_after: Duration::from_secs(1), keep: 2, catch_up: 2 }
}

/// Member 0, in a group whose digest is zeros. The first steps of kind 0 are its log, and later ones are
/// pauses. Kinds 1 and 2 are frames from those members. They count as read if a view starts.
pub fn member<T: Table>(steps: &[(u8, &[u8])]) -> Result<(), String> {
    let (log, steps) = steps.split_at(steps.iter().take_while(|(kind, _)| kind % 3 == 0).count());
    let logged = log.iter().map(|(_, record)| unpack(record, &Digest::default(), "members"));
    let mut topic =
        Topic::new(config(0), logged.collect::<Result<_, _>>()?).map_err(|why| why.to_string())?;
    let mut now = Duration::ZERO;
    for &(kind, bytes) in steps {
        match usize::from(kind % 3) {
            0 => now += config(0).heartbeat(),
            from => match unpack(bytes, &Digest::default(), "terms")? {
                Frame::Topic(packet) => topic.receive(from, packet, now).map_err(|why| why.to_string())?,
                Frame::Greeting { .. } => topic.ring_failed(from, now),
                Frame::Goodbye => topic.connection_changed(from),
            },
        }
        topic.poll(None::<(&mut Ring, &T)>, now);
        while topic.poll_packet().is_some() || topic.next_entry().is_some() {}
    }
    if topic.view().is_some() { Ok(()) } else { Err("no view came of them".into()) }
}
