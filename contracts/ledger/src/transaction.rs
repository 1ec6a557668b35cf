//! Signed calls, and the checks that need no state.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use ducat_contracts::{Account, Call, ChainId, Hash, sha256};
use ed25519_dalek::{Signer, SigningKey};
use serde::{Deserialize, Serialize};

use crate::signature::Claim;
use crate::state::encode;

const VERSION: u8 = 1;

/// The hash of a transaction without its signature, written in hex. It is also what the sender signs.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct TxId(pub Hash);

impl TxId {
    fn of(unsigned: &[u8]) -> Self {
        Self(sha256(&[b"ducat/transaction/1", unsigned]))
    }
}

impl fmt::Display for TxId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

impl fmt::Debug for TxId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "TxId({self})")
    }
}

impl FromStr for TxId {
    type Err = hex::FromHexError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        hex::FromHex::from_hex(text.trim()).map(Self)
    }
}

/// Why bytes do not get as far as their call. They leave no trace in the ledger.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
pub enum Rejection {
    #[error("a transaction has at most {max} bytes, not {0}", max = Transaction::MAX_LEN)]
    TooLarge(usize),
    #[error("the transaction has format version {0}, and this release reads version {VERSION}")]
    Version(u8),
    #[error("the bytes are not a transaction")]
    Malformed,
    #[error("the transaction is for another chain, {0}")]
    OtherChain(ChainId),
    #[error("the signature is not the sender's")]
    Signature,
    #[error("the transaction was already executed")]
    Replay,
    #[error("the transaction's nonce {nonce} is too far from the ledger's, {current}; prepare it again")]
    Nonce { nonce: u64, current: u64 },
    #[error("the prepared transaction is not the call that was asked for")]
    OtherCall,
}

/// A call by one sender on one chain.
///
/// The ledger counts the transactions that it executes, and takes one whose `nonce` is within
/// [`crate::Limits::nonce_window`] of that count. It remembers each for as long as that holds. So a
/// sender can have any number in flight, in any order, and leaves no state behind for good.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Transaction {
    pub chain: ChainId,
    pub sender: Account,
    /// A recent answer to [`crate::Query::Nonce`].
    pub nonce: u64,
    /// Tells apart transactions that are otherwise equal. A random number will do.
    pub salt: u64,
    pub call: Call,
}

impl Transaction {
    /// The most bytes of a signed transaction. An Algorand state proof fits.
    pub const MAX_LEN: usize = 1_000_000;

    /// The unsigned bytes, for a wallet.
    pub fn encode(&self) -> Vec<u8> {
        encode(&(VERSION, self))
    }

    /// Reads what [`Transaction::encode`] wrote, and nothing else.
    pub fn decode(unsigned: &[u8]) -> Result<Self, Rejection> {
        if unsigned.len() > Self::MAX_LEN - 64 {
            return Err(Rejection::TooLarge(unsigned.len() + 64));
        }
        ducat_codec::decode_versioned(VERSION, unsigned).map_err(|error| match error {
            ducat_codec::Error::Version { found, .. } => Rejection::Version(found),
            ducat_codec::Error::Malformed(_) => Rejection::Malformed,
        })
    }

    pub fn id(&self) -> TxId {
        TxId::of(&self.encode())
    }

    /// The bytes to submit: the unsigned ones, then the signature.
    pub fn sign(&self, key: &SigningKey) -> Vec<u8> {
        let mut bytes = self.encode();
        bytes.extend(key.sign(&TxId::of(&bytes).0).to_bytes());
        bytes
    }

    /// Signs bytes that an untrusted node prepared, but only if they are `call` by this key on `chain`.
    pub fn sign_prepared(
        key: &SigningKey,
        chain: &ChainId,
        call: &Call,
        unsigned: &[u8],
    ) -> Result<Vec<u8>, Rejection> {
        let transaction = Self::decode(unsigned)?;
        if transaction.chain != *chain {
            return Err(Rejection::OtherChain(transaction.chain));
        }
        if transaction.sender != key.into() || transaction.call != *call {
            return Err(Rejection::OtherCall);
        }
        Ok(transaction.sign(key))
    }

    /// Reads signed bytes without checking the signature, as a client does to learn their id.
    pub fn peek(signed: &[u8]) -> Result<(TxId, Self), Rejection> {
        let (unsigned, _) = signed.split_last_chunk::<64>().ok_or(Rejection::Malformed)?;
        Self::decode(unsigned).map(|transaction| (TxId::of(unsigned), transaction))
    }
}

/// A transaction whose form, chain and signature were checked. It is cheap to clone.
///
/// Cache it under all of its signed bytes, never under its id: the id leaves out the signature, and
/// replicas with different caches must agree on a copy whose signature is bad.
#[derive(Clone, Debug)]
pub struct Verified(Arc<(TxId, Transaction)>);

impl Verified {
    pub fn check(chain: &ChainId, signed: &[u8]) -> Result<Self, Rejection> {
        let (verified, claim) = Self::parse(chain, signed)?;
        if claim.holds() { Ok(verified) } else { Err(Rejection::Signature) }
    }

    /// Gives what [`Verified::check`] gives for each, in about half the time.
    pub fn check_all(chain: &ChainId, signed: &[impl AsRef<[u8]>]) -> Vec<Result<Self, Rejection>> {
        // A bad signature costs its batch a second pass, so batches stay small.
        signed.chunks(128).flat_map(|batch| Self::check_batch(chain, batch)).collect()
    }

    fn check_batch(chain: &ChainId, signed: &[impl AsRef<[u8]>]) -> Vec<Result<Self, Rejection>> {
        let parsed: Vec<_> = signed.iter().map(|bytes| Self::parse(chain, bytes.as_ref())).collect();
        let claims: Vec<_> = parsed.iter().flatten().map(|(_, claim)| claim).collect();
        let all_hold = claims.len() > 1 && Claim::all_hold(&claims);
        let judge = |(verified, claim): (Self, Claim)| {
            if all_hold || claim.holds() { Ok(verified) } else { Err(Rejection::Signature) }
        };
        parsed.into_iter().map(|parsed| parsed.and_then(judge)).collect()
    }

    fn parse(chain: &ChainId, signed: &[u8]) -> Result<(Self, Claim), Rejection> {
        let (id, transaction) = Transaction::peek(signed)?;
        if transaction.chain != *chain {
            return Err(Rejection::OtherChain(transaction.chain));
        }
        let signature = signed.last_chunk().ok_or(Rejection::Malformed)?;
        let claim = Claim::new(&transaction.sender, &id.0, signature).ok_or(Rejection::Signature)?;
        Ok((Self(Arc::new((id, transaction))), claim))
    }

    pub fn id(&self) -> TxId {
        self.0.0
    }

    pub fn transaction(&self) -> &Transaction {
        &self.0.1
    }
}
