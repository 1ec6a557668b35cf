//! The arithmetic of weights: how many coins a proof needs, and where they fall.

use num_bigint::BigUint;
use shake::Shake256;
use shake::digest::{ExtendableOutput, Update, XofReader};

/// Logarithms are fixed-point numbers with this many fractional bits.
const PRECISION: u32 = 16;
const LN_2_ROUNDED_UP: u64 = 45_427;
/// The bits of security that the coins must give.
const STRENGTH: u64 = 256;
/// The share of online stake that a proof shows to have signed, out of 2^32.
const PROVEN_SHARE: u128 = (1 << 32) * 30 / 100;

/// Whether `coins * (ln signed_weight - ln proven_weight) >= STRENGTH * ln 2`.
///
/// As the protocol prescribes, with 2^d <= signed_weight < 2^(d+1), the first logarithm is bounded from below
/// by `d ln 2` plus a Padé approximant of the rest, and the inequality is multiplied out.
pub(super) fn enough_coins(coins: u64, signed_weight: u64, ln_proven_weight: u64) -> bool {
    let Some(d) = signed_weight.checked_ilog2() else { return false };
    let (weight, power) = (BigUint::from(signed_weight), BigUint::from(1u64 << d));
    let numerator = ((&weight * &weight - &power * &power) * 3u32) << PRECISION;
    let denominator = &weight * &weight + &weight * &power * 4u32 + &power * &power;
    let ln_signed = numerator + &denominator * (u64::from(d) * (LN_2_ROUNDED_UP - 1));
    let needed = BigUint::from(ln_proven_weight) * coins + STRENGTH * LN_2_ROUNDED_UP;
    ln_signed * coins >= needed * denominator
}

/// `ceil(2^16 * ln(30% of online_weight))`, or `None` if that share is zero.
///
/// The node computes this in doubles, which round otherwise for about one weight in 2^30.
pub fn ln_proven_weight(online_weight: u64) -> Option<u64> {
    const LN_2: u128 = 0xb172_17f7_d1cf_79ab; // times 2^64
    const BITS: u32 = 56;
    let proven = (u128::from(online_weight) * PROVEN_SHARE) >> 32;
    let whole = proven.checked_ilog2()?;
    // Each squaring of the mantissa, which is in [1, 2) times 2^63, yields one more bit of log2.
    let (mut log2, mut mantissa) = (u128::from(whole), proven << (63 - whole));
    for _ in 0..BITS {
        mantissa = (mantissa * mantissa) >> 63;
        let bit = mantissa >> 64;
        (log2, mantissa) = (log2 << 1 | bit, mantissa >> bit);
    }
    Some((log2 * LN_2).div_ceil(1 << (64 + BITS - PRECISION)) as u64)
}

/// Uniform numbers below `signed_weight`, which is not zero, drawn from `seed`.
pub(super) fn coins(seed: &[&[u8]], signed_weight: u64) -> impl Iterator<Item = u64> + use<> {
    let mut stream = Shake256::default().chain(seed.concat()).finalize_xof();
    let fair_below = (1 << 64) / u128::from(signed_weight) * u128::from(signed_weight);
    let word = move || {
        let mut word = [0; 8];
        stream.read(&mut word);
        u64::from_le_bytes(word)
    };
    std::iter::repeat_with(word)
        .filter(move |word| u128::from(*word) < fair_below)
        .map(move |word| word % signed_weight)
}
