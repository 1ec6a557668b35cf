use std::time::{Duration, SystemTime};

use ducat_adapter::{Chain, ChainError, Receipt};
use ducat_cometbft::client::{CometBft, Settings, connect};
use ducat_cometnet::{Network, Pace, Programs};
use ducat_contracts::{
    Account, Action, Call, Certificate, ChainId, Deposit, Event, Governors, Handover, LaneSpec, LaneTerms,
    Member, Message, Proof, Proposal, RouteAsset, RouteId, RouteSpec, RouteTerms, Trust,
};
use ducat_http::{Client, Endpoint};
use ducat_ledger::{Genesis, GenesisAsset, validator};
use ducat_ledger_client::LedgerChain;
use ed25519_dalek::SigningKey;
use serde_json::Value;
use tempfile::TempDir;

pub const PEER: ChainId = ChainId([7; 32]);
pub const GOLD: u64 = 1;
/// Past 2^53, to show that nothing on the way rounds it.
pub const SUPPLY: u64 = (1 << 60) + 1;
pub const ALICE: u8 = 50;
const GOVERNOR: u8 = 99;

pub type Adapter = LedgerChain<CometBft>;

pub fn key(seed: u8) -> SigningKey {
    SigningKey::from_bytes(&[seed; 32])
}

pub fn account(seed: u8) -> Account {
    (&key(seed)).into()
}

/// Retries for as long as noisy cores may need.
pub async fn eventually<T, E: std::fmt::Debug>(attempt: impl AsyncFnMut() -> Result<T, E>) -> T {
    ducat_process::retry(Duration::from_secs(120), attempt).await.unwrap()
}

pub async fn rpc(url: &str, method: &str, params: Value) -> Value {
    Client::single(url).unwrap().call(method, &params).await.unwrap()
}

/// Validators of power 40, 30, 20 and 10, whose node `i` has the key of seed `i`.
pub struct Fixture {
    pub network: Network,
    pub programs: Programs,
    pub settings: Settings,
    pub dir: TempDir,
}

impl Drop for Fixture {
    fn drop(&mut self) {
        let stopped = self.network.stop();
        if std::thread::panicking() {
            for process in self.network.nodes().iter().flat_map(|node| [node.app(), node.engine()]) {
                eprintln!("{}:\n{}", process.log().display(), process.last_words());
            }
        } else {
            stopped.unwrap();
        }
    }
}

impl Fixture {
    pub fn new() -> Self {
        let members = vec![Member { key: account(GOVERNOR), weight: 1 }];
        let genesis = Genesis {
            network: "test".into(),
            validators: (0..)
                .zip([40, 30, 20, 10])
                .map(|(seed, weight)| validator(&[seed; 32], weight))
                .collect(),
            governors: Governors { members, pause_weight: 1, ..Governors::default() },
            assets: vec![GenesisAsset {
                symbol: "GOLD".into(),
                decimals: 6,
                balances: vec![(account(ALICE), SUPPLY)],
            }],
            ..Genesis::default()
        };
        let (dir, time) = (tempfile::tempdir().unwrap(), SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs());
        let pace = Pace { idle_ms: 500, ..Pace::default() };
        let network = Network::create(dir.path(), &genesis, time, &[0, 1, 2, 3].map(key), pace).unwrap();
        let programs = Programs::new(env!("CARGO_BIN_EXE_ducat-bare-app"), ["--snapshot-interval", "20"]);
        Self { network, programs, settings: Settings::new(&genesis, time), dir }
    }

    /// A running network with a lane to [`PEER`] and a route for [`GOLD`], and an adapter over all its nodes.
    pub async fn start() -> (Self, Adapter) {
        let fixture = Self::new();
        assert_eq!(fixture.network.start(&fixture.programs).await.unwrap().len(), 8);
        let chain = fixture.open_lane().await;
        (fixture, chain)
    }

    pub async fn open_lane(&self) -> Adapter {
        let chain = self.adapter(self.network.urls());
        let lane = LaneSpec {
            peer: PEER,
            name: "peer".into(),
            committees: Handover { epoch: 0, signers: [1; 32], roster: [1; 32] },
            trust: Trust::Signers,
            terms: LaneTerms::new(86_400, 4),
        };
        govern(&chain, Action::OpenLane(lane)).await;
        let asset = RouteAsset::Lock { asset: GOLD, accept_control: false };
        govern(&chain, Action::OpenRoute(RouteSpec { peer: PEER, asset, terms: RouteTerms::default() }))
            .await;
        chain
    }

    pub fn adapter(&self, urls: impl IntoIterator<Item = String>) -> Adapter {
        connect(urls.into_iter().map(Endpoint::new).collect(), &self.settings).unwrap()
    }

    /// An adapter over one node.
    pub fn through(&self, node: usize) -> Adapter {
        self.adapter([self.network.nodes()[node].url()])
    }
}

pub async fn govern(chain: &Adapter, action: Action) -> Receipt {
    let mut proposal = Proposal::new(chain.snapshot().await.unwrap().nonce, action);
    proposal.approve(&chain.id(), &key(GOVERNOR));
    chain.execute(&key(GOVERNOR), &Call::Govern(proposal)).await.unwrap()
}

/// Makes `(seed, power)` the validators.
pub async fn appoint(chain: &Adapter, members: &[(u8, u64)]) -> Receipt {
    let validators = members.iter().map(|(seed, weight)| validator(&[*seed; 32], *weight)).collect();
    govern(chain, Action::SetValidators { validators, relayers: Vec::new() }).await
}

pub fn deposit_call(chain: &Adapter, amount: u64) -> Call {
    let route = RouteId::new(&chain.id(), &PEER, GOLD, 6);
    Call::Deposit(Deposit { destination: PEER, route, amount, recipient: account(51), ..Deposit::default() })
}

pub async fn deposit(chain: &Adapter, amount: u64) -> Receipt {
    chain.execute(&key(ALICE), &deposit_call(chain, amount)).await.unwrap()
}

/// How much Alice has deposited.
pub async fn spent(chain: &Adapter) -> Result<u64, ChainError> {
    Ok(SUPPLY - chain.balance(&account(ALICE), GOLD).await?)
}

pub fn sent(receipt: &Receipt) -> Option<&Message> {
    receipt.events.iter().find_map(|event| match event {
        Event::Sent { message, .. } => Some(message),
        _ => None,
    })
}

/// Every receipt up to `height` at least.
pub async fn history(chain: &Adapter, height: u64) -> Result<Vec<Receipt>, ChainError> {
    let (mut from, mut receipts) = (chain.first_height(), Vec::new());
    while from <= height {
        let scan = chain.scan(from).await?;
        receipts.extend(scan.receipts);
        from = scan.next;
    }
    Ok(receipts)
}

/// The certificate of the message that `receipt` sent.
pub async fn certificate(chain: &Adapter, receipt: &Receipt) -> Certificate {
    let seq = sent(receipt).unwrap().seq;
    match eventually(async || chain.prove(&PEER, seq, &receipt.origin).await).await {
        (Proof::Checkpoint(certificate), anchor) if anchor.count > seq => *certificate,
        other => panic!("{other:?}"),
    }
}
