//! Clocks, memory and percentiles.

use std::{fmt, time::Duration};

use rustix::time::{ClockId, clock_gettime};
use serde::{Deserialize, Serialize};

fn read(clock: ClockId) -> Duration {
    Duration::try_from(clock_gettime(clock)).unwrap_or_default()
}

/// A monotonic time that all processes of one machine share.
pub(crate) fn now() -> Duration {
    read(ClockId::Monotonic)
}

/// User plus system time of all this process's threads.
pub(crate) fn cpu_time() -> Duration {
    read(ClockId::ProcessCPUTime)
}

/// User plus system time of the calling thread.
pub(crate) fn thread_cpu_time() -> Duration {
    read(ClockId::ThreadCPUTime)
}

/// This process's highest resident size in MiB, where the system tells it.
pub(crate) fn peak_rss_mib() -> Option<f64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(line.split_whitespace().next()?.parse::<f64>().ok()? / 1024.0)
}

/// The median and the 99th percentile, in milliseconds.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Latency {
    pub p50: f64,
    pub p99: f64,
}

impl Latency {
    /// By nearest rank; `None` if there are no samples.
    pub fn of(mut samples: Vec<Duration>) -> Option<Self> {
        samples.sort_unstable();
        let rank = |percent: usize| (samples.len() * percent).div_ceil(100).checked_sub(1);
        let millis = |percent| Some(samples[rank(percent)?].as_secs_f64() * 1e3);
        Some(Self { p50: millis(50)?, p99: millis(99)? })
    }
}

impl fmt::Display for Latency {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "p50 {:.2} ms, p99 {:.2} ms", self.p50, self.p99)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_by_nearest_rank() {
        let seconds = |values: &[u64]| values.iter().copied().map(Duration::from_secs).collect();
        assert_eq!(Latency::of(seconds(&[])), None);
        assert_eq!(Latency::of(seconds(&[3, 1, 4, 2])), Some(Latency { p50: 2000.0, p99: 4000.0 }));
    }
}
