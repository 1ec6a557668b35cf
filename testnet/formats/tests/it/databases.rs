//! The product opens whole databases of version 1, reads their values, and refuses newer ones.

use std::path::Path;

use ducat_cometbft::app::{App, Retention};
use ducat_contracts::sha256;
use ducat_formats::cast::{LEDGER, methods};
use ducat_ledger::{At, Query, Response, StateProof};
use ducat_ledger_client::node::History;
use ducat_node::probe::Kept;
use redb::{Database, TableDefinition};
use serde_json::{Value, json};
use tempfile::TempDir;
use tendermint_proto::v0_38::abci::{RequestQuery, request::Value as Ask, response::Value as Answer};

/// A folder with `NAME.redb`.
fn folder_with(name: &str) -> TempDir {
    let folder = TempDir::new().unwrap();
    ducat_formats::database::unpack(&format!("{name}-1"), &folder.path().join(format!("{name}.redb")));
    folder
}

fn ledger(dir: &Path) -> Result<App, ducat_cometbft::app::Error> {
    App::open(dir, &[], ducat_chains::verifiers(), Retention::default())
}

#[tokio::test]
async fn a_store_gives_its_transfers_and_goes_on_with_its_lane() {
    let folder = folder_with("store");
    let api = methods(&folder.path().join("store.redb"), 1).await.unwrap();
    let call = async |method: &str, params: Value| {
        let request = json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params });
        serde_json::from_str::<Value>(&api.call(&request.to_string()).await.unwrap()).unwrap()["result"]
            .take()
    };
    let page = call("bridge_listTransfers", json!({})).await;
    let transfers = page["transfers"].as_array().unwrap();
    let amounts = Vec::from_iter(transfers.iter().map(|transfer| &transfer["amount"]));
    assert_eq!(amounts, ["1000003", "1000002", "1000001", "1000000"], "one is new");
    let oldest = call("bridge_getTransfer", json!({ "id": transfers[3]["id"] })).await;
    assert_eq!([&oldest["amount"], &oldest["status"]], ["1000000", "delivered"]);

    let sender = ducat_contracts::Account(sha256(&[b"account", &[0; 8]]));
    let account = json!({ "chain": "east", "account": ducat_ledger::format_address(&sender) });
    assert_eq!(call("bridge_listTransfers", account).await["transfers"], json!([oldest]));
}

#[test]
fn a_ledger_gives_its_state_under_its_root_and_its_receipts() {
    let folder = folder_with("ledger");
    let app = ledger(folder.path()).unwrap();
    let data = ducat_codec::encode_after(&[1, 0], &Query::Snapshot).into();
    let query = Ask::Query(RequestQuery { path: "/ledger".into(), data, ..Default::default() });
    let Answer::Query(reply) = app.handle(query).unwrap() else { panic!("it was a query") };
    let proof: StateProof = ducat_codec::decode(&reply.value[2..]).unwrap();
    let answer = proof.answer(reply.key[..].try_into().unwrap(), At::default(), &Query::Snapshot);
    let Ok(Response::Snapshot(snapshot)) = answer else { panic!("{answer:?}") };
    assert_eq!(
        (reply.height, snapshot.lanes[0].outbound.count, snapshot.routes[0].outstanding),
        (4, 2, 1000)
    );

    let deposit = std::fs::read(ducat_formats::samples("ledger_transaction").join("deposit-1")).unwrap();
    let (id, _) = ducat_ledger::Transaction::peek(&deposit).unwrap();
    assert_eq!((app.height_of(&id), app.logs(1..=9).unwrap().len()), (Some(4), 1));
}

#[test]
fn an_overlays_journal_gives_its_bulletin_and_its_place() {
    let kept = Kept::read(folder_with("overlay").path(), LEDGER.id()).unwrap();
    assert_eq!(kept, Kept { first: Some((4, 1)), epoch: 2, place: Some((9, 5)) });
}

fn with_meta<V: redb::Value + 'static>(name: &str, key: &str, value: V::SelfType<'_>) -> TempDir {
    let folder = folder_with(name);
    let database = Database::open(folder.path().join(format!("{name}.redb"))).unwrap();
    let write = database.begin_write().unwrap();
    write.open_table(TableDefinition::<&str, V>::new("meta")).unwrap().insert(key, value).unwrap();
    write.commit().unwrap();
    folder
}

#[tokio::test]
async fn a_newer_database_is_refused_by_name_and_stays_newer() {
    let [store, overlay] = ["store", "overlay"].map(|name| with_meta::<u64>(name, "format", 9));
    let newer_ledger = with_meta::<&[u8]>("ledger", "version", &[9]);
    for _ in 0..2 {
        for (refusal, naming) in [
            (methods(&store.path().join("store.redb"), 0).await.err().unwrap(), "has format 9"),
            (Kept::read(overlay.path(), LEDGER.id()).unwrap_err().to_string(), "has format 9"),
            (ledger(newer_ledger.path()).err().unwrap().to_string(), "has version 9"),
        ] {
            assert!(refusal.contains(naming), "{refusal}");
        }
    }
}
