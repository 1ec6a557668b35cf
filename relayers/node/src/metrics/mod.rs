//! `/metrics`. `docs/monitoring.md` says what each figure is for.

mod lanes;
mod page;
mod report;
mod transport;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use ducat_adapter::{ChainError, Check, Receipt};
use ducat_contracts::{Account, Call, ChainId};
use ducat_net::link::LinkStats;
use ducat_net::lock;
use ducat_net::mesh::Mesh;
use futures_util::future::join_all;
pub use report::render;
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use crate::bridge::{Bridge, Followed};
use crate::config::ChainConfig;

pub const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

/// The least time between two examinations of the chains' nodes, and the longest that one takes.
const EXAMINATION: Duration = Duration::from_secs(30);

/// The figures that are kept for `/metrics` alone.
#[derive(Default)]
pub struct Meters {
    pub(crate) transport: OnceLock<crate::transport::Transport>,
    pub(crate) overlay: OnceLock<Arc<crate::overlay::Meters>>,
    mesh: OnceLock<Mesh>,
    links: Mutex<BTreeMap<ChainId, LinkStats>>,
    submissions: Mutex<BTreeMap<[&'static str; 2], u64>>,
    checks: Mutex<BTreeMap<String, BTreeMap<String, bool>>>,
    balance: Mutex<Option<u64>>,
    scraped: Notify,
}

impl Meters {
    pub fn link(&self, peer: ChainId, stats: LinkStats) {
        lock(&self.links).insert(peer, stats);
    }

    pub fn submitted(&self, call: &Call, result: &Result<Receipt, ChainError>) {
        let call = match call {
            Call::Deliver(_) => "deliver",
            Call::Settle { .. } => "settle",
            Call::KeepAlive { .. } => "keep_alive",
            Call::Upkeep { .. } => "upkeep",
            Call::Evidence(_) => "evidence",
            _ => "other",
        };
        let outcome = match result {
            Ok(_) => "done",
            Err(ChainError::Refused(_)) => "refused",
            // It was only measured, and is sent again in parts.
            Err(ChainError::TooLarge { .. }) => return,
            Err(ChainError::Unfunded { .. }) => "unfunded",
            Err(_) => "failed",
        };
        *lock(&self.submissions).entry([call, outcome]).or_default() += 1;
    }
}

/// Fetches what must be asked of the chains. It does so after a scrape and not during it, so a node
/// that nobody watches asks nothing, and no number of scrapes loads the chains.
pub async fn watch(bridge: Arc<Bridge>, mesh: Mesh, configs: Vec<ChainConfig>) {
    let (meters, me) = (&bridge.meters, Account(mesh.key().0));
    meters.mesh.get_or_init(|| mesh);
    loop {
        meters.scraped.notified().await;
        let checks = join_all(bridge.chains.iter().map(async |chain| {
            let checks = examine(chain, &configs).await;
            lock(&meters.checks).insert(chain.name.clone(), checks);
        }));
        let balance = async {
            // A ledger charges no fees.
            let Some(home) = bridge.home.as_ref().filter(|home| home.kind == "algorand") else { return };
            let balance = timeout(EXAMINATION, home.chain.balance(&me, 0)).await;
            *lock(&meters.balance) = balance.ok().and_then(Result::ok);
        };
        tokio::join!(checks, balance);
        sleep(EXAMINATION).await;
    }
}

/// The chain's checks, with nodes named by number, since the port may be public.
async fn examine(chain: &Followed, configs: &[ChainConfig]) -> BTreeMap<String, bool> {
    let Ok(checks) = timeout(EXAMINATION, chain.chain.diagnose()).await else {
        return [("answers".into(), false)].into();
    };
    let config = configs.iter().find(|config| config.name == chain.name);
    let nodes = config.and_then(|config| config.endpoints("Authorization").ok()).unwrap_or_default();
    let mut named = BTreeMap::new();
    for Check { name, ok, .. } in checks {
        let word = |word: &str| match nodes.iter().position(|node| node.to_string() == word) {
            Some(index) => format!("node {}", index + 1),
            None if word.contains("://") => "node".into(),
            None => word.into(),
        };
        *named.entry(Vec::from_iter(name.split(' ').map(word)).join(" ")).or_insert(true) &= ok;
    }
    named
}
