//! The control channel: reports go to the shared table, and the rest to the lane that it concerns.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use ducat_contracts::{Account, BlsKey, ChainId};
use ducat_lane::{Control, Report, decode, encode};
use ducat_net::lock;
use ducat_net::mesh::{Channel, Event, Inbox, Mesh, PeerKey};
use tokio::sync::mpsc;

use crate::bridge::Bridge;
use crate::config::PeerConfig;

pub const CONTROL: Channel = 0;

/// The least time between two reports.
const REPORT_GAP: Duration = Duration::from_millis(100);
const LONGEST_REPORT: usize = 8192;
const QUEUE: usize = 64;

/// A control message, and who sent it.
type Letter = (Account, Control);

/// Where a lane's control messages arrive. Strangers have a queue apart, so they crowd out nobody.
pub struct Mail {
    pub peers: mpsc::Receiver<Letter>,
    pub strangers: mpsc::Receiver<Letter>,
}

/// This node's side of the mesh.
pub struct Peers {
    pub mesh: Mesh,
    pub me: Account,
    configured: Mutex<Vec<PeerConfig>>,
    rosters: Mutex<BTreeMap<ChainId, BTreeSet<Account>>>,
    lanes: Mutex<BTreeMap<ChainId, [mpsc::Sender<Letter>; 2]>>,
}

impl Peers {
    pub fn new(mesh: Mesh, configured: Vec<PeerConfig>) -> Self {
        let peers = Self {
            me: Account(mesh.key().0),
            mesh,
            configured: Mutex::new(configured),
            rosters: Mutex::default(),
            lanes: Mutex::default(),
        };
        peers.repin();
        peers
    }

    /// Admits a chain's relayers, in place of its former ones. Configured peers are always admitted.
    pub fn pin(&self, chain: ChainId, members: impl Iterator<Item = Account>) {
        lock(&self.rosters).insert(chain, members.collect());
        self.repin();
    }

    /// Admits a peer as if it were configured, in place of any with its key.
    pub fn add(&self, peer: PeerConfig) {
        {
            let mut configured = lock(&self.configured);
            configured.retain(|known| known.key != peer.key);
            configured.push(peer);
        }
        self.repin();
    }

    fn repin(&self) {
        let rosters = lock(&self.rosters);
        let members = rosters.values().flatten().map(|key| (PeerKey(key.0), None));
        self.mesh.set_peers(
            members
                .chain(lock(&self.configured).iter().map(|peer| (PeerKey(peer.key), peer.address.clone()))),
        );
    }

    pub fn checkpoint_key(&self, peer: &Account) -> Option<BlsKey> {
        lock(&self.configured).iter().find(|known| known.key == peer.0)?.checkpoint_key
    }

    /// Starts receiving what concerns the lanes with `peer`.
    pub fn subscribe(&self, peer: ChainId) -> Mail {
        let ((from_peers, peers), (from_strangers, strangers)) =
            (mpsc::channel(QUEUE), mpsc::channel(QUEUE / 8));
        lock(&self.lanes).insert(peer, [from_peers, from_strangers]);
        Mail { peers, strangers }
    }

    /// Sends without waiting. Whoever needs an answer asks again.
    pub fn send(&self, to: &Account, control: &Control) {
        let _ = self.mesh.send(&PeerKey(to.0), CONTROL, encode(control).into());
    }

    fn own_report(&self, bridge: &Bridge) -> Option<Report> {
        bridge.reports.borrow().get(&self.me).cloned()
    }

    /// Handles the channel until the mesh closes.
    pub async fn listen(self: Arc<Self>, bridge: Arc<Bridge>, mut inbox: Inbox) {
        while let Some(event) = inbox.recv().await {
            match event {
                Event::Up(peer) => self.greet(&bridge, &Account(peer.0)),
                Event::Down(peer) => {
                    bridge.reports.send_if_modified(|all| all.remove(&Account(peer.0)).is_some());
                }
                Event::Frame { from, bytes } => self.receive(&bridge, Account(from.0), &bytes, false),
                Event::Stranger { from, bytes } => self.receive(&bridge, Account(from.0), &bytes, true),
            }
        }
    }

    fn greet(&self, bridge: &Bridge, peer: &Account) {
        if let Some(report) = self.own_report(bridge) {
            self.send(peer, &Control::Report(report));
        }
    }

    fn receive(&self, bridge: &Bridge, from: Account, bytes: &[u8], stranger: bool) {
        let control = match decode(bytes) {
            Ok(control) => control,
            Err(error) => return tracing::debug!(?from, "unreadable control message: {error}"),
        };
        let peer = match control {
            // A new cluster learns from the answer which handovers it must show.
            Control::Report(_) if stranger => return self.greet(bridge, &from),
            Control::Report(_) if bytes.len() > LONGEST_REPORT => return,
            Control::Report(mut report) => {
                // It ends up on operators' terminals.
                report.problem.iter_mut().for_each(|problem| problem.retain(|letter| !letter.is_control()));
                return bridge.reports.send_modify(|all| drop(all.insert(from, report)));
            }
            Control::Roster { chain, .. } | Control::Handover { source: chain, .. } => chain,
            _ if stranger => return,
            Control::Fetched { source, .. } => source,
            Control::Fetch { destination, .. }
            | Control::Sign { destination, .. }
            | Control::Share { destination, .. } => destination,
        };
        if let Some(queues) = lock(&self.lanes).get(&peer) {
            let _ = queues[usize::from(stranger)].try_send((from, control));
        }
    }

    /// Sends this node's report to every peer whenever it changes.
    pub async fn publish(self: Arc<Self>, bridge: Arc<Bridge>) {
        let (mut reports, mut sent) = (bridge.reports.subscribe(), None);
        loop {
            let report = self.own_report(&bridge);
            if let Some(new) = report.as_ref().filter(|_| report != sent) {
                let frame = Bytes::from(encode(&Control::Report(new.clone())));
                for peer in self.mesh.peers() {
                    let _ = self.mesh.send(&peer.key, CONTROL, frame.clone());
                }
                sent = report;
                tokio::time::sleep(REPORT_GAP).await;
            } else if reports.changed().await.is_err() {
                return;
            }
        }
    }
}
