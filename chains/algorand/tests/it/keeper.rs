use ducat_algorand::keeper::{Candidates, Mismatch, Policy, Renewal, Share, table_from};
use ducat_algorand::{Address, StakeTable, TableError, Voter};

const PERCENT: u64 = 20_000_000_000_000;

fn address(number: u64) -> Address {
    Address(ducat_algorand::hash::sha256(&[&number.to_be_bytes()]))
}

fn voter(number: u64, stake: u64) -> Voter {
    let key = address(number).0;
    Voter {
        address: address(number),
        stake,
        selection_key: key,
        vote_key: key,
        key_dilution: 9,
        vote_first: 0,
        vote_last: 1 << 30,
    }
}

/// A hundred voters of 1% each, as seen in `round`.
fn seen(round: u64, change: impl FnOnce(&mut Vec<Voter>)) -> StakeTable {
    let mut voters = (0..100).map(|number| voter(number, PERCENT)).collect();
    change(&mut voters);
    table_from(round, 100 * PERCENT, voters, &Policy::default()).unwrap()
}

#[test]
fn a_table_is_checked_however_it_is_made() {
    let two = || vec![voter(1, 3000), voter(2, 1000)];
    assert_eq!(StakeTable::new(2, 1, 4000, two()), Err(TableError::Rounds { first: 2, last: 1 }));
    assert_eq!(StakeTable::new(1, 2, 3999, two()), Err(TableError::OverTotal));
    assert_eq!(StakeTable::new(1, 2, 1500, two()), Err(TableError::Total(1500)));
    assert_eq!(StakeTable::new(1, 2, 1 << 56, two()), Err(TableError::Total(1 << 56)));
    assert_eq!(StakeTable::new(1, 2, 4000, vec![]), Err(TableError::Empty));
    assert_eq!(StakeTable::new(1, 2, 4000, vec![voter(1, 1); 2]), Err(TableError::Repeated(address(1))));
    assert_eq!(
        StakeTable::new(1, 2, 4000, vec![voter(1, u64::MAX), voter(2, 2)]),
        Err(TableError::OverTotal)
    );

    let table = StakeTable::new(1, 2, 4000, two()).unwrap();
    assert_eq!(ducat_codec::decode::<StakeTable>(&ducat_codec::encode(&table)).unwrap(), table);
    let json = serde_json::to_string(&table).unwrap();
    assert_eq!(serde_json::from_str::<StakeTable>(&json).unwrap(), table);
    assert!(
        serde_json::from_str::<StakeTable>(&json.replace(r#""total":"4000""#, r#""total":"3000""#)).is_err()
    );
}

#[test]
fn the_digest_covers_every_field_but_not_the_order() {
    let table = seen(0, |_| {});
    assert_eq!(seen(0, |voters| voters.reverse()).digest(), table.digest());
    let changes: [fn(&mut Voter); 7] = [
        |voter| voter.address.0[31] ^= 1,
        |voter| voter.stake -= 1,
        |voter| voter.selection_key[0] ^= 1,
        |voter| voter.vote_key[0] ^= 1,
        |voter| voter.key_dilution += 1,
        |voter| voter.vote_first += 1,
        |voter| voter.vote_last += 1,
    ];
    let mut others = changes.map(|change| seen(0, |voters| change(&mut voters[5]))).to_vec();
    for (first, last, total) in [(1, 200_320, 100), (320, 200_321, 100), (320, 200_320, 101)] {
        others.push(StakeTable::new(first, last, total * PERCENT, table.voters().to_vec()).unwrap());
    }
    assert!(others.iter().all(|other| other.digest() != table.digest()));
}

#[test]
fn a_survey_counts_from_320_rounds_later() {
    let table = seen(1000, |voters| {
        voters[0].vote_last = 1319;
        voters[1].vote_last = 1320;
        voters.truncate(90);
    });
    assert_eq!((table.first_round(), table.last_round(), table.total()), (1320, 201_320, 99 * PERCENT));
    assert!(table.voter(&address(0)).is_none() && table.voter(&address(1)).is_some());
    assert_eq!(Share::listed_in(&table).to_string(), "89.89%");
    assert_eq!(seen(0, |voters| voters[0].stake *= 2).total(), 101 * PERCENT, "stake seen twice");

    let crowded = seen(0, |voters| *voters = (1..=5000).map(|number| voter(number, number)).collect());
    assert_eq!(crowded.voters().iter().map(|voter| voter.stake).min(), Some(5000 - 4095));
}

#[test]
fn a_proposal_may_differ_by_two_percent_in_all() {
    let (policy, own) = (Policy::default(), seen(5000, |_| {}));
    let approve = |change: &dyn Fn(&mut Vec<Voter>)| policy.approve(&seen(4500, change), &own);
    let steal = |count: usize| {
        move |voters: &mut Vec<Voter>| voters[..count].iter_mut().for_each(|voter| voter.vote_key = [1; 32])
    };
    assert_eq!(approve(&steal(2)), Ok(()));
    assert_eq!(approve(&steal(3)), Err(Mismatch::Overstated(Share(30_000))));
    assert_eq!(approve(&|voters| voters.truncate(97)), Err(Mismatch::Understated(Share(30_000))));
    let skim = |voters: &mut Vec<Voter>| {
        voters.iter_mut().for_each(|voter| voter.stake -= PERCENT / 10);
        voters.extend((100..1100).map(|number| voter(number, PERCENT / 100)));
    };
    assert_eq!(approve(&skim), Err(Mismatch::Overstated(Share(100_000))));

    // A table of the proposer's keys alone, or with a smaller total, makes them weigh more.
    let alone = StakeTable::new(5320, 205_320, PERCENT, vec![voter(0, PERCENT)]).unwrap();
    assert!(matches!(policy.approve(&alone, &own), Err(Mismatch::Total { .. })));
    for (first, last) in [(1, 205_320), (5320, u64::MAX), (5320, 5321), (100_000, 205_320)] {
        assert!(matches!(
            policy.approve(&own.with_rounds(first, last).unwrap(), &own),
            Err(Mismatch::Rounds { .. })
        ));
    }
}

#[test]
fn renewal_is_due_at_half_life_or_on_drift() {
    let (policy, pinned) = (Policy::default(), seen(0, |_| {}));
    assert_eq!(policy.renewal(&pinned, &seen(99_999, |voters| voters.truncate(98))), None);
    for round in [100_000, 1 << 29] {
        assert_eq!(policy.renewal(&pinned, &seen(round, |_| {})), Some(Renewal::Ending(200_320)));
    }
    let joined = seen(10, |voters| voters.push(voter(100, 3 * PERCENT)));
    let lapsing = seen(10, |voters| voters[..3].iter_mut().for_each(|voter| voter.vote_last = 300));
    for fresh in [joined, lapsing] {
        assert!(matches!(policy.renewal(&pinned, &fresh), Some(Renewal::Drifted(_))));
        assert_eq!(policy.renewal(&fresh, &fresh), None);
    }
}

#[test]
fn candidates_are_bounded_and_keep_the_latest() {
    let mut candidates = Candidates::default();
    candidates.import((0..Candidates::POOL_SIZE as u64).map(address), 1);
    let block = crate::data::Data::bundled().block(330);
    candidates.observe(&block).unwrap();
    let accounts = candidates.accounts();
    assert_eq!(accounts.len(), Candidates::POOL_SIZE);
    assert!(block.certificate.voters().all(|voter| accounts.contains(&voter)));
}
