//! The `bridge` scenario: two ledgers, and between them two clusters of relayers on the real link.
//!
//! The ledgers, the link, and each relayer's decisions (`ducat-lane`) are production code.
//! `relayer` joins them as the node's relay tasks do, without their threads and sockets. Consensus is
//! not simulated: a chain makes a block now and then, and its validators sign what is due.
//!
//! `Setup::random` draws a run from its seed. [`play`] shows every receipt to an independent model,
//! then heals the network and demands that every transfer is paid or refunded, once.

mod adversary;
mod books;
mod chain;
mod driver;
mod keys;
mod link;
mod model;
mod people;
mod proofs;
mod relayer;
mod setup;
mod theft;

pub use adversary::Behaviour;
pub use setup::{Setup, Side};

use crate::harness::{Trial, Violation};

/// What a run measured.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Outcome {
    /// The entries of both lanes.
    pub entries: u64,
    /// The deliveries that a contract took.
    pub batches: u64,
    /// The deliveries that correct relayers got into a block, and so paid for, whether taken or not.
    pub submissions: u64,
    /// How often a correct relayer asked for an entry that the link had not brought.
    pub fetches: u64,
}

pub(crate) fn scenario(trial: &mut Trial) -> Result<(), Violation> {
    let setup = Setup::random(&mut trial.rng);
    play(trial, &setup).map(drop)
}

/// Runs one setup to its end.
pub fn play(trial: &mut Trial, setup: &Setup) -> Result<Outcome, Violation> {
    driver::Driver::new(trial, setup)?.run()
}
