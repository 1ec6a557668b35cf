//! The `link` scenario: two clusters stream entries to each other through [`ducat_core::link::Link`].
//!
//! `Setup::random` draws a run from its seed, and tests write a [`Setup`] by hand. [`play`] checks the
//! invariants after every event, then heals the network and demands that everything arrives.

mod adversary;
mod chaos;
mod driver;
mod invariants;
pub mod model;
mod node;
mod setup;
pub mod wide_area;
mod workload;

use std::time::Duration;

pub use adversary::Behaviour;
pub use setup::{Chaos, Cluster, Delays, Epoch, Setup};
pub use workload::Workload;

use crate::harness::{Trial, Violation};

/// What a run measured, in simulated time.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Outcome {
    /// When every correct receiver had delivered everything.
    pub delivered_at: Duration,
    /// Entries sent between the clusters by members that do not forge or flood, resends included.
    pub copies: u64,
    /// Entries fetched inside the clusters.
    pub fetched: u64,
    pub skipped: u64,
    pub forced_writes: u64,
    /// The most bytes of entries that one correct member held in memory, and on disk.
    pub peak_memory: usize,
    pub peak_log: usize,
    /// Frames of any kind sent until every sender had its last QUACK.
    pub frames: u64,
    /// Frames sent while [`Setup::linger`] ran out.
    pub idle_frames: u64,
}

pub(crate) fn scenario(trial: &mut Trial) -> Result<(), Violation> {
    let setup = Setup::random(&mut trial.rng);
    play(trial, &setup).map(drop)
}

/// Runs one setup to its end.
pub fn play(trial: &mut Trial, setup: &Setup) -> Result<Outcome, Violation> {
    driver::Driver::new(trial, setup).run()
}
