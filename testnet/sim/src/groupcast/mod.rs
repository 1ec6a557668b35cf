//! The `groupcast` scenario. Even seeds run overlapping groups, and odd seeds the replicated log.

mod fabric;
mod groups;
mod history;
mod log;
mod scaling;

pub use scaling::messages_per_second;

use crate::harness::{Trial, Violation};

/// Runs one seed.
pub(crate) fn scenario(trial: &mut Trial) -> Result<(), Violation> {
    if trial.seed().is_multiple_of(2) { groups::run(trial) } else { log::run(trial) }
}
