//! A member with no sockets, for `ducat-formats` and the fuzz targets.

use std::time::Duration;

use ducat_core::groupcast::log::Replica;

use super::driver::Control;
use super::stream::Reader;
use super::{LOG, MAX_PACKET};
use crate::{ReceiverConfig, wire};

/// The second of three members. A step of kind 0 or 2 is a packet from that member, 1 a stamp with its
/// request, and 3 a pause of 100 ms. They count as read if a message is delivered.
pub fn replica(steps: &[(u8, &[u8])]) -> Result<(), String> {
    let mut replica = Replica::new(ReceiverConfig::default(), LOG, 3, 1, ()).expect("it is a member");
    let (mut now, mut read, mut reader) = (Duration::ZERO, 0, Reader::new(4, 100));
    let mut outcome = Err("no message came of them".into());
    for &(kind, bytes) in steps {
        match kind % 4 {
            1 => {
                let (stamp, request) = wire::decode(bytes)?;
                replica.receive(now, &stamp, request);
            }
            3 => now += Duration::from_millis(100),
            from => match wire::decode_within(MAX_PACKET, bytes)? {
                Control::Key(secret) => drop(secret.key()),
                Control::Log(packet) => replica.hear(now, from.into(), packet),
            },
        }
        while replica.poll(now).is_some() {}
        for request in replica.committed(read).ok_or("it lacks what the others no longer keep")? {
            read += 1;
            reader.read(request.number, &request.operation, |_| outcome = Ok(()));
        }
    }
    outcome
}
