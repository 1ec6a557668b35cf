use crate::Address;
use crate::consensus::{self, UnknownVersion};
use crate::hash::{Digest, sha512_256};
use crate::msgpack::{DecodeError, Raw, shown};

/// A block header. It is hashed as the bytes that it came in, so fields unknown here do no harm.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Header {
    pub round: u64,
    /// The block hash.
    pub hash: Digest,
    /// The hash of the block before.
    pub previous: Digest,
    pub seed: [u8; 32],
    /// Seconds since 1970.
    pub time: u64,
    pub genesis_id: String,
    pub genesis_hash: Digest,
    /// The consensus version.
    pub version: String,
    pub proposer: Address,
    /// How many transactions the chain has seen, inner ones included.
    pub txn_counter: u64,
    pub txn_root: Digest,
    pub txn_root_sha256: Digest,
    bytes: Vec<u8>,
}

impl Header {
    /// The longest header accepted. One with full lists of expired and absent voters takes 3.5 KB.
    pub(crate) const MAX_BYTES: usize = 8 << 10;

    /// Reads a header: a block's map without `txns`.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        if bytes.len() > Self::MAX_BYTES {
            return Err(DecodeError::Expected("a header of at most 8 KiB"));
        }
        let raw = Raw::parse(bytes)?;
        raw.require("gh")?;
        Ok(Self {
            round: raw.field("rnd")?,
            hash: sha512_256(&[b"BH", bytes]),
            previous: raw.field("prev")?,
            seed: raw.field("seed")?,
            time: raw.field("ts")?,
            genesis_id: raw.field("gen")?,
            genesis_hash: raw.field("gh")?,
            version: raw.field("proto")?,
            proposer: raw.field("prp")?,
            txn_counter: raw.field("tc")?,
            txn_root: raw.field("txn")?,
            txn_root_sha256: raw.field("txn256")?,
            bytes: bytes.to_vec(),
        })
    }

    /// The encoding that the hash is over.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Fails, naming the version, unless this build knows the rules of this block.
    pub fn check_version(&self) -> Result<(), UnknownVersion> {
        if consensus::is_known(&self.version) {
            return Ok(());
        }
        Err(UnknownVersion { round: self.round, version: shown(self.version.as_bytes()) })
    }

    /// Whether this is the block right after `parent`.
    pub fn follows(&self, parent: &Header) -> bool {
        self.previous == parent.hash && parent.round.checked_add(1) == Some(self.round)
    }
}
