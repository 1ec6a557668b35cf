//! ECVRF-ED25519-SHA512-Elligator2 of draft-irtf-cfrg-vrf-03. RFC 9381 is a different suite.

use crypto_bigint::{Odd, U256};
use curve25519_dalek::scalar::clamp_integer;
use curve25519_dalek::traits::VartimeMultiscalarMul;
use curve25519_dalek::{EdwardsPoint, MontgomeryPoint, Scalar};

use crate::ed25519::{canonical_point, public_point};
use crate::hash::sha512;

const SUITE: u8 = 4;
const PRIME: Odd<U256> =
    Odd::<U256>::from_be_hex("7fffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffed");
/// The coefficient of the curve's Montgomery form, negated.
const MINUS_A: U256 = PRIME.as_ref().wrapping_sub(&U256::from_u32(486_662));

/// Elligator 2 on the first 255 bits of a hash. `curve25519-dalek` offers only RFC 9380's hashing, which
/// differs. The time that this takes depends on the input, which is public.
fn hash_to_curve(key: &[u8; 32], input: &[u8]) -> EdwardsPoint {
    let mut hash = sha512(&[&[SUITE, 1], key, input]);
    hash[31] &= 0x7f;
    let prime = PRIME.as_nz_ref();
    let twice_square = U256::from_le_slice(&hash[..32]).square_mod_vartime(prime).double_mod(prime);
    let inverse = twice_square.add_mod(&U256::ONE, prime).invert_odd_mod_vartime(&PRIME);
    let u = MINUS_A.mul_mod_vartime(&inverse.expect("-1/2 is no square, so this is not zero"), prime);
    let lift = |u: U256| MontgomeryPoint(u.to_le_bytes().into()).to_edwards(0);
    let point = lift(u).or_else(|| lift(MINUS_A.sub_mod(&u, prime)));
    point.expect("of u and -A - u, one is on the curve").mul_by_cofactor()
}

fn challenge(base: &EdwardsPoint, gamma: &[u8; 32], u: &EdwardsPoint, v: &EdwardsPoint) -> Scalar {
    let hash = sha512(&[&[SUITE, 2], &base.compress().0, gamma, &u.compress().0, &v.compress().0]);
    low_scalar(&hash[..16])
}

/// At most 32 little-endian bytes as a scalar.
fn low_scalar(bytes: &[u8]) -> Scalar {
    let mut padded = [0; 32];
    padded[..bytes.len()].copy_from_slice(bytes);
    Scalar::from_bytes_mod_order(padded)
}

fn output(gamma: &EdwardsPoint) -> [u8; 64] {
    sha512(&[&[SUITE, 3], &gamma.mul_by_cofactor().compress().0])
}

/// The output that `proof` shows for `input` under `key`, if the proof is valid.
pub fn verify(key: &[u8; 32], input: &[u8], proof: &[u8; 80]) -> Option<[u8; 64]> {
    let gamma_bytes = proof.first_chunk()?;
    let (public, gamma) = (public_point(key)?, canonical_point(gamma_bytes)?);
    // The node reduces `s` rather than refusing a large one. The output does not depend on it.
    let (c, s) = (low_scalar(&proof[32..48]), low_scalar(&proof[48..]));
    let base = hash_to_curve(key, input);
    // Negate the points, not `c`: the two differ on points of mixed order.
    let u = EdwardsPoint::vartime_double_scalar_mul_basepoint(&c, &-public, &s);
    let v = EdwardsPoint::vartime_multiscalar_mul([s, c], [base, -gamma]);
    (challenge(&base, gamma_bytes, &u, &v) == c).then(|| output(&gamma))
}

/// A selection key's secret.
#[derive(Clone)]
pub struct SecretKey {
    scalar: Scalar,
    nonce_key: [u8; 32],
    public: [u8; 32],
}

impl SecretKey {
    /// Expands a seed as Ed25519 does.
    pub fn from_seed(seed: &[u8; 32]) -> Self {
        let expanded = sha512(&[seed]);
        let scalar = Scalar::from_bytes_mod_order(clamp_integer(std::array::from_fn(|at| expanded[at])));
        let nonce_key = std::array::from_fn(|at| expanded[32 + at]);
        Self { scalar, nonce_key, public: EdwardsPoint::mul_base(&scalar).compress().0 }
    }

    /// The selection key.
    pub fn public(&self) -> [u8; 32] {
        self.public
    }

    /// The proof and the output for `input`.
    pub fn prove(&self, input: &[u8]) -> ([u8; 80], [u8; 64]) {
        let base = hash_to_curve(&self.public, input);
        let gamma = self.scalar * base;
        let gamma_bytes = gamma.compress().0;
        let nonce = Scalar::from_bytes_mod_order_wide(&sha512(&[&self.nonce_key, &base.compress().0]));
        let c = challenge(&base, &gamma_bytes, &EdwardsPoint::mul_base(&nonce), &(nonce * base));
        let mut proof = [0; 80];
        proof[..32].copy_from_slice(&gamma_bytes);
        proof[32..48].copy_from_slice(&c.as_bytes()[..16]);
        proof[48..].copy_from_slice((nonce + c * self.scalar).as_bytes());
        (proof, output(&gamma))
    }
}
