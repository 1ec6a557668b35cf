//! Submitting, paging and subscribing.

use data_encoding::BASE64;
use ducat_adapter::{SigningKey, TxStatus};
use ducat_api::TransferStatus::*;
use ducat_api::*;
use ducat_contracts::{Call, Deposit};
use ducat_net::lock;
use serde_json::json;

use super::{Node, code, soon};
use crate::bench::stand::{LANE, ROUTE, account, address, id};
use crate::bench::wire::call;

/// A call that no node prepared.
fn signed(call: Call) -> SubmitTransfer {
    let key = SigningKey::from_bytes(&[7; 32]);
    let transaction =
        ducat_ledger::Transaction { chain: LANE.source, sender: (&key).into(), nonce: 0, salt: 0, call };
    SubmitTransfer { chain: "east".into(), signed: BASE64.encode(&transaction.sign(&key)) }
}

fn deposit() -> SubmitTransfer {
    let (destination, recipient, memo) = (LANE.destination, account(1), b"rent".to_vec());
    signed(Call::Deposit(Deposit {
        destination,
        route: ROUTE,
        amount: 5,
        recipient,
        memo,
        ..Deposit::default()
    }))
}

fn from(cursor: &str) -> SubscribeTransfers {
    SubscribeTransfers { cursor: Some(cursor.into()), ..SubscribeTransfers::default() }
}

async fn take(subscription: &mut Subscription, count: usize) -> Vec<Change> {
    let mut changes = Vec::new();
    while changes.len() < count {
        changes.push(soon(subscription.next()).await.unwrap());
    }
    changes
}

fn steps(changes: &[Change]) -> Vec<(Option<u64>, TransferStatus)> {
    changes.iter().map(|change| (change.transfer.seq, change.transfer.status)).collect()
}

#[tokio::test]
async fn a_deposit_prepared_elsewhere_is_one_transfer_however_often_it_is_submitted() {
    let node = Node::start().await;
    let (client, deposit) = (node.client(), deposit());
    let (first, second) = tokio::try_join!(client.call(&deposit), client.call(&deposit)).unwrap();
    assert_eq!([&first, &second], [&client.call(&deposit).await.unwrap(); 2]);
    let transfer = client.call(&GetTransfer { id: first.id.to_uppercase() }).await.unwrap();
    assert_eq!((transfer.status, transfer.amount.0, transfer.stages.len()), (Submitted, 5, 1));
    assert_eq!((&transfer.recipient, transfer.memo.as_deref()), (&address(1), Some("rent")));
    assert_eq!(client.call(&ListTransfers::default()).await.unwrap().transfers, [transfer]);
}

#[tokio::test]
async fn what_is_no_deposit_or_is_badly_signed_leaves_no_trace() {
    let node = Node::start().await;
    let mut bytes = BASE64.decode(deposit().signed.as_bytes()).unwrap();
    *bytes.iter_mut().nth_back(40).unwrap() ^= 1;
    for wrong in
        [signed(Call::OptIn { asset: 1 }), SubmitTransfer { signed: BASE64.encode(&bytes), ..deposit() }]
    {
        assert!(node.client().call(&wrong).await.unwrap_err().is(Code::InvalidParams));
    }
    assert!(lock(&node.stand.fates).is_empty());
    assert_eq!(node.client().call(&ListTransfers::default()).await.unwrap().transfers, []);
}

#[tokio::test]
async fn a_subscriber_hears_of_a_deposit_that_fails_even_after_a_restart() {
    let node = Node::start().await;
    let id = node.client().call(&deposit()).await.unwrap().id;
    let node = node.restart(0).await;
    lock(&node.stand.fates).insert(id, TxStatus::Failed { reason: "overspent".into() });
    for _live_then_replayed in 0..2 {
        let changes = take(&mut node.client().subscribe(from("0")).await.unwrap(), 2).await;
        assert_eq!(steps(&changes), [(None, Submitted), (None, Failed)]);
        let blames = |change: &Change| change.transfer.reason.as_ref().unwrap().contains("overspent");
        assert_eq!(Vec::from_iter(changes.iter().map(blames)), [false, true]);
    }
}

#[tokio::test]
async fn pages_give_each_transfer_once_while_more_arrive() {
    let mut node = Node::start().await;
    node.stand.add(21).await.unwrap();
    let (client, mut seen) = (node.client(), Vec::new());
    let mut request = ListTransfers { limit: Some(7), ..ListTransfers::default() };
    for is_last in [false, false, true] {
        let page = client.call(&request).await.unwrap();
        assert_eq!(page.next.is_none(), is_last);
        seen.extend(page.transfers.iter().map(|transfer| transfer.seq.unwrap()));
        request.cursor = page.next;
        node.stand.add(1).await.unwrap();
    }
    assert_eq!(seen, Vec::from_iter((0..21).rev()));
    for (request, expected) in [
        (ListTransfers { account: Some(address(4)), ..ListTransfers::default() }, vec![4, 3]),
        (ListTransfers { tx: Some(id(22).to_uppercase()), ..ListTransfers::default() }, vec![22]),
    ] {
        let found = client.call(&request).await.unwrap().transfers;
        assert_eq!(Vec::from_iter(found.iter().map(|transfer| transfer.seq.unwrap())), expected);
    }
}

#[tokio::test]
async fn a_subscription_gives_each_status_once_and_in_order_across_restarts() {
    let mut node = Node::start().await;
    node.stand.add(1).await.unwrap();
    let mut all = node.client().subscribe(SubscribeTransfers::default()).await.unwrap();
    let mut own =
        node.client().subscribe(SubscribeTransfers { account: Some(address(3)), ..from("0") }).await.unwrap();
    // The first restart comes before any change, the second in the middle of a transfer.
    let node = node.restart(1).await;
    let mut changes = take(&mut all, 2).await;
    let mut node = node.restart(1).await;
    node.stand.add(1).await.unwrap();
    changes.extend(take(&mut all, 7).await);
    let expected = Vec::from_iter(
        (1..=3).flat_map(|seq| [Committed, Relayed, Delivered].map(|status| (Some(seq), status))),
    );
    assert_eq!(steps(&changes), expected);
    assert_eq!(steps(&take(&mut own, 6).await), expected[3..]);
    let mut resumed = node.client().subscribe(from(&changes[3].cursor)).await.unwrap();
    assert_eq!(steps(&take(&mut resumed, 5).await), expected[4..]);
}

#[tokio::test]
async fn subscribers_far_apart_each_get_every_change() {
    let mut node = Node::start().await;
    let mut early = node.client().subscribe(from("0")).await.unwrap();
    node.stand.add(200).await.unwrap();
    let changes = take(&mut early, 600).await;
    let numbers =
        changes.iter().map(|change| change.cursor.split('-').next().unwrap().parse::<u64>().unwrap());
    assert!(numbers.eq(1..=600));
    let mut late = node.client().subscribe(from(&changes[254].cursor)).await.unwrap();
    assert_eq!(take(&mut late, 345).await, changes[255..]);
}

#[tokio::test]
async fn a_cursor_that_is_pruned_or_foreign_is_refused() {
    let mut node = Node::start().await;
    node.stand.add(1).await.unwrap();
    let (client, list) = (node.client(), ListTransfers::default());
    let old = client.call(&list).await.unwrap().latest;
    node.stand.add(9).await.unwrap();
    let refusal = async |cursor: &str| client.subscribe(from(cursor)).await.err();
    assert!(refusal(&old).await.is_none());
    for foreign in ["3-1", "3", "31-1", "18446744073709551615-1"] {
        assert!(refusal(foreign).await.unwrap().is(Code::CursorExpired), "{foreign}");
    }
    node.stand.bridge.store.update(0, |transfers| transfers.prune(1)).unwrap();
    assert!(refusal(&old).await.unwrap().is(Code::CursorExpired));
    assert!(refusal(&client.call(&list).await.unwrap().latest).await.is_none());
}

#[tokio::test]
async fn no_amount_is_shown_before_its_decimals_are_known() {
    let mut node = Node::start().await;
    node.stand.add(1).await.unwrap();
    let (client, view, mut snapshot) = (node.client(), &node.stand.bridge.chains[0].view, None);
    view.send_modify(|view| snapshot = view.snapshot.take());
    assert!(client.call(&GetTransfer { id: id(0) }).await.unwrap_err().is(Code::Unavailable));
    let mut subscription = client.subscribe(from("0")).await.unwrap();
    view.send_modify(|view| view.snapshot = snapshot);
    assert_eq!(take(&mut subscription, 1).await[0].transfer.asset.as_deref(), Some("GOLD"));
}

#[tokio::test]
async fn a_subscription_is_ended_by_name() {
    let node = Node::start().await;
    let mut socket = node.socket().await;
    let subscription = socket.ask(&call(SubscribeTransfers::NAME, json!({}))).await.unwrap()["result"].take();
    let mut end = async |params| socket.ask(&call("bridge_unsubscribeTransfers", params)).await.unwrap();
    assert_eq!(code(&end(json!({})).await), -32602);
    assert_eq!(end(json!({ "subscription": subscription })).await["result"], true);
    assert_eq!(end(json!({ "subscription": subscription })).await["result"], false);
}
