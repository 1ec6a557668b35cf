//! What a seed decides before the run starts.

use std::{hash::Hasher, time::Duration};

use ducat_pbft::{Digest, Key, Signature, Signer, Validator, Validators, Verifier};
use ducat_replica::consensus::{Genesis, Parameters};

use crate::harness::{self, Rng, Weather};

pub const CHAIN: Digest = Digest([7; 32]);

/// Signs with a quick hash. Anyone could forge it, but the adversary signs only as the liars.
#[derive(Clone, Copy)]
pub struct Pen(pub usize);

fn scribble(key: &Key, message: &[u8]) -> Signature {
    let mut hasher = harness::Digest::default();
    hasher.write(&key.0[..1]);
    hasher.write(message);
    let mut signature = [0; 64];
    signature[..8].copy_from_slice(&hasher.finish().to_le_bytes());
    Signature(signature)
}

impl Verifier for Pen {
    fn verify(&self, key: &Key, message: &[u8], signature: &Signature) -> bool {
        scribble(key, message) == *signature
    }
}

impl Signer for Pen {
    fn key(&self) -> Key {
        Key([self.0 as u8; 32])
    }

    fn sign(&self, message: &[u8]) -> Signature {
        scribble(&self.key(), message)
    }
}

pub fn node_of(key: &Key) -> usize {
    key.0[0].into()
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Correct,
    /// Follows the protocol, but may lose its disk, and with it its promises.
    Forgetful,
    Liar,
}

pub struct Setup {
    pub roles: Vec<Role>,
    /// The first is that of the genesis.
    pub sets: Vec<Validators>,
    pub parameters: Parameters,
    pub weather: Weather,
    /// How long faults go on.
    pub storm: Duration,
    /// The chance that a replica crashes just as it sends or stores something.
    pub fragility: f64,
}

fn random_set(rng: &mut Rng, size: usize) -> Validators {
    let mut nodes: Vec<usize> = (0..size).collect();
    rng.shuffle(&mut nodes);
    let left_out = rng.pick(&[0, 0, 0, 1, size / 2]).min(size - 1);
    let weights = rng.weights(size - left_out);
    let members =
        nodes.into_iter().zip(weights).map(|(node, weight)| Validator { key: Pen(node).key(), weight });
    members.collect::<Vec<_>>().try_into().expect("the weights are positive and fit")
}

/// The weight of the nodes for which `test` holds, and that of all. Neither relies on the code under test.
pub fn weigh(set: &Validators, test: impl Fn(usize) -> bool) -> (u128, u128) {
    let weights = set.members().iter().map(|member| (test(node_of(&member.key)), u128::from(member.weight)));
    weights
        .fold((0, 0), |(part, total), (counts, weight)| (part + u128::from(counts) * weight, total + weight))
}

impl Setup {
    pub(crate) fn random(rng: &mut Rng) -> Self {
        let most = rng.pick(&[4, 4, 7, 7, 10, 19]);
        let size = if rng.chance(0.4) { most } else { rng.range(1..=most) } as usize;
        let sets: Vec<_> = (0..rng.pick(&[1, 1, 2, 3])).map(|_| random_set(rng, size)).collect();

        let (mut roles, mut candidates) = (vec![Role::Correct; size], Vec::from_iter(0..size));
        rng.shuffle(&mut candidates);
        let forgetfulness = rng.pick(&[0.0, 0.0, 0.3, 1.0]);
        for node in candidates.into_iter().take(rng.pick(&[0, 1, size, size, size])) {
            let bearable = |set| {
                let (faulty, total) = weigh(set, |other| other == node || roles[other] != Role::Correct);
                3 * faulty < total
            };
            if sets.iter().all(bearable) {
                roles[node] = if rng.chance(forgetfulness) { Role::Forgetful } else { Role::Liar };
            }
        }
        let parameters = Parameters {
            max_block_bytes: rng.pick(&[100, 300, 4_000]),
            heartbeat_ms: rng.pick(&[100, 500]),
            timeout_ms: rng.pick(&[80, 250]),
            retry_ms: rng.pick(&[30, 80]),
            clock_drift_ms: 1_000,
            term_blocks: rng.pick(&[2, 5, 12]),
            checkpoint_blocks: rng.pick(&[1, 3, 8, 1_000]),
            checkpoint_bytes: rng.pick(&[200, 1 << 20]),
        };
        let (weather, storm) = (Weather::random(rng), rng.millis(1_000..=4_000));
        Self { roles, sets, parameters, weather, storm, fragility: rng.pick(&[0.0, 0.003, 0.03]) }
    }

    pub(crate) fn size(&self) -> usize {
        self.roles.len()
    }

    pub fn genesis(&self) -> Genesis {
        Genesis { chain: CHAIN, validators: self.sets[0].clone(), parameters: self.parameters }
    }

    pub(crate) fn nodes(&self, role: Role) -> impl Iterator<Item = usize> {
        (0..self.size()).filter(move |node| self.roles[*node] == role)
    }
}
