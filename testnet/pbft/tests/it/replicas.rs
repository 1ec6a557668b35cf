//! Real replicas, with sockets and disks, through the adapter.

use bytes::Bytes;
use ducat_adapter::{Chain, ChainError, TxStatus, Wallet};
use ducat_contracts::{Account, Action, Validator};
use ducat_ledger::{Rejection, Transaction};
use ducat_ledger_client::LedgerWallet;
use ducat_pbft::api::Admission;
use ducat_process::until;

use crate::support::*;

const WEIGHTS: [u64; 4] = [40, 30, 20, 10];

#[tokio::test]
async fn a_deposit_leads_to_a_certified_checkpoint() {
    let running = Running::start(&WEIGHTS).await;
    let sent = running.deposit(7).await;
    let snapshot = running.chain.snapshot().await.unwrap();
    for replica in 0..4 {
        let certificate = certificate(&running.through(replica), &sent).await;
        certificate.verify(&snapshot.signers).unwrap();
        assert_eq!(
            (certificate.checkpoint.count, certificate.checkpoint.head),
            (1, snapshot.lanes[0].outbound.head)
        );
    }
    assert_eq!(running.chain.balance(&Account::from(&alice()), GOLD).await, Ok(SUPPLY - 7));
    assert_eq!(scanned_amounts(&running.chain, sent.1.height).await, Ok(vec![7]));
    assert!(running.chain.diagnose().await.iter().all(|check| check.ok));
}

#[tokio::test]
async fn a_wallet_signs_what_a_node_prepared_and_it_counts_once() {
    let running = Running::start(&[1]).await;
    let (chain, sender) = (&running.chain, Account::from(&alice()));
    assert!(matches!(chain.prepare(&sender, &pay(SUPPLY + 1)).await, Err(ChainError::Refused(_))));
    let prepared = chain.prepare(&sender, &pay(SUPPLY)).await.unwrap();
    let second = chain.prepare(&sender, &pay(1)).await.unwrap();
    assert_eq!(chain.status(&prepared.tx).await, Ok(TxStatus::Unknown));
    assert!(LedgerWallet.sign(&alice(), &chain.id(), &pay(1), &prepared.unsigned).is_err());

    let signed = LedgerWallet.sign(&alice(), &chain.id(), &pay(SUPPLY), &prepared.unsigned).unwrap();
    assert_eq!(chain.submit(&signed).await.as_ref(), Ok(&prepared.tx));
    chain
        .submit(&LedgerWallet.sign(&alice(), &chain.id(), &pay(1), &second.unsigned).unwrap())
        .await
        .unwrap();
    let failed = async || matches!(chain.status(&second.tx).await, Ok(TxStatus::Failed { .. })).then_some(());
    until("the second payment fails", failed).await;
    assert_eq!(chain.submit(&signed).await.as_ref(), Ok(&prepared.tx));
    assert!(matches!(chain.status(&prepared.tx).await, Ok(TxStatus::Committed { .. })));
    assert_eq!(chain.balance(&BOB, GOLD).await, Ok(SUPPLY));
    assert!(matches!(chain.submit(&signed[1..]).await, Err(ChainError::Invalid(_))));
    assert!(matches!(chain.status("nonsense").await, Err(ChainError::Invalid(_))));
}

#[tokio::test]
async fn the_chain_goes_on_without_its_primary() {
    let mut running = Running::start(&[1, 1, 1, 1]).await;
    let primary = running.status(0).await.primary;
    let index = running.network.files.replicas.iter().position(|replica| replica.key() == primary).unwrap();
    running.network.stop(index).unwrap();
    let sent = running.deposit(7).await;
    assert_eq!(certificate(&running.chain, &sent).await.signers().count(), 3);
    assert_ne!(running.chain.engine().status().await.unwrap().primary, primary);
    assert_eq!(running.chain.diagnose().await.iter().filter(|check| !check.ok).count(), 1);
}

#[tokio::test]
async fn everything_is_back_after_all_replicas_restart() {
    let mut running = Running::start(&WEIGHTS).await;
    let mut sent = running.deposit(1).await;
    for amount in 2..=6 {
        sent = running.deposit(amount).await;
    }
    (0..4).for_each(|index| running.network.stop(index).unwrap());
    (0..4).for_each(|index| running.network.restart(index).unwrap());
    assert_eq!(certificate(&running.chain, &sent).await.checkpoint.count, 6);
    assert_eq!(running.chain.status(&sent.1.tx).await, Ok(TxStatus::Committed { height: sent.1.height }));
    let (_, origin) = running.deposit(7).await;
    assert_eq!(scanned_amounts(&running.chain, origin.height).await, Ok((1..=7).collect()));
}

#[tokio::test]
async fn a_replica_that_lost_its_disk_gets_the_state_from_its_peers() {
    let mut running = Running::start(&WEIGHTS).await;
    for amount in 1..=12 {
        running.deposit(amount).await;
    }
    running.network.stop(1).unwrap();
    std::fs::remove_dir_all(&running.network.files.replicas[1].data).unwrap();
    running.network.restart(1).unwrap();

    // Without the replica of weight 20, no block and no certificate can do without this one.
    running.network.stop(2).unwrap();
    let sent = running.deposit(13).await;
    let alone = running.through(1);
    assert_eq!(certificate(&alone, &sent).await.checkpoint.count, 13);
    let amounts =
        until("it has the old receipts", async || scanned_amounts(&alone, sent.1.height).await.ok());
    assert_eq!(amounts.await, Vec::from_iter(1..=13));
}

#[tokio::test]
async fn receipts_that_one_replica_pruned_are_read_from_another() {
    let mut running = Running::start(&[0, 1]).await;
    running.reconfigure(0, |config| config.receipt_bytes = 500);
    for amount in 1..=5 {
        running.deposit(amount).await;
    }
    let height = running.chain.snapshot().await.unwrap().height;
    let alone = scanned_amounts(&running.through(0), height).await;
    assert!(matches!(alone, Err(ChainError::Pruned { first: 1, .. })), "{alone:?}");
    assert_eq!(scanned_amounts(&running.chain, height).await, Ok((1..=5).collect()));
}

#[tokio::test]
async fn a_bad_share_is_left_out_of_the_certificate() {
    let running = Running::start(&[1, 1, 1]).await;
    let mut validators: Vec<_> =
        running.network.files.replicas.iter().map(|replica| replica.validator(3)).collect();
    // Replica 0 goes on signing with a key that is no longer the one under its name.
    validators[0] = Validator { key: validators[0].key, ..ducat_ledger::validator(&[5; 32], 2) };
    running.govern(Action::SetValidators { validators, relayers: vec![] }).await;
    let sent = running.deposit(1).await;
    for replica in 0..3 {
        assert_eq!(certificate(&running.through(replica), &sent).await.signed, 0b110);
    }
}

#[tokio::test]
async fn a_full_mempool_says_so_and_loses_nothing_that_it_took() {
    let mut running = Running::start(&[1, 1]).await;
    let nonce = running.chain.nonce().await.unwrap();
    running.network.stop(0).unwrap();
    running.reconfigure(1, |config| config.mempool_bytes = 10_000);
    let (chain, sender) = (running.chain.id(), Account::from(&alice()));
    let signed =
        |salt, nonce| Bytes::from(Transaction { chain, sender, nonce, salt, call: pay(1) }.sign(&alice()));
    let mut batch = vec![Bytes::new(), signed(0, u64::MAX)];
    batch.extend((0..100).map(|salt| signed(salt, nonce)));

    let admissions = running.through(1).engine().submit_all(&batch).await.unwrap();
    assert!(matches!(
        admissions[..2],
        [Admission::Rejected(Rejection::Malformed), Admission::Rejected(Rejection::Nonce { .. })]
    ));
    let taken = admissions.iter().filter(|admission| **admission == Admission::Accepted).count();
    assert!((5..20).contains(&taken) && admissions[2 + taken..].iter().all(|it| *it == Admission::Full));

    running.network.restart(0).unwrap();
    let paid = async || (running.chain.balance(&BOB, GOLD).await == Ok(taken as u64)).then_some(());
    until("all that was taken is executed", paid).await;
}

#[tokio::test]
async fn the_outgoing_validators_certify_the_handover_and_may_then_leave() {
    let mut running = Running::start(&[2, 1, 0, 0]).await;
    let outgoing = running.chain.snapshot().await.unwrap().signers;
    let before = running.deposit(1).await;
    let replicas = &running.network.files.replicas;
    let validators = vec![replicas[2].validator(5), replicas[3].validator(4)];
    running.govern(Action::SetValidators { validators, relayers: vec![] }).await;
    let after = running.deposit(2).await;
    let handed_over =
        async || Some(running.status(2).await).filter(|now| now.epoch == 1 && now.open_handovers == 0);
    until("the handover is in the ledger", handed_over).await;

    (0..4).for_each(|index| running.network.stop(index).unwrap());
    (2..4).for_each(|index| running.network.restart(index).unwrap());
    running.deposit(3).await;
    let newcomer = running.through(3);
    let handover = certificate(&newcomer, &before).await;
    assert_eq!((handover.checkpoint.epoch, handover.checkpoint.count), (0, 2));
    handover.verify(&outgoing).unwrap();
    let incoming = running.chain.snapshot().await.unwrap().signers;
    assert_ne!(incoming, outgoing);
    certificate(&newcomer, &after).await.verify(&incoming).unwrap();
}
