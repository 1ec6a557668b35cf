//! `ducat govern` against both contracts.

use std::path::PathBuf;

use ducat_algorand::txn::AssetParams;
use ducat_algorand::{Algod, Keypair, Transaction};
use ducat_api::TransferStatus::{Claimable, Delivered, Held, Refunded};
use ducat_contracts::{Call, Checkpoint, Delivery, Event, Kind, Message, Path, fold, tree};
use ducat_testnet::Options;
use serde_json::Value;

use crate::rig::*;

/// An Algorand emulator and a PBFT chain, with three governors who must all agree.
struct Council(Rig);

impl Council {
    async fn new() -> Self {
        Self(Rig::with(Options { weights: vec![1], ..Options::default() }).await)
    }

    fn file(&self, name: &str) -> String {
        self.0.network.dir().join(name).display().to_string()
    }

    fn keys(&self, which: &[usize]) -> String {
        let all = &self.0.network.description().governors;
        which.iter().map(|index| format!(" --key {}", all[*index].display())).collect()
    }

    async fn online(&self, line: &str) -> Ran {
        ducat(&format!("govern {line} --json --config {}", self.0.network.description().config.display()))
            .await
    }

    fn payer(&self, chain: usize) -> String {
        format!("--payer {}", self.0.network.description().chains[chain].faucet.display())
    }

    /// Does an action, or with `--out` or `--dry-run` drafts it, with all the keys.
    async fn act(&self, chain: usize, line: &str) -> Ran {
        let payer = if line.contains("--out") { String::new() } else { self.payer(chain) };
        self.online(&format!("{line} --chain {} {payer}{}", self.0.name(chain), self.keys(&[0, 1, 2]))).await
    }

    async fn submit(&self, chain: usize, name: &str, flags: &str) -> Ran {
        self.online(&format!("submit {} {} {flags}", self.file(name), self.payer(chain))).await
    }

    async fn show(&self, chain: usize) -> Value {
        self.online(&format!("show --chain {}", self.0.name(chain))).await.json(0)["chains"][0].take()
    }

    async fn public(&self, key: PathBuf, name: &str) -> String {
        ducat(&format!("keys show {} --out {} --json", key.display(), self.file(name))).await.json(0);
        self.file(name)
    }

    async fn newcomer(&self, name: &str) -> (String, String) {
        let key = self.file(&format!("{name}.key"));
        ducat(&format!("keys new --out {key} --json")).await.json(0);
        (self.public(key.clone().into(), &format!("{name}.json")).await, key)
    }
}

#[track_caller]
fn assert_fails(ran: Ran, code: i32, naming: &str) {
    assert!(ran.code == code && ran.stderr.contains(naming), "{ran:?}");
}

async fn offline_signing(council: &Council, chain: usize) {
    let [draft, a, b, all] = ["draft", "a", "b", "all"].map(|name| format!("{name}-{chain}.json"));
    let (name, peer, file) = (council.0.name(chain), council.0.name(1 - chain), |name| council.file(name));
    let terms =
        format!("set-route --chain {name} --peer {peer} --asset gold --limit 2500.5 --window 12h --fee 0.25");
    assert_fails(council.online(&terms.replace("2500.5", "2,500")).await, 2, "ambiguous");
    assert_fails(
        council.online(&format!("{terms}{}", council.keys(&[0]))).await,
        1,
        "weigh 1, and 3 is needed",
    );
    assert_eq!(council.online(&format!("{terms} --dry-run")).await.json(0)["status"], "untried");

    council.online(&format!("{terms} --out {}", file(&draft))).await.json(0);
    for (copy, signers) in [(&a, &[0, 1][..]), (&b, &[1, 2])] {
        let sign =
            format!("govern sign {} --json --out {}{}", file(&draft), file(copy), council.keys(signers));
        assert_eq!(ducat(&sign).await.json(0)["approved"], false);
    }
    let merged = ducat(&format!("govern merge {} {} --out {}", file(&a), file(&b), file(&all))).await;
    assert!(merged.stdout.contains("at most 2500.5 GOLD (2500500000 base units) in any 12h"), "{merged:?}");
    if name.starts_with("algorand") {
        assert_fails(council.online(&format!("submit {}", file(&all))).await, 1, "give another --payer");
    }
    assert_eq!(council.submit(chain, &all, "--dry-run").await.json(0)["status"], "simulated");
    assert_eq!(council.0.route(chain, 1 - chain, "GOLD").await.terms.limit, u64::MAX);
    assert_eq!(council.submit(chain, &all, "").await.json(0)["status"], "done");
    assert_fails(council.submit(chain, &all, "").await, 1, "it was done");

    council.act(chain, &format!("set-route --peer {peer} --asset GOLD --minimum 2")).await.json(0);
    let terms = council.0.route(chain, 1 - chain, "GOLD").await.terms;
    assert_eq!(
        (terms.limit, terms.window, terms.fee, terms.minimum),
        (2_500_500_000, 43_200, 250_000, 2_000_000)
    );
}

async fn an_asset_with_a_clawback_needs_consent(council: &Council) {
    let (node, issuer) =
        (&council.0.network.description().chains[0], Keypair::from_seed(council.0.faucet(0).to_bytes()));
    let algod = Algod::new(&node.url, &node.token).unwrap();
    let params = AssetParams {
        total: 1000,
        decimals: 2,
        unit_name: b"USD".to_vec().into(),
        clawback: issuer.address(),
        ..Default::default()
    };
    let create = algod.params().await.unwrap().fill(Transaction::asset_create(issuer.address(), params));
    let asset = algod.submit(&[issuer.sign(create)]).await.unwrap()[0].asset_index.unwrap();

    let lock = format!("open-route --peer pbft-1 --lock {asset} --limit 1.5");
    assert_fails(council.act(0, &lock).await, 1, &format!("clawback address {}", issuer.address()));
    let opened = council.act(0, &format!("{lock} --accept-control")).await.json(0);
    assert!(opened["summary"].to_string().contains("ACCEPTED"), "{opened}");
    let doctor =
        ducat(&format!("doctor --config {}", council.0.network.description().config.display())).await;
    assert!(doctor.code == 1 && doctor.stdout.contains("open-route --wrap"), "{doctor:?}");
    council.act(1, "open-route --peer algorand-1 --wrap USD").await.json(0);
    let (locking, minting) = (council.0.route(0, 1, "USD").await, council.0.route(1, 0, "USD").await);
    assert_eq!((locking.id, locking.terms.limit), (minting.id, 150));
}

async fn a_ledgers_new_asset_needs_its_true_decimals(council: &Council) {
    let create = Call::CreateAsset { symbol: "TIN".into(), decimals: 3, supply: 1000 };
    let events = council.0.chains[1].execute(&council.0.faucet(1), &create).await.unwrap().events;
    let [Event::AssetCreated { asset }] = events[..] else { panic!("{events:?}") };
    let lock = format!("open-route --peer algorand-1 --lock {asset} --limit 1");
    assert_fails(council.act(1, &lock).await, 2, "--decimals");
    assert_fails(council.act(1, &format!("{lock} --decimals 6")).await, 1, "other decimals");
    council.act(1, "set-route --peer algorand-1 --asset TIN --limit 1").await.json(0);
    assert_eq!(council.0.route(1, 0, "TIN").await.terms.limit, 1000);
}

async fn committees_and_delays(council: &Council, chain: usize) {
    let (rig, peer) = (&council.0, council.0.name(1 - chain));
    let old =
        council.public(rig.relayers(chain)[0].dir.join("node.key"), &format!("relayer-{chain}.json")).await;
    let change = if chain == 0 {
        format!("set-relayers --relayer {old}=7")
    } else {
        format!("set-validators --validator {old}=7")
    };
    council.act(chain, &change).await.json(0);
    assert_eq!(council.show(chain).await["relayers"][0]["weight"], "7");
    until("the handover has crossed", async || {
        (council.show(1 - chain).await["lanes"][0]["peer_epoch"] == 1).then_some(())
    })
    .await;
    council.act(chain, &format!("set-lane --peer {peer} --slots 300")).await.json(0);
    assert_eq!(council.show(chain).await["lanes"][0]["slots"], 300);

    let (heir, heir_key) = council.newcomer(&format!("heir-{chain}")).await;
    let (guardian, guardian_key) = council.newcomer(&format!("guardian-{chain}")).await;
    let succession = format!("set-governors --governor {heir} --guardian {guardian} --delay 1h");
    assert_fails(council.act(chain, &succession).await, 2, "--out FILE");
    let name = format!("succession-{chain}.json");
    council.act(chain, &format!("{succession} --out {}", council.file(&name))).await.json(0);
    assert_eq!(council.submit(chain, &name, "--wait").await.json(0)["status"], "done");

    let by = |key: &str, line: &str| format!("{line} --chain {} --key {key}", rig.name(chain));
    let sent = |key: &str, verb: &str| by(key, &format!("{verb} {}", council.payer(chain)));
    council.online(&sent(&guardian_key, &format!("pause --peer {peer}"))).await.json(0);
    assert_fails(
        council.online(&sent(&guardian_key, &format!("resume --peer {peer}"))).await,
        1,
        "can only pause",
    );
    council.online(&sent(&heir_key, &format!("resume --peer {peer}"))).await.json(0);

    let name = format!("regret-{chain}.json");
    council
        .online(&by(&heir_key, &format!("set-governors --governor {old} --out {}", council.file(&name))))
        .await
        .json(0);
    let scheduled = council.submit(chain, &name, "").await.json(0);
    assert_fails(council.submit(chain, &name, "").await, 1, "due in ");
    council
        .online(&sent(&heir_key, &format!("cancel --action {:.8}", scheduled["action"].as_str().unwrap())))
        .await
        .json(0);
    assert_eq!(council.show(chain).await["scheduled"], serde_json::json!([]));
}

#[tokio::test]
async fn every_ordinary_action_works_on_both_contracts() {
    let council = Council::new().await;
    tokio::join!(offline_signing(&council, 0), offline_signing(&council, 1));
    an_asset_with_a_clawback_needs_consent(&council).await;
    a_ledgers_new_asset_needs_its_true_decimals(&council).await;
    assert_fails(council.act(1, "upgrade --dry-run").await, 2, "validators' software");
    council.act(0, &format!("upgrade --out {}", council.file("upgrade.json"))).await.json(0);
    assert_eq!(council.submit(0, "upgrade.json", "--wait").await.json(0)["status"], "done");
    tokio::join!(committees_and_delays(&council, 0), committees_and_delays(&council, 1));
}

async fn postage_is_quoted_and_paid(council: &Council, from: usize, asset: &str) {
    let (rig, peer) = (&council.0, council.0.name(1 - from));
    council
        .act(from, &format!("set-route --peer {peer} --asset {asset} --fee 0.25 --byte-fee 0.01"))
        .await
        .json(0);
    council.act(from, &format!("set-lane --peer {peer} --postage {asset}")).await.json(0);
    until("the postage is quoted", async || {
        let assets = rig.client.call(&ducat_api::GetAssets {}).await.unwrap().assets;
        let routes = assets.into_iter().filter(|it| it.chain == rig.name(from)).flat_map(|it| it.routes);
        routes.into_iter().find(|route| route.postage && route.byte_fee.0 == 10_000)
    })
    .await;
    let (alice, bob) = (rig.account("alice", from), rig.account("bob", 1 - from));
    let before = rig.balance(alice, asset).await;
    for flags in ["--memo hello", "--memo hello --max-fee 0.29"] {
        assert_fails(rig.transfer(alice, bob, flags).await, 1, &format!("the postage is 0.3 {asset}"));
    }
    let sent = rig.transfer(alice, bob, "--memo hello --max-fee 0.3 --wait").await.json(0);
    assert_eq!(
        (&sent["amount"], &sent["fee"], &sent["asset"]),
        (&"0".into(), &"300000".into(), &asset.into())
    );
    let sent = rig.transfer(alice, bob, &format!("--asset {asset} --amount 1 --memo-hex 00ff --wait")).await;
    assert_eq!(sent.json(0)["fee"], "270000");
    assert_eq!(before - rig.balance(alice, asset).await, 1_570_000);
    assert_eq!(rig.route(1 - from, from, asset).await.owed, 570_000, "the relayer has earned both fees");
}

async fn dust_is_evicted_and_refunded(council: &Council, from: usize, asset: &str) {
    let (rig, to, peer) = (&council.0, 1 - from, council.0.name(from));
    council.act(to, &format!("set-route --peer {peer} --asset {asset} --dust 1")).await.json(0);
    let mut ids = Vec::new();
    for amount in [1, 1, 1, 1, 1, 2] {
        ids.push(rig.send(from, to, &format!("--asset {asset} --amount {amount} --pull")).await);
    }
    let large = rig.reaches(&ids.pop().unwrap(), Claimable).await;
    let before = rig.balance(rig.account("alice", from), asset).await;
    assert_fails(council.act(to, &format!("evict --peer {peer} --waiting 99")).await, 1, "not waiting");
    council.act(to, &format!("evict --peer {peer} --dust")).await.json(0);
    for id in &ids {
        let refunded = rig.reaches(id, Refunded).await;
        assert_eq!((refunded.status, refunded.remaining), (Refunded, None));
        assert!(refunded.reason.unwrap().contains("freed its slot"));
    }
    let claim = |id: &str| format!("claim {id} --json --key {}", rig.account("bob", to).key.display());
    assert_fails(rig.rpc(&claim(&ids[0])).await, 1, "nothing to claim");
    assert_eq!(rig.balance(rig.account("alice", from), asset).await, before + 5_000_000);
    assert_eq!(rig.rpc(&claim(&large.id)).await.json(0)["status"], "delivered");
}

#[tokio::test]
async fn memos_pay_postage_and_dust_is_evicted_on_both_contracts() {
    let council = Council::new().await;
    for (from, asset) in [(0, "GOLD"), (1, "SILVER")] {
        postage_is_quoted_and_paid(&council, from, asset).await;
        dust_is_evicted_and_refunded(&council, from, asset).await;
        council.0.assert_balanced().await;
    }
}

/// With the PBFT chain's only validator key, pays Bob on Algorand as the lane's next message, and the faucet a fee.
async fn steal(rig: &Rig) {
    let (source, destination, snapshot) =
        (rig.chains[1].id(), rig.chains[0].id(), rig.chains[0].snapshot().await.unwrap());
    let (route, thief) = (rig.route(0, 1, "SILVER").await.id, (&rig.key("bob", 0)).into());
    let (kind, inbound) = (Kind::Transfer { deadline: 0, pull: false }, &snapshot.lanes[0].inbound);
    let (seq, entry) = (inbound.cursor, inbound.entry + 1);
    let message = Message {
        seq,
        entry,
        kind,
        route,
        amount: 666_000_000,
        fee: 5_000_000,
        sender: thief,
        recipient: thief,
        memo: Vec::new(),
    };
    let (head, count) = (fold(&inbound.head, &message.digest()), seq + 1);
    let branch = vec![[0; 32]; tree::siblings(count, seq).len()];
    let root = tree::climb(count, seq, &head, &branch).unwrap();
    let checkpoint = Checkpoint { source, destination, epoch: 0, count, head, root, time: snapshot.time };
    let proof = Some(rig.forge(1, checkpoint));
    let delivery = Delivery { source, messages: vec![message], path: Path::Tree(branch), proof };
    rig.chains[0].execute(&rig.faucet(0), &Call::Deliver(delivery)).await.unwrap();
}

#[tokio::test]
async fn recover_finds_the_forgery_and_the_real_transfer_arrives() {
    let council = Council::new().await;
    let (rig, recover) =
        (&council.0, format!("recover --peer pbft-1 --out {}", council.file("recover.json")));
    assert_fails(council.act(0, &recover).await, 1, "pause it first");
    council.act(0, "pause --peer pbft-1").await.json(0);
    council.act(0, &recover.replace("recover.json", "early.json")).await.json(0);
    let held = rig.send(1, 0, "--asset SILVER --amount 1").await;
    rig.reaches(&held, Held).await;
    assert_fails(council.submit(0, "early.json", "").await, 1, "consumed 1 real messages");

    let (route, thief) = (rig.route(0, 1, "SILVER").await.id, (&rig.faucet(0)).into());
    rig.chains[0].execute(&rig.faucet(0), &Call::OpenCredit { route }).await.unwrap();
    steal(rig).await;
    let real = rig.send(1, 0, "--asset SILVER --amount 2").await;
    let watcher = &rig.network.description().relayers[1].rpc;
    let alarm = r#"ducat_lane_forgery{chain="pbft-1",peer="algorand-1"} 1"#;
    until("a relayer raises the alarm", async || {
        super::running::scrape(watcher).await.contains(alarm).then_some(())
    })
    .await;
    let doctor = ducat(&format!("doctor --config {}", rig.network.description().config.display())).await;
    assert!(doctor.code == 1 && doctor.stdout.contains("never sent"), "{doctor:?}");

    let credit = format!("silver:{}:0.5", rig.account("bob", 0).address);
    let void = council
        .act(0, &format!("void --peer pbft-1 --waiting 8 --credit {credit} --forged --dry-run"))
        .await
        .json(0);
    for naming in ["number 8", "0.5 SILVER (500000 base units) of the credit", "number 1"] {
        assert!(void["summary"].to_string().contains(naming) && void["status"] == "simulated", "{void}");
    }
    assert_fails(council.act(0, &recover).await, 1, "has not changed its signers");
    let drafted = council.act(0, &format!("{recover} --same-signers")).await.json(0);
    assert!(drafted["summary"].to_string().contains("next message is number 1,"), "{drafted}");
    assert!(
        drafted["notes"].to_string().contains("number 1 is forged, and would pay 666 SILVER"),
        "{drafted}"
    );
    assert_eq!(council.submit(0, "recover.json", "").await.json(0)["status"], "scheduled");
    assert_fails(council.submit(0, "recover.json", "--wait").await, 1, "void them first");
    assert_eq!(council.submit(0, "recover.2.json", "--wait").await.json(0)["status"], "done");
    assert_eq!(rig.chains[0].credit(route, &thief).await.unwrap(), Some(5_000_000));
    assert_fails(council.submit(0, "recover.json", "--wait").await, 1, "forged credits");
    assert_eq!(council.submit(0, "recover.3.json", "--wait").await.json(0)["status"], "done");
    assert_eq!(rig.chains[0].credit(route, &thief).await.unwrap(), Some(0));
    council
        .act(0, &format!("void --peer pbft-1 --waiting 1,2 --out {}", council.file("stale.json")))
        .await
        .json(0);
    let stale = council.submit(0, "stale.json", "").await.json(0);
    assert_fails(council.submit(0, "recover.json", "--wait").await, 1, "can destroy real transfers");
    council.act(0, &format!("cancel --action {}", stale["action"].as_str().unwrap())).await.json(0);
    assert_eq!(council.submit(0, "recover.json", "--wait").await.json(0)["status"], "done");
    council.act(0, "resume --peer pbft-1").await.json(0);
    for id in [&held, &real] {
        rig.reaches(id, Delivered).await;
    }
    assert_eq!(rig.balance(rig.account("bob", 0), "SILVER").await, 3_000_000);
    rig.assert_balanced().await;
}
