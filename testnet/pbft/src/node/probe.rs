//! The private parsers as plain functions, for `ducat-formats` and the fuzz targets.

use std::sync::{Arc, Mutex};

use ducat_ledger::{Ledger, Verifiers};
use ducat_pbft::api::Read;

use super::{
    application::LedgerApplication, backfill::Backfill, certifier::Gossip, forwarding, journal,
    mempool::Mempool, receipts,
};
use crate::consensus::{Application, Record};

/// What reads a block's items and a checkpoint's state.
pub fn application(ledger: Ledger, verifiers: Verifiers) -> impl Application {
    let mempool = Arc::new(Mutex::new(Mempool::new(ledger.clone(), 0)));
    LedgerApplication::new(ledger, verifiers, mempool)
}

/// One generation of a journal.
pub fn journal(opening: &[u8], rest: &[&[u8]]) -> Result<Vec<Record>, String> {
    Ok(journal::generation_of(opening, rest)?.1)
}

/// What comes beside consensus: a share, receipts, forwarded transactions, or a client's question.
pub fn beside(kind: u8, bytes: &[u8]) -> Result<(), String> {
    let malformed = |error: ducat_codec::Error| error.to_string();
    match kind % 4 {
        0 => ducat_codec::decode::<Gossip>(bytes).map(drop).map_err(malformed),
        1 => {
            let Backfill::Logs(joined) = ducat_codec::decode(bytes).map_err(malformed)? else {
                return Ok(());
            };
            let (record, _later): (&[u8], _) = ducat_codec::take(&joined).map_err(malformed)?;
            receipts::decode(record)?.seal();
            receipts::packed(record.into()).map(drop)
        }
        2 => forwarding::decode_batch(bytes).map(drop).ok_or("it is no batch".into()),
        _ => ducat_codec::decode::<Read>(bytes).map(drop).map_err(malformed),
    }
}
