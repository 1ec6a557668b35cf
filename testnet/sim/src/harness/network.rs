use std::time::Duration;

use super::{Rng, Trial};

/// The rates of the faults that a `World` injects by itself. The default has none.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Weather {
    /// The chance that a message is lost.
    pub(crate) loss: f64,
    pub(crate) duplication: f64,
    /// The chance that a message is held back by up to `max_hold`, so that later ones overtake it.
    pub(crate) reordering: f64,
    pub(crate) max_hold: Duration,
    /// The mean time between partitions. Each cuts some paths, one way or both, for up to twice as long.
    pub(crate) partition_every: Option<Duration>,
    /// How far each clock's rate may be off, in parts per thousand. Skewed clocks also start apart.
    pub(crate) skew: u64,
}

impl Weather {
    /// Each kind of fault is off in some runs, so that one does not always mask another.
    pub(crate) fn random(rng: &mut Rng) -> Self {
        Self {
            loss: rng.pick(&[0.0, 0.0, 0.01, 0.05, 0.3]),
            duplication: rng.pick(&[0.0, 0.02, 0.2]),
            reordering: rng.pick(&[0.0, 0.05, 0.4]),
            max_hold: Duration::from_millis(rng.pick(&[5, 100, 1500])),
            partition_every: rng.pick(&[None, Some(300), Some(1500)]).map(Duration::from_millis),
            skew: rng.pick(&[0, 10, 300]),
        }
    }
}

/// One direction between two nodes. It keeps order unless the weather says otherwise.
#[derive(Clone, Debug, Default)]
pub(super) struct Path {
    pub latency: Duration,
    pub bits_per_second: Option<u64>,
    pub cut_until: Duration,
    busy_until: Duration,
}

impl Path {
    /// When the copies of a message arrive, if any do.
    pub fn carry(
        &mut self,
        now: Duration,
        bytes: usize,
        weather: &Weather,
        trial: &mut Trial,
    ) -> [Option<Duration>; 2] {
        if now < self.cut_until {
            trial.fault("partition_drop");
            return [None; 2];
        }
        if trial.strikes("loss", weather.loss) {
            return [None; 2];
        }
        let nanos = self.bits_per_second.map_or(0, |rate| bytes as u128 * 8_000_000_000 / u128::from(rate));
        self.busy_until = self.busy_until.max(now) + Duration::from_nanos(nanos as u64);
        let mut arrival = self.busy_until + self.latency;
        if trial.strikes("reordering", weather.reordering) {
            arrival += trial.rng.up_to(weather.max_hold);
        }
        let again = trial.strikes("duplication", weather.duplication);
        [Some(arrival), again.then(|| arrival + trial.rng.up_to(weather.max_hold))]
    }
}
