//! Starts a testnet, as a test of your own would, makes a transfer, and follows it by subscription.
//!
//! Usage: cargo run --example transfer -- PROGRAM, which is `ducat-testnet` if installed, or its path

use anyhow::{Context, Result, anyhow};
use ducat_api::{Client, PrepareTransfer, SubscribeTransfers, Transfer, Units};
use ducat_testnet::{Ephemeral, Options};

/// `program` is the `ducat-testnet` binary. The network stops when this returns, also on an error.
pub async fn run(program: &str) -> Result<Transfer> {
    let network = Ephemeral::up(program, &Options::default()).await?;
    let testnet = network.description();
    let alice = testnet.account("alice", &testnet.chains[0].id)?;
    let bob = testnet.account("bob", &testnet.chains[1].id)?;

    let client = Client::new(&testnet.rpc)?;
    let bobs = SubscribeTransfers { account: Some(bob.address.clone()), ..Default::default() };
    let mut changes = client.subscribe(bobs).await?;

    let request = PrepareTransfer {
        from: alice.chain.clone(),
        to: bob.chain.clone(),
        asset: Some("GOLD".into()),
        amount: Units(ducat_api::amount::parse("1.5", 6)?),
        recipient: bob.address.clone(),
        ..Default::default()
    };
    // It has the node prepare the deposit, checks that against the request, signs it and submits it.
    let (key, max_fee) = (ducat_node::keys::read(&alice.key)?, 0);
    ducat::user::transfer(&client, &key, request, max_fee).await.map_err(|failure| anyhow!("{failure}"))?;

    loop {
        let transfer = changes.next().await?.transfer;
        println!("{} is {}", transfer.id, transfer.status);
        if transfer.status.is_at_rest() {
            return Ok(transfer);
        }
    }
}

#[tokio::main]
async fn main() -> Result<()> {
    run(&std::env::args().nth(1).context("give the path of ducat-testnet")?).await.map(drop)
}
