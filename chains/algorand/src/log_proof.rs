use serde::{Deserialize, Serialize};

use crate::block::{TreeKind, TxnProof};
use crate::certificate::Certificate;
use crate::serde_text::base64;
use crate::{Block, Digest, Header, Refusal, StakeTable, TxId, Wire};

/// What an app logged in one transaction of a final block.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ProvenLogs {
    pub round: u64,
    /// The block's time, in seconds since 1970.
    pub time: u64,
    pub block_hash: Digest,
    /// The id of the top-level transaction.
    pub txid: TxId,
    /// That app's logs alone, from calls at any depth, in order. Empty if the app logged nothing.
    pub logs: Vec<Vec<u8>>,
}

impl ProvenLogs {
    /// Checks `transaction` against `header`, which the caller has authenticated.
    pub(crate) fn extract(
        header: &Header,
        transaction: &TxnProof,
        kind: TreeKind,
        app_id: u64,
    ) -> Result<Self, Refusal> {
        transaction.verify(header, kind)?;
        let txid = transaction.entry.id(header).map_err(Refusal::malformed("transaction"))?;
        let logs = transaction.entry.logs_of(app_id).map_err(Refusal::malformed("transaction"))?;
        Ok(Self { round: header.round, time: header.time, block_hash: header.hash, txid, logs })
    }
}

/// A self-contained proof, by block certificate, of one transaction and its logs.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct LogProof {
    /// The header of round r-2, or of round 0 when r is 1.
    #[serde(with = "base64")]
    pub seed_header: Vec<u8>,
    /// The header of round r-1, which ties the other two together.
    #[serde(with = "base64")]
    pub parent_header: Vec<u8>,
    #[serde(with = "base64")]
    pub header: Vec<u8>,
    #[serde(with = "base64")]
    pub certificate: Vec<u8>,
    pub transaction: TxnProof,
}

impl LogProof {
    /// Room for the most votes that a certificate can hold, at 485 bytes each, and some equivocations.
    const MAX_CERTIFICATE_BYTES: usize = 640 << 10;

    /// The proof of the transaction at `index` in `block`. Fails if that transaction is too large to prove.
    pub fn new(
        seed_header: &Header,
        parent_header: &Header,
        block: &Block,
        index: usize,
    ) -> Result<Self, Refusal> {
        let transaction = block.prove(index, TreeKind::Sha512_256)?;
        transaction.check_size()?;
        Ok(Self {
            seed_header: seed_header.bytes().to_vec(),
            parent_header: parent_header.bytes().to_vec(),
            header: block.header.bytes().to_vec(),
            certificate: block.certificate.encode(),
            transaction,
        })
    }

    /// The round that the proof claims, unverified: for choosing the stake table.
    pub fn claimed_round(&self) -> Result<u64, Refusal> {
        Ok(Header::decode(&self.header).map_err(Refusal::malformed("header"))?.round)
    }

    /// Checks the proof against a pinned table, on the chain with this genesis hash. Pure and deterministic.
    pub fn verify(
        &self,
        table: &StakeTable,
        threshold: u64,
        genesis: &Digest,
        app_id: u64,
    ) -> Result<ProvenLogs, Refusal> {
        let seed = Header::decode(&self.seed_header).map_err(Refusal::malformed("seed header"))?;
        let parent = Header::decode(&self.parent_header).map_err(Refusal::malformed("parent header"))?;
        let header = Header::decode(&self.header).map_err(Refusal::malformed("header"))?;
        if header.genesis_hash != *genesis {
            return Err(Refusal::WrongGenesis(header.round));
        }
        if !header.follows(&parent) {
            return Err(Refusal::BrokenChain { round: header.round });
        }
        if !(if parent.round == 0 { parent == seed } else { parent.follows(&seed) }) {
            return Err(Refusal::BrokenChain { round: parent.round });
        }
        header.check_version()?;
        let proven = ProvenLogs::extract(&header, &self.transaction, TreeKind::Sha512_256, app_id)?;

        Refusal::bound(
            "the certificate's size in bytes",
            self.certificate.len(),
            Self::MAX_CERTIFICATE_BYTES,
        )?;
        let certificate =
            Certificate::decode(&self.certificate).map_err(Refusal::malformed("certificate"))?;
        certificate.verify_pinned(&header, &seed, table, threshold)?;
        Ok(proven)
    }
}
