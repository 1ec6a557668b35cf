use ducat_sim::link::model::{Budget, Model};
use ducat_stake::Committee;

use super::equal;

fn crash_only(size: usize) -> Committee {
    Committee::crash_only(vec![1; size]).unwrap()
}

fn check(senders: Committee, receivers: Committee, entries: u64, liar: Option<usize>, faults: Budget) {
    let model = Model { senders, receivers, entries, liar, faults };
    let states = model.check().unwrap();
    println!("{states} states: {faults:?}");
    assert!(states > 100);
}

#[test]
fn two_entries_to_three_receivers_with_a_loss_and_a_death() {
    check(equal(1), crash_only(3), 2, None, Budget { losses: 1, deaths: 1, ..Budget::default() });
}

#[test]
fn a_restart_during_a_write_and_a_loss() {
    check(equal(1), crash_only(2), 1, None, Budget { restarts: 1, losses: 1, ..Budget::default() });
}

#[test]
fn three_senders_with_a_death_a_loss_and_an_early_timeout() {
    check(
        crash_only(3),
        equal(1),
        2,
        None,
        Budget { deaths: 1, losses: 1, timeouts: 1, ..Budget::default() },
    );
}

#[test]
fn four_receivers_of_which_one_lies() {
    check(equal(1), equal(4), 2, Some(1), Budget { lies: 2, losses: 1, ..Budget::default() });
}

mod soak {
    use super::*;

    #[test]
    #[ignore = "a longer search"]
    fn two_entries_with_a_restart_and_a_loss() {
        check(equal(1), crash_only(2), 2, None, Budget { restarts: 1, losses: 1, ..Budget::default() });
    }
}
