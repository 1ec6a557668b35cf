use std::collections::BTreeMap;
use std::hash::{Hash, Hasher};

use super::rng::{Rng, mix};

/// A broken invariant, in words.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Violation(pub String);

/// Returns a [`Violation`](crate::harness::Violation) with this message unless the condition holds.
#[macro_export]
macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::harness::Violation(format!($($message)+)));
        }
    };
}

/// A quick hash with no random key. It is not cryptographic.
#[derive(Clone, Debug, Default)]
pub struct Digest(u64);

impl Hasher for Digest {
    fn write(&mut self, bytes: &[u8]) {
        for chunk in bytes.chunks(8) {
            let mut word = [0; 8];
            word[..chunk.len()].copy_from_slice(chunk);
            self.write_u64(u64::from_le_bytes(word));
        }
    }

    fn write_u64(&mut self, word: u64) {
        self.0 = mix(self.0.wrapping_add(0x9e37_79b9_7f4a_7c15) ^ word);
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

/// One run of one seed: its randomness and its record.
#[derive(Debug)]
pub struct Trial {
    pub rng: Rng,
    seed: u64,
    digest: Digest,
    faults: BTreeMap<&'static str, u64>,
    counts: BTreeMap<&'static str, u64>,
}

impl Trial {
    pub fn new(seed: u64) -> Self {
        Self {
            rng: Rng::new(seed),
            seed,
            digest: Digest::default(),
            faults: BTreeMap::new(),
            counts: BTreeMap::new(),
        }
    }

    pub fn seed(&self) -> u64 {
        self.seed
    }

    /// Adds an outcome to the digest. The world adds the time and place of every event itself.
    pub(crate) fn record(&mut self, outcome: impl Hash) {
        outcome.hash(&mut self.digest);
    }

    /// Counts a fault that fired.
    pub(crate) fn fault(&mut self, kind: &'static str) {
        *self.faults.entry(kind).or_default() += 1;
    }

    /// Decides whether a fault fires, and counts it if so.
    pub(crate) fn strikes(&mut self, kind: &'static str, probability: f64) -> bool {
        let fires = self.rng.chance(probability);
        if fires {
            self.fault(kind);
        }
        fires
    }

    /// Counts useful work, such as entries delivered.
    pub fn count(&mut self, kind: &'static str, amount: u64) {
        *self.counts.entry(kind).or_default() += amount;
    }

    pub fn digest(&self) -> u64 {
        self.digest.finish()
    }

    pub(crate) fn faults(&self) -> &BTreeMap<&'static str, u64> {
        &self.faults
    }

    pub(crate) fn counts(&self) -> &BTreeMap<&'static str, u64> {
        &self.counts
    }
}
