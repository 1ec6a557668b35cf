//! The REST API's own logic: tokens, bad requests, paging and JSON input.

use data_encoding::BASE64;
use ducat_algorand::{Address, Transaction};
use ducat_emulator::{Config, Emulator};
use serde_json::json;

use crate::support::*;

#[tokio::test]
async fn bad_requests_get_an_error_and_the_emulator_goes_on() {
    let emulator = Emulator::start(Config::default()).await.unwrap();
    let (at, token) = (emulator.address(), emulator.token());
    assert_eq!(exchange(at, "GET /v2/status", "wrong", b"").await.0, 401);
    assert_eq!(exchange(at, "GET /health", "", b"").await.0, 200);
    let cases: [(&str, &[u8], u16, &str); 11] = [
        ("GET /v2/accounts/alice", b"", 400, "failed to parse the address"),
        ("GET /v2/blocks/-1", b"", 400, "Invalid format for parameter round"),
        ("GET /v2/blocks/0?format=xml", b"", 400, "failed to parse the format option"),
        ("GET /v2/applications/1/box?name=%zz%", b"", 400, "encoding:value"),
        ("GET /v2/deltas/1", b"", 404, "does not serve GET /v2/deltas/1"),
        ("POST /v2/transactions", b"", 400, "empty txgroup"),
        ("POST /v2/transactions", b"\x80", 400, "unknown tx type"),
        ("POST /v2/transactions", b"\x81\xa3txn\x80", 400, "unknown tx type"),
        ("POST /v2/transactions/simulate", b"{}", 400, "expected 1 transaction group, got 0"),
        (
            "POST /v2/transactions/simulate",
            br#"{"txn-groups":[{}],"exec-trace-config":{"enable":true}}"#,
            400,
            "traces",
        ),
        ("POST /v2/teal/compile", b"err\nnonsense", 400, "2: unknown opcode: nonsense"),
    ];
    for (line, body, expected, reason) in cases {
        let (status, _, reply) = exchange(at, line, token, body).await;
        let reply = String::from_utf8(reply).unwrap();
        assert!(status == expected && reply.contains(reason), "{line}: {status} {reply}");
    }
    for _ in 0..2 {
        assert_eq!(
            exchange(at, &format!("POST /emulator/advance-time/{}", u64::MAX), token, b"").await.0,
            200
        );
    }
}

#[tokio::test]
async fn boxes_are_listed_by_prefix_in_pages() {
    let emulator = Emulator::start(Config::default()).await.unwrap();
    let (node, faucet) = (emulator.client().unwrap(), emulator.faucet());
    let names = ["a", "b3", "b1", "c", "b2"];
    let body = names.map(|name| format!("byte \"{name}\"; dup; box_put")).join("\n");
    let params = node.params().await.unwrap();
    let txns = [
        create_app(faucet.address(), 11, &body),
        Transaction::payment(faucet.address(), Address::of_app(1001), ALGO),
        Transaction { boxes: boxes(&names), ..Transaction::app_call(faucet.address(), 1001, vec![]) },
    ];
    node.submit(&sign_all(txns.map(|txn| params.fill(txn)).into(), &[faucet])).await.unwrap();

    let entry =
        |name: &str| json!({"name": BASE64.encode(name.as_bytes()), "value": BASE64.encode(name.as_bytes())});
    let path = "/v2/applications/1001/boxes?prefix=str:b&include=values&limit=2";
    let (_, first) = get(&node, path).await;
    assert_eq!(first["boxes"], json!([entry("b1"), entry("b2")]));
    let (_, second) = get(&node, &format!("{path}&next={}", first["next-token"].as_str().unwrap())).await;
    assert_eq!((&second["boxes"], second.get("next-token")), (&json!([entry("b3")]), None));
    assert_eq!(get(&node, "/v2/applications/1001/boxes?max=4").await.1["data"]["total-boxes"], 5);
}

#[tokio::test]
async fn a_simulation_may_be_sent_as_json() {
    let emulator = Emulator::start(Config::default()).await.unwrap();
    let node = emulator.client().unwrap();
    let txn = json!({
        "type": "pay", "snd": emulator.faucet().address(), "rcv": key(1).address(), "amt": 5, "fee": 1000, "lv": 1000,
        "gh": get(&node, "/versions").await.1["genesis_hash_b64"],
    });
    let request = json!({"txn-groups": [{"txns": [{"txn": txn}]}], "allow-empty-signatures": true});
    let (_, reply) = post(&node, "/v2/transactions/simulate", request.to_string().into()).await;
    let group = &reply["txn-groups"][0];
    assert_eq!(group["txn-results"][0]["txn-result"]["txn"]["txn"], txn);
    assert!(group["failure-message"].as_str().unwrap().contains("balance 5 below min"));
}
