//! Mirrors as processes, and a write load.

use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

use ducat_etcd::{Child, Lab, SITES, until};
use ducat_mirror::etcd::{Change, Etcd};
use ducat_mirror::{Error, Result, cli, verify};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tokio::task::JoinHandle;

const KEY_FILE: &str = "DUCAT_TEST_MIRROR_KEY";
const TEST: &str = "real_etcd::recovery_survives_crashes_and_compaction";

/// In a child that [`spawn`] started, runs the mirror and never returns.
pub async fn be_a_mirror_if_asked() {
    let Some(key) = std::env::var_os(KEY_FILE).map(std::path::PathBuf::from) else { return };
    tracing_subscriber::fmt().with_writer(std::io::stderr).init();
    panic!("{:?}", cli::Run { config: key.with_file_name("mirror.toml"), key }.run().await);
}

/// Runs this test binary again, as a mirror.
pub fn spawn(lab: &Lab, side: usize, index: usize) -> Child {
    let file = lab.home.path().join("mirror.toml");
    if !file.exists() {
        std::fs::write(file, toml::to_string(&lab.config).unwrap()).unwrap();
    }
    let mut command = Command::new(std::env::current_exe().unwrap());
    command.args([TEST, "--exact", "--ignored", "--nocapture"]).env(KEY_FILE, lab.key_file(side, index));
    Child::spawn(lab.home.path(), &format!("mirror-{}{index}", SITES[side]), command).unwrap()
}

pub fn spawn_all(lab: &Lab) -> [Vec<Child>; 2] {
    [0, 1].map(|side| (0..3).map(|index| spawn(lab, side, index)).collect())
}

pub fn logs(lab: &Lab) -> String {
    let log =
        |site, index| std::fs::read_to_string(lab.home.path().join(format!("mirror-{site}{index}.log")));
    SITES.iter().flat_map(|site| (0..3).filter_map(move |index| log(site, index).ok())).collect()
}

pub fn require(holds: bool, otherwise: impl ToString) -> Result {
    if holds { Ok(()) } else { Err(Error::Failed(otherwise.to_string())) }
}

pub async fn write(etcd: &Etcd, changes: impl IntoIterator<Item = Change> + Clone) {
    until(async || etcd.write(changes.clone()).await).await.unwrap();
}

pub async fn equal(lab: &Lab) {
    let outcome =
        until(async || verify(&lab.config).await.and_then(|found| require(found.equal, found))).await;
    outcome.unwrap_or_else(|error| panic!("{error}\n{}", logs(lab)));
}

pub async fn arrives(lab: &Lab, from: &Etcd, to: &Etcd, key: &'static str) {
    write(from, [Change::put(key, "here")]).await;
    let outcome = until(async || require(to.value(key).await?.is_some(), key)).await;
    outcome.unwrap_or_else(|error| panic!("{error} has not arrived\n{}", logs(lab)));
}

pub async fn etcdctl(mut command: Command, arguments: &str) -> String {
    command.args(["--command-timeout=60s", "--dial-timeout=60s"]).args(arguments.split(' '));
    let output = tokio::process::Command::from(command).output().await.unwrap();
    assert!(output.status.success(), "{arguments}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).into()
}

pub async fn compact(lab: &Lab, side: usize, etcd: &Etcd) {
    let revision = until(async || etcd.revision().await).await.unwrap();
    let mut command = Command::new("etcdctl");
    command.args(["--endpoints", &lab.access(side).endpoints[2]]);
    etcdctl(command, &format!("compact --physical {revision}")).await;
}

/// Transactions that put or delete a few binary keys, and set both twins to one value.
pub struct Load {
    committed: Arc<AtomicU64>,
    stopped: Arc<AtomicBool>,
    task: JoinHandle<()>,
}

impl Load {
    pub fn start(etcd: &Etcd, seed: u64) -> Self {
        let (committed, stopped): (Arc<AtomicU64>, Arc<AtomicBool>) = Default::default();
        let (etcd, count, stop) = (etcd.clone(), committed.clone(), stopped.clone());
        let task = tokio::spawn(async move {
            let mut random = ChaCha8Rng::seed_from_u64(seed);
            while !stop.load(SeqCst) {
                let key = [&b"app/load/"[..], &[random.random_range(0..52u8) * 5]].concat().into();
                let value = random.random_bool(0.7).then(|| random.random::<[u8; 8]>().to_vec().into());
                let twin = random.random::<u64>().to_string();
                let twins = ["app/twin/a", "app/twin/b"].map(|key| Change::put(key, twin.clone()));
                if etcd.write(twins.into_iter().chain([Change { key, value }])).await.is_ok() {
                    count.fetch_add(1, SeqCst);
                }
                tokio::time::sleep(std::time::Duration::from_millis(10)).await;
            }
        });
        Self { committed, stopped, task }
    }

    pub async fn commits_more(&self) {
        let goal = self.committed.load(SeqCst) + 20;
        until(async || require(self.committed.load(SeqCst) >= goal, "the load is stuck")).await.unwrap();
    }

    pub async fn stop(self) {
        self.stopped.store(true, SeqCst);
        self.task.await.unwrap();
    }
}
