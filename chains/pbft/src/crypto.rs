//! Digests, keys and signatures. Signing is behind traits so that a simulation can replace Ed25519.

use std::fmt;

use ed25519_dalek::{SigningKey, VerifyingKey};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};
use sha3::{Digest as _, Sha3_256};

/// A byte array that is hexadecimal in text formats and raw in binary ones.
macro_rules! byte_array {
    ($(#[$doc:meta])* $name:ident, $length:literal) => {
        $(#[$doc])*
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub [u8; $length]);

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(&hex::encode(self.0))
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, "{}..", hex::encode(&self.0[..4]))
            }
        }

        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                if serializer.is_human_readable() {
                    serializer.collect_str(self)
                } else {
                    serializer.serialize_bytes(&self.0)
                }
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                if !deserializer.is_human_readable() {
                    return serde_bytes::deserialize(deserializer).map(Self);
                }
                let mut bytes = [0; $length];
                hex::decode_to_slice(String::deserialize(deserializer)?, &mut bytes)
                    .map_err(|_| D::Error::custom(concat!("expected ", $length, " bytes in hexadecimal")))?;
                Ok(Self(bytes))
            }
        }
    };
}

byte_array!(
    /// A SHA3-256 digest.
    Digest,
    32
);
byte_array!(
    /// A replica's Ed25519 public key, which also names it on the network.
    Key,
    32
);
byte_array!(
    /// An Ed25519 signature.
    Signature,
    64
);

impl Digest {
    /// Hashes a list of byte strings under a domain tag. Lengths are hashed too, so no two lists collide.
    pub fn of<P: AsRef<[u8]>>(domain: &str, parts: impl IntoIterator<Item = P>) -> Self {
        let mut hasher = Sha3_256::new();
        let mut absorb = |part: &[u8]| {
            hasher.update((part.len() as u64).to_be_bytes());
            hasher.update(part);
        };
        absorb(domain.as_bytes());
        parts.into_iter().for_each(|part| absorb(part.as_ref()));
        Self(hasher.finalize().into())
    }

    /// Hashes the postcard encoding of `value` under a domain tag.
    pub fn of_value(domain: &str, value: &impl Serialize) -> Self {
        Self::of(domain, [ducat_codec::encode(value)])
    }
}

/// Checks signatures.
pub trait Verifier {
    /// Whether the owner of `key` signed `message`.
    fn verify(&self, key: &Key, message: &[u8], signature: &Signature) -> bool;
}

/// Signs as one replica, and checks the signatures of the others.
pub trait Signer: Verifier {
    /// The public half of the key that signs.
    fn key(&self) -> Key;
    /// Signs `message`.
    fn sign(&self, message: &[u8]) -> Signature;
}

/// Strict Ed25519: small-order keys and non-canonical signatures are refused.
#[derive(Clone, Copy, Debug)]
pub struct Ed25519;

impl Verifier for Ed25519 {
    fn verify(&self, key: &Key, message: &[u8], signature: &Signature) -> bool {
        let signature = ed25519_dalek::Signature::from_bytes(&signature.0);
        VerifyingKey::from_bytes(&key.0).is_ok_and(|key| key.verify_strict(message, &signature).is_ok())
    }
}

impl Verifier for SigningKey {
    fn verify(&self, key: &Key, message: &[u8], signature: &Signature) -> bool {
        Ed25519.verify(key, message, signature)
    }
}

impl Signer for SigningKey {
    fn key(&self) -> Key {
        Key(self.verifying_key().to_bytes())
    }

    fn sign(&self, message: &[u8]) -> Signature {
        Signature(ed25519_dalek::Signer::sign(self, message).to_bytes())
    }
}
