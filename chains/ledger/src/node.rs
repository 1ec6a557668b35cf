//! The node's side: answers with proofs.

use std::ops::RangeInclusive;

use bytes::Bytes;
use ducat_contracts::{Certificate, ChainId, Checkpoint};
use ducat_ledger::{BlockLog, Due, Ledger, Query, Response, Seal, StateProof, TxId};

use crate::wire::{self, Answer, Request};

/// A [`BlockLog`] in postcard, as nodes store it. Every relayer reads every log, so they are served undecoded.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PackedLog {
    height: u64,
    previous: Seal,
    bytes: Bytes,
}

impl PackedLog {
    /// Reads only the fields that come before the receipts.
    pub fn new(bytes: Bytes) -> Result<Self, String> {
        let ((height, _time, previous), _): ((u64, u64, Seal), _) =
            ducat_codec::take(&bytes).map_err(|error| format!("a stored log is damaged: {error}"))?;
        Ok(Self { height, previous, bytes })
    }
}

impl From<&BlockLog> for PackedLog {
    fn from(log: &BlockLog) -> Self {
        let bytes = ducat_codec::encode(log).into();
        Self { height: log.height, previous: log.previous, bytes }
    }
}

/// What a node knows besides the ledger's state.
pub trait History {
    /// The logs that it has of these heights, in order. Gaps are noticed here.
    fn logs(&self, heights: RangeInclusive<u64>) -> Result<Vec<PackedLog>, String>;

    /// The height at which a transaction was executed, if it remembers.
    fn height_of(&self, tx: &TxId) -> Option<u64>;

    /// Whether a transaction waits for a block.
    fn is_pending(&self, _tx: &TxId) -> bool {
        false
    }

    /// A lane's newest certificate, if the node gathers them outside the ledger.
    fn certificate(&self, _destination: &ChainId) -> Option<Certificate> {
        None
    }
}

/// A node's reply.
#[derive(Debug)]
pub struct Answered {
    pub bytes: Vec<u8>,
    /// The reply says "not yet". A node that holds requests may ask again when something has changed.
    pub premature: bool,
}

/// Answers the request of an [`Engine::read`](crate::Engine::read), whatever its bytes.
pub fn answer(request: &[u8], ledger: &Ledger, history: &impl History) -> Answered {
    let (answer, premature) = wire::decode(request)
        .map_err(|problem| format!("the request cannot be read: {problem}"))
        .and_then(|request| respond(&request, ledger, history))
        .unwrap_or_else(|problem| (Answer::Failed(problem), false));
    Answered { bytes: wire::encode(&answer), premature }
}

fn respond(request: &Request, ledger: &Ledger, history: &impl History) -> Result<(Answer, bool), String> {
    Ok(match *request {
        Request::Query(ref query) if matches!(**query, Query::Simulate { .. }) => {
            (Answer::Simulated(ledger.query(query)), false)
        }
        Request::Query(ref query) => (Answer::Proof(prove(ledger, query)?), false),
        Request::Logs { from } => (logs(from, ledger, history)?, false),
        Request::Transaction { tx, wait } => match history.height_of(&tx) {
            Some(height) if height <= ledger.at().height => (logs(height, ledger, history)?, false),
            later => (Answer::NotExecuted { pending: later.is_some() || history.is_pending(&tx) }, wait),
        },
        Request::Certificate { destination, seq } => {
            let query = Query::Certificate { destination, seq };
            let is_kept = matches!(ledger.query(&query), Response::Certificate(Some(_)));
            let gathered = history.certificate(&destination);
            let gathered = match gathered.filter(|newest| !is_kept && covers(newest, seq, ledger)) {
                Some(certificate) => {
                    let signers = prove(ledger, &Query::Validators { epoch: certificate.checkpoint.epoch })?;
                    Some(Box::new((certificate, signers)))
                }
                None => None,
            };
            let premature = !is_kept && gathered.is_none();
            (Answer::Certificate { kept: prove(ledger, &query)?, gathered }, premature)
        }
    })
}

/// Whether a certificate reaches message `seq` without passing a handover that the ledger has yet to certify.
fn covers(Certificate { checkpoint, .. }: &Certificate, seq: u64, ledger: &Ledger) -> bool {
    let lies_between = |due: &Due| {
        let Checkpoint { destination, count, .. } = due.checkpoint;
        due.handover && destination == checkpoint.destination && seq < count && count < checkpoint.count
    };
    seq < checkpoint.count
        && checkpoint.epoch <= ledger.epoch()
        && !ledger.uncertified().iter().any(lies_between)
}

fn prove(ledger: &Ledger, query: &Query) -> Result<StateProof, String> {
    ledger.prove(query).map_err(|error| error.to_string())
}

fn logs(from: u64, ledger: &Ledger, history: &impl History) -> Result<Answer, String> {
    let query = Query::Seal { from };
    let Response::Seal(seal) = ledger.query(&query) else { return Err("the ledger gave no seal".into()) };
    let logs = if seal.height < from { Vec::new() } else { history.logs(from..=seal.height)? };
    let mut wanted = seal.height;
    for log in logs.iter().rev() {
        if log.height == wanted {
            wanted = log.previous.height;
        }
    }
    if wanted >= from.max(1) {
        return Ok(Answer::Pruned { first: from, last: wanted });
    }
    let logs = logs.into_iter().map(|log| log.bytes).collect();
    Ok(Answer::Logs { from, seal: prove(ledger, &query)?, logs })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stored_log_shows_its_place_without_being_decoded() {
        let previous = Seal { height: 290, ..Seal::default() };
        let log = BlockLog { height: 300, time: 7, previous, receipts: Vec::new(), closing: Vec::new() };
        let packed = PackedLog::from(&log);
        assert_eq!(PackedLog::new(packed.bytes.clone()), Ok(packed.clone()));
        assert!(PackedLog::new(packed.bytes.slice(..4)).is_err());
    }
}
