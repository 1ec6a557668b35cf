use ducat_algorand::block::{Entry, TreeKind};
use ducat_algorand::certificate::DEFAULT_THRESHOLD;
use ducat_algorand::msgpack::{MapBuilder, Opaque, Raw};
use ducat_algorand::{
    Address, AppliedTransaction, Block, LogProof, ProvenLogs, Refusal, SignedTransaction, Transaction, TxType,
};

use crate::certificates::edited;
use crate::data::{APP, Data, GENESIS, chain, committee, flips};

fn recorded() -> (LogProof, impl Fn(&LogProof) -> Result<ProvenLogs, Refusal>) {
    let data = Data::bundled();
    let (block, table) = (data.block(330), data.table(330));
    let proof = LogProof::new(&data.block(328).header, &data.block(329).header, &block, 1).unwrap();
    (proof, move |proof: &LogProof| proof.verify(&table, DEFAULT_THRESHOLD, &block.header.genesis_hash, APP))
}

fn applied(txn: Transaction, logs: &[&str], inner: Vec<AppliedTransaction>) -> AppliedTransaction {
    let mut applied = AppliedTransaction { signed: SignedTransaction::unsigned(txn), ..Default::default() };
    applied.apply.delta.logs = logs.iter().map(|log| (*log).into()).collect();
    applied.apply.delta.inner = inner;
    applied
}

fn call(app: u64, logs: &[&str], inner: Vec<AppliedTransaction>) -> AppliedTransaction {
    applied(Transaction::app_call(Address([1; 32]), app, vec![]), logs, inner)
}

fn prove_last(blocks: &[Block], index: usize) -> Result<LogProof, Refusal> {
    let round = blocks.len() - 1;
    LogProof::new(&blocks[round.saturating_sub(2)].header, &blocks[round - 1].header, &blocks[round], index)
}

#[test]
fn a_recorded_deposit_is_proven_through_either_encoding() {
    let (proof, verify) = recorded();
    let proven = verify(&proof).unwrap();
    assert_eq!((proven.round, proven.time, proof.claimed_round()), (330, 1_797_830_979, Ok(330)));
    assert_eq!(proven.txid.to_string(), "XMPXYANDNBCXSUG74NKP3ZP3LJR3UQIUGQFBUT35W7PSHMR3NXCQ");
    let event = ducat_algorand::hash::sha512_256(&[b"Locked(uint64,address,uint64,uint64,byte[])"]);
    assert!(proven.logs.len() == 2 && proven.logs[0].starts_with(&event[..4]));

    assert_eq!(ducat_codec::decode::<LogProof>(&ducat_codec::encode(&proof)).unwrap(), proof);
    assert_eq!(serde_json::from_str::<LogProof>(&serde_json::to_string(&proof).unwrap()).unwrap(), proof);
}

#[test]
fn a_change_to_any_header_or_to_the_transaction_is_refused() {
    let (good, verify) = recorded();
    let parts: [fn(&mut LogProof) -> &mut Vec<u8>; 4] =
        [|p| &mut p.seed_header, |p| &mut p.parent_header, |p| &mut p.header, |p| &mut p.transaction.entry.0];
    for part in parts {
        for (at, bytes) in flips(part(&mut good.clone()), 1) {
            let mut bad = good.clone();
            *part(&mut bad) = bytes;
            assert!(verify(&bad).is_err(), "byte {at}");
        }
    }
    let changes: [fn(&mut LogProof); 5] = [
        |p| p.transaction.path.index = 0,
        |p| p.transaction.path.index += 2,
        |p| p.transaction.path.siblings[0][0] ^= 1,
        |p| p.transaction.path.siblings.clear(),
        |p| p.transaction.path.siblings.push([0; 32]),
    ];
    for change in changes {
        let mut bad = good.clone();
        change(&mut bad);
        assert_eq!(verify(&bad), Err(Refusal::NotInBlock(330)));
    }
    let other_votes = ducat_algorand::Wire::encode(&Data::bundled().block(329).certificate);
    assert!(matches!(
        verify(&LogProof { certificate: other_votes, ..good.clone() }),
        Err(Refusal::WrongRound { .. })
    ));
    assert!(matches!(
        verify(&LogProof { certificate: vec![0; 1 << 20], ..good.clone() }),
        Err(Refusal::TooLarge { .. })
    ));
    assert_eq!(
        good.verify(&Data::bundled().table(330), 1060, &[1; 32], APP),
        Err(Refusal::WrongGenesis(330))
    );
}

#[test]
fn a_seed_from_outside_the_chain_is_refused() {
    let committee = committee();
    let mut blocks = chain(&committee, 3, &[call(5, &["x"], vec![])]);
    blocks[1].header = edited(&blocks[1].header, "seed", &[9; 32]);
    blocks[3].certificate = committee.certify(&blocks[3].header, &blocks[1].header, [1; 32]).unwrap();
    let verdict = prove_last(&blocks, 0).unwrap().verify(committee.table(), 1112, &GENESIS, 5);
    assert_eq!(verdict, Err(Refusal::BrokenChain { round: 2 }));
}

#[test]
fn only_the_apps_own_logs_are_found_at_any_depth() {
    let deep = (0..7).fold(call(5, &["deep"], vec![]), |inner, at| call(100 + at, &["fake"], vec![inner]));
    let mut creation = call(0, &["created"], vec![]);
    creation.apply.created_app = 5;
    let mut other_creation = call(0, &["fake"], vec![]);
    other_creation.apply.created_app = 6;
    let names_it =
        Transaction { foreign_apps: vec![5], ..Transaction::app_call(Address::of_app(5), 6, vec![]) };
    let inner = vec![
        creation,
        call(5, &["first", "second"], vec![call(6, &["fake"], vec![])]),
        other_creation,
        applied(names_it, &["fake"], vec![]),
        deep,
    ];
    let committee = committee();
    // Rounds 1 and 2 take their seed from round 0.
    for last in 1..=3 {
        let blocks = chain(
            &committee,
            last,
            &[call(6, &["fake"], vec![]), call(7, &["fake"], inner.clone()), call(8, &[], vec![])],
        );
        let logs = |index| {
            prove_last(&blocks, index).unwrap().verify(committee.table(), 1112, &GENESIS, 5).unwrap().logs
        };
        assert_eq!(logs(1), ["created", "first", "second", "deep"].map(Vec::from));
        assert!(logs(0).is_empty() && logs(2).is_empty());
        assert_eq!(blocks[last].logs_of(5).unwrap().iter().map(|found| found.index).collect::<Vec<_>>(), [1]);
    }
}

#[test]
fn unknown_fields_hide_no_log_and_no_registration() {
    let registration = Transaction {
        kind: TxType::KeyRegistration,
        sender: Address([4; 32]),
        vote_key: [1; 32],
        ..Default::default()
    };
    let plain = Entry::new(&call(5, &["x"], vec![applied(registration, &[], vec![])]));
    let raw = Raw::parse(&plain.0).unwrap();
    let txn = MapBuilder::from_raw(raw.require("txn").unwrap()).unwrap().put("new", &1).finish();
    let entry = Entry(MapBuilder::from_raw(raw).unwrap().put("txn", &Opaque(txn)).put("newer", &2).finish());
    assert_eq!(
        (entry.logs_of(5), entry.key_registrations()),
        (Ok(vec![b"x".to_vec()]), Ok(vec![Address([4; 32])]))
    );
}

#[test]
fn every_position_is_proven_in_trees_of_every_small_size() {
    let committee = committee();
    for count in 1..=9 {
        let calls: Vec<_> = (1..=count).map(|app| call(app, &[], vec![])).collect();
        let block = chain(&committee, 1, &calls).remove(1);
        assert_eq!(Block::decode(&block.encode()).as_ref(), Ok(&block));
        for kind in [TreeKind::Sha512_256, TreeKind::Sha256] {
            for index in 0..calls.len() {
                let mut proof = block.prove(index, kind).unwrap();
                assert_eq!(proof.verify(&block.header, kind), Ok(()));
                proof.path.index ^= 1;
                assert_eq!(proof.verify(&block.header, kind), Err(Refusal::NotInBlock(1)));
            }
            assert_eq!(block.prove(calls.len(), kind), Err(Refusal::NotInBlock(1)));
        }
    }
}

#[test]
fn a_buried_log_is_found_but_too_large_to_prove() {
    let filler = vec![call(6, &[&"x".repeat(1024)], vec![]); 64];
    let blocks = chain(&committee(), 1, &[call(5, &["deposit"], filler)]);
    assert_eq!(blocks[1].logs_of(5).unwrap()[0].logs, [b"deposit"]);
    assert!(matches!(prove_last(&blocks, 0), Err(Refusal::TooLarge { limit: 65_536, .. })));
}
