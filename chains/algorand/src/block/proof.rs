use serde::{Deserialize, Serialize};

use super::{Entry, Header};
use crate::Refusal;
use crate::hash::{Digest, sha256, sha512_256};
use crate::merkle::{self, Hash, Tree};
use crate::msgpack::DecodeError;

/// Which of a header's two transaction trees a proof is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum TreeKind {
    /// The native tree, `txn`.
    Sha512_256,
    /// The vector commitment `txn256`, which light headers carry.
    Sha256,
}

impl TreeKind {
    fn hash(self) -> Hash<32> {
        match self {
            Self::Sha512_256 => sha512_256,
            Self::Sha256 => sha256,
        }
    }

    fn leaf(self, header: &Header, entry: &Entry) -> Result<Digest, DecodeError> {
        let [id, whole] = entry.leaf_parts(header, self.hash())?;
        Ok(self.hash()(&[b"TL", &id, &whole]))
    }

    pub(crate) fn root_in(self, header: &Header) -> Digest {
        match self {
            Self::Sha512_256 => header.txn_root,
            Self::Sha256 => header.txn_root_sha256,
        }
    }

    pub(crate) fn build(self, header: &Header, entries: &[Entry]) -> Result<Tree<32>, DecodeError> {
        let leaves = entries.iter().map(|entry| self.leaf(header, entry)).collect::<Result<_, _>>()?;
        Ok(match self {
            Self::Sha512_256 => Tree::plain(self.hash(), leaves),
            Self::Sha256 => Tree::vector_commitment(self.hash(), leaves),
        })
    }
}

/// The way from one transaction to a root in its block's header.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct TxnPath {
    /// The transaction's position in the block.
    pub index: u64,
    /// From the leaf up.
    pub siblings: Vec<Digest>,
}

/// A transaction with its effects, inner transactions included, and the proof that a block holds it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct TxnProof {
    pub entry: Entry,
    pub path: TxnPath,
}

impl TxnProof {
    /// The longest entry accepted. Inner calls can make one far longer, which then cannot be proven.
    pub(crate) const MAX_ENTRY_BYTES: usize = 64 << 10;
    /// A block of 5 MiB holds fewer than 2^17 transactions.
    const MAX_DEPTH: usize = 24;

    pub(crate) fn check_size(&self) -> Result<(), Refusal> {
        Refusal::bound("the transaction's size in bytes", self.entry.0.len(), Self::MAX_ENTRY_BYTES)?;
        Refusal::bound("the transaction's depth in the tree", self.path.siblings.len(), Self::MAX_DEPTH)
    }

    /// Checks that the block with this header holds the entry.
    pub fn verify(&self, header: &Header, kind: TreeKind) -> Result<(), Refusal> {
        self.check_size()?;
        let leaf = kind.leaf(header, &self.entry).map_err(Refusal::malformed("transaction"))?;
        let TxnPath { index, siblings } = &self.path;
        let position = match kind {
            TreeKind::Sha512_256 => Some(*index),
            TreeKind::Sha256 => merkle::reversed(*index, siblings.len()),
        };
        let root = position.and_then(|position| merkle::fold(kind.hash(), leaf, position, siblings));
        if root == Some(kind.root_in(header)) { Ok(()) } else { Err(Refusal::NotInBlock(header.round)) }
    }
}
