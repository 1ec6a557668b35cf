//! What a ledger takes, keeps and answers.

use std::ops::RangeInclusive;
use std::sync::LazyLock;

use ducat_contracts::{Hash, Message};
use ducat_ledger::{At, BlockLog, Importer, Ledger, Query, StateProof, Transaction, TxId, Verified};
use ducat_ledger_client::node::{self, History, PackedLog};

use crate::{Outcome, sample, unpack, why};

/// It has one lane and one route, which the sample transactions use.
pub static LEDGER: LazyLock<Ledger> =
    LazyLock::new(|| import(&sample("ledger_state", "one-route-1")).unwrap());

fn import(bytes: &[u8]) -> Result<Ledger, String> {
    let (root, at, chunks): (Hash, At, Vec<Vec<u8>>) = unpack(bytes)?;
    let mut importer = Importer::new(root);
    chunks.iter().try_for_each(|chunk| importer.push(chunk)).map_err(why)?;
    importer.finish(at, ducat_chains::verifiers()).map_err(why)
}

pub fn bridge_message(bytes: &[u8]) -> Outcome {
    assert_eq!(Message::decode(bytes).map_err(why)?.encode(), bytes);
    Ok(())
}

/// The call runs before the signature is judged, since anyone can sign anything.
pub fn ledger_transaction(bytes: &[u8]) -> Outcome {
    let (_, Transaction { sender, call, .. }) = Transaction::peek(bytes).map_err(why)?;
    LEDGER.simulate(&sender, &call, LEDGER.at().time + 1).map_err(why)?;
    Verified::check(&LEDGER.id(), bytes).map(drop).map_err(why)
}

struct NoHistory;

impl History for NoHistory {
    fn logs(&self, _: RangeInclusive<u64>) -> Result<Vec<PackedLog>, String> {
        Ok(Vec::new())
    }

    fn height_of(&self, _: &TxId) -> Option<u64> {
        None
    }
}

pub fn ledger_request(bytes: &[u8]) -> Outcome {
    let answer = node::answer(bytes, &LEDGER, &NoHistory).bytes;
    match String::from_utf8_lossy(&answer).split_once("the request cannot be read: ") {
        Some((_, problem)) => Err(problem.into()),
        None => Ok(()),
    }
}

/// A proof of the snapshot. One that is accepted must give the true one.
pub fn ledger_proof(bytes: &[u8]) -> Outcome {
    let answer = unpack::<StateProof>(bytes)?.answer(&LEDGER.root(), LEDGER.at(), &Query::Snapshot);
    assert_eq!(answer.map_err(why)?, LEDGER.query(&Query::Snapshot));
    Ok(())
}

/// A root, its block, and the chunks of a state transfer, which hold the records as they are stored.
pub fn ledger_state(bytes: &[u8]) -> Outcome {
    let ledger = import(bytes)?;
    if ledger.snapshot().routes.is_empty() { Err("it has no route".into()) } else { Ok(()) }
}

pub fn ledger_log(bytes: &[u8]) -> Outcome {
    let log: BlockLog = unpack(bytes)?;
    let (height, seal) = (log.height, log.seal());
    BlockLog::verify_run(height, &[log], &seal).map_err(why)
}
