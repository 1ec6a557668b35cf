//! The `pbft` scenario: the production replica under every fault of the harness, and under liars.
//!
//! A run has 1 to 19 replicas, and up to three sets of validators that transactions switch between. Under a
//! third of each set's weight is faulty: it lies in collusion, or loses its disk. Any replica may crash, and
//! all may at once. The invariants are checked at every message and every block. Then the network heals, the
//! liars carry on, and every other replica must execute one more transaction.

mod adversary;
mod application;
mod driver;
mod invariants;
mod setup;
#[cfg(test)]
mod tests;

use crate::harness::{Trial, Violation};

/// Plays one seed.
pub(crate) fn scenario(trial: &mut Trial) -> Result<(), Violation> {
    let setup = setup::Setup::random(&mut trial.rng);
    driver::Driver::new(trial, &setup).play()
}
