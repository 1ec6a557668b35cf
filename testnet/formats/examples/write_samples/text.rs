//! Samples of operators' files, and of calls to the API.

use ducat_algorand::Keypair;
use ducat_contracts::sha256;
use ducat_formats::cast::LEDGER;
use serde_json::json;

use crate::{key, put};

pub fn write() {
    let chain = json!({ "name": "east", "kind": "pbft", "contract": LEDGER.snapshot() });
    let gateways = ["https://gateway.example"];
    let root =
        json!({ "version": 1, "network": "sample", "time": 7, "gateways": gateways, "chains": [chain] });
    put("operator_file", "trust-root-1.json", format!("{root}\n"));
    let words = Keypair::from_seed([1; 32]).mnemonic();
    let numbered = words.split(' ').zip(1..).map(|(word, number)| format!("{number}. {word}\n"));
    put("operator_file", "numbered-words", numbered.collect::<String>());

    let account = ducat_ledger::format_address(&(&key(1)).into());
    let id = String::from_iter(sha256(&[b"transfer", &[0; 8]]).map(|byte| format!("{byte:02x}")));
    let transfer = json!({
        "from": "east", "to": "west", "asset": "GOLD", "amount": "5", "sender": account, "recipient": account,
        "memo_hex": "00ff", "deadline": 9, "pull": true,
    });
    let call = json!({ "type": "withdraw", "asset": "1", "peer": "west" });
    for (method, params) in [
        ("getTransfer", json!({ "id": id })),
        ("getBalance", json!({ "chain": "east", "account": account, "asset": "gold" })),
        ("getTransaction", json!({ "chain": "east", "tx": id })),
        ("listTransfers", json!({ "chain": "east", "account": account, "cursor": "2", "limit": 2 })),
        ("subscribeTransfers", json!({ "cursor": "0", "id": id })),
        ("prepareTransfer", transfer),
        ("prepareCall", json!({ "chain": "east", "sender": account, "call": call })),
    ] {
        let request =
            json!({ "jsonrpc": "2.0", "id": 1, "method": format!("bridge_{method}"), "params": params });
        put("api_call", &format!("{method}.json"), request.to_string());
    }
}
