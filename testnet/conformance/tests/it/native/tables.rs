//! Pinning and renewing the stake table.

use ducat_algorand::keeper::Policy;
use ducat_algorand::produce::Committee;
use ducat_algorand_bridge::native::{AlgorandVerifier, Settings, Task, TrustState};
use ducat_chains::VerifyError;
use ducat_contracts::Outcome::Delivered;
use ducat_contracts::{Account, Call, ChainId, Member, Trust};
use ducat_ledger::{Upkeep, Verifier};

use super::{Pair, proven, source};
use crate::venue::Venue;
use crate::why::Why;
use crate::world::{Bob, Relayer, WEIGHTS, World, outcomes};

fn keepers() -> Vec<Member> {
    (1..).zip(WEIGHTS).map(|(byte, weight)| Member { key: Account([byte; 32]), weight }).collect()
}

fn apply(trust: &mut Trust, caller: Account, payload: &[u8]) -> Result<(), String> {
    let Trust::Native { state, .. } = trust else { unreachable!() };
    *state = AlgorandVerifier.upkeep(state, Upkeep { caller, keepers: &keepers(), payload })?.state;
    Ok(())
}

fn pinned(trust: &Trust) -> Vec<u64> {
    TrustState::from_trust(trust).unwrap().pinned().iter().map(|rounds| *rounds.start()).collect()
}

#[test]
fn over_two_thirds_of_the_keepers_pin_a_table() {
    let table = |first| {
        Committee::from_seed(b"voters", &[1 << 40]).unwrap().table().with_rounds(first, first + 99).unwrap()
    };
    let mut trust = TrustState::new([1; 32], 7, 1060, Policy::default(), &table(1)).to_trust();
    let keepers = keepers();
    let vote = |trust: &mut Trust, keeper: usize, first| {
        apply(trust, keepers[keeper].key, &Task::Approve(table(first)).encode())
    };
    assert!(
        apply(&mut trust, Account([9; 32]), &Task::Approve(table(50)).encode()).unwrap_err().contains("only")
    );
    vote(&mut trust, 0, 50).unwrap();
    assert!(vote(&mut trust, 0, 50).unwrap_err().contains("already approved"));
    // A keeper has one vote, so moving it takes it from the first table.
    vote(&mut trust, 0, 60).unwrap();
    (1..4).for_each(|keeper| vote(&mut trust, keeper, 50).unwrap());
    assert_eq!(pinned(&trust), [1]);
    vote(&mut trust, 1, 60).unwrap();
    assert_eq!(pinned(&trust), [1, 60]);
    assert!(vote(&mut trust, 2, 60).unwrap_err().contains("already pinned"));
    for first in [70, 80, 90, 85] {
        (0..2).for_each(|keeper| vote(&mut trust, keeper, first).unwrap());
    }
    assert_eq!(pinned(&trust), [60, 70, 80, 85]);
    assert!(
        apply(&mut trust, keepers[0].key, &[2, 0])
            .unwrap_err()
            .contains("has version 2, and this release reads version 1")
    );
}

#[test]
fn a_lane_opens_only_with_a_sound_trust_state() {
    let committee = Committee::from_seed(b"voters", &[1 << 40]).unwrap();
    let validate = |app, threshold| {
        let trust = TrustState::new([1; 32], app, threshold, Policy::default(), committee.table()).to_trust();
        let Trust::Native { state, .. } = trust else { unreachable!() };
        AlgorandVerifier.validate(&ChainId::new(&[1; 32], 7), &state).is_ok()
    };
    assert_eq!(
        [validate(7, 1000), validate(7, 999), validate(7, 1113), validate(8, 1060)],
        [true, false, false, false]
    );
}

#[tokio::test]
async fn keepers_who_all_propose_at_once_converge_on_a_true_table() {
    let venue = Venue::emulator().await;
    let (Venue::Emulator(emulator), world) = (&venue, World::new(&venue, "keepers").await) else {
        unreachable!()
    };
    // A small voter is in few certificates, so a young chain may not have shown it yet.
    let voters = emulator.stake_table().await.unwrap().voters().iter().map(|voter| voter.address).collect();
    let settings = Settings { voters, ..Settings::default() };
    let sources: Vec<_> =
        keepers().into_iter().map(|keeper| (keeper.key, source(&world, settings.clone()))).collect();
    let fresh = sources[0].1.trust().await.unwrap();
    assert!(sources[0].1.upkeep(&fresh, &sources[0].0).await.unwrap().is_empty());

    // The pinned table names keys that the stake has left, and the second keeper proposes them again.
    let (state, stale) =
        (TrustState::from_trust(&fresh).unwrap(), Committee::from_seed(b"old", &[1 << 50]).unwrap());
    let mut trust = TrustState::new(state.genesis, state.app, 1060, state.policy, stale.table()).to_trust();
    let lie = stale.table().with_rounds(330, 330 + state.policy.lifetime).unwrap();
    apply(&mut trust, sources[1].0, &Task::Approve(lie).encode()).unwrap();
    for pins in [1, 2] {
        let seen = trust.clone();
        for (keeper, source) in [&sources[0], &sources[2], &sources[3]] {
            emulator.advance_rounds(1).await.unwrap();
            for payload in source.upkeep(&seen, keeper).await.unwrap() {
                apply(&mut trust, *keeper, &payload).unwrap();
            }
        }
        assert_eq!(pinned(&trust).len(), pins);
    }
    assert!(sources[2].1.upkeep(&trust, &sources[2].0).await.unwrap().is_empty());
}

#[tokio::test]
async fn a_round_outside_the_tables_waits_for_the_next_table() {
    let venue = Venue::emulator().await;
    let Venue::Emulator(emulator) = &venue else { unreachable!() };
    let policy = Policy { lifetime: 10, ..Policy::default() };
    let mut pair = Pair::new(&venue, Settings { policy, ..Settings::default() }).await;
    let last = *TrustState::from_trust(&pair.trust().await).unwrap().pinned()[0].end();
    emulator.advance_rounds(40).await.unwrap();
    assert_eq!(pair.upkeep().await, 1);
    let next = pinned(&pair.trust().await)[1];
    emulator.advance_rounds(last - pair.app.snapshot().await.height).await.unwrap();

    let (between, ledger) = (pair.deposit(5).await, pair.ledger.chain.id());
    let (trust, proof) = (pair.trust().await, between.proof.as_ref().unwrap());
    let verdict = ducat_chains::verify(&between.source, &ledger, &trust, &Default::default(), proof);
    assert!(matches!(verdict, Err(VerifyError::Undecided(_))), "{verdict:?}");
    pair.ledger.refuse(Relayer, Call::Deliver(between.clone()), Why::OUTSIDE_TABLE).await;

    // Anyone can publish the head again, in a round that the new table covers.
    emulator.advance_rounds(next - pair.app.snapshot().await.height).await.unwrap();
    let publish = Call::KeepAlive { destination: ledger };
    let receipt = pair.app.chain.execute(&pair.app.key(Bob), &publish).await.unwrap();
    let again = proven(&*pair.app.chain, &ledger, between.messages, &receipt).await;
    assert_eq!(outcomes(&pair.ledger.call(Relayer, Call::Deliver(again)).await), [Delivered]);
}
