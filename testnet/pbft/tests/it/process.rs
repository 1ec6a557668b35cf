//! Replicas as processes, under signals. The test binary starts itself again to be each of them.

use std::{
    env,
    path::Path,
    process::{Child, Command, Stdio},
    time::Duration,
};

use bytes::Bytes;
use ducat_adapter::Chain;
use ducat_contracts::Account;
use ducat_ledger::{Transaction, Verifiers};
use ducat_process::until;
use ducat_replica::{Args, network};
use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use crate::support::*;

const CONFIG_VARIABLE: &str = "DUCAT_TEST_REPLICA";
const THIS_TEST: &str = "process::payments_count_once_through_sigkill_and_sigterm_stops_cleanly";

/// Dropping it sends SIGKILL.
struct Replica(Child);

impl Replica {
    fn spawn(config: &Path) -> Self {
        let mut command = Command::new(env::current_exe().unwrap());
        Self(
            command
                .args(["--exact", THIS_TEST])
                .env(CONFIG_VARIABLE, config)
                .stdout(Stdio::null())
                .spawn()
                .unwrap(),
        )
    }
}

impl Drop for Replica {
    fn drop(&mut self) {
        let _gone_already = self.0.kill();
        self.0.wait().unwrap();
    }
}

#[tokio::test]
async fn payments_count_once_through_sigkill_and_sigterm_stops_cleanly() {
    if let Some(config) = env::var_os(CONFIG_VARIABLE) {
        return ducat_replica::run(&Args { config: config.into() }, Verifiers::default()).unwrap();
    }
    let dir = TempDir::new().unwrap();
    let files = network::create(dir.path(), &spec(&[40, 30, 20, 10])).unwrap();
    let spawn = |index: usize| Some(Replica::spawn(&files.replicas[index].config));
    let mut replicas: Vec<_> = (0..4).map(spawn).collect();
    let client = files.connect().unwrap();
    let (chain, sender) = (files.chain, Account::from(&alice()));
    let sign = |salt| Bytes::from(Transaction { chain, sender, nonce: 0, salt, call: pay(1) }.sign(&alice()));
    let payments: Vec<_> = (0..240).map(sign).collect();

    // Each round kills in the middle of its blocks: one replica after another, and then all at once.
    let (mut paid, victims) = (0, [3..4, 2..3, 1..2, 0..1, 0..4, 0..4]);
    for (round, victims) in (1..).zip(victims) {
        let due = &payments[..40 * round];
        for few in due[due.len() - 40..].chunks(8) {
            until("a replica takes payments", async || client.engine().submit_all(few).await.ok()).await;
            tokio::time::sleep(Duration::from_millis(3)).await;
        }
        victims.clone().for_each(|index| replicas[index] = None);
        victims.for_each(|index| replicas[index] = spawn(index));
        until("all payments so far are executed", async || {
            client.engine().submit_all(due).await.ok()?;
            let balance = client.balance(&BOB, GOLD).await.ok()?;
            assert!((paid..=due.len() as u64).contains(&balance), "Bob had {paid}, and now has {balance}");
            paid = balance;
            (balance == due.len() as u64).then_some(())
        })
        .await;
    }
    until("all replicas are up", async || client.diagnose().await.iter().all(|check| check.ok).then_some(()))
        .await;
    for replica in replicas.iter_mut().flatten() {
        kill_process(Pid::from_child(&replica.0), Signal::TERM).unwrap();
        assert!(until("the replica exits", async || replica.0.try_wait().unwrap()).await.success());
    }
}
