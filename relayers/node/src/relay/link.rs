//! Puts a lane on the QUACK link: its entries are parcels, and its clusters are the two rosters.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use ducat_chains::VerifyError;
use ducat_contracts::{Parcel, sha256};
use ducat_lane::{Cluster, decode, encode};
use ducat_net::link::{self, Application, Deliveries, Link, LinkConfig, Pull, Resume, Run, Verdict};
use ducat_net::{PeerKey, lock};
use tokio::runtime::Handle;

use super::source::{Source, Wanted};
use super::verifier::Verifier;
use crate::NodeError;

/// The most outgoing entries that are being proven, or wait to be taken.
const MOST_PREPARED: usize = 64;

/// What the link asks of the bridge.
struct Parcels {
    source: Arc<Source>,
    verifier: Arc<Verifier>,
    runtime: Handle,
    /// `None` while the entry's proof is being fetched.
    prepared: Arc<Mutex<BTreeMap<u64, Option<Bytes>>>>,
    link: Arc<Mutex<Option<Link>>>,
}

impl Application for Parcels {
    fn read(&self, pull: Pull) -> Option<Run> {
        let (number, mut prepared) = (pull.range.start, lock(&self.prepared));
        if let Some(slot) = prepared.get_mut(&number) {
            let bytes = slot.take()?;
            prepared.remove(&number);
            return Some(Run::single(number, bytes));
        }
        if prepared.len() >= MOST_PREPARED {
            // Someone else carried these before they were ready.
            prepared.retain(|_, slot| slot.is_none());
            return None;
        }
        prepared.insert(number, None);
        let (source, prepared, link) = (self.source.clone(), self.prepared.clone(), self.link.clone());
        self.runtime.spawn(async move {
            match source
                .parcel(|lane| lane.entry(number), Wanted { fresh: pull.resend, ..Wanted::default() })
                .await
            {
                Ok(parcel) => drop(lock(&prepared).insert(number, Some(encode(&parcel).into()))),
                Err(error) => {
                    tracing::info!(entry = number, "cannot prove an entry yet: {error}");
                    tokio::time::sleep(Duration::from_millis(250)).await;
                    lock(&prepared).remove(&number);
                }
            }
            lock(&link).iter().for_each(Link::wake);
        });
        None
    }

    fn verify(&self, run: &Run) -> Verdict {
        for (number, bytes) in run.iter() {
            let is_that_entry =
                |parcel: &Parcel| parcel.messages.first().is_some_and(|first| first.entry == number);
            let Some(parcel) = decode(bytes).ok().filter(is_that_entry) else { return Verdict::Invalid };
            match self.verifier.verify(&parcel) {
                Ok(_) => {}
                Err(VerifyError::Undecided(_)) if number == run.first() => return Verdict::Later,
                Err(VerifyError::Undecided(_)) => return Verdict::ValidBelow(number),
                Err(VerifyError::Invalid(reason)) => {
                    tracing::warn!(entry = number, "refused an entry: {reason}");
                    return Verdict::Invalid;
                }
            }
        }
        Verdict::Valid
    }
}

struct Running {
    link: Link,
    deliveries: Deliveries,
    /// The beacons tell rosters apart, since each epoch has its own.
    rosters: [(u64, [u8; 32]); 2],
    entries: u64,
    floor: u64,
}

/// The link with one peer chain. It runs while both rosters are known and this node is in its own.
pub struct LaneLink {
    parcels: Arc<Parcels>,
    running: Option<Running>,
}

impl LaneLink {
    pub fn new(source: Arc<Source>, verifier: Arc<Verifier>) -> Self {
        let (prepared, link) = Default::default();
        Self {
            parcels: Arc::new(Parcels { source, verifier, runtime: Handle::current(), prepared, link }),
            running: None,
        }
    }

    /// The next parcels, which were verified and are on disk. Safe to cancel.
    pub async fn receive(&mut self) -> Result<Vec<Parcel>, NodeError> {
        let Some(running) = &mut self.running else { return std::future::pending().await };
        let run = running.deliveries.recv().await?;
        Ok(run.iter().filter_map(|(_, bytes)| decode(bytes).ok()).collect())
    }

    /// Tells the link the peer's relayers, how many entries there are to send, and the first still needed.
    pub async fn update(
        &mut self,
        remote: Option<&Cluster>,
        entries: u64,
        floor: u64,
    ) -> Result<(), NodeError> {
        let relayer = self.parcels.source.relayer.clone();
        let local =
            relayer.home.cluster().filter(|local| local.roster().position(&relayer.peers.me).is_some());
        let Some((local, remote)) = local.as_deref().zip(remote) else {
            self.stop().await;
            return Ok(());
        };
        if self.running.as_ref().is_some_and(|running| floor < running.floor) {
            // Only a recovery moves the floor back, and then the log holds forged entries.
            self.stop().await;
            std::fs::remove_dir_all(self.log_dir())
                .map_err(|error| ducat_files::FileError::new(&self.log_dir(), error))?;
        }
        let rosters = [local, remote].map(|cluster| (cluster.roster().epoch, cluster.roster().beacon));
        let running = match &mut self.running {
            Some(running) => running,
            None => {
                let (link, deliveries) = self.start(local, remote, floor).await?;
                self.running.insert(Running { link, deliveries, rosters, entries: 0, floor })
            }
        };
        if std::mem::replace(&mut running.rosters, rosters) != rosters {
            running.link.reconfigure(cluster(local), cluster(remote))?;
        }
        if std::mem::replace(&mut running.entries, entries) != entries {
            running.link.announce(entries);
        }
        if std::mem::replace(&mut running.floor, floor) != floor {
            running.link.set_floor(floor);
        }
        relayer.bridge.meters.link(self.parcels.source.destination, running.link.stats());
        Ok(())
    }

    /// Has the link try again what it could not verify.
    pub fn wake(&self) {
        self.running.iter().for_each(|running| running.link.wake());
    }

    fn log_dir(&self) -> PathBuf {
        let source = &self.parcels.source;
        source.relayer.data_dir.join("links").join(hex::encode(&source.destination.0[..8]))
    }

    async fn start(
        &self,
        local: &Cluster,
        remote: &Cluster,
        floor: u64,
    ) -> Result<(Link, Deliveries), NodeError> {
        let Source { relayer, destination, .. } = &*self.parcels.source;
        // Both clusters derive the same channel, with no setting to get wrong.
        let (first, second) = (relayer.home.id().min(*destination), relayer.home.id().max(*destination));
        let [a, b, c, d, e, f, g, h, ..] = sha256(&[relayer.bridge.network.as_bytes(), &first.0, &second.0]);
        let channel = 256 + u16::from_be_bytes([a, b]) % 65_000;
        let mut config = LinkConfig::new(channel, cluster(local), cluster(remote), self.log_dir());
        config.resume = Resume::at(floor);
        config.fast_path = relayer.transport.path(channel);
        config.link.lane = u64::from_be_bytes([a, b, c, d, e, f, g, h]);
        // Relayers learn of a block at different moments, and the sender must then fetch its proof.
        config.link.resend_after = Duration::from_secs(1);
        config.link.broadcast.retain_bytes = 2 << 20;
        config.log.segment_bytes = 4 << 20;
        let (link, deliveries) = Link::start(&relayer.peers.mesh, config, self.parcels.clone()).await?;
        *lock(&self.parcels.link) = Some(link.clone());
        Ok((link, deliveries))
    }

    async fn stop(&mut self) {
        if let Some(running) = self.running.take() {
            running.link.stop().await;
        }
    }
}

fn cluster(cluster: &Cluster) -> link::Cluster {
    let (epoch, beacon) = (cluster.roster().epoch, Some(cluster.roster().beacon));
    let roster = link::Roster { epoch, committee: cluster.committee().clone(), beacon };
    link::Cluster { roster, keys: cluster.keys().map(|key| PeerKey(key.0)).collect() }
}
