use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use ducat_adapter::Chain;
use ducat_cometbft::app::{App, Listener, Retention};
use ducat_cometnet::Join;
use ducat_contracts::{BlsSecret, Kind};
use ducat_ledger::Verifiers;
use serde_json::json;
use tendermint_proto::v0_38::abci::response;

use crate::fixture::*;

#[tokio::test]
#[ignore = "needs cometbft"]
async fn validators_join_change_power_and_leave_and_each_term_certifies_its_own_messages() {
    let (mut fixture, chain) = Fixture::start().await;
    let mut trusted = chain.snapshot().await.unwrap().signers;
    fixture.network.add_node(&key(4), Join::Replay, &fixture.programs).await.unwrap();
    let terms: [&[(u8, u64)]; 3] = [
        &[(0, 40), (1, 30), (2, 20), (3, 10), (4, 25)],
        &[(0, 5), (1, 30), (2, 20), (3, 60), (4, 25)],
        &[(3, 2), (4, 9)],
    ];
    for term in terms {
        deposit(&chain, 1).await;
        appoint(&chain, term).await;
    }
    certificate(&chain, &deposit(&chain, 1).await).await;
    fixture.network.nodes()[..3].iter().for_each(|node| node.stop().unwrap());
    let last = deposit(&chain, 1).await;

    let listed = rpc(&fixture.network.nodes()[4].url(), "validators", json!({})).await;
    let powers: Vec<_> =
        listed["validators"].as_array().unwrap().iter().map(|it| &it["voting_power"]).collect();
    assert_eq!(powers, ["9", "2"]);

    // A new client, which knows only the genesis, does what a destination would do with the whole lane.
    let (late, mut epochs) = (fixture.through(4), Vec::new());
    for receipt in history(&late, last.origin.height).await.unwrap() {
        let Some(message) = sent(&receipt) else { continue };
        let certified = certificate(&late, &receipt).await;
        assert_eq!(certified.verify(&trusted), Ok(()));
        epochs.push(certified.checkpoint.epoch);
        if message.kind == Kind::Handover {
            assert_eq!(certified.checkpoint.count, message.seq + 1);
            trusted = message.handover().unwrap().signers;
        }
    }
    assert_eq!(epochs, [0, 0, 1, 1, 2, 2, 3, 3]);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs cometbft"]
async fn proposers_that_leave_out_the_handover_lose_their_round() {
    let fixture = Fixture::new();
    // The applications run here, so that their proposals can be emptied. They judge proposals correctly.
    let to_empty = Arc::new(AtomicU32::new(2));
    for (seed, node) in (0..).zip(fixture.network.nodes()) {
        let socket = format!("unix://{}/app.sock", node.home().display());
        let secrets = [BlsSecret::from_seed(&[seed; 32])];
        let app = App::open(&node.app_dir(), &secrets, Verifiers::default(), Retention::default()).unwrap();
        let (listener, to_empty) = (Listener::bind(&socket.parse().unwrap()).await, to_empty.clone());
        tokio::spawn(listener.unwrap().serve(move |request| {
            app.handle(request).map(|mut answer| {
                if let response::Value::PrepareProposal(proposal) = &mut answer
                    && proposal.txs.first().is_some_and(|first| first.starts_with(b"\xffcertificates"))
                    && to_empty.try_update(SeqCst, SeqCst, |left| left.checked_sub(1)).is_ok()
                {
                    proposal.txs.clear();
                }
                answer
            })
        }));
        let mut engine = Command::new("cometbft");
        engine.arg("start").arg("--home").arg(node.home()).args(["--proxy_app", &socket]);
        node.engine().spawn(engine).unwrap();
    }
    let chain = fixture.adapter(fixture.network.urls());
    let outgoing = eventually(async || chain.snapshot().await).await.signers;
    let chain = fixture.open_lane().await;

    let height = appoint(&chain, &[(2, 1), (3, 1)]).await.origin.height;
    let handover = history(&chain, height).await.unwrap().pop().unwrap();
    assert_eq!(certificate(&chain, &handover).await.verify(&outgoing), Ok(()));
    let (url, at) = (fixture.network.nodes()[0].url(), json!({"height": (height + 2).to_string()}));
    assert_eq!(rpc(&url, "block", at.clone()).await["block"]["data"]["txs"].as_array().unwrap().len(), 1);
    let round = rpc(&url, "commit", at).await["signed_header"]["commit"]["round"].as_u64().unwrap();
    assert!(round >= 2 && to_empty.load(SeqCst) == 0, "round {round}");
}
