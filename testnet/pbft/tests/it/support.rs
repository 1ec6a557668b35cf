//! A running chain with an asset, a lane and a route.

use ducat_adapter::{Chain, Origin, Receipt};
use ducat_contracts::*;
use ducat_http::Endpoint;
use ducat_ledger::{GenesisAsset, Verifiers};
use ducat_pbft::{PbftChain, api::Status};
use ducat_process::until;
use ducat_replica::{
    Config,
    consensus::Parameters,
    network::{LocalNetwork, Spec},
};
use ed25519_dalek::SigningKey;
use tempfile::TempDir;

pub const PEER: ChainId = ChainId([9; 32]);
pub const GOLD: AssetId = 1;
pub const SUPPLY: u64 = 1_000_000;
pub const BOB: Account = Account([2; 32]);

/// Holds all the gold, and governs.
pub fn alice() -> SigningKey {
    SigningKey::from_bytes(&[1; 32])
}

pub fn spec(weights: &[u64]) -> Spec {
    let key = Account::from(&alice());
    Spec {
        name: "test".into(),
        weights: weights.to_vec(),
        governors: Governors {
            members: vec![Member { key, weight: 1 }],
            pause_weight: 1,
            ..Governors::default()
        },
        assets: vec![GenesisAsset { symbol: "GOLD".into(), decimals: 6, balances: vec![(key, SUPPLY)] }],
        parameters: Parameters {
            timeout_ms: 1_000,
            retry_ms: 100,
            checkpoint_blocks: 8,
            ..Parameters::default()
        },
        ..Spec::default()
    }
}

pub fn pay(amount: u64) -> Call {
    Call::Pay { asset: GOLD, recipient: BOB, amount }
}

pub struct Running {
    pub network: LocalNetwork,
    pub chain: PbftChain,
    _dir: TempDir,
}

impl Running {
    pub async fn start(weights: &[u64]) -> Self {
        let dir = TempDir::new().unwrap();
        let network = LocalNetwork::start(dir.path(), &spec(weights), Verifiers::default()).unwrap();
        let running = Self { chain: network.files.connect().unwrap(), network, _dir: dir };
        until("the chain starts", async || running.chain.snapshot().await.ok()).await;
        let committees = Handover { epoch: 0, signers: [1; 32], roster: [1; 32] };
        let terms = LaneTerms::new(86_400, 8);
        let lane = LaneSpec { peer: PEER, name: "peer".into(), committees, trust: Trust::Signers, terms };
        running.govern(Action::OpenLane(lane)).await;
        let asset = RouteAsset::Lock { asset: GOLD, accept_control: false };
        running
            .govern(Action::OpenRoute(RouteSpec { peer: PEER, asset, terms: RouteTerms::default() }))
            .await;
        running
    }

    /// Edits a replica's configuration, and restarts it.
    pub fn reconfigure(&mut self, replica: usize, edit: impl FnOnce(&mut Config)) {
        let path = &self.network.files.replicas[replica].config;
        let mut config = Config::load(path).unwrap();
        edit(&mut config);
        std::fs::write(path, toml::to_string(&config).unwrap()).unwrap();
        self.network.restart(replica).unwrap();
    }

    /// A new client that uses one replica alone.
    pub fn through(&self, replica: usize) -> PbftChain {
        ducat_pbft::connect(self.chain.id(), [Endpoint::new(&self.network.files.replicas[replica].url)])
            .unwrap()
    }

    pub async fn status(&self, replica: usize) -> Status {
        self.through(replica).engine().status().await.unwrap()
    }

    pub async fn govern(&self, action: Action) -> Receipt {
        let mut proposal = Proposal::new(self.chain.snapshot().await.unwrap().nonce, action);
        proposal.approve(&self.chain.id(), &alice());
        self.chain.execute(&alice(), &Call::Govern(proposal)).await.unwrap()
    }

    pub fn deposit_call(&self, amount: u64) -> Call {
        let route = RouteId::new(&self.chain.id(), &PEER, GOLD, 6);
        Call::Deposit(Deposit { destination: PEER, route, amount, recipient: BOB, ..Deposit::default() })
    }

    /// Makes a deposit, and returns its message's number and place.
    pub async fn deposit(&self, amount: u64) -> (u64, Origin) {
        let receipt = self.chain.execute(&alice(), &self.deposit_call(amount)).await.unwrap();
        let [Event::Sent { message, .. }] = receipt.events.as_slice() else { panic!("{receipt:?}") };
        (message.seq, receipt.origin)
    }
}

pub async fn certificate(chain: &PbftChain, (seq, origin): &(u64, Origin)) -> Certificate {
    match until("the message is certified", async || chain.prove(&PEER, *seq, origin).await.ok()).await {
        (Proof::Checkpoint(certificate), _) => *certificate,
        other => panic!("{other:?}"),
    }
}

/// The amounts of all messages sent up to `height`, as a scan from the first block finds them.
pub async fn scanned_amounts(chain: &PbftChain, height: u64) -> ducat_adapter::Result<Vec<u64>> {
    let (mut from, mut amounts) = (chain.first_height(), Vec::new());
    while from <= height {
        let scan = chain.scan(from).await?;
        amounts.extend(scan.receipts.iter().flat_map(|receipt| &receipt.events).filter_map(
            |event| match event {
                Event::Sent { message, .. } => Some(message.amount),
                _ => None,
            },
        ));
        from = scan.next;
    }
    Ok(amounts)
}
