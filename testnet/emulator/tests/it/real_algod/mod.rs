//! The emulator against a real node. `DUCAT_SEED` chooses other cases.

mod groups;
mod limits;
mod programs;
mod twins;

use data_encoding::HEXLOWER;
use ducat_algod::TestNetwork;
use ducat_algorand::{Address, Algod, Keypair, Transaction};
use ducat_emulator::ledger::Ledger;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use self::groups::{Dice, populate};
use self::programs::{Family, Names};
use self::twins::{BANK, Twins};
use crate::support::*;

async fn real_network() -> (TestNetwork, Algod, Keypair) {
    // In a slow run the node would commit a state proof, and number its apps one ahead of the emulator.
    let config = ducat_algod::Config { state_proofs: false, ..Default::default() };
    let network = TestNetwork::start(&config).await.unwrap();
    let (client, faucet) = (network.client.clone(), network.faucet.clone());
    (network, client, faucet)
}

fn random() -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(std::env::var("DUCAT_SEED").map_or(0, |seed| seed.parse().unwrap()))
}

#[tokio::test]
#[ignore = "needs goal"]
async fn random_programs_give_the_same_result_logs_and_cost() {
    let (mut twins, mut random, bank) = (Twins::start().await, random(), key(BANK).address());
    for case in 0..3000 {
        let (family, oldest) = if case % 10 == 0 { (Family::Curves, 10) } else { (Family::Pure, 8) };
        let version = random.random_range(oldest..=13);
        let body = Dice(&mut random, &Names::default()).body(version, family);
        let create = Transaction {
            approval_program: teal(version, &format!("{body}int 1")),
            app_args: vec![vec![7; 9], vec![]],
            accounts: vec![key(1).address()],
            foreign_assets: vec![4000, 5000],
            foreign_apps: vec![6000],
            extra_pages: 3,
            ..create_app(bank, version, "")
        };
        let extra_budget = if case % 7 == 0 { 0 } else { 200_000 };
        let txns = [Transaction::payment(bank, key(2).address(), 3), create];
        twins.simulate(&txns, &["allow-more-logging"], extra_budget, &format!("v{version}: {body}")).await;
    }
    twins.finish(25, 0);
}

#[tokio::test]
#[ignore = "needs goal"]
async fn random_groups_leave_the_same_state() {
    let (mut twins, mut random) = (Twins::start().await, random());
    let names = populate(&mut twins).await;
    for _ in 0..12 {
        for _ in 0..150 {
            let (which, others) = (random.random_range(0..5), random.random_range(0..2));
            let mut dice = Dice(&mut random, &names);
            let (mut txns, program) = if which < 3 {
                dice.install_and_call(which)
            } else {
                (vec![dice.transaction()], String::new())
            };
            if which >= 3 || others == 1 && which == 1 {
                txns.extend((0..others).map(|_| dice.transaction()));
            }
            twins.send(&txns, &program).await;
        }
        twins.settle().await;
        for case in 0..100 {
            let (mut txns, program) = Dice(&mut random, &names).install_and_call(1 + case % 2);
            txns[1] =
                Transaction { fee: 3000, ..Transaction::app_call(txns[1].sender, txns[1].app_id, vec![]) };
            // The other apps' programs come from the cases before, and may be too old to share resources.
            txns.insert(0, groups::update(names.apps[0], groups::VERSIONS[0], ""));
            twins.simulate(&txns, &["allow-unnamed-resources"], 0, &program).await;
        }

        let escrows = names.apps.iter().copied().map(Address::of_app);
        for account in names.accounts.iter().copied().chain(escrows).chain([key(BANK).address()]) {
            twins.read(&format!("/v2/accounts/{account}")).await;
        }
        for app in &names.apps {
            twins.read(&format!("/v2/applications/{app}/boxes?include=values")).await;
        }
    }
    twins.finish(50, 0);
}

#[tokio::test]
#[ignore = "needs goal"]
async fn logic_signatures_and_damaged_bytecode_get_the_same_verdict() {
    let (mut twins, mut random, bank) = (Twins::start().await, random(), key(BANK).address());
    for case in 0..1500 {
        let version = random.random_range(8..=13);
        let body =
            Dice(&mut random, &Names::default()).body(version, Family::Pure).replace(";log", ";store 9");
        let mut program = teal(version, &format!("{body}arg 0; len"));
        let damaged = case % 3 == 0;
        if damaged {
            // Opcodes that are left out, and fields that differ between chains, lie above these values.
            let at = random.random_range(1..program.len());
            program[at] = random.random_range(0x08..0x5f);
        }
        let (address, context) =
            (Address::of_program(&program), format!("v{version} {}", HEXLOWER.encode(&program)));
        twins.programs.insert(address, (program, vec![vec![1; [0, 1, 2000, 2001][case % 7 % 4]]]));
        let txns = [
            Transaction { fee: 2100, ..Transaction::payment(bank, bank, 0) },
            Transaction { fee: 1, ..Transaction::payment(address, bank, 0) },
        ];
        twins.simulate(&txns, &[], 0, &context).await;
    }
    // The node has several texts for bytecode that ends early, and may blame the target of a bad jump.
    twins.finish(25, 100);
}

/// Ids depend on the genesis, so here the ledger takes the real network's.
#[tokio::test]
#[ignore = "needs goal"]
async fn inner_transactions_get_the_same_ids() {
    let (_network, node, faucet) = real_network().await;
    let (params, sender) = (node.params().await.unwrap(), faucet.address());
    let mut ledger =
        Ledger::new(&params.genesis_id, 0, [(sender, 100 * ALGO)]).with_genesis_hash(params.genesis_hash);
    let ids = "txn TxID; log; global GroupID; log; global GenesisHash; log";
    let pay = "int pay; itxn_field TypeEnum";
    let call = "int appl; itxn_field TypeEnum; int 1001; itxn_field ApplicationID";
    let callee = format!("{ids}; itxn_begin; {pay}; itxn_submit; itxn TxID; log");
    let caller = format!(
        "{ids}; itxn_begin; {call}; itxn_submit; itxn TxID; log
         itxn_begin; {pay}; itxn_next; {call}; itxn_submit; gitxn 0 TxID; log; gitxn 1 TxID; log; itxn TxID; log
         itxn_begin; {pay}; itxn_next; {call}; itxn_submit; itxn TxID; log; gitxn 0 TxID; log"
    );
    let call = Transaction { foreign_apps: vec![1001], ..Transaction::app_call(sender, 1002, vec![]) };
    let txns = [create_app(sender, 11, &callee), create_app(sender, 11, &caller), call];
    let txns =
        txns.map(|txn| Transaction { fee: 4000, first_valid: 0, last_valid: 1000, ..params.fill(txn) });
    let group = sign_all(txns.into(), &[faucet]);
    node.submit(&group).await.unwrap();
    let (_, pending) = get(&node, &format!("/v2/transactions/pending/{}", group[0].id())).await;
    let block = node.block(pending["confirmed-round"].as_u64().unwrap()).await.unwrap();
    let real: Vec<_> = block.entries.iter().map(|entry| entry.decode(&block.header).unwrap()).collect();
    assert_eq!(ledger.submit(&group).unwrap().txns, real);
}
