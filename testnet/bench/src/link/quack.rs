//! The production link, with the file as its application.

use std::{ops::Range, sync::Arc, time::Duration};

use anyhow::{Result, ensure};
use ducat_core::MAX_SEQUENCE;
use ducat_net::link::{
    Application, Cluster, Config, Deliveries, Durability, Link, LinkConfig, Pull, Roster, Run, Tap, Verdict,
};

use super::{
    Args, Profile,
    file::File,
    meter::Meter,
    node::{Role, Tasks, ready},
};
use crate::measure;

/// The floor trails delivery by this much, as a chain's cursor does, so that a peer can catch up.
const KEPT_BYTES: usize = 32 << 20;

struct Workload {
    file: File,
    meter: Arc<Meter>,
    entries_per_run: u64,
    paced: bool,
    volatile: bool,
}

impl Workload {
    fn run(&self, entries: Range<u64>) -> Option<Run> {
        let count = (entries.end - entries.start).min(self.entries_per_run);
        Run::uniform(entries.start, count, self.file.read(entries.start..entries.start + count))
    }
}

impl Application for Workload {
    fn read(&self, pull: Pull) -> Option<Run> {
        let run = self.run(pull.range)?;
        if !self.paced {
            self.meter.offered(run.range());
        }
        Some(run)
    }

    fn verify(&self, run: &Run) -> Verdict {
        if self.file.verify(run.iter()) { Verdict::Valid } else { Verdict::Invalid }
    }

    fn verify_batch(&self, runs: &[&Run]) -> Vec<Verdict> {
        let all_valid = self.file.verify(runs.iter().flat_map(|run| run.iter()));
        runs.iter().map(|run| if all_valid { Verdict::Valid } else { self.verify(run) }).collect()
    }

    /// In `bare` there is no log, and the file stands in for the state that the entries went into.
    fn recall(&self, range: Range<u64>, max_bytes: usize) -> Vec<Run> {
        let runs = if self.volatile {
            max_bytes / (self.entries_per_run as usize * self.file.entry_len()) + 1
        } else {
            0
        };
        let starts = range.clone().step_by(self.entries_per_run as usize).take(runs);
        starts.filter_map(|start| self.run(start..range.end)).collect()
    }
}

pub(super) async fn start(role: &Role) -> Result<Tasks> {
    let workload = Arc::new(Workload {
        file: File::new(role)?,
        meter: Arc::new(File::meter(role)),
        entries_per_run: role.args.entries_per_run() as u64,
        paced: role.args.rate.is_some(),
        volatile: role.args.profile == Profile::Bare,
    });
    let mut config = configure(role, &workload)?;
    let window = config.link.broadcast.window_bytes;
    let mesh = role.connect(|mesh| mesh.send_queue = mesh.send_queue.max(2 * window)).await?;
    config.fast_path = super::transport::attach(role, &mesh, &config).await?;
    let (link, deliveries) = Link::start(&mesh, config, workload.clone()).await?;
    let start = ready(&workload.meter).await?;

    let mut tasks = Tasks::new();
    match role.args.rate {
        Some(rate) => {
            let (link, meter) = (link.clone(), workload.meter.clone());
            std::thread::spawn(move || pace(&link, start, rate, &meter));
        }
        None => link.announce(MAX_SEQUENCE),
    }
    tasks.spawn(consume(link, deliveries, workload));
    Ok(tasks)
}

/// The link's defaults, but for what the flags and the size of entries decide.
fn settings(args: &Args, entry_len: usize) -> Config {
    let mut config = Config { stride: args.entries_per_run() as u64, ..Config::default() };
    let broadcast = &mut config.broadcast;
    broadcast.max_entry_bytes = broadcast.max_entry_bytes.max(entry_len);
    broadcast.window_bytes = args.window.map_or(broadcast.window_bytes, |bytes| bytes as usize);
    broadcast.phi = args.phi.map_or(broadcast.phi, |phi| phi as usize);
    if args.profile == Profile::Bare {
        broadcast.durability = Durability::Volatile;
    }
    config
}

fn configure(role: &Role, workload: &Workload) -> Result<LinkConfig> {
    let args = &role.args;
    let roster = Roster::new(args.committee()?);
    let cluster = |cluster| Cluster { roster: roster.clone(), keys: role.keys(cluster) };
    let mut config = LinkConfig::new(0, cluster(role.cluster), cluster(role.other_cluster()), &role.log_dir);
    config.link = settings(args, workload.file.entry_len());
    if workload.volatile {
        config.verifier_threads = 0;
    }
    config.tap = Some(tap(role, config.link.broadcast.phi as u64, workload.meter.clone()));
    Ok(config)
}

/// Counts the copies that really leave, after a liar has had its way.
fn tap(role: &Role, phi: u64, meter: Arc<Meter>) -> Tap {
    let lie = role.args.lie.filter(|_| !role.args.is_correct(role.index) && !role.args.is_killed(role.index));
    Box::new(move |frame| {
        let send = lie.is_none_or(|lie| lie.tell(frame, phi));
        if let ducat_core::link::Body::Cross { run: Some(run), .. } = &frame.body {
            meter.sent(run.range());
        }
        send
    })
}

/// Commits an entry at each tick of a clock that all nodes share.
fn pace(link: &Link, start: Duration, rate: u32, meter: &Meter) {
    let period = Duration::from_secs(1) / rate;
    let mut due = start;
    for number in 0..u64::MAX {
        due += period;
        // A thread wakes within microseconds; the runtime's timer would add up to a millisecond.
        std::thread::sleep(due.saturating_sub(measure::now()));
        meter.offered(number..number + 1);
        link.announce(number + 1);
    }
}

async fn consume(link: Link, mut deliveries: Deliveries, workload: Arc<Workload>) -> Result<()> {
    let kept = (KEPT_BYTES / workload.file.entry_len()) as u64;
    let (mut next, mut floor) = (0, 0);
    loop {
        let run = deliveries.recv().await?;
        ensure!(run.first() == next, "entry {} came in the place of entry {next}", run.first());
        workload.file.consume(run.iter(), &workload.meter)?;
        next = run.end();
        if next > floor + kept + kept / 16 {
            floor = next - kept;
            link.set_floor(floor);
        }
    }
}
