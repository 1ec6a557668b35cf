//! What one member heard while three real ones ran, on each transport of the broadcast library.

use std::collections::VecDeque;
use std::time::Duration;

use bytes::Bytes;
use ducat_core::broadcast::Order;
use ducat_core::broadcast::group::{Effect, Packet};
use ducat_core::groupcast::log::{Action, Options, Replica, Request};
use ducat_core::groupcast::{Config, SequencerId, Stamp};
use ducat_core::ring::Ring;
use ducat_core::ring::topic::{Content, Entry, Topic};
use ducat_formats::cast::{PAUSE, Rows, member};

use crate::{pack, put, step};

pub fn write() {
    put("group_member", "unordered-1", &group(Order::None)[0]);
    let [heard, log] = group(Order::Total);
    put("group_member", "ordered-1", &heard);
    // An owner, a life, a position, a count of own messages, and the next position of the agreed stream.
    let checkpoint = [&[0][..], &[7; 4], &[9; 8], &[0; 16], &[0xff; 4], &[0; 8]].concat();
    put("group_member", "log-1", [log, step(0, &checkpoint), heard].concat());
    put("sequenced_member", "new-leader-1", sequenced());
    put("topic_member", "first-view-1", topic(0));
    put("topic_member", "log-1", topic(1));
}

/// What member 0 heard, and what it logged.
fn group(order: Order) -> [Vec<u8>; 2] {
    let (mut members, mut heard, mut log) = ([0, 1, 2].map(|me| member(me, order)), Vec::new(), Vec::new());
    members.iter_mut().for_each(|member| member.broadcast("own".into()).unwrap());
    for now in [0, 1, 2].map(|pauses| PAUSE * pauses) {
        let mut queue = VecDeque::from([0, 1, 2].map(|me| (me, None::<(usize, Packet)>)));
        while let Some((me, input)) = queue.pop_front() {
            if let Some((from, packet)) = input {
                if me == 0 {
                    heard.extend(step(from, &[&[1][..], &[0; 13], &packet.to_bytes()].concat()));
                }
                members[me].receive(now, from, packet);
            }
            while let Some(effect) = members[me].poll(now) {
                let (to, packet) = match effect {
                    Effect::Send { to, packet } => (vec![to], packet),
                    Effect::Broadcast(packet) => (vec![(me + 1) % 3, (me + 2) % 3], packet),
                    Effect::Store(batch) => {
                        let records = batch.records().iter().filter(|_| me == 0);
                        log.extend(records.flat_map(|record| step(0, &record.to_bytes())));
                        members[me].stored(now, batch.confirm());
                        continue;
                    }
                    Effect::Load(..) | Effect::Deliver(_) => continue,
                };
                queue.extend(to.into_iter().map(|to| (to, Some((me, packet.clone())))));
            }
        }
        heard.extend(step(0, &[]));
    }
    [heard, log]
}

/// A sequencer joins, the leader loses a request and then fails, and member 1 takes over.
fn sequenced() -> Vec<u8> {
    let options = Options { announce: true, ..Options::default() };
    let mut members = [0, 1, 2].map(|me| Replica::new(Config::default(), options, 3, me, ()).unwrap());
    let mut heard = step(0, &pack(&(1u8, 0u8, 5u64, [6u8; 32])));
    for turn in 1..14u64 {
        let (now, number) = (Duration::from_millis(100 * turn), turn.saturating_sub(4));
        let stamp = Stamp { sequencer: SequencerId { name: 1, life: 1 }, clock: turn, numbers: [number; 8] };
        let operation = Bytes::from_static(b"\x02\0\0\0hi");
        let request = (number > 0).then_some(Request { client: 2, number, operation });
        heard.extend([step(3, &[]), step(1, &pack(&(1u8, stamp, &request)))].concat());
        let live = usize::from(turn > 7)..3;
        for me in live.clone().filter(|&me| (me, turn) != (0, 6)) {
            members[me].receive(now, &stamp, request.clone());
        }
        let mut queue = VecDeque::from_iter(live.clone());
        while let Some(me) = queue.pop_front() {
            while let Some(action) = members[me].poll(now) {
                let Action::Send { to, packet } = action else { continue };
                if to == 1 {
                    heard.extend(step(me, &pack(&(1u8, 1u8, &packet))));
                }
                members[to].hear(now, me, packet);
                queue.extend(live.contains(&to).then_some(to));
            }
        }
    }
    heard
}

/// The members form a view. Member 0 has logged so many of the others' three entries.
fn topic(logged: usize) -> Vec<u8> {
    let view = Entry { index: 0, position: 0, content: Content::View { number: 1, members: vec![0, 1, 2] } };
    let content = Content::Message { sender: 1, payload: "hi".into() };
    let message = |position| Entry { index: position + 1, position, content: content.clone() };
    let history = [view, message(0), message(1)];
    let framed = |kind, body: Vec<u8>| step(kind, &[&[1][..], &[0; 8], &body].concat());
    let mut heard = Vec::from_iter(history[..logged].iter().flat_map(|entry| framed(0, pack(entry))));
    let start = |me| Topic::new(ducat_rdma::probe::config(me), history[..[logged, 3, 3][me]].into()).unwrap();
    let (mut members, mut queue) = ([0, 1, 2].map(start), VecDeque::from([(0, None), (1, None), (2, None)]));
    while let Some((me, input)) = queue.pop_front() {
        if let Some((from, packet)) = input {
            heard.extend(if me == 0 { framed(from, pack(&(0u8, &packet))) } else { Vec::new() });
            members[me].receive(from, packet, Duration::ZERO).unwrap();
        }
        members[me].poll(None::<(&mut Ring, &Rows)>, Duration::ZERO);
        while let Some((to, packet)) = members[me].poll_packet() {
            queue.push_back((to, Some((me, packet))));
        }
    }
    heard
}
