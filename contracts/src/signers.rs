//! BLS12-381 keys and weighted sets of them. Signatures are in G1 and keys in G2, the cheaper way
//! round on the AVM, and points are kept uncompressed in the AVM's byte order.

use std::collections::BTreeSet;
use std::fmt;

use blst::BLST_ERROR::BLST_SUCCESS;
use blst::min_sig::{AggregatePublicKey, AggregateSignature, PublicKey, SecretKey, Signature};
use serde::{Deserialize, Serialize};

use crate::{Hash, sha256};

const SIGNATURE_DOMAIN: &[u8] = b"BLS_SIG_BLS12381G1_XMD:SHA-256_SSWU_RO_POP_";
const POSSESSION_DOMAIN: &[u8] = b"BLS_POP_BLS12381G1_XMD:SHA-256_SSWU_RO_POP_";

/// A signer's secret key.
#[derive(Clone)]
pub struct BlsSecret(SecretKey);

impl BlsSecret {
    /// Derives the key, so that one seed backs all of a node's keys.
    pub fn from_seed(seed: &[u8; 32]) -> Self {
        Self(SecretKey::key_gen(seed, b"ducat/checkpoint-key/1").expect("a seed of 32 bytes is long enough"))
    }

    pub fn public(&self) -> BlsKey {
        BlsKey(swap_halves(self.0.sk_to_pk().serialize()))
    }

    pub fn sign(&self, digest: &Hash) -> BlsSignature {
        BlsSignature(self.0.sign(digest, SIGNATURE_DOMAIN, &[]).serialize())
    }

    /// Shows that the key is one's own, and not built to cancel the others in an aggregate.
    pub fn prove_possession(&self) -> BlsSignature {
        BlsSignature(self.0.sign(&self.public().0, POSSESSION_DOMAIN, &[]).serialize())
    }
}

/// blst writes each coordinate of G2 as c1||c0, and the AVM reads c0||c1.
fn swap_halves(mut point: [u8; 192]) -> [u8; 192] {
    point.as_chunks_mut::<96>().0.iter_mut().for_each(|coordinate| coordinate.rotate_left(48));
    point
}

/// The top bits of a point flag other encodings, which the AVM does not read.
fn is_plain(point: &[u8]) -> bool {
    point[0] & 0xe0 == 0 && point.iter().any(|byte| *byte != 0)
}

/// A signer's public key.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct BlsKey(#[serde(with = "crate::text::bytes")] pub [u8; 192]);

impl BlsKey {
    /// Checks one signer's share.
    pub fn verify(&self, digest: &Hash, signature: &BlsSignature) -> bool {
        self.check(digest, SIGNATURE_DOMAIN, signature)
    }

    /// Checks what [`BlsSecret::prove_possession`] made.
    pub fn verify_possession(&self, proof: &BlsSignature) -> bool {
        self.check(&self.0, POSSESSION_DOMAIN, proof)
    }

    /// The sum of the keys, or `None` if there are none, one is malformed, or they cancel out.
    pub(crate) fn aggregate<'a>(keys: impl IntoIterator<Item = &'a BlsKey>) -> Option<Self> {
        let points = keys.into_iter().map(Self::point).collect::<Option<Vec<_>>>()?;
        let sum = AggregatePublicKey::aggregate(&points.iter().collect::<Vec<_>>(), false).ok()?;
        let bytes = sum.to_public_key().serialize();
        is_plain(&bytes).then(|| Self(swap_halves(bytes)))
    }

    fn point(&self) -> Option<PublicKey> {
        let bytes = swap_halves(self.0);
        is_plain(&bytes).then(|| PublicKey::deserialize(&bytes).ok())?
    }

    fn check(&self, message: &[u8], domain: &[u8], signature: &BlsSignature) -> bool {
        self.point().zip(signature.point()).is_some_and(|(key, signature)| {
            signature.verify(true, message, domain, &[], &key, true) == BLST_SUCCESS
        })
    }
}

impl fmt::Debug for BlsKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "BlsKey({}..)", hex::encode(&self.0[..8]))
    }
}

/// One signer's share, or an aggregate.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct BlsSignature(#[serde(with = "crate::text::bytes")] pub [u8; 96]);

impl BlsSignature {
    /// The sum of the shares, or `None` if there are none or one is malformed.
    pub fn aggregate<'a>(shares: impl IntoIterator<Item = &'a BlsSignature>) -> Option<Self> {
        let points = shares.into_iter().map(Self::point).collect::<Option<Vec<_>>>()?;
        let sum = AggregateSignature::aggregate(&points.iter().collect::<Vec<_>>(), false).ok()?;
        Some(Self(sum.to_signature().serialize()))
    }

    fn point(&self) -> Option<Signature> {
        is_plain(&self.0).then(|| Signature::deserialize(&self.0).ok())?
    }
}

impl fmt::Debug for BlsSignature {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "BlsSignature({}..)", hex::encode(&self.0[..8]))
    }
}

/// One who certifies a chain's outbox.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Signer {
    pub key: BlsKey,
    pub weight: u64,
}

impl Signer {
    /// What stands for this signer in the set's commitment.
    pub fn digest(&self) -> Hash {
        sha256(&[&self.key.0, &self.weight.to_be_bytes()])
    }
}

/// A list of signers that cannot be a set.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SignerError {
    #[error("a signer set has 1 to {max} members, not {0}", max = SignerSet::MAX)]
    Size(usize),
    #[error("signer {0} has no weight")]
    ZeroWeight(usize),
    #[error("signer {0} repeats the key of an earlier one")]
    Repeated(usize),
    #[error("the signers' weights add up to more than 64 bits")]
    Overflow,
    #[error("a signer's key is zero or not a curve point")]
    Key,
}

/// The signers of one epoch. Whoever admits a key checks its proof of possession first.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Vec<Signer>", into = "Vec<Signer>")]
pub struct SignerSet {
    members: Vec<Signer>,
    total: u64,
    aggregate: BlsKey,
}

impl SignerSet {
    /// The most signers whose certificate fits one Algorand group.
    pub const MAX: usize = 100;

    pub fn members(&self) -> &[Signer] {
        &self.members
    }

    pub fn total(&self) -> u64 {
        self.total
    }

    /// The sum of all keys.
    pub fn aggregate(&self) -> &BlsKey {
        &self.aggregate
    }

    /// The least weight above two thirds.
    pub fn quorum(&self) -> u64 {
        self.total - (self.total - 1) / 3
    }

    /// All that a destination stores of the set.
    pub fn commitment(&self) -> Hash {
        let digests: Vec<u8> = self.members.iter().flat_map(Signer::digest).collect();
        sha256(&[b"ducat/signers/1", &self.total.to_be_bytes(), &self.aggregate.0, &digests])
    }
}

impl TryFrom<Vec<Signer>> for SignerSet {
    type Error = SignerError;

    fn try_from(members: Vec<Signer>) -> Result<Self, SignerError> {
        if !(1..=Self::MAX).contains(&members.len()) {
            return Err(SignerError::Size(members.len()));
        }
        let (mut total, mut seen) = (0u64, BTreeSet::new());
        for (index, member) in members.iter().enumerate() {
            if member.weight == 0 {
                return Err(SignerError::ZeroWeight(index));
            }
            if !seen.insert(&member.key) {
                return Err(SignerError::Repeated(index));
            }
            total = total.checked_add(member.weight).ok_or(SignerError::Overflow)?;
        }
        let aggregate = BlsKey::aggregate(seen).ok_or(SignerError::Key)?;
        Ok(Self { members, total, aggregate })
    }
}

impl From<SignerSet> for Vec<Signer> {
    fn from(set: SignerSet) -> Self {
        set.members
    }
}
