//! Everything that defines a run, and how a seed chooses it.

use std::time::Duration;

use ducat_core::broadcast;
use ducat_core::link::{CatchUp, Config, Durability, Order, Roster};
use ducat_stake::{Committee, Positions};

use super::{Behaviour, Workload};
use crate::harness::{Rng, Weather};

/// A roster, and which of its cluster's nodes holds each index.
#[derive(Clone, Debug)]
pub struct Epoch {
    pub roster: Roster,
    pub nodes: Vec<usize>,
}

#[derive(Clone, Debug)]
pub struct Cluster {
    /// The first is in force at the start. The others follow while the run is rough.
    pub epochs: Vec<Epoch>,
    /// One for each node that is ever a member.
    pub behaviours: Vec<Behaviour>,
    pub sends: Workload,
}

/// Delays that hold for the whole run.
#[derive(Clone, Debug, Default)]
pub struct Delays {
    pub across: Duration,
    pub inside: Duration,
    /// Each path is longer by its own fixed share of its delay, up to this percentage.
    pub spread: u32,
    /// For each pair of nodes across the clusters.
    pub bits_per_second: Option<u64>,
    pub write: Duration,
    pub verify: Duration,
}

/// Faults beyond the weather and the faulty members. They stop when the run heals.
#[derive(Clone, Debug, Default)]
pub struct Chaos {
    /// How long until the run heals.
    pub lasts: Duration,
    /// How often some nodes crash, to restart later.
    pub crashes: u32,
    /// The chance that a crash takes the disk with it.
    pub disk_loss: f64,
    /// The chance that the verifier cannot tell yet, and that the source has yet to rebuild an entry.
    pub hesitation: f64,
    /// How much later than the chain a member may learn of a block.
    pub source_lag: Duration,
    /// How often an application stops taking deliveries for a while.
    pub pauses: u32,
    /// Broadcasts take a fast path that loses this share of them, and says so.
    pub fast_path_loss: Option<f64>,
    /// Crashes at chosen times: when, which side, which node, and whether its disk is lost.
    pub scripted: Vec<(Duration, usize, usize, bool)>,
}

#[derive(Clone, Debug)]
pub struct Setup {
    pub clusters: [Cluster; 2],
    pub config: Config,
    pub delays: Delays,
    pub weather: Weather,
    pub chaos: Chaos,
    /// Whether the transport reports that a peer has died.
    pub detects_death: bool,
    /// How often the destination's cursor, and with it the floor, catches up with deliveries.
    pub cursor_every: Option<Duration>,
    /// Nothing here justifies a resend, so each entry must cross exactly once.
    pub one_copy: bool,
    /// How long to go on after everything has arrived.
    pub linger: Duration,
}

impl Cluster {
    /// One epoch of correct members.
    pub fn new(committee: Committee, sends: Workload) -> Self {
        let size = committee.size();
        let epochs = vec![Epoch { roster: Roster::new(committee), nodes: (0..size).collect() }];
        Self { epochs, behaviours: vec![Behaviour::Correct; size], sends }
    }

    fn random(rng: &mut Rng, epochs: u64, allowed: &[Behaviour], lasts: Duration) -> Self {
        let most = rng.pick(&[4, 4, 7, 7, 7, 19]);
        let pool = rng.range(1..=most) as usize + if epochs > 1 { rng.index(6) } else { 0 };
        let epochs = (0..epochs).map(|epoch| Epoch::random(rng, epoch, pool, epochs == 1)).collect();
        let (entries, blocks) = (rng.pick(&[0, 1, 7, 40, 40, 150]), rng.pick(&[1, 5, 30]));
        let sends = Workload {
            entries,
            sizes: rng.pick(&[16..=16, 9..=60, 9..=400]),
            per_block: entries.div_ceil(blocks).max(1),
            block_time: lasts / blocks as u32,
        };
        let mut cluster = Self { epochs, behaviours: vec![Behaviour::Correct; pool], sends };
        if !allowed.is_empty() {
            cluster.corrupt(rng, allowed);
        }
        cluster
    }

    /// Makes as many members faulty as every epoch's bounds allow. Colluders are neighbours in the
    /// rotation, and act alike.
    fn corrupt(&mut self, rng: &mut Rng, allowed: &[Behaviour]) {
        let Epoch { roster, nodes } = &self.epochs[self.epochs.len() - 1];
        let circle = Positions::new(&roster.committee, roster.beacon.as_ref().map(|beacon| &beacon[..]));
        let mut candidates: Vec<usize> =
            circle.starting_at(rng.index(nodes.len())).map(|at| nodes[at]).collect();
        let plot = rng.chance(0.5).then(|| rng.pick(allowed));
        if plot.is_none() {
            candidates = (0..self.behaviours.len()).collect();
            rng.shuffle(&mut candidates);
        }
        for node in candidates {
            self.behaviours[node] = plot.unwrap_or_else(|| rng.pick(allowed));
            if !self.within_bounds() {
                self.behaviours[node] = Behaviour::Correct;
            }
        }
    }

    fn within_bounds(&self) -> bool {
        self.epochs.iter().all(|Epoch { roster: Roster { committee, .. }, nodes }| {
            let weight =
                |test: fn(Behaviour) -> bool| committee.weight_where(|at| test(self.behaviours[nodes[at]]));
            weight(|it| it != Behaviour::Correct) <= committee.u() && weight(Behaviour::lies) <= committee.r()
        })
    }
}

impl Epoch {
    fn random(rng: &mut Rng, epoch: u64, pool: usize, everyone: bool) -> Self {
        let mut nodes: Vec<usize> = (0..pool).collect();
        if !everyone {
            rng.shuffle(&mut nodes);
            nodes.truncate(rng.range(1..=pool.min(19) as u64) as usize);
        }
        let weights = rng.weights(nodes.len());
        let spare = weights.iter().sum::<u64>() - 1;
        let committee = match rng.index(5) {
            0 => Committee::crash_only(weights),
            1 => Committee::new(weights, (spare - spare / 6) / 2, spare / 6),
            _ => Committee::byzantine(weights),
        };
        let committee = committee.expect("the bounds follow from the weights");
        Self { roster: Roster { epoch, committee, beacon: rng.chance(0.5).then(|| rng.bytes()) }, nodes }
    }
}

impl Setup {
    /// No faults, a millisecond between any two nodes, and the link's defaults.
    pub fn new(clusters: [Cluster; 2]) -> Self {
        let millisecond = Duration::from_millis(1);
        Self {
            clusters,
            config: Config::default(),
            delays: Delays { across: millisecond, inside: millisecond, ..Delays::default() },
            weather: Weather::default(),
            chaos: Chaos::default(),
            detects_death: true,
            cursor_every: None,
            one_copy: false,
            linger: Duration::ZERO,
        }
    }

    /// One run in five has steady delays and at worst ack liars. The rest have faults of any kind.
    pub(crate) fn random(rng: &mut Rng) -> Self {
        if rng.chance(0.2) { Self::steady(rng) } else { Self::rough(rng) }
    }

    fn steady(rng: &mut Rng) -> Self {
        let (liars, lasts) = (rng.pick(&[&[][..], &Behaviour::ACK_LIES]), rng.millis(0..=2000));
        let mut delay = |choices: &[u64]| {
            let most = rng.pick(choices);
            rng.millis(0..=most)
        };
        let delays = Delays {
            across: delay(&[2, 200, 3000]),
            inside: delay(&[1, 20, 1000]),
            write: delay(&[0, 10, 700]),
            verify: delay(&[0, 20]),
            spread: 25,
            bits_per_second: None,
        };
        let clusters = [0, 1].map(|_| Cluster::random(rng, 1, liars, lasts));
        Self { config: random_config(rng), delays, one_copy: true, ..Self::new(clusters) }
    }

    fn rough(rng: &mut Rng) -> Self {
        let lasts = rng.millis(300..=4000);
        let clusters = [0, 1].map(|_| {
            let (epochs, faults) = (rng.pick(&[1, 1, 1, 2, 3]), rng.chance(0.8));
            Cluster::random(rng, epochs, if faults { &Behaviour::FAULTS } else { &[] }, lasts)
        });
        let delays = Delays {
            across: rng.millis(0..=80),
            inside: rng.millis(0..=5),
            spread: rng.pick(&[0, 50, 400]),
            bits_per_second: rng.pick(&[None, None, Some(1_000_000)]),
            write: Duration::from_millis(rng.pick(&[0, 2, 60])),
            verify: Duration::from_millis(rng.pick(&[0, 0, 8])),
        };
        let chaos = Chaos {
            lasts,
            crashes: rng.pick(&[0, 2, 6]),
            disk_loss: rng.pick(&[0.0, 0.0, 0.2, 1.0]),
            hesitation: rng.pick(&[0.0, 0.0, 0.3]),
            source_lag: Duration::from_millis(rng.pick(&[0, 50, 1000])),
            pauses: rng.pick(&[0, 0, 3]),
            fast_path_loss: rng.pick(&[None, None, Some(0.2)]),
            scripted: Vec::new(),
        };
        let catch_up = if rng.chance(0.1) { CatchUp::Skip } else { CatchUp::Fetch };
        Self {
            config: Config { catch_up, ..random_config(rng) },
            delays,
            chaos,
            weather: Weather::random(rng),
            detects_death: rng.chance(0.6),
            cursor_every: rng.chance(0.4).then(|| rng.millis(200..=1500)),
            ..Self::new(clusters)
        }
    }
}

fn random_config(rng: &mut Rng) -> Config {
    let broadcast = broadcast::Config {
        order: rng.pick(&[Order::Total, Order::Total, Order::None]),
        durability: rng.pick(&[
            Durability::Volatile,
            Durability::Logged,
            Durability::Logged,
            Durability::Quorum,
        ]),
        window_bytes: rng.pick(&[1000, 4000, 50_000]),
        retain_bytes: rng.pick(&[0, 2000, 100_000]),
        max_entry_bytes: 400,
        phi: rng.pick(&[0, 2, 256, 256]),
        ..broadcast::Config::default()
    };
    Config { lane: rng.u64(), stride: rng.pick(&[1, 1, 3, 16]), broadcast, ..Config::default() }
}
