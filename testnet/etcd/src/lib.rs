//! Two real etcd clusters on loopback, for tests and the benchmark. `etcd` and `etcdctl` must be on PATH.
//!
//! [`Lab::launch`] starts both, and [`Lab::mirror`] a mirror beside one member. [`mod@bench`] measures them.

pub mod bench;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use ducat_process::{Process, free_address};
use tempfile::TempDir;

use ducat_mirror::config::{Access, Member, Mode, Site};
use ducat_mirror::etcd::Etcd;
use ducat_mirror::{Config, Error, Mirror, Result, cli};

pub const SITES: [&str; 2] = ["east", "west"];
const PATIENCE: Duration = Duration::from_secs(90);

/// A process that is killed when this is dropped.
pub struct Child(pub Process);

impl Child {
    pub fn spawn(home: &Path, name: &str, command: Command) -> Result<Self> {
        let (process, program) = (Process::at(home, name), command.get_program().to_owned());
        process
            .spawn(command)
            .map_err(|error| failed(format!("cannot run {}: {error}", program.display())))?;
        Ok(Self(process))
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        let _nothing_more_to_try = self.0.kill();
    }
}

/// The two [`SITES`], with a key and an address for a mirror beside each member.
pub struct Lab {
    /// It mirrors `app/`.
    pub config: Config,
    /// Each site's etcd members.
    pub members: [Vec<Child>; 2],
    pub home: TempDir,
}

impl Lab {
    /// Starts `size` members on each site. `flags` go to each; with `--cert-file` clients use TLS.
    pub fn launch(size: usize, mode: Mode, flags: &[String]) -> Result<Self> {
        let prefixes = vec!["app/".into()];
        let config = Config {
            version: ducat_mirror::config::VERSION,
            name: "lab".into(),
            prefixes,
            mode,
            overwrite: false,
            sites: Default::default(),
        };
        let mut lab =
            Self { config, members: Default::default(), home: tempfile::tempdir().map_err(failed)? };
        let scheme = if flags.iter().any(|flag| flag.starts_with("--cert-file")) { "https" } else { "http" };
        let addresses = |prefix: &str| -> Result<Vec<_>> {
            (0..size).map(|_| Ok(format!("{prefix}{}", free_address().map_err(failed)?))).collect()
        };
        for (side, site) in SITES.into_iter().enumerate() {
            let (endpoints, peers) = (addresses(&format!("{scheme}://"))?, addresses("http://")?);
            let cluster: Vec<_> =
                peers.iter().enumerate().map(|(at, url)| format!("{site}{at}={url}")).collect();
            let mut mirrors = Vec::new();
            for (at, address) in addresses("")?.into_iter().enumerate() {
                let (name, mut etcd) = (format!("{site}{at}"), Command::new("etcd"));
                etcd.current_dir(lab.home.path())
                    .env("ETCD_UNSUPPORTED_ARCH", std::env::consts::ARCH.replace("aarch64", "arm64"))
                    .args(["--name", &name, "--data-dir", &name, "--initial-cluster", &cluster.join(",")])
                    .args(["--listen-client-urls", &endpoints[at], "--advertise-client-urls", &endpoints[at]])
                    .args(["--listen-peer-urls", &peers[at], "--initial-advertise-peer-urls", &peers[at]])
                    .args(flags);
                lab.members[side].push(Child::spawn(lab.home.path(), &name, etcd)?);
                let key = cli::Key { file: lab.key_file(side, at) }.run()?.0;
                mirrors.push(Member { key, address, listen: None });
            }
            lab.config
                .sites
                .insert(site.into(), Site { etcd: Access { endpoints, ..Access::default() }, mirrors });
        }
        Ok(lab)
    }

    pub fn access(&self, side: usize) -> &Access {
        &self.config.sites[SITES[side]].etcd
    }

    /// A client of each site, once both answer.
    pub async fn clients(&self) -> Result<[Etcd; 2]> {
        let clients = [Etcd::new(self.access(0), 0)?, Etcd::new(self.access(1), 0)?];
        for etcd in &clients {
            until(async || etcd.revision().await).await?;
        }
        Ok(clients)
    }

    pub fn key_file(&self, side: usize, index: usize) -> PathBuf {
        self.home.path().join(format!("{}{index}.key", SITES[side]))
    }

    /// Starts a mirror in this process.
    pub async fn mirror(&self, side: usize, index: usize) -> Result<Mirror> {
        Mirror::start(&self.config, cli::read_key(&self.key_file(side, index))?).await
    }

    pub fn etcdctl(&self, side: usize) -> Command {
        let mut command = Command::new("etcdctl");
        command.env("ETCDCTL_API", "3").args(["--endpoints", &self.access(side).endpoints.join(",")]);
        command
    }
}

/// Repeats an attempt until it succeeds, or gives its last error after a minute and a half.
pub async fn until<T>(attempt: impl AsyncFnMut() -> Result<T>) -> Result<T> {
    ducat_process::retry(PATIENCE, attempt).await
}

fn failed(error: impl ToString) -> Error {
    Error::Failed(error.to_string())
}
