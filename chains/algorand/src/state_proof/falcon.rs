//! Verification of deterministic Falcon-1024, in integers only.
//!
//! It is Falcon with the 40 random bytes of salt replaced by a fixed string and a version byte.

use std::sync::LazyLock;

use shake::Shake256;
use shake::digest::{ExtendableOutput, Update, XofReader};

const LOG_N: u8 = 10;
const N: usize = 1 << LOG_N;
const Q: u32 = 12_289;
/// A primitive 2N-th root of unity modulo Q.
const ROOT: u32 = 7;
const MAX_SQUARED_NORM: u64 = 70_265_242;
const COMPRESSED_HEADER: u8 = 0xb0 | LOG_N;
const FIXED_HEADER: u8 = 0xd0 | LOG_N;
const MAX_COMPRESSED_BYTES: usize = 1423;
const MAX_COEFFICIENT: u32 = 2047;

/// A header byte, then 14 bits for each coefficient.
pub(crate) const PUBLIC_KEY_BYTES: usize = 1 + N * 14 / 8;

/// An element of Z_Q[x] / (x^N + 1).
type Polynomial = [u32; N];

/// Reads big-endian bit fields.
struct Bits<'a> {
    bytes: &'a [u8],
    buffer: u32,
    buffered: u32,
}

impl<'a> Bits<'a> {
    fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, buffer: 0, buffered: 0 }
    }

    fn take(&mut self, count: u32) -> Option<u32> {
        while self.buffered < count {
            self.buffer = self.buffer << 8 | u32::from(*self.bytes.split_off_first()?);
            self.buffered += 8;
        }
        self.buffered -= count;
        let value = self.buffer >> self.buffered;
        self.buffer &= (1 << self.buffered) - 1;
        Some(value)
    }

    /// Whether nothing is left but zeros in the last byte.
    fn is_spent(&self) -> bool {
        self.bytes.is_empty() && self.buffer == 0
    }
}

/// A decoded signature.
pub struct Signature {
    pub(crate) salt_version: u8,
    s2: [i16; N],
}

impl Signature {
    /// Reads the compressed form, of which each signature has exactly one.
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let [COMPRESSED_HEADER, salt_version, body @ ..] = bytes else { return None };
        if bytes.len() > MAX_COMPRESSED_BYTES {
            return None;
        }
        let (mut bits, mut s2) = (Bits::new(body), [0; N]);
        for coefficient in &mut s2 {
            // A sign, the low seven bits, and the rest in unary.
            let (negative, mut magnitude) = (bits.take(1)? == 1, bits.take(7)?);
            while bits.take(1)? == 0 {
                magnitude += 128;
            }
            if magnitude > MAX_COEFFICIENT || (negative && magnitude == 0) {
                return None;
            }
            *coefficient = if negative { -(magnitude as i16) } else { magnitude as i16 };
        }
        bits.is_spent().then_some(Self { salt_version: *salt_version, s2 })
    }

    /// The form of fixed length, 12 bits a coefficient, which is the one that state proofs hash.
    pub(crate) fn fixed_form(&self) -> Vec<u8> {
        let mut bytes = vec![FIXED_HEADER, self.salt_version];
        for pair in self.s2.as_chunks::<2>().0 {
            let packed = (pair[0] as u32 & 0xfff) << 12 | pair[1] as u32 & 0xfff;
            bytes.extend(&packed.to_be_bytes()[1..]);
        }
        bytes
    }

    /// Whether `(hash(message) - s2 * key, s2)` is a short vector.
    pub fn verify(&self, public_key: &[u8], message: &[u8]) -> bool {
        let Some(key) = decode_key(public_key) else { return false };
        let product = multiply(self.s2.map(|value| i32::from(value).rem_euclid(Q as i32) as u32), key);
        let s1 =
            hash_to_point(self.salt_version, message).into_iter().zip(product).map(|(point, product)| {
                let difference = (point + Q - product) % Q;
                difference.min(Q - difference)
            });
        let s2 = self.s2.iter().map(|value| u32::from(value.unsigned_abs()));
        s1.chain(s2).map(|magnitude| u64::from(magnitude * magnitude)).sum::<u64>() <= MAX_SQUARED_NORM
    }
}

fn decode_key(bytes: &[u8]) -> Option<Polynomial> {
    let [LOG_N, body @ ..] = bytes else { return None };
    let (mut bits, mut key) = (Bits::new(body), [0; N]);
    for coefficient in &mut key {
        *coefficient = bits.take(14).filter(|value| *value < Q)?;
    }
    bits.is_spent().then_some(key)
}

fn hash_to_point(salt_version: u8, message: &[u8]) -> Polynomial {
    let salt = Shake256::default().chain([salt_version, LOG_N]).chain(b"FALCON_DET").chain([0; 28]);
    let mut stream = salt.chain(message).finalize_xof();
    std::array::from_fn(|_| {
        loop {
            let mut word = [0; 2];
            stream.read(&mut word);
            let value = u32::from(u16::from_be_bytes(word));
            if value < 5 * Q {
                break value % Q;
            }
        }
    })
}

/// The powers of ROOT, in bit-reversed order.
static TWIDDLES: LazyLock<Polynomial> = LazyLock::new(|| {
    let (mut twiddles, mut power) = ([0; N], 1);
    for exponent in 0..N as u16 {
        twiddles[usize::from(exponent.reverse_bits() >> (16 - LOG_N))] = power;
        power = power * ROOT % Q;
    }
    twiddles
});

/// The negacyclic number-theoretic transform.
fn transform(values: &mut Polynomial) {
    for blocks in (0..LOG_N).map(|level| 1 << level) {
        for (block, twiddle) in values.chunks_mut(N / blocks).zip(&TWIDDLES[blocks..]) {
            let (left, right) = block.split_at_mut(block.len() / 2);
            for (a, b) in left.iter_mut().zip(right) {
                let term = *b * twiddle % Q;
                (*a, *b) = ((*a + term) % Q, (*a + Q - term) % Q);
            }
        }
    }
}

/// Undoes [`transform`], but for a factor of N. A level's inverse twiddles are its own, negated and reversed.
fn transform_back(values: &mut Polynomial) {
    for blocks in (0..LOG_N).rev().map(|level| 1 << level) {
        for (block, twiddle) in values.chunks_mut(N / blocks).zip(TWIDDLES[blocks..2 * blocks].iter().rev()) {
            let (left, right) = block.split_at_mut(block.len() / 2);
            for (a, b) in left.iter_mut().zip(right) {
                (*a, *b) = ((*a + *b) % Q, (*b + Q - *a) * twiddle % Q);
            }
        }
    }
}

fn multiply(mut a: Polynomial, mut b: Polynomial) -> Polynomial {
    const N_INVERSE: u32 = Q - (Q - 1) / N as u32;
    transform(&mut a);
    transform(&mut b);
    a.iter_mut().zip(b).for_each(|(a, b)| *a = *a * b % Q * N_INVERSE % Q);
    transform_back(&mut a);
    a
}
