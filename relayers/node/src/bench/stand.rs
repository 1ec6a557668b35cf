//! A node's real store and server, fed made-up blocks in place of two chains.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use ducat_adapter::{Chain, ChainError, Check, Origin, Prepared, Receipt, Scan, SigningKey, TxId, TxStatus};
use ducat_contracts::*;
use ducat_net::lock;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinSet;

use crate::bridge::{Bridge, Followed, View, now_millis};
use crate::config::RpcConfig;
use crate::store::{LaneId, Store};

pub const LANE: LaneId = LaneId { source: ChainId([1; 32]), destination: ChainId([2; 32]) };
pub const ROUTE: RouteId = RouteId(1);
/// Transfer `n` goes from account `n` to account `n + 1`, modulo this.
pub const ACCOUNTS: u64 = 1_000;

/// The first `n` transfers have the first `n` of these ids, though not in this order.
pub fn id(n: u64) -> String {
    hex::encode(sha256(&[b"transfer", &n.to_be_bytes()]))
}

pub fn account(n: u64) -> Account {
    Account(sha256(&[b"account", &(n % ACCOUNTS).to_be_bytes()]))
}

pub fn address(n: u64) -> String {
    ducat_ledger::format_address(&account(n))
}

/// A block of deposits on the source, and one of their deliveries on the destination.
pub struct Blocks([Scan; 2]);

pub struct Stand {
    pub bridge: Arc<Bridge>,
    /// What the chains say of the transactions submitted to them.
    #[cfg(test)]
    pub fates: Arc<Mutex<HashMap<TxId, TxStatus>>>,
    count: u64,
    entries: u64,
    head: Hash,
    server: JoinSet<std::io::Result<()>>,
}

impl Stand {
    /// Creates a store in `file`, or goes on with the one there.
    pub fn open(file: &Path) -> super::Result<Self> {
        let (store, fates) = (Store::open(file, [LANE.source, LANE.destination].into())?, Arc::default());
        let mut lane = store.lane(LANE)?;
        let (count, entries) = (lane.outbox().count(), lane.outbox().entries());
        let head = lane.head_after(count)?.ok_or("the store has lost its lane's head")?;
        let wallet = ducat_chains::wallet("pbft")?;
        let follow = |(name, lane): (&str, LaneId)| {
            let view = View { snapshot: Some(Arc::new(snapshot(lane))), next: 1, ..View::default() };
            Arc::new(Followed {
                name: name.into(),
                kind: "pbft".into(),
                chain: Arc::new(StandIn { lane, fates: Arc::clone(&fates) }),
                wallet,
                view: watch::Sender::new(view),
                stale: Default::default(),
            })
        };
        let bridge = Arc::new(Bridge {
            network: "stand".into(),
            home: None,
            chains: [("east", LANE), ("west", LANE.reverse())].map(follow).into(),
            store,
            reports: Default::default(),
            problems: Default::default(),
            audit: Default::default(),
            delivered: Default::default(),
            gateways: None,
            meters: Default::default(),
            started: Instant::now(),
        });
        Ok(Self {
            bridge,
            #[cfg(test)]
            fates,
            count,
            entries,
            head,
            server: JoinSet::new(),
        })
    }

    /// Serves the API until dropped.
    pub async fn serve(&mut self, config: RpcConfig) -> super::Result<SocketAddr> {
        let listener = TcpListener::bind(config.listen).await?;
        let address = listener.local_addr()?;
        self.server.spawn(crate::rpc::serve(self.bridge.clone(), listener, config));
        Ok(address)
    }

    /// Makes up the next `count` transfers.
    pub fn make(&mut self, count: u64) -> Blocks {
        let height = self.entries + 1;
        let receipt = |tx, event| Receipt { origin: Origin { height, tx }, time: 0, events: vec![event] };
        let mut scans = [(); 2].map(|()| Scan { next: height + 1, tip: height, ..Scan::default() });
        // In order within a block, which lets a huge block fill the store quickly.
        let mut ids = Vec::from_iter((self.count..self.count + count).map(id));
        ids.sort_unstable();
        for ids in ids.chunks(Message::MAX_IN_ENTRY) {
            for tx in ids {
                let message = Message {
                    seq: self.count,
                    entry: self.entries,
                    kind: Kind::Transfer { deadline: 0, pull: false },
                    route: ROUTE,
                    amount: 1_000_000 + self.count,
                    fee: 0,
                    sender: account(self.count),
                    recipient: account(self.count + 1),
                    memo: Vec::new(),
                };
                (self.count, self.head) = (self.count + 1, fold(&self.head, &message.digest()));
                let sent =
                    Event::Sent { destination: LANE.destination, message: message.clone(), head: self.head };
                let consumed = Event::Consumed { source: LANE.source, message, outcome: Outcome::Delivered };
                scans[0].receipts.push(receipt(tx.clone(), sent));
                scans[1].receipts.push(receipt(hex::encode(self.head), consumed));
            }
            self.entries += 1;
        }
        Blocks(scans)
    }

    /// Stores them as a node stores a scan. Each transfer makes three changes.
    pub async fn index(&self, Blocks(scans): Blocks) -> super::Result<()> {
        for (chain, scan) in [LANE.source, LANE.destination].into_iter().zip(scans) {
            self.bridge.write(move |store| store.apply(chain, &scan, now_millis())).await?;
        }
        Ok(())
    }

    pub async fn add(&mut self, count: u64) -> super::Result<()> {
        let blocks = self.make(count);
        self.index(blocks).await
    }
}

/// The contract at a lane's source, with as much as the API needs to show a transfer.
pub fn snapshot(lane: LaneId) -> Snapshot {
    let route = Route {
        id: ROUTE,
        peer: lane.destination,
        asset: 1,
        mode: if lane == LANE { Mode::Lock } else { Mode::Mint },
        terms: RouteTerms::default(),
        outstanding: 0,
        owed: 0,
        available: u64::MAX,
    };
    Snapshot {
        id: lane.source,
        height: 0,
        time: 0,
        governors: Governors::default(),
        nonce: 0,
        scheduled: Vec::new(),
        roster: Roster::default(),
        signers: Hash::default(),
        lanes: Vec::new(),
        routes: vec![route],
        assets: vec![Asset { id: 1, symbol: "GOLD".into(), decimals: 6, escrow: 0, supply: None }],
    }
}

/// A chain that takes transactions, and never makes a block.
struct StandIn {
    lane: LaneId,
    fates: Arc<Mutex<HashMap<TxId, TxStatus>>>,
}

fn absent<T>() -> ducat_adapter::Result<T> {
    Err(ChainError::Unavailable("this chain is a stand-in".into()))
}

#[async_trait::async_trait]
impl Chain for StandIn {
    fn id(&self) -> ChainId {
        self.lane.source
    }

    fn first_height(&self) -> u64 {
        1
    }

    async fn submit(&self, signed: &[u8]) -> ducat_adapter::Result<TxId> {
        let checked = ducat_ledger::Verified::check(&self.id(), signed);
        let id = checked.map_err(|why| ChainError::Invalid(why.to_string()))?.id().to_string();
        lock(&self.fates).entry(id.clone()).or_insert(TxStatus::Pending);
        Ok(id)
    }

    async fn status(&self, tx: &str) -> ducat_adapter::Result<TxStatus> {
        Ok(lock(&self.fates).get(tx).cloned().unwrap_or(TxStatus::Unknown))
    }

    async fn scan(&self, _: u64) -> ducat_adapter::Result<Scan> {
        absent()
    }

    async fn snapshot(&self) -> ducat_adapter::Result<Snapshot> {
        absent()
    }

    async fn waiting(&self, _: &ChainId, _: u64, _: usize) -> ducat_adapter::Result<Vec<Waiting>> {
        absent()
    }

    async fn credit(&self, _: RouteId, _: &Account) -> ducat_adapter::Result<Option<u64>> {
        absent()
    }

    async fn balance(&self, _: &Account, _: AssetId) -> ducat_adapter::Result<u64> {
        absent()
    }

    async fn prove(&self, _: &ChainId, _: u64, _: &Origin) -> ducat_adapter::Result<(Proof, Anchor)> {
        absent()
    }

    async fn prepare(&self, _: &Account, _: &Call) -> ducat_adapter::Result<Prepared> {
        absent()
    }

    async fn execute(&self, _: &SigningKey, _: &Call) -> ducat_adapter::Result<Receipt> {
        absent()
    }

    async fn diagnose(&self) -> Vec<Check> {
        Vec::new()
    }
}
