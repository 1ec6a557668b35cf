//! Well-formed inputs with numbers that no honest member reaches, spelt out field by field.

use ducat_formats::cast::{LEDGER, abci_app};
use ducat_formats::step;
use ducat_pbft::{Key, Signature};
use ducat_replica::consensus::{Claim, Message, Record, ViewChange};
use serde::Serialize;
use tendermint_proto::v0_38::abci::{self, request::Value as Ask, response::Value as Answer};

const MAX: u64 = u64::MAX;

fn packed(kind: usize, value: impl Serialize) -> Vec<u8> {
    step(kind, &ducat_codec::encode(&value))
}

fn refusal(parser: &str, steps: &[Vec<u8>]) -> String {
    crate::read(parser, &steps.concat()).unwrap_err()
}

#[test]
fn a_replica_enters_no_view_that_has_no_successor() {
    let opening = packed(1, (1u8, LEDGER.id(), Key([1; 32]), None::<Record>));
    let entered = packed(1, (1u8, Record::EnteredView(MAX)));
    assert!(refusal("pbft_replica", &[opening.clone(), entered]).contains("does not fit together"));

    let calls = [0, 2, 3].map(|from| {
        let (claim, signature) = (Claim { height: 1, view: MAX, prepared: None }, Signature([from; 64]));
        packed(from.into(), Message::ViewChange(ViewChange { claim, signature, evidence: None }.into()))
    });
    let steps = [opening, calls.concat(), step(1, &[]).repeat(100)];
    assert_eq!(refusal("pbft_replica", &steps), "no block came of them");
}

#[test]
fn the_application_takes_no_negative_room_and_no_snapshot_past_the_last_height() {
    let (app, height) = (abci_app(true), LEDGER.at().height as i64 + 1);
    let (max_tx_bytes, txs) = (i64::MIN, vec!["tx".into()]);
    let request = abci::RequestPrepareProposal { height, max_tx_bytes, txs, ..Default::default() };
    assert_eq!(
        app.handle(Ask::PrepareProposal(request)).unwrap(),
        Answer::PrepareProposal(Default::default())
    );

    use abci::response_offer_snapshot::Result::{Accept, Reject};
    for (height, expected) in [(1 << 40, Accept), (MAX, Reject)] {
        let metadata = vec![0; 32].into();
        let snapshot = Some(abci::Snapshot { height, format: 1, chunks: 1, metadata, ..Default::default() });
        let offer = abci::RequestOfferSnapshot { snapshot, app_hash: vec![0; 49].into() };
        let answer = abci::ResponseOfferSnapshot { result: expected.into() };
        assert_eq!(app.handle(Ask::OfferSnapshot(offer)).unwrap(), Answer::OfferSnapshot(answer));
    }
}

#[test]
fn a_sequenced_member_takes_no_log_that_ends_past_the_last_index() {
    let sync = |first: u64| {
        let entries = vec![([0u8; 3], 1u64, (2u64, 1u64, &[0u8; 4][..]))];
        // The leader's log: no sequencers yet, all of it committed, a state at `first`, and one entry.
        packed(0, (1u8, 1u8, 0u64, 3u8, [0u8; 4], MAX, first, Some((first, 0u8)), entries))
    };
    assert!(refusal("sequenced_member", &[sync(9)]).contains("no longer keep"));
    assert_eq!(refusal("sequenced_member", &[sync(MAX)]), "no message came of them");
}

#[test]
fn a_topic_inherits_no_history_that_lacks_its_last_committed_entry() {
    let inherit = |committed: u64| {
        let (head, view) = ((1u8, [0u8; 8], 0u8), (1u64, vec![(0u8, 7u64), (1, 7), (2, 7)]));
        let status = |from, number: u64, promise, installed: u64| {
            packed(from, (head, 0u8, 7u64, 0b111u128, number, promise, installed, false))
        };
        let promise = Some((view, 0u64, committed, committed));
        let entries = vec![(5u64, 0u64, 1u8, 1u64, vec![0u8, 1, 2])];
        let steps = [
            status(1, 0, None, 0),
            status(2, 0, None, 0),
            status(1, 1, promise.clone(), 1),
            status(2, 1, promise, 1),
            packed(2, (head, 2u8, 1u64, None::<u64>, entries)),
        ];
        crate::read("topic_member", &steps.concat())
    };
    assert_eq!(inherit(6), Ok(()));
    assert_eq!(inherit(5), Err("its history is not this topic's".into()));
}

#[test]
fn a_group_resumes_from_no_position_past_the_last() {
    let checkpoint = step(0, &[&[0; 29][..], &[0xff; 12]].concat());
    assert_eq!(refusal("group_member", &[checkpoint]), "it is no checkpoint");
}
