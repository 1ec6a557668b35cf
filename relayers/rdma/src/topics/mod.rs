//! [`ducat_net::broadcast`] on rings: the paper's publish-subscribe service.

mod driver;
mod journal;
pub mod probe;
mod thread;
mod wiring;

use std::sync::Arc;

use ducat_core::ring::{
    self,
    topic::{Topic, TopicConfig},
};
use ducat_net::{
    Mesh,
    broadcast::{Durability, Error, Level, Member, Order, Settings, Transport},
};
use serde::de::DeserializeOwned;
use tokio::sync::oneshot;

use self::{driver::Job, journal::Journal, thread::Thread};
use crate::EndpointConfig;

/// Groups whose messages go over rings, and whose changes of membership go over the mesh.
///
/// All groups that are joined through one `Topics`, or its clones, share one listener and one polling
/// thread. Members must not lie, and nothing on a ring is encrypted.
#[derive(Clone)]
pub struct Topics {
    config: EndpointConfig,
    thread: Arc<Thread>,
}

impl Topics {
    /// The levels on offer. With [`Settings::keep`], the second is the paper's "volatile".
    pub const LEVELS: &[Level] = &[Level::UNORDERED, Level::ATOMIC, Level::LOGGED];

    /// Loads libfabric and listens, which blocks for a moment. A member that is silent for
    /// [`EndpointConfig::stall_after`] is left out of the view.
    pub fn start(config: EndpointConfig) -> Result<Self, crate::Error> {
        config.check()?;
        Ok(Self { config, thread: Arc::new(Thread::start(config)?) })
    }

    fn topic_config(&self, settings: &Settings, me: usize) -> Result<TopicConfig, Error> {
        let order = if settings.level.order == Order::Total { ring::Order::Total } else { ring::Order::Fifo };
        let is_logged = settings.level.durability == Durability::Logged;
        let config = TopicConfig {
            ring: ring::Config { members: settings.members.len(), order, ..self.config.ring() },
            me,
            life: u64::from_le_bytes(crate::random().map_err(failure)?),
            suspect_after: self.config.stall_after,
            keep: settings.keep,
            // A log starts with all that the others have, so that it can serve them after a restart.
            catch_up: if is_logged { usize::MAX } else { settings.keep },
        };
        let (wanted, limit) = (settings.max_message_bytes, config.max_message());
        if wanted > limit {
            let why = format!("max_message_bytes is {wanted}, and these rings carry {limit}; raise ring_kib");
            return Err(Error::Settings(why));
        }
        Ok(config)
    }
}

impl Transport for Topics {
    async fn join(&self, mesh: &Mesh, settings: Settings) -> Result<Member, Error> {
        let me = settings.check("rdma", Self::LEVELS, mesh.key())?;
        let config = self.topic_config(&settings, me)?;
        let inbox = mesh.open(settings.channel)?;
        let (mut journal, mut logged) = (None, Vec::new());
        if let Some(dir) = settings.dir.clone().filter(|_| settings.level.durability == Durability::Logged) {
            let members = digest(&settings, &[]);
            let open = tokio::task::spawn_blocking(move || Journal::open(dir, members));
            let (opened, entries) = open.await.map_err(failure)??;
            (journal, logged) = (Some(opened), entries);
        }
        let topic = Topic::new(config, logged).map_err(|error| Error::Settings(error.to_string()))?;
        let terms = format!("{} {} {}", settings.level, settings.max_message_bytes, self.config.ring_kib);
        let terms = digest(&settings, terms.as_bytes());
        let (mesh, thread, (done, outcome)) = (mesh.clone(), self.thread.clone(), oneshot::channel());
        Ok(Member::spawn(&settings.clone(), |port| {
            thread.serve(Job { settings, terms, ring: config.ring, topic, journal, mesh, inbox, port }, done);
            async move {
                let outcome =
                    outcome.await.unwrap_or_else(|_| Err(failure("the polling thread has stopped")));
                drop(thread);
                outcome
            }
        }))
    }
}

/// The first byte of a frame on the mesh, and of a record in a log.
const VERSION: u8 = 1;

/// Reads a frame or a record: the version, a digest of `what` must be equal, and the body.
fn unpack<T: DeserializeOwned>(bytes: &[u8], digest: &Digest, what: &str) -> Result<T, String> {
    let rest = ducat_codec::strip_version(VERSION, bytes).map_err(|error| error.to_string())?;
    let body = rest.strip_prefix(digest).ok_or_else(|| format!("it has other {what}"))?;
    ducat_codec::decode(body).map_err(|error| error.to_string())
}

type Digest = [u8; 8];

/// Of a group's members and of `more`. It tells of mistakes, not of lies.
fn digest(settings: &Settings, more: &[u8]) -> Digest {
    let (mut hasher, mut digest) = (blake3::Hasher::new(), Digest::default());
    for member in &settings.members {
        hasher.update(&member.0);
    }
    hasher.update(more).finalize_xof().fill(&mut digest);
    digest
}

fn failure(error: impl ToString) -> Error {
    Error::Transport(error.to_string())
}
