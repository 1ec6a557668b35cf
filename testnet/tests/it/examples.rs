//! The examples and the explorer, run as their users run them.

#[allow(dead_code, reason = "its `main` is for people")]
#[path = "../../examples/transfer.rs"]
mod rust_example;

use std::time::Duration;

use ducat_api::TransferStatus;
use tokio::time::timeout;

use crate::rig::{PROGRAM, Rig};

const PATIENCE: Duration = Duration::from_secs(600);

/// Runs a command in the repository's root, and returns what it printed.
async fn run(program: &str, args: &[&str]) -> String {
    let mut command = tokio::process::Command::new(program);
    command.args(args).current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/..")).kill_on_drop(true);
    let output = timeout(PATIENCE, command.output()).await.unwrap();
    let output = output.unwrap_or_else(|error| panic!("cannot run {program}: {error}"));
    assert!(output.status.success(), "{program} {args:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn description(rig: &Rig) -> String {
    rig.network.dir().join("testnet.json").display().to_string()
}

#[tokio::test]
async fn the_rust_example_follows_its_transfer_to_the_end() {
    let transfer = timeout(PATIENCE, rust_example::run(PROGRAM)).await.unwrap().unwrap();
    assert_eq!((transfer.status, transfer.amount.0), (TransferStatus::Delivered, 1_500_000));
}

mod real_sdk {
    use serde_json::Value;

    use super::*;

    #[tokio::test]
    #[ignore = "needs `npm ci`, curl, and py-algorand-sdk in DUCAT_PYTHON"]
    async fn the_examples_move_what_they_say() {
        let rig = Rig::up(&[]).await;
        let (file, python) = (description(&rig), std::env::var("DUCAT_PYTHON").unwrap_or("python3".into()));

        assert_eq!(
            run("node", &["examples/typescript/transfer.ts", &file]).await,
            "algorand-1 -> pbft-1: sent N, received N\npbft-1 -> algorand-1: sent N, received N\n\
             algod says that bob holds N\n"
                .replace('N', "9007199254740993")
        );
        assert_eq!(
            run(&python, &["examples/python/deposit.py", &file]).await,
            "delivered 1500000 with memo hello\ncarol keeps 3500000, bob gained 1500000\n"
        );
        assert_eq!(
            run(&python, &["examples/python/remit.py", &file]).await,
            "the shop remitted 2500000 with memo takings\n"
        );
        assert_eq!(rig.balance(rig.account("bob", 1), "GOLD").await, 4_000_000);

        let tour = ["examples/curl/tour.sh", &rig.network.description().rpc, &rig.account("bob", 0).address];
        let result = |line| serde_json::from_str::<Value>(line).unwrap()["result"].take();
        let printed = run("sh", &tour).await;
        let [info, assets, balance, page, audit] = &Vec::from_iter(printed.lines().map(result))[..] else {
            panic!("{printed}")
        };
        assert!(info["chains"].is_array() && assets["assets"].is_array(), "{printed}");
        assert_eq!([&balance["amount"], &page["transfers"][0]["amount"]], ["9007199254740993"; 2]);
        assert_eq!(audit["balanced"], true);
    }

    #[tokio::test]
    #[ignore = "needs `npm ci`"]
    async fn the_openrpc_document_fits_the_standard() {
        assert_eq!(run("node", &["testnet/tests/js/openrpc.js"]).await, "valid\n");
    }
}

mod real_chromium {
    use super::*;

    #[tokio::test]
    #[ignore = "needs chromium and `npm ci`"]
    async fn the_explorer_shows_live_transfers_and_keeps_a_memo_as_text() {
        let rig = Rig::up(&[]).await;
        let printed = run("node", &["testnet/tests/js/explorer.js", PROGRAM, &description(&rig)]).await;
        assert_eq!(printed, "passed\n");
    }
}
