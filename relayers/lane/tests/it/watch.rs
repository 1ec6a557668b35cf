use std::time::Duration;

use ducat_contracts::Account;
use ducat_lane::{ForgeryWatch, LaneReport, Starvation, choose_holder};

const SECOND: Duration = Duration::from_secs(1);

#[test]
fn another_head_is_forgery_at_once_and_a_lead_only_if_it_lasts() {
    let mut watch = ForgeryWatch::default();
    let mut forged = |seconds: u32, is_ahead, differs| {
        watch.observe(seconds * SECOND, is_ahead, differs);
        watch.is_forged()
    };
    assert!(forged(0, false, true));
    assert!(!forged(1, true, false) && !forged(20, false, false));
    assert!(!forged(21, true, false) && !forged(51, true, false));
    assert!(forged(52, true, false));
    assert!(!forged(53, false, false));
}

#[test]
fn republishing_backs_off_until_the_destination_moves() {
    let mut starvation = Starvation::default();
    let mut times = Vec::new();
    for seconds in 0..110 {
        if starvation.is_overdue(seconds * SECOND, if seconds < 90 { 5 } else { 6 }) {
            starvation.republished(seconds * SECOND);
            times.push(seconds);
        }
    }
    assert_eq!(times, [13, 38, 87, 103]);
    starvation.end();
    assert!(!starvation.is_overdue(1000 * SECOND, 6));
}

#[test]
fn a_peer_is_sent_the_handovers_that_it_lacks_a_few_at_a_time() {
    let lacks = |epoch, has_roster| {
        LaneReport { epoch, has_roster, ..LaneReport::default() }.lacks(20).map(Vec::from_iter)
    };
    assert_eq!(lacks(0, true), Some((1..=8).collect()));
    assert_eq!(lacks(18, true), Some(vec![19, 20]));
    assert_eq!(lacks(20, false), Some(vec![]));
    assert_eq!([lacks(20, true), lacks(u64::MAX, false)], [None, None]);
}

#[test]
fn attempts_go_round_all_holders() {
    let asker = Account([4; 32]);
    assert_eq!([0, 1, 2].map(|attempt| choose_holder(b"abc", &asker, attempt).unwrap()), *b"bca");
    assert_eq!(choose_holder::<u8>(&[], &asker, 0), None);
}
