//! Requests to a node, and its answers.

use bytes::Bytes;
use ducat_contracts::{Certificate, ChainId};
use ducat_ledger::{Query, Response, StateProof, TxId};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

const VERSION: u8 = 1;

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Request {
    Query(Box<Query>),
    Logs { from: u64 },
    Transaction { tx: TxId, wait: bool },
    Certificate { destination: ChainId, seq: u64 },
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Answer {
    Proof(StateProof),
    Simulated(Response),
    /// The logs from the height asked for, or from that of the transaction, up to the proven seal,
    /// each in postcard.
    Logs {
        from: u64,
        seal: StateProof,
        logs: Vec<Bytes>,
    },
    NotExecuted {
        pending: bool,
    },
    /// `kept` proves what the ledger holds. `gathered` is newer, and comes with a proof of its signers.
    Certificate {
        kept: StateProof,
        gathered: Option<Box<(Certificate, StateProof)>>,
    },
    Pruned {
        first: u64,
        last: u64,
    },
    Failed(String),
}

pub(crate) fn encode(value: &impl Serialize) -> Vec<u8> {
    ducat_codec::encode_versioned(VERSION, value)
}

pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, String> {
    ducat_codec::decode_versioned(VERSION, bytes).map_err(|error| error.to_string())
}
