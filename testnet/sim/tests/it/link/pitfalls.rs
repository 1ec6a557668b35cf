//! One test for each way in which an implementation of Picsou is known to go wrong.

use std::collections::BTreeSet;
use std::time::Duration;

use ducat_core::link::{Config, FrameError, Header, Peer};
use ducat_sim::link::{Behaviour, Cluster, Setup, Workload, wide_area};
use ducat_stake::{Committee, Positions, Schedule};

use super::rig::{ENTRY_BYTES, Rig, lose_nothing};
use super::{both_ways, equal, outcome};

const SECOND: Duration = Duration::from_secs(1);

fn with_window(mut setup: Setup, window_bytes: usize, max_entry_bytes: usize) -> Setup {
    (setup.config.broadcast.window_bytes, setup.config.broadcast.max_entry_bytes) =
        (window_bytes, max_entry_bytes);
    setup
}

/// Loses the first copy of each run that `chosen` picks by its first entry. Returns how many rounds
/// of resends followed, and how many entries they carried.
fn repair(rig: &mut Rig, end: u64, chosen: impl Fn(u64) -> bool) -> (usize, u64) {
    let (began, mut lost) = (rig.now, BTreeSet::new());
    rig.links[0].offer(end);
    rig.run(10 * SECOND, |_, frame| {
        frame.run().is_some_and(|run| chosen(run.first()) && lost.insert(run.first()))
    });
    assert_eq!(rig.links[1].delivered(), end);
    let rounds: BTreeSet<_> = rig.sent.iter().map(|(at, _)| *at).filter(|&at| at > began).collect();
    (rounds.len(), rig.links[0].stats().resent)
}

#[test]
fn a_killed_process_is_passed_over_without_a_timeout() {
    let result = outcome(&both_ways(4, 200, 100, &[Behaviour::Dead]));
    assert!(result.delivered_at < Config::default().resend_after / 4, "{result:?}");
}

#[test]
fn resends_go_on_for_as_long_as_it_takes() {
    // Two adjacent members of seven are silent on each side, so some entries need a fifth attempt.
    let silent = outcome(&both_ways(7, 49, 100, &[Behaviour::Silent; 2]));
    assert!(silent.copies > 2 * 49 && silent.delivered_at < 5 * SECOND, "{silent:?}");

    let mut rig = Rig::new(&Config::default(), 1, 0);
    rig.links[0].offer(1);
    let mut losses = 0..40;
    rig.run(300 * SECOND, |_, frame| frame.run().is_some() && losses.next().is_some());
    assert_eq!((rig.links[1].delivered(), rig.sent.len()), (1, 41));
    let gap = |at: usize| rig.sent[at + 1].0 - rig.sent[at].0;
    assert!(gap(39) >= 8 * gap(0), "attempts do not back off");
}

#[test]
fn seats_follow_large_stakes_and_are_interleaved() {
    let committee = Committee::byzantine([49, 31, 20].map(|weight: u64| weight << 40).to_vec()).unwrap();
    let schedule = Schedule::new(&Positions::new(&committee, None), 10).unwrap();
    assert_eq!(schedule.seats(), [5, 3, 2]);
    assert!((0..10).all(|turn| schedule.member(turn) != schedule.member(turn + 2)
        || schedule.member(turn) != schedule.member(turn + 1)));
}

#[test]
fn acks_are_wide_and_bound_to_their_sender_lane_and_epoch() {
    const FLOOR: u64 = 1 << 40;
    let mut rig = Rig::new(&Config::default(), 4, FLOOR);
    rig.links[0].offer(FLOOR + 2);
    let mut ack = None;
    rig.run(SECOND, |to, frame| {
        ack = (to == 0).then(|| frame.clone()).or(ack.take());
        to == 0
    });
    let (ack, now, sender) = (ack.unwrap(), rig.now + 2 * SECOND, &mut rig.links[0]);
    let mut hear = |from, header| {
        let heard = sender.receive(now, from, ducat_core::link::Frame { header, ..ack.clone() });
        while sender.poll(now, &mut |_| None).is_some() {}
        heard.map(|()| sender.quacked())
    };
    let header = ack.header;
    assert_eq!([hear(Peer::Remote(0), header), hear(Peer::Remote(0), header)], [Ok(FLOOR), Ok(FLOOR)]);
    assert_eq!(hear(Peer::Remote(1), Header { lane: 9, ..header }), Err(FrameError::Lane(9)));
    assert!(matches!(
        hear(Peer::Remote(1), Header { from_epoch: 1, ..header }),
        Err(FrameError::Epoch { .. })
    ));
    assert!(matches!(hear(Peer::Remote(1), Header { to_epoch: 1, ..header }), Err(FrameError::Epoch { .. })));
    assert_eq!(hear(Peer::Remote(4), header), Err(FrameError::Sender(Peer::Remote(4))));
    assert_eq!(hear(Peer::Remote(1), header), Ok(FLOOR + 2));
}

#[test]
fn an_entry_that_is_only_queued_is_not_resent() {
    // The window is twice what the sixteen paths hold, so every path has a standing queue.
    let measured = wide_area::measure(4, 250_000, 1500, 90 << 20).unwrap();
    assert_eq!(measured.copies_per_message, 1.0);
    assert!(measured.times_one_path > 8.0, "{measured:?}");
}

#[test]
fn one_round_repairs_losses_across_a_large_window_of_small_entries() {
    let config = Config::for_entry_size(ENTRY_BYTES);
    let (stride, mut rig) = (config.stride, Rig::new(&config, 1, 0));
    rig.warm_up(10 * stride);
    assert_eq!(repair(&mut rig, 50 * stride, |first| first / stride % 4 == 0), (1, 10 * stride));
}

#[test]
fn the_window_is_in_bytes_and_does_not_leak() {
    for size in [100, 10_000] {
        let result = outcome(&with_window(both_ways(4, 1000, size, &[]), 40_000, 10_000));
        assert!(result.peak_memory < 150_000, "{result:?}");
    }

    let mut config = Config::default();
    config.broadcast.window_bytes = 10_000;
    let mut rig = Rig::new(&config, 1, 0);
    rig.warm_up(100);
    rig.links[0].offer(1_000_000);
    rig.run(60 * SECOND, |_, frame| frame.run().is_some());
    let furthest = rig.sent.iter().map(|(_, run)| run.end()).max().unwrap();
    assert!(
        rig.links[0].stats().resent > 0 && (furthest - 100) as usize * ENTRY_BYTES <= 10_000,
        "{furthest}"
    );
}

#[test]
fn a_lost_tail_and_what_lies_past_a_long_gap_are_repaired_in_one_round() {
    let mut rig = Rig::new(&Config::default(), 1, 0);
    rig.warm_up(10);
    let lost = |entry| (20..520).contains(&entry) || entry == 600 || entry >= 700;
    assert_eq!(repair(&mut rig, 800, lost), (1, 601));
}

#[test]
fn an_idle_link_is_quiet_and_spends_no_attempts() {
    let mut rig = Rig::new(&Config::default(), 4, 0);
    rig.warm_up(3);
    rig.run(600 * SECOND, lose_nothing);
    rig.links[0].offer(4);
    rig.run(Duration::ZERO, lose_nothing);
    assert_eq!((rig.links[0].stats().sent, rig.links[4].delivered()), (4, 4));

    // Eight members each tell seven others every five seconds, after a few quicker repeats.
    let idle = outcome(&Setup { linger: 100 * SECOND, ..both_ways(4, 10, 100, &[]) });
    assert!(idle.idle_frames <= 8 * 7 * (20 + 6), "{idle:?}");
}

#[test]
fn a_small_window_turns_at_the_round_trip_with_no_reverse_traffic() {
    let clusters = [200, 0].map(|entries| Cluster::new(equal(7), Workload::file(entries, 1000)));
    let result = outcome(&with_window(Setup::new(clusters), 2300, 1000));
    // Two entries for each three hops of a millisecond.
    assert!(result.delivered_at < Duration::from_millis(330), "{result:?}");
}

#[test]
fn nothing_waits_for_a_batch_to_fill() {
    let setup = Setup { config: Config::for_entry_size(100), ..both_ways(7, 1, 100, &[]) };
    // One hop to hear of the window, one across and one inside.
    assert!(outcome(&setup).delivered_at < Duration::from_millis(4));
}

#[test]
fn adjacent_members_that_are_dead_or_drop_do_not_hold_up_the_rest() {
    let time = |faulty: &[Behaviour]| {
        let mut setup = with_window(both_ways(7, 4000, 1000, faulty), 60_000, 1000);
        setup.delays.across = Duration::from_millis(50);
        outcome(&setup).delivered_at.as_secs_f64()
    };
    let sound = time(&[]);
    for (fault, least_share) in [(Behaviour::Dead, 0.9), (Behaviour::Drops(100), 0.7)] {
        let share = sound / time(&[fault; 2]);
        println!("{fault:?}: {share:.2}");
        assert!(share >= least_share, "{fault:?} leaves {share} of the simulated throughput");
    }
}
