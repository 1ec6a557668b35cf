//! The `causal` scenario: the overlay's broadcast under churn, judged by vector clocks.

mod net;
mod oracle;
mod traffic;

use std::time::Duration;

use ducat_core::causal::Config;
pub use traffic::{Traffic, traffic};

use self::net::Net;
use crate::Report;
use crate::harness::{Trial, Violation};

/// The flags of the scenario.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Setup {
    /// By default the seed picks from 10 to 100.
    pub nodes: Option<usize>,
    /// Off, the oracle must find violations.
    pub safe_links: bool,
}

impl Default for Setup {
    fn default() -> Self {
        Self { nodes: None, safe_links: true }
    }
}

/// How many nodes publish.
pub const ORIGINS: usize = 8;
const STEP: Duration = Duration::from_millis(100);
const STEPS: usize = 150;

pub(crate) fn scenario(trial: &mut Trial) -> Result<(), Violation> {
    play(trial, Setup::default())
}

/// Plays `runs` seeds from `seed` upwards.
pub fn run(setup: Setup, seed: u64, runs: u64) -> Report {
    let mut report = crate::run_scenario("causal", |trial| play(trial, setup), seed, runs);
    for failure in &mut report.failures {
        failure.reproduce.extend(setup.nodes.map(|nodes| format!(" --nodes {nodes}")));
        failure.reproduce.extend((!setup.safe_links).then_some(" --unsafe-links"));
    }
    report
}

fn play(trial: &mut Trial, Setup { nodes, safe_links }: Setup) -> Result<(), Violation> {
    let nodes = nodes.unwrap_or_else(|| trial.rng.range(10..=100) as usize);
    let config = Config {
        period: Duration::from_secs(6),
        patience: Duration::from_secs(2),
        max_buffered: trial.rng.pick(&[3, 1024]),
        safe_links,
        ..Config::default()
    };
    let mut net = Net::new(trial, config, ORIGINS.min(nodes), 8);
    net.grow(nodes)?;
    for _ in 0..STEPS {
        // Each kind of churn strikes about a tenth of the nodes in a run.
        for _ in 0..nodes.div_ceil(100) {
            churn(&mut net, nodes as f64 / nodes.div_ceil(100) as f64 / 10.0 / STEPS as f64);
        }
        // Close messages are the ones that a short cut can swap.
        if net.trial.rng.chance(0.15) {
            let origin = net.trial.rng.index(net.origins);
            for _ in 0..net.trial.rng.range(1..=3) {
                net.publish(origin)?;
                net.run(STEP / 2)?;
            }
        }
        net.run(STEP)?;
    }
    net.settle()?;
    net.finish();
    Ok(())
}

fn churn(net: &mut Net, chance: f64) {
    if net.trial.strikes("join", chance) {
        net.add();
    }
    let node = net.anyone();
    if node >= net.origins && net.trial.strikes("leave", chance) {
        net.stop(node, None);
    } else if net.trial.strikes("restart", chance) {
        let pause = net.trial.rng.millis(100..=5_000);
        net.stop(node, Some(pause));
    } else if net.trial.strikes("broken link", chance) {
        net.break_link(node);
    }
}
