//! From a proven interval to its blocks and their transactions.

use serde::de::Error;
use serde::{Deserialize, Serialize};

use crate::block::{TreeKind, TxnProof};
use crate::hash::{Digest, sha256};
use crate::msgpack::MapBuilder;
use crate::serde_text::base64;
use crate::{Block, Header, ProvenLogs, Refusal, merkle};

const MAX_PATH_DEPTH: usize = 24;

/// The rounds that one verified state proof attests to.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Interval {
    #[serde(with = "base64")]
    pub genesis_hash: Digest,
    pub first_round: u64,
    pub last_round: u64,
    /// The vector commitment to the rounds' light headers.
    #[serde(with = "base64")]
    pub headers_root: Digest,
}

/// The way from one light header to its interval's root.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct HeaderPath {
    /// The round's distance from the interval's first.
    pub index: u64,
    /// From the leaf up.
    pub siblings: Vec<Digest>,
}

impl HeaderPath {
    /// Reads the body of `GET /v2/blocks/N/lightheader/proof`, or of a transaction's proof.
    pub fn from_json(json: &[u8]) -> Result<Self, serde_json::Error> {
        #[derive(Deserialize)]
        struct Reply {
            #[serde(alias = "idx")]
            index: u64,
            #[serde(with = "base64")]
            proof: Vec<u8>,
            treedepth: usize,
        }
        let reply: Reply = serde_json::from_slice(json)?;
        match reply.proof.as_chunks() {
            (siblings, []) if siblings.len() == reply.treedepth => {
                Ok(Self { index: reply.index, siblings: siblings.to_vec() })
            }
            _ => Err(Error::custom("the proof's length does not match its depth")),
        }
    }
}

impl Interval {
    /// Whether `round` is one of this interval's.
    pub fn covers(&self, round: u64) -> bool {
        (self.first_round..=self.last_round).contains(&round)
    }

    /// Checks that `header` is the chain's header of its round.
    pub(crate) fn verify_header(&self, header: &Header, path: &HeaderPath) -> Result<(), Refusal> {
        if header.genesis_hash != self.genesis_hash {
            return Err(Refusal::WrongGenesis(header.round));
        }
        header.check_version()?;
        HeaderProof::new(header, path.clone()).verify(self).map(drop)
    }
}

/// A light header with its path: the smallest proof of a round's block hash.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct HeaderProof {
    pub round: u64,
    #[serde(with = "base64")]
    pub block_hash: Digest,
    #[serde(with = "base64")]
    pub txn_root_sha256: Digest,
    pub path: HeaderPath,
}

impl HeaderProof {
    /// The proof of `header`'s hash.
    pub fn new(header: &Header, path: HeaderPath) -> Self {
        Self { round: header.round, block_hash: header.hash, txn_root_sha256: header.txn_root_sha256, path }
    }

    /// Returns the hash of the block of `self.round`, if `interval` attests to it.
    pub fn verify(&self, interval: &Interval) -> Result<Digest, Refusal> {
        let (round, HeaderPath { index, siblings }) = (self.round, &self.path);
        if !interval.covers(round) {
            return Err(Refusal::OutsideInterval {
                round,
                first: interval.first_round,
                last: interval.last_round,
            });
        }
        Refusal::bound("the light header's depth in the tree", siblings.len(), MAX_PATH_DEPTH)?;
        let mut light = MapBuilder::new();
        light.put("1", &self.block_hash).put("gh", &interval.genesis_hash);
        light.put("r", &round).keep("tc", &self.txn_root_sha256);
        let leaf = sha256(&[&light.prefixed(b"B256")]);
        let root =
            merkle::reversed(*index, siblings.len()).and_then(|at| merkle::fold(sha256, leaf, at, siblings));
        if *index == round - interval.first_round && root == Some(interval.headers_root) {
            Ok(self.block_hash)
        } else {
            Err(Refusal::NotAttested(round))
        }
    }
}

/// A self-contained proof, by state proof, of one transaction and its logs.
///
/// It carries the whole header, not only the light one, because that holds the time and the version.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct AttestedLogProof {
    #[serde(with = "base64")]
    pub header: Vec<u8>,
    pub path: HeaderPath,
    /// In the SHA-256 tree.
    pub transaction: TxnProof,
}

impl AttestedLogProof {
    /// The proof of the transaction at `index` in `block`. Fails if that transaction is too large to prove.
    pub fn new(block: &Block, path: HeaderPath, index: usize) -> Result<Self, Refusal> {
        let transaction = block.prove(index, TreeKind::Sha256)?;
        transaction.check_size()?;
        Ok(Self { header: block.header.bytes().to_vec(), path, transaction })
    }

    /// Checks the proof against a verified interval. Pure and deterministic.
    pub fn verify(&self, interval: &Interval, app_id: u64) -> Result<ProvenLogs, Refusal> {
        let header = Header::decode(&self.header).map_err(Refusal::malformed("header"))?;
        interval.verify_header(&header, &self.path)?;
        ProvenLogs::extract(&header, &self.transaction, TreeKind::Sha256, app_id)
    }
}
