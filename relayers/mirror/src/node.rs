//! One mirror process: its connections, and the tasks that share them.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use ducat_net::link::{Cluster, Durability, Link, LinkConfig, Roster};
use ducat_net::{Event, Inbox, Mesh, MeshConfig, PeerKey, lock};
use ducat_stake::Committee;
use ed25519_dalek::SigningKey;
use serde::{Deserialize, Serialize};
use tokio::sync::{Semaphore, watch};
use tokio::task::JoinSet;

use crate::config::Site;
use crate::copy::{self, Ask};
use crate::etcd::{Etcd, proto::Header};
use crate::rules::{Cursor, Limits, Page, Role, Scope, decode, encode};
use crate::{Config, Error, Result, failed, sink, source};

const LINK: u16 = 0;
const CONTROL: u16 = 1;
const STRIDE: u64 = 64;
const PAGES_AT_ONCE: usize = 4;
pub const RETRY: Duration = Duration::from_millis(500);

/// What the sites tell each other beside the link.
#[derive(Serialize, Deserialize)]
pub enum Message {
    /// The sender's site has everything before revision `next` of `cluster`.
    Progress {
        cluster: u64,
        next: u64,
    },
    /// The sender cannot read this revision any more.
    Lost(u64),
    Ask(Ask),
    /// No page means that the snapshot's revision is compacted.
    Answer(Ask, Option<Page>),
}

/// Totals since a mirror started.
#[derive(Clone, Copy, Debug, Default)]
pub struct Stats {
    /// Entries sent to the other site, resends included. There is one for each revision.
    pub sent: u64,
    /// Updates dropped in favour of a local write.
    pub conflicts: u64,
}

pub struct Node {
    pub role: Role,
    pub index: usize,
    pub scope: Scope,
    pub settings: [u8; 8],
    pub overwrite: bool,
    pub limits: Limits,
    pub etcd: Etcd,
    pub mesh: Mesh,
    pub link: Link,
    pub remote: Vec<PeerKey>,
    pub window: Arc<source::Window>,
    /// The other site's furthest [`Message::Progress`].
    pub progress: watch::Sender<(u64, u64)>,
    /// The revision that the other site last reported lost.
    pub lost: AtomicU64,
    pub answer: watch::Sender<Option<(Ask, Option<Page>)>>,
    pub conflicts: AtomicU64,
    pub last_warning: Mutex<String>,
}

/// The cursor as etcd has it.
pub struct Stored {
    pub cursor: Option<Cursor>,
    /// The revision that wrote it, or 0.
    pub version: u64,
    pub header: Header,
}

impl Node {
    /// Revision 0 is the latest.
    pub async fn stored(&self, revision: u64) -> Result<Stored> {
        let found = self.etcd.get(self.scope.cursor_key.clone(), revision).await?;
        let pair = found.pairs.first();
        let cursor: Option<Cursor> = pair.map(|pair| decode("the cursor", &pair.value)).transpose()?;
        if cursor.as_ref().is_some_and(|cursor| cursor.settings != self.settings) {
            return Err(Error::Config(
                "this name was used with other prefixes or another mode; choose a new one".into(),
            ));
        }
        Ok(Stored { cursor, version: pair.map_or(0, |pair| pair.modified), header: found.header })
    }

    /// Messages may be lost: each is repeated until it has its effect.
    pub fn tell(&self, peers: &[PeerKey], message: &Message) {
        let frame = encode(message);
        for peer in peers {
            let _repeated_later = self.mesh.send(peer, CONTROL, frame.clone());
        }
    }

    /// Passes on an error that will not go away. After any other, it warns and pauses.
    pub async fn tolerate(&self, error: Error) -> Result {
        if let Error::Config(_) = error {
            return Err(error);
        }
        let text = error.to_string();
        if std::mem::replace(&mut *lock(&self.last_warning), text.clone()) != text {
            tracing::warn!("{text}; trying again");
        }
        tokio::time::sleep(RETRY).await;
        Ok(())
    }
}

/// A running mirror. Dropping it stops it.
pub struct Mirror {
    node: Arc<Node>,
    tasks: JoinSet<Result>,
}

impl Mirror {
    /// Starts the mirror that has this key.
    pub async fn start(config: &Config, key: SigningKey) -> Result<Self> {
        let own = PeerKey::from(&key);
        let find = |site: &Site| site.mirrors.iter().position(|member| member.key == own.0);
        let mut sides = config.sides()?;
        sides.sort_by_key(|(_, site, _)| find(site).is_none());
        let [(name, local, role), (_, remote, _)] = sides;
        let index = find(local).ok_or_else(|| Error::Config(format!("no mirror has the key {own}")))?;
        let member = &local.mirrors[index];
        let listen = member.listen.or(member.address.parse().ok()).ok_or_else(|| {
            Error::Config(format!("the mirror at {} needs `listen`, an IP address and port", member.address))
        })?;
        let (etcd, settings) = (Etcd::new(&local.etcd, index)?, config.fingerprint());
        let network = format!("mirror {} {}", config.name, hex::encode(settings));
        let mesh = Mesh::bind(listen, MeshConfig::new(network, key)).await.map_err(failed)?;
        let inbox = mesh.open(CONTROL).map_err(failed)?;

        // etcd is the log: whatever is past the cursor can be read from it again.
        let mut link = LinkConfig::new(LINK, cluster(local)?, cluster(remote)?, "");
        (link.link.broadcast.durability, link.link.stride, link.verifier_threads) =
            (Durability::Volatile, STRIDE, 0);
        // Each sender has its own watch, and a busy member's can trail the others'.
        link.link.resend_after = Duration::from_secs(1);
        let (window, remote_keys) = (Arc::new(source::Window::default()), link.remote.keys.clone());
        let started = Link::start(&mesh, link, window.clone()).await;
        let (link, deliveries) = started.map_err(|error| Error::Config(error.to_string()))?;
        let members = local.mirrors.iter().chain(&remote.mirrors);
        mesh.set_peers(members.map(|member| (PeerKey(member.key), Some(member.address.clone()))));

        let node = Arc::new(Node {
            role,
            index,
            scope: config.scope(),
            settings,
            overwrite: config.overwrite,
            limits: Limits::new(local.etcd.max_txn_ops, local.etcd.max_request_bytes),
            etcd,
            mesh,
            link,
            remote: remote_keys,
            window,
            progress: Default::default(),
            lost: Default::default(),
            answer: Default::default(),
            conflicts: Default::default(),
            last_warning: Default::default(),
        });
        let mut tasks = JoinSet::new();
        tasks.spawn(listen_to_peers(node.clone(), inbox));
        tasks.spawn(sink::run(node.clone(), deliveries));
        if role != Role::Standby {
            tasks.spawn(source::run(node.clone()));
        }
        tracing::info!(site = name, ?role, %listen, "the mirror has started");
        Ok(Self { node, tasks })
    }

    pub fn stats(&self) -> Stats {
        Stats { sent: self.node.link.stats().sent, conflicts: self.node.conflicts.load(Relaxed) }
    }

    /// Waits for an error that trying again cannot cure.
    pub async fn failure(&mut self) -> Error {
        match self.tasks.join_next().await {
            Some(Ok(Err(error))) => error,
            Some(Err(error)) => failed(error),
            _ => failed("the mirror has stopped"),
        }
    }
}

fn cluster(site: &Site) -> Result<Cluster> {
    let committee = Committee::crash_only(vec![1; site.mirrors.len()]);
    Ok(Cluster {
        roster: Roster::new(committee.map_err(|error| Error::Config(error.to_string()))?),
        keys: site.mirrors.iter().map(|member| PeerKey(member.key)).collect(),
    })
}

async fn listen_to_peers(node: Arc<Node>, mut inbox: Inbox) -> Result {
    let readers = Arc::new(Semaphore::new(PAGES_AT_ONCE));
    while let Some(event) = inbox.recv().await {
        let Event::Frame { from: peer, bytes: frame } = event else { continue };
        match decode("a peer's message", &frame) {
            Ok(Message::Progress { cluster, next }) => {
                let latest = node.progress.borrow().1;
                if next > latest {
                    node.progress.send_replace((cluster, next));
                } else if next < latest {
                    // Mostly the report is just stale, and so is the answer. But a site that was
                    // restored from a backup needs entries that have been dropped.
                    node.tell(&[peer], &Message::Lost(next));
                }
            }
            Ok(Message::Lost(revision)) => node.lost.store(revision, Relaxed),
            Ok(Message::Answer(ask, page)) => drop(node.answer.send_replace(Some((ask, page)))),
            Ok(Message::Ask(ask)) => {
                let (node, Ok(permit)) = (node.clone(), readers.clone().try_acquire_owned()) else {
                    continue;
                };
                tokio::spawn(async move {
                    if let Err(error) = copy::serve(&node, peer, ask).await {
                        tracing::warn!("cannot read a page of the snapshot: {error}");
                    }
                    drop(permit);
                });
            }
            Err(error) => tracing::warn!(%peer, "{error}"),
        }
    }
    Err(failed("the mesh has closed"))
}
