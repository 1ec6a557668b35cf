use std::ops::Range;

use ducat_core::ring::{Config, Counters, Order, Ring, SendError, Table};

const CONFIG: Config = Config { members: 2, slots: 8, slot_size: 32, order: Order::Total };

/// The table of member 0.
struct Rows([Vec<u8>; 2]);

impl Table for Rows {
    fn read(&self, member: usize, offset: usize, into: &mut [u8]) {
        into.copy_from_slice(&self.0[member][offset..][..into.len()]);
    }

    fn edit(&mut self, range: Range<usize>, edit: impl FnOnce(&mut [u8])) {
        edit(&mut self.0[0][range]);
    }
}

impl Rows {
    fn peer_says(&mut self, [published, rounds, received, released]: [u64; 4]) {
        self.0[1][..40].copy_from_slice(&Counters { published, rounds, received, released }.encode());
    }

    fn peer_writes(&mut self, slot: usize, round: u64, len: u64) {
        self.0[1][64 + slot * 32..][..16].copy_from_slice(&[round.to_le_bytes(), len.to_le_bytes()].concat());
    }
}

fn start() -> (Ring, Rows) {
    (Ring::new(CONFIG, 0).unwrap(), Rows([vec![0; CONFIG.row_len()], vec![0; CONFIG.row_len()]]))
}

#[test]
fn what_is_ready_goes_in_one_write_and_a_full_ring_refuses() {
    let (mut ring, mut rows) = start();
    assert_eq!(ring.send(&mut rows, 113, |_| {}), Err(SendError::TooLarge { len: 113, limit: 112 }));
    (0..8).for_each(|_| ring.send(&mut rows, 16, |slot| slot.fill(1)).unwrap());
    assert_eq!(ring.send(&mut rows, 0, |_| {}), Err(SendError::Full));
    assert_eq!(ring.poll_push(1).unwrap().slots, [64..320, 64..64]);
    assert_eq!(ring.poll_push(1), None);
}

#[test]
fn an_ack_goes_ahead_of_a_long_batch_and_tells_nothing_of_it() {
    let (mut ring, mut rows) = start();
    rows.peer_writes(0, 2, 1);
    rows.peer_says([1, 3, 0, 0]);
    ring.receive(&rows, usize::MAX).unwrap();
    (0..2).for_each(|_| ring.send(&mut rows, 16, |_| {}).unwrap());
    assert_eq!(ring.poll_ack(1, 65), None, "two slots are only 64 bytes");
    let three_nulls = Counters { published: 0, rounds: 3, received: 7, released: 0 };
    assert_eq!(ring.poll_ack(1, 64), Some(three_nulls));
    assert_eq!(ring.poll_ack(1, 64), None);
    let push = ring.poll_push(1).unwrap();
    assert_eq!(push.slots[0], 64..128);
    assert_eq!(push.counters, Counters { published: 2, rounds: 5, ..three_nulls });
}

#[test]
fn nulls_take_no_slots_and_answer_only_real_messages() {
    let (mut ring, mut rows) = start();
    rows.peer_says([0, 3, 0, 0]);
    ring.receive(&rows, usize::MAX).unwrap();
    assert_eq!(ring.nulls(), 0);
    rows.peer_writes(0, 3, 1);
    rows.peer_says([1, 4, 0, 0]);
    ring.receive(&rows, usize::MAX).unwrap();
    assert_eq!(ring.nulls(), 4);
    assert_eq!(
        ring.poll_push(1).unwrap().counters,
        Counters { rounds: 4, received: 8, ..Counters::default() }
    );
    assert_eq!(ring.deliver(&rows, &mut Vec::new()), None, "the peer has not acknowledged the nulls");
    rows.peer_says([1, 4, 8, 0]);
    ring.receive(&rows, usize::MAX).unwrap();
    assert_eq!(ring.deliver(&rows, &mut Vec::new()), Some(1));
}

#[test]
fn each_impossible_row_is_named() {
    for (counters, round, len, what) in [
        ([0, 0, 0, 0], 1, 0, "turned a counter back"),
        ([9, 2, 0, 0], 1, 0, "published more slots than were free"),
        ([0, 1, 0, 1], 1, 0, "released slots that it was never sent"),
        ([0, 1, 1, 0], 1, 0, "acknowledged rounds that it was never sent"),
        ([0, u64::MAX, 0, 0], 1, 0, "ran too many rounds ahead"),
        ([1, 2, 0, 0], 1, 17, "wrote a message that overruns its slots"),
        ([8, 2, 0, 0], 1, u64::MAX, "wrote a message that overruns its slots"),
        ([1, 2, 0, 0], 0, 0, "wrote a message in the wrong round"),
        ([1, 2, 0, 0], u64::MAX, 0, "wrote a message in the wrong round"),
    ] {
        let (mut ring, mut rows) = start();
        rows.peer_says([0, 1, 0, 0]);
        ring.receive(&rows, usize::MAX).unwrap();
        rows.peer_writes(0, round, len);
        rows.peer_says(counters);
        assert_eq!(ring.receive(&rows, usize::MAX).unwrap_err().what, what);
    }
}

#[test]
fn a_message_is_read_in_place_and_never_past_its_end() {
    let (mut ring, mut rows) = start();
    rows.peer_writes(0, 0, 20);
    rows.0[1][80..104].copy_from_slice(&Vec::from_iter(0..24));
    rows.peer_says([2, 1, 0, 0]);
    ring.receive(&rows, usize::MAX).unwrap();
    assert_eq!(ring.poll_push(1).unwrap().counters.released, 0);
    rows.peer_says([2, 1, 2, 0]);
    ring.receive(&rows, usize::MAX).unwrap();
    let message = ring.deliver_in_place(&rows).unwrap();
    assert_eq!((message.sender, message.size()), (1, 20));
    assert_eq!(message.read(14), Some([14, 15, 16, 17, 18, 19]));
    assert_eq!(message.read::<6>(15), None);
    assert_eq!(message.read::<1>(usize::MAX), None);
    assert_eq!(ring.poll_push(1).unwrap().counters.released, 2);
}

/// Three members that each send, or stay silent, and hear all of the others' writes at once.
fn nulls_and_deliveries(sending: [bool; 3], passes: usize) -> [(u64, usize); 3] {
    struct Shared(usize, [Vec<u8>; 3]);
    impl Table for Shared {
        fn read(&self, member: usize, offset: usize, into: &mut [u8]) {
            into.copy_from_slice(&self.1[member][offset..][..into.len()]);
        }

        fn edit(&mut self, range: Range<usize>, edit: impl FnOnce(&mut [u8])) {
            edit(&mut self.1[self.0][range]);
        }
    }
    let config = Config { members: 3, ..CONFIG };
    let mut rings = [0, 1, 2].map(|me| Ring::new(config, me).unwrap());
    let mut tables = [0, 1, 2].map(|me| Shared(me, [(); 3].map(|()| vec![0; config.row_len()])));
    let mut delivered = [0; 3];
    for _ in 0..passes {
        for me in 0..3 {
            while sending[me] && rings[me].send(&mut tables[me], 1, |_| {}).is_ok() {}
            rings[me].receive(&tables[me], usize::MAX).unwrap();
            while let Some(message) = rings[me].deliver_in_place(&tables[me]) {
                delivered[me] += usize::from(message.sender == 0);
            }
        }
        for (me, peer) in [(0, 1), (0, 2), (1, 0), (1, 2), (2, 0), (2, 1)] {
            let Some(push) = rings[me].poll_push(peer) else { continue };
            tables[peer].1[me] = tables[me].1[me].clone();
            tables[peer].1[me][..40].copy_from_slice(&push.counters.encode());
        }
    }
    [0, 1, 2].map(|me| (rings[me].nulls(), delivered[me]))
}

#[test]
fn busy_senders_send_no_nulls_and_silent_ones_cost_the_others_no_rate() {
    let (all, alone) =
        (nulls_and_deliveries([true; 3], 120), nulls_and_deliveries([true, false, false], 120));
    assert!(all.iter().all(|&(nulls, delivered)| nulls == 0 && delivered > 200), "{all:?}");
    assert!(alone[0].0 == 0 && alone[1].0 > 0 && alone[2].0 > 0, "{alone:?}");
    assert!(alone[1].1 * 5 >= all[1].1 * 4, "{alone:?} against {all:?}");
    assert_eq!(nulls_and_deliveries([false; 3], 120), [(0, 0); 3]);
}
