//! Algorand hashes a domain prefix followed by the data, so every function takes its input in parts.

use sha2::digest::Output;
use sha2::{Sha256, Sha512, Sha512_256};

/// A 32-byte hash.
pub type Digest = [u8; 32];

fn of_parts<H: sha2::Digest>(parts: &[&[u8]]) -> Output<H> {
    parts.iter().fold(H::new(), |hasher, part| hasher.chain_update(part)).finalize()
}

/// SHA-512/256, the hash of ids, addresses and blocks.
pub fn sha512_256(parts: &[&[u8]]) -> Digest {
    of_parts::<Sha512_256>(parts).into()
}

/// SHA-256, the hash of everything that a state proof attests to.
pub fn sha256(parts: &[&[u8]]) -> Digest {
    of_parts::<Sha256>(parts).into()
}

/// SHA-512.
pub(crate) fn sha512(parts: &[&[u8]]) -> [u8; 64] {
    of_parts::<Sha512>(parts).into()
}
