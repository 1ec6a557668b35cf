//! A deterministic simulator for ducat's state machines.
//!
//! [`run`] plays a scenario over a range of seeds and returns a [`Report`]. A scenario is a function of
//! a [`harness::Trial`]; it drives production state machines in the harness's `World`, and is listed in
//! [`SCENARIOS`].

pub mod bridge;
pub mod causal;
pub mod groupcast;
pub mod harness;
pub mod link;

mod broadcast;
mod pbft;
mod report;
mod ring;

pub use report::{Failure, Report, Scenario, UnknownScenario, run, run_scenario};

/// Every scenario, by the name that `--scenario` takes.
pub const SCENARIOS: &[(&str, Scenario)] = &[
    ("link", link::scenario),
    ("broadcast", broadcast::scenario),
    ("pbft", pbft::scenario),
    ("ring", ring::scenario),
    ("groupcast", groupcast::scenario),
    ("bridge", bridge::scenario),
    ("causal", causal::scenario),
];
