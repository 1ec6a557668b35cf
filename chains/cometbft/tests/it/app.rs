use bytes::Bytes;
use ducat_cometbft::app::{App, Retention, read_validator_seed};
use ducat_cometbft::client::Settings;
use ducat_cometbft::genesis::document;
use ducat_contracts::{Call, RouteId};
use ducat_ledger::{At, Query, Response, StateProof, Verifiers};
use serde_json::json;
use tendermint_proto::v0_38::abci::{self, request};

use crate::cluster::{Cluster, PEERS, ask, genesis, init_chain, open, refusal};

/// Asks as a client would, and checks the proof against the root that the application names.
pub fn query(app: &App, query: &Query) -> Response {
    let data = ducat_codec::encode_after(&[1, 0], query).into();
    let reply = ask!(app, Query, abci::RequestQuery { path: "/ledger".into(), data, ..Default::default() });
    let proof: StateProof = ducat_codec::decode(reply.value.strip_prefix(&[1, 0]).unwrap()).unwrap();
    proof.answer(reply.key[..].try_into().unwrap(), At::default(), query).unwrap()
}

pub fn info(app: &App) -> (i64, Bytes) {
    let info = ask!(app, Info, abci::RequestInfo::default());
    (info.last_block_height, info.last_block_app_hash)
}

#[test]
fn each_transaction_gets_its_own_result_and_none_can_stop_a_block() {
    let mut cluster = Cluster::new(4, Retention::default());
    let (good, also_good) = (cluster.message(PEERS[0]), cluster.message(PEERS[0]));
    let refused = cluster.sign(Call::OpenCredit { route: RouteId(5) });
    let check = |cluster: &Cluster, tx: &Bytes| {
        ask!(cluster.app(0), CheckTx, abci::RequestCheckTx { tx: tx.clone(), r#type: 0 }).code
    };
    let mut forged = good.to_vec();
    *forged.iter_mut().nth_back(40).unwrap() ^= 1;
    let (forged, junk) = (Bytes::from(forged), Bytes::from_static(b"key=value"));
    // Only node 0 has seen the good one before, which must not change its verdict on the forgery.
    assert_eq!([&good, &forged, &junk].map(|tx| check(&cluster, tx)), [0, 2, 2]);
    let block = vec![junk, forged, good.clone(), good.clone(), Bytes::new(), refused, also_good];
    assert_eq!(cluster.decide(block), [2, 2, 0, 3, 2, 1, 0]);
    assert_eq!(check(&cluster, &good), 3);
}

#[test]
fn a_crash_at_any_point_replays_to_the_same_results() {
    let mut cluster = Cluster::new(5, Retention::default());
    let block = vec![cluster.message(PEERS[0]), cluster.appoint(&[(0, 2), (4, 1)])];
    cluster.step(block);
    let message = cluster.message(PEERS[1]);
    cluster.step(vec![message]);
    cluster.settle();

    let dir = tempfile::tempdir().unwrap();
    let restart = || open(&dir, 0, Retention::default());
    ask!(restart(), InitChain, init_chain());
    ask!(restart(), InitChain, init_chain());
    let mut committed = (0, Bytes::new());
    for (block, result) in &cluster.blocks {
        assert_eq!(ask!(restart(), FinalizeBlock, block.clone()), *result);
        let app = restart();
        assert_eq!(info(&app), committed);
        // The node alone may crash too, and then asks again.
        for _ in 0..2 {
            assert_eq!(ask!(app, FinalizeBlock, block.clone()), *result);
        }
        ask!(app, Commit, abci::RequestCommit {});
        committed = (block.height, result.app_hash.clone());
    }
    assert_eq!(info(&restart()), committed);
}

#[test]
fn requests_that_do_not_fit_the_ledger_lose_nothing() {
    let cluster = Cluster::new(4, Retention::default());
    let (app, before) = (cluster.app(0), info(cluster.app(0)));
    let skipping = abci::RequestFinalizeBlock { height: 3, ..Default::default() };
    assert_eq!(refusal(app, request::Value::FinalizeBlock(skipping)), "block 3 came, but the ledger is at 1");
    assert!(refusal(app, request::Value::InitChain(init_chain())).contains("already at height 1"));
    assert!(refusal(app, request::Value::Commit(abci::RequestCommit {})).contains("without FinalizeBlock"));
    assert_eq!(info(app), before);
    let second = App::open(cluster.nodes[0].1.path(), &[], Verifiers::default(), Retention::default());
    assert!(second.err().unwrap().to_string().contains("already open"));
}

#[test]
fn a_genesis_that_could_not_bridge_is_refused() {
    let dir = tempfile::tempdir().unwrap();
    let app = open(&dir, 0, Retention::default());
    for (request, why) in [
        (abci::RequestInitChain { consensus_params: None, ..init_chain() }, "vote_extensions_enable_height"),
        (abci::RequestInitChain { chain_id: "mine".into(), ..init_chain() }, "chain_id must be ducat-"),
        (abci::RequestInitChain { initial_height: 5, ..init_chain() }, "initial_height"),
        (abci::RequestInitChain { app_state_bytes: Bytes::new(), ..init_chain() }, "app_state"),
    ] {
        let message = refusal(&app, request::Value::InitChain(request));
        assert!(message.contains(why), "{message}");
    }
    let mut rogue = genesis();
    rogue.validators[0].possession = rogue.validators[1].possession;
    assert!(document(&rogue, 0).unwrap_err().to_string().contains("proof of possession"));
}

#[test]
fn settings_follow_from_the_genesis_document() {
    let text = document(&genesis(), 1_700_000_000).unwrap();
    assert_eq!(Settings::from_document(text.as_bytes()), Ok(Settings::new(&genesis(), 1_700_000_000)));
    let edited = text.replace(r#""network": "test""#, r#""network": "other""#);
    assert!(Settings::from_document(edited.as_bytes()).unwrap_err().to_string().contains("chain_id must be"));
}

#[test]
fn a_store_of_a_newer_version_is_refused_by_name() {
    let dir = tempfile::tempdir().unwrap();
    drop(open(&dir, 0, Retention::default()));
    let database = redb::Database::open(dir.path().join("ledger.redb")).unwrap();
    let write = database.begin_write().unwrap();
    write
        .open_table(redb::TableDefinition::<&str, &[u8]>::new("meta"))
        .unwrap()
        .insert("version", &[2][..])
        .unwrap();
    write.commit().unwrap();
    drop(database);
    let error = App::open(dir.path(), &[], Verifiers::default(), Retention::default()).err().unwrap();
    assert!(error.to_string().ends_with("it has version 2, and this release reads 1"), "{error}");
}

#[test]
fn a_key_file_is_read_and_never_quoted() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let read = |kind: &str, bytes: &[u8]| {
        let key = json!({"type": kind, "value": data_encoding::BASE64.encode(bytes)});
        std::fs::write(&file, json!({"priv_key": key}).to_string()).unwrap();
        read_validator_seed(file.path()).map_err(|error| error.to_string())
    };
    let pair = crate::forge::key(3).to_keypair_bytes();
    assert_eq!(read("tendermint/PrivKeyEd25519", &pair), Ok([3; 32]));
    for error in [read("tendermint/PrivKeySecp256k1", &pair), read("tendermint/PrivKeyEd25519", &pair[..40])]
    {
        assert!(error.unwrap_err().ends_with("with an Ed25519 key"));
    }
}
