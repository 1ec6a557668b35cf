//! Observers, fed by the overlay.

use std::collections::BTreeMap;
use std::fs::{read_to_string, write};
use std::time::Duration;

use ducat_api::TransferStatus::{self, *};
use ducat_api::{Client, GetAssets, GetProof, GetTransfer, SubscribeTransfers, Subscription};
use ducat_contracts::{Account, Action, BlsSecret, Call, Signer, SignerSet};
use ducat_node::{Config, keys};
use ducat_testnet::{Kind, Options, lay_out_keyless, metric};
use futures_util::future::join_all;
use tokio::time::timeout;

use crate::rig::{Rig, ducat, kill, start, until};

type Stories = BTreeMap<String, Vec<TransferStatus>>;

const DELIVERED: &[TransferStatus] = &[Committed, Relayed, Delivered];

async fn subscribe(rpc: &str) -> Subscription {
    let (client, all) =
        (Client::new(rpc).unwrap(), SubscribeTransfers { cursor: Some("0".into()), ..Default::default() });
    until("the observer answers", async || client.subscribe(all.clone()).await.ok()).await
}

/// Reads as many statuses as `expected` has more than `seen`, which must then be the same.
async fn catch_up(subscription: &mut Subscription, seen: &mut Stories, expected: &Stories) {
    let count = |stories: &Stories| stories.values().map(Vec::len).sum::<usize>();
    for _ in count(seen)..count(expected) {
        let next = timeout(Duration::from_secs(300), subscription.next()).await;
        let transfer = next.unwrap_or_else(|_| panic!("only {seen:?} of {expected:?}")).unwrap().transfer;
        seen.entry(transfer.id).or_default().push(transfer.status);
    }
    assert_eq!(seen, expected);
}

/// A transfer each way, and one that is refunded.
async fn make_transfers(rig: &Rig, stories: &mut Stories) {
    let symbol = |chain: usize| ["GOLD", "SILVER"][chain];
    for (from, to) in [(0, 1), (1, 0)] {
        stories.insert(
            rig.send(from, to, &format!("--asset {} --amount 1", symbol(from))).await,
            DELIVERED.into(),
        );
    }
    let mut nowhere = rig.deposit(1, 0, symbol(1)).await;
    (nowhere.amount, nowhere.recipient) = (1, Account::ZERO);
    let sent = rig.chains[1].execute(&rig.key("alice", 1), &Call::Deposit(nowhere)).await.unwrap();
    stories.insert(sent.origin.tx, vec![Committed, Relayed, Refunding, Refunded]);
}

#[tokio::test]
async fn subscribers_of_twenty_observers_see_each_status_once_and_in_order_while_a_third_are_killed() {
    let rig = Rig::with(Options { observers: Some(20), ..Options::default() }).await;
    let (entries, mut stories) = (&rig.network.description().observers, Stories::new());
    assert!(entries.len() == 20 && entries.iter().all(|observer| observer.pid > 0));
    let mut subscribers =
        join_all(entries.iter().map(async |it| (subscribe(&it.rpc).await, Stories::new()))).await;
    let mut all_catch_up = async |stories: &Stories| {
        join_all(subscribers.iter_mut().map(|(subscription, seen)| catch_up(subscription, seen, stories)))
            .await;
    };
    make_transfers(&rig, &mut stories).await;
    all_catch_up(&stories).await;

    let victims = Vec::from_iter(rig.network.observers().iter().step_by(3).cloned());
    make_transfers(&rig, &mut stories).await;
    kill(&victims);
    make_transfers(&rig, &mut stories).await;
    start(&victims);
    make_transfers(&rig, &mut stories).await;
    all_catch_up(&stories).await;
    for rpc in
        entries.iter().map(|it| &it.rpc).chain(rig.network.description().relayers.iter().map(|it| &it.rpc))
    {
        assert_eq!(
            metric(rpc, "ducat_overlay_refused_total").await.unwrap(),
            0,
            "an honest peer was dropped"
        );
    }

    // The one that takes a submission shows it at once, and passes on what needs a chain.
    let (alice, bob, rpc) = (rig.account("alice", 0), rig.account("bob", 1), &entries[0].rpc);
    let key = alice.key.display();
    let ends = format!("--key {key} --from {} --to {} --recipient {}", alice.chain, bob.chain, bob.address);
    let sent =
        ducat(&format!("transfer --json --wait --timeout 300 --rpc {rpc} {ends} --asset GOLD --amount 2"))
            .await;
    let (sent, client) = (sent.json(0), Client::new(rpc).unwrap());
    assert_eq!([&sent["stages"][0]["status"], &sent["status"]], ["submitted", "delivered"]);
    let id = String::from(sent["id"].as_str().unwrap());
    let mut expected = rig.reaches(&id, Delivered).await;
    let observed = client.call(&GetTransfer { id: id.clone() }).await.unwrap();
    expected.stages.clone_from(&observed.stages);
    assert_eq!(observed, expected);
    assert_eq!(client.call(&GetProof { id }).await.unwrap().kind, "native");
    assert_eq!(client.call(&GetAssets {}).await.unwrap(), rig.client.call(&GetAssets {}).await.unwrap());
    assert_eq!(ducat(&format!("audit --json --rpc {rpc}")).await.json(0)["balanced"], true);
}

/// The checks that `doctor` fails, each with what it found.
async fn ailments(config: &str) -> Vec<String> {
    let ran = ducat(&format!("doctor --json --config {config}")).await;
    let report = ran.json(ran.code);
    let wrong = report["checks"].as_array().unwrap().iter().filter(|check| check["ok"] == false);
    let wrong =
        Vec::from_iter(wrong.map(|it| format!("{} {}", it["subject"], it["detail"]).replace('"', "")));
    assert_eq!(ran.code, i32::from(!wrong.is_empty()));
    wrong
}

#[tokio::test]
async fn init_writes_an_observer_and_doctor_names_what_ails_it() {
    let rig = Rig::with(Options { weights: vec![1], observers: Some(1), ..Options::default() }).await;
    let (description, folder) = (rig.network.description(), tempfile::tempdir().unwrap());
    let [config, root] =
        ["ducat.toml", "root.json"].map(|name| folder.path().join(name).display().to_string());
    std::fs::copy(description.trust_root.as_ref().unwrap(), &root).unwrap();
    let (seed, api) = (description.observers[0].overlay, ducat_process::free_address().unwrap());
    let init =
        format!("init --json --config {config} --observe {root} --listen 127.0.0.1:0 --rpc-listen {api}");
    for wrong in ["", "--seed nowhere", "--seed 127.0.0.1:1 --relay pbft-1"] {
        ducat(&format!("{init} {wrong}")).await.json(2);
    }
    ducat(&format!("{init} --seed {seed}")).await.json(0);
    let (sound, sound_root) = (read_to_string(&config).unwrap(), read_to_string(&root).unwrap());
    assert!(sound.contains("trust_root = \"root.json\""), "{sound}");
    let check = async || ducat(&format!("config check --json --config {config}")).await.json(0);
    assert_eq!(check().await["observer"], true);
    assert!(!check().await["warnings"].to_string().contains("no gateway"));
    let refusal = ducat(&format!("govern show --json --config {config}")).await.json(2);
    assert!(refusal.to_string().contains("an observer has no chain node"), "{refusal}");
    assert_eq!(ailments(&config).await, [""; 0]);

    let (vacant, network) =
        (ducat_process::free_address().unwrap(), Config::load(config.as_ref()).unwrap().network);
    for (old, new, found) in [
        (seed.to_string(), vacant.to_string(), "seed Connection refused"),
        (description.rpc.clone(), format!("http://{vacant}"), "gateway no API answers"),
        (network, "other".into(), "seed it is of another network"),
        ("\"pbft-1\"".into(), "\"south\"".into(), "gateway it does not serve the trust root's south"),
        ("root.json".into(), "absent.json".into(), "absent.json"),
    ] {
        write(&config, sound.replace(&old, &new)).unwrap();
        write(&root, sound_root.replace(&old, &new)).unwrap();
        let ailments = ailments(&config).await;
        assert!(ailments.len() == 1 && ailments[0].contains(found), "{new}: {ailments:?}");
    }
    write(&config, &sound).unwrap();
    write(&root, sound_root.replace(&format!("\"{}\"", description.rpc), "")).unwrap();
    assert!(check().await["warnings"].to_string().contains("no gateway"));

    // While it runs, the doctor also reports what it does not hear.
    let run = || {
        let mut command = tokio::process::Command::new(crate::rig::PROGRAM);
        command.args(["ducat", "run", "--config", &config]).kill_on_drop(true).spawn().unwrap()
    };
    write(&config, sound.replace(&seed.to_string(), &vacant.to_string())).unwrap();
    let mut cut_off = run();
    let is_deaf = |ailment: &String| ailment.contains("cannot follow algorand-1: the overlay brings no news");
    until("it is found deaf", async || ailments(&config).await.iter().any(is_deaf).then_some(())).await;
    cut_off.kill().await.unwrap();
    write(&config, &sound).unwrap();
    let _connected = run();
    ducat(&format!("admin wait --json --timeout 5m --config {config}")).await.json(0);
    until("it is found well", async || ailments(&config).await.is_empty().then_some(())).await;
}

#[tokio::test]
async fn observers_follow_a_handover_that_relayers_certify() {
    new_relayers_are_followed_and_a_newer_trust_root_still_gives_all_history(Kind::Algorand).await;
}

#[tokio::test]
async fn observers_follow_a_handover_that_algorand_certifies() {
    new_relayers_are_followed_and_a_newer_trust_root_still_gives_all_history(Kind::Pbft).await;
}

async fn new_relayers_are_followed_and_a_newer_trust_root_still_gives_all_history(peer: Kind) {
    let options = Options {
        chains: vec![Kind::Algorand, peer],
        weights: vec![1, 1, 1],
        observers: Some(1),
        ..Options::default()
    };
    let rig = Rig::with(options).await;
    let (description, mut stories) = (rig.network.description(), Stories::new());
    make_transfers(&rig, &mut stories).await;
    let roster = rig.chains[0].snapshot().await.unwrap().roster;
    let mut members = roster.members;
    members[0].weight += 1;
    let signers = members.iter().zip(rig.relayers(0)).map(|(member, node)| {
        let key = keys::read(&node.dir.join("node.key")).unwrap();
        Signer { key: BlsSecret::from_seed(key.as_bytes()).public(), weight: member.weight }
    });
    let signers = SignerSet::try_from(Vec::from_iter(signers)).unwrap().commitment();
    rig.govern(0, Action::SetRelayers { members, signers }).await;
    make_transfers(&rig, &mut stories).await;
    let first = &description.observers[0];
    catch_up(&mut subscribe(&first.rpc).await, &mut Stories::new(), &stories).await;

    let root = rig.network.dir().join("newer.json");
    let write =
        format!("trust-root --json --config {} --out {}", description.config.display(), root.display());
    let written = ducat(&write).await.json(0);
    assert_eq!(written["chains"][0]["epoch"], roster.epoch + 1);
    assert!(ducat(&write).await.json(2).to_string().contains("not overwritten"));
    let mut config = Config::load(&first.config).unwrap();
    let (listen, overlay) = (ducat_process::free_address().unwrap(), config.overlay.as_mut().unwrap());
    overlay.listen.set_port(0);
    (overlay.trust_root, overlay.seeds) = (Some(root), vec![first.overlay.to_string()]);
    (config.data_dir, config.rpc.as_mut().unwrap().listen) = ("data".into(), listen);
    let (_, path) = lay_out_keyless(&rig.network.dir().join("late"), &config).unwrap();
    let checked = ducat(&format!("config check --json --config {}", path.display())).await.json(0);
    assert_eq!(checked["chains"].as_array().unwrap().len(), 2);
    let mut run = tokio::process::Command::new(crate::rig::PROGRAM);
    let _late = run.args(["ducat", "run", "--config"]).arg(path).kill_on_drop(true).spawn().unwrap();
    let rpc = format!("http://{listen}");
    catch_up(&mut subscribe(&rpc).await, &mut Stories::new(), &stories).await;
    assert!(ducat(&format!("audit --json --rpc {rpc}")).await.stdout.contains("no gateway"));
}
