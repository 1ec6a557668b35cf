//! Every level over the mesh alone, by [`ducat_core::broadcast::Group`].

mod driver;
pub(super) mod journal;

use std::time::Duration;

use ducat_core::broadcast::{Config, Group};
use ducat_stake::Committee;

use super::{Durability, Error, Level, Member, Order, Peers, Settings, Transport};
use crate::{Mesh, log};
use driver::Driver;
use journal::Journal;

/// What a batch may hold beside its longest message.
const BATCH_BYTES: usize = 256 << 10;

/// The transport that needs no setup. Total order needs members with over half of the weight. A member
/// with a log may restart.
#[derive(Clone, Debug)]
pub struct Tcp {
    /// Each member's weight, the same at all. Default: equal.
    pub weights: Option<Vec<u64>>,
    /// Sizes of the log, which keeps whatever some member still lacks. Default: at most 4 GiB.
    pub log: log::Options,
    /// What a volatile group keeps for a member that is out of reach. Default: 16 MiB.
    pub retain_bytes: usize,
}

impl Default for Tcp {
    fn default() -> Self {
        let log = log::Options { max_bytes: 4 << 30, ..log::Options::default() };
        Self { weights: None, log, retain_bytes: Config::default().retain_bytes }
    }
}

impl Transport for Tcp {
    async fn join(&self, mesh: &Mesh, settings: Settings) -> Result<Member, Error> {
        let (me, size) = (settings.check("TCP", &Level::ALL, mesh.key())?, settings.members.len());
        let weights = self.weights.clone().unwrap_or_else(|| vec![1; size]);
        if weights.len() != size {
            return Err(Error::Settings(format!("{size} members have {} weights", weights.len())));
        }
        let Level { order, durability } = settings.level;
        let config = Config {
            // Positions must outlive a restart. With a quorum the log's own order will not do for them, and
            // logging another would cost the second write that agreeing on one does.
            order: if durability == Durability::Quorum { Order::Total } else { order },
            durability,
            window_bytes: 2 << 20,
            retain_bytes: self.retain_bytes,
            max_entry_bytes: settings.max_message_bytes + BATCH_BYTES,
            gossip_delay: Duration::from_millis(10),
            idle_interval: Duration::from_secs(1),
            ..Config::default()
        };
        let (terms, max_frame) = (format!("tcp {weights:?}"), config.max_entry_bytes + BATCH_BYTES);
        let committee = Committee::crash_only(weights).map_err(|error| Error::Settings(error.to_string()))?;
        let group = Group::new(config, committee, me, 0, Duration::ZERO)
            .map_err(|error| Error::Settings(error.to_string()))?;
        let life = crate::random_u64().map_err(|error| Error::Transport(error.to_string()))?;

        let (journal, group) = match settings.dir.clone().filter(|_| durability != Durability::Volatile) {
            Some(dir) => {
                let (options, owner) = (self.log, settings.digest(&format!("{terms} {me}")));
                let open =
                    tokio::task::spawn_blocking(move || Journal::open(dir, options, owner, life, me, group));
                let (journal, group) = open.await.map_err(|error| Error::Transport(error.to_string()))??;
                (Some(journal), group)
            }
            None => (None, group),
        };
        let life = journal.as_ref().map_or(life, Journal::life);
        let peers = match (Peers::open(mesh, &settings, &terms, max_frame, life), &journal) {
            (Err(error), Some(journal)) => return journal.close().await.and(Err(error)),
            (peers, _) => peers?,
        };
        let members = settings.members.clone();
        Ok(Member::spawn(&settings, |port| Driver::new(group, journal, peers, port, members).run()))
    }
}
