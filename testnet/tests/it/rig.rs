//! A running network, and the commands that people type at it.

use std::path::PathBuf;
use std::sync::Arc;

use ducat_adapter::{Chain, Receipt, SigningKey};
use ducat_api::{Client, GetAudit, GetBalance, GetTransfer, Transfer, TransferStatus};
use ducat_contracts::{
    Action, AssetId, BlsSecret, Call, Certificate, Checkpoint, Deposit, Proof, Route, RouteTerms, Signer,
};
use ducat_node::{Config, keys};
pub use ducat_process::until;
use ducat_testnet::{AccountEntry, Ephemeral, Kind, Node, Options};
use futures_util::{StreamExt, stream};
use serde_json::Value;

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_ducat-testnet");

/// How a command ended.
#[derive(Debug)]
pub struct Ran {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Ran {
    #[track_caller]
    pub fn json(&self, code: i32) -> Value {
        assert_eq!(self.code, code, "{self:?}");
        serde_json::from_str(&self.stdout).unwrap()
    }
}

/// Runs `ducat-testnet` with the words of `line`.
pub async fn testnet(line: &str) -> Ran {
    let output = tokio::process::Command::new(PROGRAM).args(line.split_whitespace()).output().await.unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Ran { code: output.status.code().unwrap(), stdout: text(output.stdout), stderr: text(output.stderr) }
}

pub async fn ducat(line: &str) -> Ran {
    testnet(&format!("ducat {line}")).await
}

/// Chains are numbered as in `--chains`.
pub struct Rig {
    pub network: Ephemeral,
    pub client: Client,
    pub chains: Vec<Arc<dyn Chain>>,
}

impl Rig {
    pub async fn up(chains: &[Kind]) -> Self {
        Self::with(Options { chains: chains.into(), ..Options::default() }).await
    }

    pub async fn with(options: Options) -> Self {
        let network = Ephemeral::up(PROGRAM, &options).await.unwrap();
        let configs = Config::load(&network.description().config).unwrap().chains;
        let chains = configs.iter().map(|config| ducat_chains::connect(config).unwrap()).collect();
        Self { client: Client::new(&network.description().rpc).unwrap(), chains, network }
    }

    pub fn name(&self, chain: usize) -> &str {
        &self.network.description().chains[chain].id
    }

    pub fn account(&self, person: &str, chain: usize) -> &AccountEntry {
        self.network.description().account(person, self.name(chain)).unwrap()
    }

    pub fn key(&self, person: &str, chain: usize) -> SigningKey {
        keys::read(&self.account(person, chain).key).unwrap()
    }

    pub fn faucet(&self, chain: usize) -> SigningKey {
        keys::read(&self.network.description().chains[chain].faucet).unwrap()
    }

    /// A new account, with coins for fees where there are any, and no asset.
    pub async fn newcomer(&self, chain: usize) -> AccountEntry {
        let (secret, description) = (keys::generate().unwrap(), self.network.description());
        let kind = &Config::load(&description.config).unwrap().chains[chain].kind;
        let address = ducat_chains::wallet(kind).unwrap().format(&(&secret).into());
        let key: PathBuf = self.network.dir().join(&address);
        keys::write(&key, &secret).unwrap();
        if kind == "algorand" {
            let (dir, name) = (self.network.dir().display(), self.name(chain));
            testnet(&format!("faucet --dir {dir} --chain {name} --account {address} --asset ALGO --json"))
                .await
                .json(0);
        }
        AccountEntry { name: "newcomer".into(), chain: self.name(chain).into(), address, key }
    }

    /// A chain's relayers, heaviest first.
    pub fn relayers(&self, chain: usize) -> Vec<Node> {
        let all = self.network.description().relayers.iter().zip(self.network.relayers());
        all.filter(|(entry, _)| entry.chain == self.name(chain)).map(|(_, node)| node.clone()).collect()
    }

    /// Certifies any checkpoint with the key of a chain's only validator.
    pub fn forge(&self, chain: usize, checkpoint: Checkpoint) -> Proof {
        let seed = keys::read(&self.relayers(chain)[0].dir.join("node.key")).unwrap();
        let stolen = BlsSecret::from_seed(seed.as_bytes());
        let set = vec![Signer { key: stolen.public(), weight: 1 }].try_into().unwrap();
        let shares = [(0, stolen.sign(&checkpoint.digest()))].into();
        Proof::Checkpoint(Box::new(Certificate::assemble(checkpoint, set, &shares).unwrap()))
    }

    pub async fn rpc(&self, line: &str) -> Ran {
        ducat(&format!("{line} --rpc {}", self.network.description().rpc)).await
    }

    /// `ducat transfer` with these further flags.
    pub async fn transfer(&self, from: &AccountEntry, to: &AccountEntry, flags: &str) -> Ran {
        let ends = format!(
            "--key {} --from {} --to {} --recipient {}",
            from.key.display(),
            from.chain,
            to.chain,
            to.address
        );
        self.rpc(&format!("transfer --json --timeout 300 {ends} {flags}")).await
    }

    /// Alice sends Bob some of an asset. Returns the transfer's id.
    pub async fn send(&self, from: usize, to: usize, flags: &str) -> String {
        let sent = self.transfer(self.account("alice", from), self.account("bob", to), flags).await.json(0);
        sent["id"].as_str().unwrap().into()
    }

    pub async fn reaches(&self, id: &str, status: TransferStatus) -> Transfer {
        let found = async || self.client.call(&GetTransfer { id: id.into() }).await.ok();
        let reached = |transfer: &Transfer| transfer.stages.iter().any(|stage| stage.status == status);
        until(&format!("{id} is {status}"), async || found().await.filter(reached)).await
    }

    pub async fn balance(&self, account: &AccountEntry, asset: &str) -> u64 {
        let params = GetBalance {
            chain: account.chain.clone(),
            account: account.address.clone(),
            asset: asset.into(),
        };
        until("the balance can be read", async || self.client.call(&params).await.ok()).await.amount.0
    }

    pub async fn assert_balanced(&self) {
        let audit = until("there is an audit", async || self.client.call(&GetAudit {}).await.ok()).await;
        assert!(audit.balanced, "{audit:?}");
    }

    pub async fn govern(&self, chain: usize, action: Action) -> Receipt {
        let governors: Vec<_> =
            self.network.description().governors.iter().map(|path| keys::read(path).unwrap()).collect();
        ducat::setup::enact(&*self.chains[chain], &self.faucet(chain), &governors, action).await.unwrap()
    }

    pub async fn asset(&self, chain: usize, symbol: &str) -> AssetId {
        self.chains[chain]
            .snapshot()
            .await
            .unwrap()
            .assets
            .iter()
            .find(|asset| asset.symbol == symbol)
            .unwrap()
            .id
    }

    pub async fn route(&self, chain: usize, peer: usize, symbol: &str) -> Route {
        let (asset, routes) =
            (self.asset(chain, symbol).await, self.chains[chain].snapshot().await.unwrap().routes);
        routes.into_iter().find(|route| route.asset == asset && route.peer == self.chains[peer].id()).unwrap()
    }

    pub async fn set_terms(&self, chain: usize, peer: usize, symbol: &str, terms: RouteTerms) {
        self.govern(chain, Action::SetRoute { route: self.route(chain, peer, symbol).await.id, terms }).await;
    }

    /// A deposit of Alice's for Bob, of amount 0 so far.
    pub async fn deposit(&self, from: usize, to: usize, symbol: &str) -> Deposit {
        let (route, recipient) = (self.route(from, to, symbol).await.id, (&self.key("bob", to)).into());
        Deposit { destination: self.chains[to].id(), route, recipient, ..Deposit::default() }
    }

    /// Alice deposits the amounts 1 to `count` straight on her chain. Returns their sum.
    pub async fn flood(&self, from: usize, deposit: &Deposit, count: u64) -> u64 {
        let (chain, alice) = (&self.chains[from], &self.key("alice", from));
        let one = |amount| async move {
            chain.execute(alice, &Call::Deposit(Deposit { amount, ..deposit.clone() })).await.unwrap()
        };
        stream::iter(1..=count).map(one).buffer_unordered(128).count().await;
        count * (count + 1) / 2
    }

    /// Waits until `to` has consumed all that `from` has sent it.
    pub async fn drained(&self, from: usize, to: usize) {
        let (source, destination) = (&self.chains[from], &self.chains[to]);
        until("the lane is drained", async || {
            let sent = source.snapshot().await.ok()?.lane(&destination.id())?.outbound.count;
            (destination.snapshot().await.ok()?.lane(&source.id())?.inbound.cursor == sent).then_some(())
        })
        .await;
    }
}

pub fn kill(nodes: &[Node]) {
    nodes.iter().for_each(|node| node.process().kill().unwrap());
}

pub fn start(nodes: &[Node]) {
    for node in nodes {
        node.start(PROGRAM.as_ref()).unwrap();
    }
}
