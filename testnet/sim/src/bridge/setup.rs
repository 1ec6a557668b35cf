//! Everything that defines a run, and how a seed chooses it.

use std::time::Duration;

use ducat_lane::Pace;
use ducat_stake::Committee;

use super::Behaviour;
use super::keys::{MOST_RELAYERS, MOST_VALIDATORS};
use crate::harness::{Rng, Weather};

/// One chain with its relayers.
#[derive(Clone, Debug)]
pub struct Side {
    /// Each roster's members, by their place in `behaviours`, with their weights. The first is in force
    /// at the start, and the others follow while the run is rough.
    pub rosters: Vec<Vec<(usize, u64)>>,
    /// One for each node that is ever a member.
    pub behaviours: Vec<Behaviour>,
    /// The validators' weights.
    pub validators: Vec<u64>,
    /// Whether this chain proves its lane by real BLS checkpoints, or else by simulated native proofs.
    pub checkpoints: bool,
    pub block_time: Duration,
    /// The most messages in a delivery to this chain.
    pub fits: usize,
    pub slots: u32,
    /// What each route may pay on this chain within its window.
    pub limit: u64,
}

#[derive(Clone, Debug)]
pub struct Setup {
    pub sides: [Side; 2],
    pub pace: Pace,
    /// The longest delay between two relayers, and of a relayer behind its chain.
    pub latency: Duration,
    pub chain_lag: Duration,
    pub weather: Weather,
    /// How long until the run heals. All of the following happen before that.
    pub lasts: Duration,
    /// How often users make a few deposits.
    pub bursts: u32,
    /// How often someone claims, pauses, resumes, changes terms, or tries what must be refused.
    pub meddling: u32,
    /// How often some relayers crash, and the chance that a crash takes the disk.
    pub crashes: u32,
    pub disk_loss: f64,
    /// The side whose signers' keys are stolen.
    pub theft: Option<usize>,
    /// Nothing fails, so a batch is paid for once and the link brings every entry.
    pub calm: bool,
}

impl Side {
    /// Correct relayers with these weights, and no limit.
    pub fn new(weights: &[u64]) -> Self {
        Self {
            rosters: vec![weights.iter().copied().enumerate().collect()],
            behaviours: vec![Behaviour::Correct; weights.len()],
            validators: vec![1],
            checkpoints: false,
            block_time: Duration::from_secs(1),
            fits: 4096,
            slots: 64,
            limit: u64::MAX,
        }
    }

    fn random(rng: &mut Rng, epochs: usize, checkpoints: bool) -> Self {
        let most = rng.pick(&[4, 4, 4, 4, 4, 4, 7, 7, 7, 19]);
        let size = rng.range(1..=most).max(rng.range(1..=most)) as usize;
        let pool = if epochs > 1 { (size + rng.index(4)).min(MOST_RELAYERS) } else { size };
        let roster = |_| {
            let mut nodes: Vec<usize> = (0..pool).collect();
            rng.shuffle(&mut nodes);
            let size = if rng.chance(0.7) { size } else { 1 + rng.index(size) };
            nodes.into_iter().zip(rng.weights(size)).collect()
        };
        let rosters = (0..epochs).map(roster).collect();
        let validators = if checkpoints { 1 + rng.index(MOST_VALIDATORS) } else { 1 };
        Self {
            rosters,
            behaviours: vec![Behaviour::Correct; pool],
            validators: (0..validators).map(|_| rng.range(1..=9)).collect(),
            checkpoints,
            block_time: rng.millis(500..=3000),
            fits: rng.pick(&[2, 64, 4096]),
            slots: rng.pick(&[0, 2, 64, 64]),
            limit: rng.pick(&[150, 400, u64::MAX]),
        }
    }

    /// Makes as many relayers faulty as every roster's bound allows. In half the runs they act alike.
    fn corrupt(&mut self, rng: &mut Rng) {
        let mut candidates: Vec<usize> = (0..self.behaviours.len()).collect();
        rng.shuffle(&mut candidates);
        let plot = rng.chance(0.5).then(|| rng.pick(&Behaviour::FAULTS));
        for node in candidates {
            self.behaviours[node] = plot.unwrap_or_else(|| rng.pick(&Behaviour::FAULTS));
            if !self.within_bounds() {
                self.behaviours[node] = Behaviour::Correct;
            }
        }
    }

    fn within_bounds(&self) -> bool {
        self.rosters.iter().all(|roster| {
            Committee::byzantine(roster.iter().map(|(_, weight)| *weight).collect()).is_ok_and(|committee| {
                committee.weight_where(|at| self.behaviours[roster[at].0] != Behaviour::Correct)
                    <= committee.u()
            })
        })
    }
}

impl Setup {
    /// No faults, and the node's own pace.
    pub fn calm(sides: [Side; 2], bursts: u32) -> Self {
        Self {
            sides,
            pace: Pace::default(),
            latency: Duration::from_millis(40),
            chain_lag: Duration::from_millis(200),
            weather: Weather::default(),
            lasts: Duration::from_secs(2) * bursts,
            bursts,
            meddling: 0,
            crashes: 0,
            disk_loss: 0.0,
            theft: None,
            calm: true,
        }
    }

    /// One run in eight is calm. One lane in eight has real checkpoints, and more do if keys are stolen.
    pub(crate) fn random(rng: &mut Rng) -> Self {
        let calm = rng.chance(0.125);
        let theft = (!calm && rng.chance(0.25)).then(|| rng.index(2));
        let mut sides = [0, 1].map(|side| {
            let epochs = if calm { 1 } else { rng.pick(&[1, 1, 2, 3]) };
            let checkpoints = rng.chance(if theft == Some(side) { 0.5 } else { 0.125 });
            Side::random(rng, epochs, checkpoints)
        });
        let bursts = rng.pick(&[2, 8, 14]);
        if calm {
            return Self::calm(sides, bursts);
        }
        for side in &mut sides {
            if rng.chance(0.8) {
                side.corrupt(rng);
            }
        }
        Self {
            sides,
            pace: Pace { inbox_bytes: rng.pick(&[1000, 8 << 20]), ..Pace::default() },
            latency: rng.millis(1..=150),
            chain_lag: Duration::from_millis(rng.pick(&[50, 500, 4000])),
            weather: Weather::random(rng),
            lasts: rng.millis(5000..=30_000),
            bursts,
            meddling: rng.pick(&[0, 6, 16]),
            crashes: rng.pick(&[0, 2, 5]),
            disk_loss: rng.pick(&[0.0, 0.3, 1.0]),
            theft,
            calm,
        }
    }
}
