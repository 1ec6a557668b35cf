//! A thief holds the keys of a chain's validators, and the relayers keep running.

use std::time::SystemTime;

use ducat_api::TransferStatus::*;
use ducat_api::{GetAudit, GetStatus};
use ducat_contracts::*;
use ducat_node::keys;
use ducat_testnet::Kind::*;

use crate::rig::*;

/// Delivers transfers to Alice that chain 0 never sent, as the first of its lane to chain 1, and returns them.
async fn steal(rig: &Rig, amounts: &[u64]) -> Vec<Message> {
    let (source, destination, thief) = (rig.chains[0].id(), rig.chains[1].id(), rig.key("alice", 1));
    let (route, kind) = (rig.route(1, 0, "GOLD").await.id, Kind::Transfer { deadline: 0, pull: false });
    let (sender, recipient) = (Account([7; 32]), (&thief).into());
    let message = |(seq, &amount)| Message {
        seq,
        entry: 0,
        kind,
        route,
        amount,
        fee: 0,
        sender,
        recipient,
        memo: vec![],
    };
    let messages: Vec<_> = (0..).zip(amounts).map(message).collect();
    let (heads, mut tree) =
        (Message::heads(&source.empty_head(&destination), &messages), tree::Frontier::default());
    heads.iter().for_each(|head| tree.push(*head, |_, _| {}));
    let (count, head, root) = (heads.len() as u64, heads[heads.len() - 1], tree.root().unwrap());
    let time = SystemTime::now().duration_since(SystemTime::UNIX_EPOCH).unwrap().as_secs();
    let checkpoint = Checkpoint { source, destination, epoch: 0, count, head, root, time };
    let proof = Some(rig.forge(0, checkpoint));
    let delivery = Delivery { source, messages: messages.clone(), path: Path::Chain(vec![]), proof };
    rig.chains[1].execute(&thief, &Call::Deliver(delivery)).await.unwrap();
    messages
}

#[tokio::test]
async fn relayers_freeze_the_lane_and_deliver_the_real_transfers_after_its_recovery() {
    let rig = Rig::with(ducat_testnet::Options {
        chains: vec![Pbft, Algorand],
        weights: vec![1],
        ..Default::default()
    })
    .await;
    let (peer, limit) = (rig.chains[0].id(), 10_000_000);
    rig.set_terms(1, 0, "GOLD", RouteTerms { limit, window: 3600, ..RouteTerms::default() }).await;
    let forged = steal(&rig, &[6_000_000, 900_000_000]).await;

    let real =
        [rig.send(0, 1, "--asset GOLD --amount 1").await, rig.send(0, 1, "--asset GOLD --amount 2").await];
    until("the relayers have frozen the lane", async || {
        let status = rig.client.call(&GetStatus {}).await.unwrap();
        (status.lanes.iter().all(|lane| lane.state == "frozen")
            && status.warnings.concat().contains("never sent"))
        .then_some(())
    })
    .await;
    let audit = rig.client.call(&GetAudit {}).await.unwrap();
    assert!(!audit.balanced && audit.suspects(rig.name(0), rig.name(1)), "{audit:?}");
    assert_eq!(rig.rpc("audit").await.code, 1);

    // The source starts a new epoch. Only its weight changes here, so that the same replica runs on.
    let key = keys::read(&rig.relayers(0)[0].dir.join("node.key")).unwrap();
    let validators = vec![ducat_ledger::validator(key.as_bytes(), 2)];
    rig.govern(0, Action::SetValidators { validators, relayers: Vec::new() }).await;
    let (committees, head) =
        (rig.chains[0].snapshot().await.unwrap().committees(), peer.empty_head(&rig.chains[1].id()));
    let recover =
        Action::Recover(Recovery { peer, cursor: 0, entry: 0, head, committees, trust: Trust::Signers });
    for action in [Action::Void { peer, debts: vec![Voided::Waiting { seq: 1 }] }, recover] {
        rig.govern(1, action.clone()).await;
        for retrace in
            Call::retracing(peer, head, &forged).iter().filter(|_| matches!(action, Action::Recover(_)))
        {
            rig.chains[1].execute(&rig.faucet(1), retrace).await.unwrap();
        }
        let due = Call::Govern(Proposal::new(0, action));
        until("the delay has passed", async || rig.chains[1].execute(&rig.faucet(1), &due).await.ok()).await;
    }
    rig.set_terms(1, 0, "GOLD", RouteTerms::default()).await;
    rig.govern(1, Action::Resume { peer }).await;
    rig.send(0, 1, "--memo recovered --wait").await;
    for id in &real {
        rig.reaches(id, Delivered).await;
    }
    assert_eq!(rig.balance(rig.account("bob", 1), "GOLD").await, 3_000_000);
    assert!((6_000_000..=limit).contains(&rig.balance(rig.account("alice", 1), "GOLD").await));
}

#[tokio::test]
async fn a_node_whose_audit_fails_raises_its_metric_and_pauses_the_lane() {
    let rig = Rig::with(ducat_testnet::Options {
        chains: vec![Pbft, Algorand],
        weights: vec![1],
        ..Default::default()
    })
    .await;
    let (description, api) = (rig.network.description(), &rig.network.nodes()[..1]);
    kill(api);
    kill(rig.network.relayers());
    rig.flood(0, &rig.deposit(0, 1, "GOLD").await, 1).await;
    steal(&rig, &[6_000_000]).await;

    let guard = format!("\n[guard]\nkeys = [{:?}]\n", description.governors[0]);
    std::fs::write(&description.config, std::fs::read_to_string(&description.config).unwrap() + &guard)
        .unwrap();
    let payer = (&keys::read(&api[0].dir.join("node.key")).unwrap()).into();
    rig.chains[1]
        .execute(&rig.faucet(1), &Call::Pay { asset: 0, recipient: payer, amount: 1_000_000 })
        .await
        .unwrap();
    start(api);
    for chain in &rig.chains {
        until("it is paused", async || {
            (chain.snapshot().await.ok()?.lanes[0].state == LaneState::Paused).then_some(())
        })
        .await;
    }
    let metrics = ducat_http::Client::single(&description.rpc)
        .unwrap()
        .send(&ducat_http::Request::get("/metrics"))
        .await;
    assert!(String::from_utf8_lossy(&metrics.unwrap().body).contains("\nducat_audit_mismatch 1"));
}
