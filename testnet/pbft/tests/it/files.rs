//! A new chain's files, and what a replica says to bad ones.

use std::fs;

use ducat_http::{Client, Request, StatusCode};
use ducat_ledger::Verifiers;
use ducat_pbft::api;
use ducat_replica::{Config, Error, GenesisFile, Node, network};
use tempfile::TempDir;

use crate::support::spec;

fn start(config: &std::path::Path) -> Result<Node, Error> {
    Node::start(Config::load(config)?, Verifiers::default())
}

#[test]
fn the_lightest_validator_is_the_first_primary() {
    let dir = TempDir::new().unwrap();
    let files = network::create(dir.path(), &spec(&[40, 10, 0, 30, 20])).unwrap();
    assert_eq!(Vec::from_iter(files.replicas.iter().map(|replica| replica.weight)), [40, 10, 0, 30, 20]);
    let validators =
        api::validators(&GenesisFile::load(&dir.path().join("genesis.json")).unwrap().ledger.validators)
            .unwrap();
    assert_eq!(validators.members()[validators.primary(0)].key, files.replicas[1].key());

    assert!(
        network::create(dir.path(), &spec(&[1])).unwrap_err().to_string().contains("already holds a chain")
    );
    assert_eq!(network::create(&dir.path().join("other"), &spec(&[0])).unwrap_err().exit_status(), 2);
}

#[test]
fn a_bad_file_gets_one_line_that_names_it() {
    let dir = TempDir::new().unwrap();
    let config = network::create(dir.path(), &spec(&[1])).unwrap().replicas.remove(0).config;
    let cases = [
        ("replica-0/replica.toml", "listen", "lisen", "line 5: unknown key `lisen`; did you mean `listen`?"),
        ("replica-0/replica.toml", "version = 1", "version = 2", "version 2"),
        ("replica-0/replica.toml", "\"data\"", "\"\"", "`data` is empty"),
        ("replica-0/replica.key", "\n", "0\n", "64 hexadecimal digits"),
        ("genesis.json", "\"version\":1", "\"version\":2", "version 2"),
        ("genesis.json", "\"timeout_ms\":1000", "\"timeout_ms\":0", "timeout_ms is 0"),
        ("genesis.json", "\"network\":\"test\"", "\"network\":\"\"", "needs a name"),
    ];
    for (name, old, new, problem) in cases {
        let path = dir.path().join(name);
        let sound = fs::read_to_string(&path).unwrap();
        fs::write(&path, sound.replace(old, new)).unwrap();
        let error = start(&config).err().unwrap();
        let line = error.to_string();
        assert!(line.contains(name) && line.contains(problem) && !line.contains('\n'), "{line}");
        assert_eq!(error.exit_status(), 2);
        fs::write(&path, sound).unwrap();
    }
}

#[test]
fn a_data_directory_serves_one_replica_and_must_be_whole() {
    let dir = TempDir::new().unwrap();
    let replicas = network::create(dir.path(), &spec(&[1, 1])).unwrap().replicas;
    let refusal = |index: usize| start(&replicas[index].config).err().unwrap().to_string();
    let node = start(&replicas[0].config).unwrap();
    assert!(refusal(0).contains("in use"));
    node.stop().unwrap();

    fs::rename(&replicas[0].data, &replicas[1].data).unwrap();
    assert!(refusal(1).contains("belongs to replica"));
    fs::rename(&replicas[1].data, &replicas[0].data).unwrap();

    let files = fs::read_dir(replicas[0].data.join("journal")).unwrap().map(|entry| entry.unwrap().path());
    let segment = files.max_by_key(|path| path.metadata().unwrap().len()).unwrap();
    let mut bytes = fs::read(&segment).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    fs::write(&segment, bytes).unwrap();
    assert!(refusal(0).contains("corrupt"));
}

#[tokio::test]
async fn a_malformed_request_is_answered_and_does_no_harm() {
    let dir = TempDir::new().unwrap();
    let replica = network::create(dir.path(), &spec(&[1])).unwrap().replicas.remove(0);
    let node = start(&replica.config).unwrap();
    let client = Client::single(replica.url).unwrap();
    let too_many = ducat_codec::encode(&vec![bytes::Bytes::new(); api::MAX_BATCH + 1]);
    for (path, body) in [(api::READ, vec![0xff; 40]), (api::SUBMIT, vec![]), (api::SUBMIT, too_many)] {
        let reply = client.send(&Request::post(path, api::BINARY, body)).await.unwrap();
        assert_eq!(reply.status, StatusCode::BAD_REQUEST);
    }
    assert_eq!(client.send(&Request::get("/")).await.unwrap().status, StatusCode::NOT_FOUND);
    assert_eq!(client.send(&Request::get(api::STATUS)).await.unwrap().status, StatusCode::OK);
    node.stop().unwrap();
}
