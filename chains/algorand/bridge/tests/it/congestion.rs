//! A congested node asks every transaction, the verifier's too, to pay for its own bytes.

use ducat_adapter::{Chain, ChainError, Wallet};
use ducat_algorand::txn::decode_group;
use ducat_algorand::{Address, Keypair, SignedTransaction, Transaction, Wire};
use ducat_algorand_bridge::{AlgorandWallet, boxes};
use ducat_contracts::algorand::VERIFIER;
use ducat_contracts::{Call, Evidence, LaneState, Outcome, Witness};
use serde_json::Value;

use crate::kit::*;
use crate::nodes::{proxy, through};
use crate::remote::transfer;

const FEE_PER_BYTE: u64 = 10;

fn congest(target: &str, body: Vec<u8>) -> Vec<u8> {
    if target != "/v2/transactions/params" {
        return body;
    }
    let mut params: Value = serde_json::from_slice(&body).unwrap();
    params["fee"] = FEE_PER_BYTE.into();
    params.to_string().into_bytes()
}

/// Makes the remote's next message, and evidence that its signers certified another one too.
fn fork(bridge: &mut Bridge) -> Call {
    let mut thief = bridge.remote.clone();
    let [first, second] = [(&mut bridge.remote, 1), (&mut thief, 2)].map(|(remote, amount)| {
        remote.append(transfer(bridge.minted, account(&bridge.admin), amount));
        let certificate = remote.certify([0, 1]);
        Witness { head: certificate.checkpoint.head, certificate, branch: None }
    });
    Call::Evidence(Box::new(Evidence { count: thief.count(), first, second: Some(second) }))
}

/// The emulator has no congestion, so a proxy claims it and the test checks the fees as a node would.
#[tokio::test]
async fn every_transaction_pays_for_its_bytes_and_the_verifier_keeps_nothing() {
    let (_emulator, net) = Net::emulated().await;
    let mut bridge = Bridge::new(&net).await;
    let proxy = proxy(&net.algod, |_| async {}, congest).await;
    let (chain, verifier) = (through(&[&proxy], &bridge), Address::of_program(VERIFIER));
    bridge.remote.append(transfer(bridge.minted, account(&bridge.admin), 1));
    let delivery = Call::Deliver(bridge.remote.delivery(0..1));

    let poor = net.user(205_000).await;
    let unfunded = chain.execute(&poor, &delivery).await;
    assert!(matches!(unfunded, Err(ChainError::Unfunded { shortfall: 1.., .. })), "{unfunded:?}");

    for call in [bridge.deposit(bridge.algo, ALGO), delivery, fork(&mut bridge)] {
        let prepared = chain.prepare(&account(&bridge.admin), &call).await.unwrap();
        let signed = AlgorandWallet.sign(&bridge.admin, &chain.id(), &call, &prepared.unsigned).unwrap();
        let group = decode_group(&signed).unwrap();
        for signed in &group {
            assert!(signed.txn.fee >= FEE_PER_BYTE * signed.encode().len() as u64, "{:?}", signed.txn);
        }
        net.algod.submit(&group).await.unwrap();
        let kept = if matches!(call, Call::Deposit(_)) { 0 } else { boxes::HOLDING_PRICE };
        assert_eq!(net.balance(verifier).await, kept);
    }
    let lane = bridge.lane().await;
    assert_eq!((lane.inbound.cursor, lane.state), (1, LaneState::Frozen));
}

#[tokio::test]
async fn a_wallet_counts_what_goes_to_the_verifier_as_a_fee() {
    let (_emulator, net) = Net::emulated().await;
    let mut bridge = Bridge::new(&net).await;
    let proxy = proxy(&net.algod, |_| async {}, congest).await;
    bridge.remote.append(transfer(bridge.minted, account(&bridge.admin), 1));
    let (chain, call) = (through(&[&proxy], &bridge), Call::Deliver(bridge.remote.delivery(0..1)));
    let mut group = group_of(&chain.prepare(&account(&bridge.admin), &call).await.unwrap());
    group[0].txn.amount = ALGO;
    let id = ducat_algorand::txn::group_id(group.iter().map(|signed| &signed.txn));
    let base64 = |bytes: Vec<u8>| data_encoding::BASE64.encode(&bytes);
    let describe = |mut signed: SignedTransaction| {
        signed.txn.group = id;
        match signed.lsig {
            Some(_) => serde_json::json!({ "stxn": base64(signed.encode()) }),
            None => serde_json::json!({ "txn": base64(signed.txn.encode()) }),
        }
    };
    let unsigned = group.into_iter().map(describe).collect();
    assert_fails(AlgorandWallet.sign(&bridge.admin, &chain.id(), &call, &unsigned), "its fee is too high");
}

mod real_algod {
    use std::time::Duration;

    use super::*;

    /// Keeps the node's pool a few blocks deep, and so its fee above nothing, until it is dropped.
    async fn flood(net: &Net) {
        let key = Keypair::from_seed(net.user(10_000 * ALGO).await.to_bytes());
        for serial in 0..u64::MAX {
            let params = net.algod.params().await.unwrap();
            if params.fee_per_byte >= 8 {
                tokio::time::sleep(Duration::from_millis(50)).await;
                continue;
            }
            let filler = |index: u64| {
                let note = [serial, index].map(u64::to_be_bytes).concat().repeat(64);
                let payment = params.fill(Transaction::payment(key.address(), key.address(), 0));
                Transaction { note, fee: 100_000, ..payment }
            };
            let mut txns = Vec::from_iter((0..16).map(filler));
            ducat_algorand::txn::assign_group(&mut txns);
            net.algod.send(&Vec::from_iter(txns.into_iter().map(|txn| key.sign(txn)))).await.unwrap();
        }
    }

    /// Makes the call while the node would refuse the verifier's transaction with no fee.
    async fn under_congestion(net: &Net, bridge: &Bridge, call: &Call) -> ducat_adapter::Receipt {
        let free = Transaction::payment(address(&bridge.admin), address(&bridge.admin), 0);
        for _ in 0..1_000 {
            // This group fails in any case, but for its fees only if the node is congested.
            let params = net.algod.params().await.unwrap();
            let probe =
                [0, 100_000].map(|fee| Transaction { fee, amount: u64::MAX, ..params.fill(free.clone()) });
            let refusal = net.send_group(&bridge.admin, probe.map(SignedTransaction::unsigned).into()).await;
            if refusal.unwrap_err().contains("below threshold") {
                match bridge.run(call.clone()).await {
                    Ok(receipt) => return receipt,
                    // The fee doubled on each of its attempts. A relayer tries again too.
                    Err(ChainError::Refused(reason)) if reason.contains("below threshold") => {}
                    Err(error) => panic!("{error}"),
                }
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        panic!("the call was not made under congestion");
    }

    #[tokio::test(flavor = "multi_thread")]
    #[ignore = "needs goal"]
    async fn a_congested_node_takes_deliveries_and_evidence() {
        let config = ducat_algod::Config { block_bytes: Some(1 << 15), ..Default::default() };
        let (_network, net) = Net::real_with(&config).await;
        let mut bridge = Bridge::new(&net).await;
        bridge.run(Call::OptIn { asset: bridge.wrapped }).await.unwrap();
        let relay = async {
            for seq in 0..2 {
                bridge.remote.append(transfer(bridge.minted, account(&bridge.admin), 1));
                let delivery = Call::Deliver(bridge.remote.delivery(seq..seq + 1));
                assert_eq!(outcomes(&under_congestion(&net, &bridge, &delivery).await), [Outcome::Delivered]);
            }
            let evidence = fork(&mut bridge);
            under_congestion(&net, &bridge, &evidence).await;
        };
        tokio::select! {
            () = relay => {}
            () = flood(&net) => {}
        }
        assert_eq!(bridge.lane().await.state, LaneState::Frozen);
        assert_eq!(net.balance(Address::of_program(VERIFIER)).await, boxes::HOLDING_PRICE, "it paid no fee");
    }
}
