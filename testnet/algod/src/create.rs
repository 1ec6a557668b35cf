//! Making a network's genesis, keys and settings.

use std::path::{Path, PathBuf};

use data_encoding::HEXLOWER;
use ducat_algorand::state_proof::DEFAULT_INTERVAL;
use ducat_algorand::{Address, Keypair, StakeTable, Voter, consensus};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::tools::{self, at, content, read_json, write_json};
use crate::{Config, Error};

const FORMAT: u32 = 1;
const GOAL_DIR: &str = "goal-network";
const NODE: &str = "node";
const FAUCET: &str = "faucet";

/// What we keep of a network. It is written last, so a directory without it holds no network yet.
#[derive(Serialize, Deserialize)]
pub(crate) struct Manifest {
    format: u32,
    /// Chosen at the first start and then kept, since relayers' configs name it.
    pub port: Option<u16>,
    pub token: String,
    pub admin_token: String,
    /// Mnemonics.
    pub faucet: String,
    pub voters: Vec<String>,
    pub key_rounds: u64,
    pub state_proof_interval: u64,
    pub genesis_table: StakeTable,
}

impl Manifest {
    pub fn path(dir: &Path) -> PathBuf {
        dir.join("algod-network.json")
    }

    pub fn load(dir: &Path) -> Result<Self, Error> {
        let path = Self::path(dir);
        let value: Value = read_json(&path)?;
        if value["format"] != FORMAT {
            return Err(content(
                &path,
                format!("its format is {}; this build reads {FORMAT}", value["format"]),
            ));
        }
        serde_json::from_value(value).map_err(|error| content(&path, error))
    }
}

/// The node's data directory.
pub(crate) fn data_dir(dir: &Path) -> PathBuf {
    dir.join(GOAL_DIR).join(NODE)
}

impl Config {
    fn check(&self) -> Result<(), Error> {
        let require = |holds: bool, rule| if holds { Ok(()) } else { Err(Error::Config(rule)) };
        let plain = self.name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
        require(
            plain && (1..=32).contains(&self.name.len()),
            "the name must be 1 to 32 letters, digits or dashes",
        )?;
        require(!self.voters.contains(&0), "a voter holds nothing")?;
        require(
            (1..100).contains(&self.voting_percent()),
            "the voters must hold from 1 to 99 percent together",
        )?;
        require(
            (100..=3000).contains(&self.round_time.as_millis()),
            "the round time must be from 0.1 to 3 seconds",
        )?;
        require((1000..1 << 24).contains(&self.key_rounds), "keys must last from 1000 to 16 million rounds")?;
        require(self.block_bytes.is_none_or(|bytes| bytes >= 1 << 15), "a block must hold at least 32 KiB")?;
        let interval = self.state_proof_interval.unwrap_or(DEFAULT_INTERVAL);
        require(
            (16..=DEFAULT_INTERVAL).contains(&interval),
            "the state-proof interval must be from 16 to 256",
        )
    }

    fn voting_percent(&self) -> u64 {
        self.voters.iter().map(|percent| u64::from(*percent)).sum()
    }

    fn template(&self) -> Value {
        let names: Vec<_> = (0..self.voters.len()).map(|at| format!("voter{at}")).collect();
        let voters = names
            .iter()
            .zip(&self.voters)
            .map(|(name, stake)| json!({"Name": name, "Stake": stake, "Online": true}));
        let faucet = json!({"Name": FAUCET, "Stake": 100 - self.voting_percent(), "Online": false});
        let held: Vec<_> =
            names.iter().map(|name| json!({"Name": name, "ParticipationOnly": true})).collect();
        json!({
            "Genesis": {
                "NetworkName": self.name,
                "LastPartKeyRound": self.key_rounds,
                "PartKeyDilution": self.key_rounds.isqrt(),
                // With no rewards, balances change only by transactions.
                "RewardsPoolBalance": 0,
                "Wallets": voters.chain([faucet]).collect::<Vec<_>>(),
            },
            "Nodes": [{"Name": NODE, "Wallets": held}],
        })
    }

    /// Changes only timing, the block size and the state-proof interval, so the version keeps its name.
    fn tune(&self, parameters: &mut Value) {
        let wait = self.round_time.as_nanos() as u64;
        parameters["AgreementFilterTimeoutPeriod0"] = wait.into();
        parameters["AgreementFilterTimeout"] = (2 * wait).into();
        parameters["DynamicFilterTimeout"] = false.into();
        if let Some(bytes) = self.block_bytes {
            parameters["MaxTxnBytesPerBlock"] = bytes.into();
        }
        if let Some(interval) = self.state_proof_interval {
            parameters["StateProofInterval"] = interval.into();
            parameters["StateProofVotersLookback"] = 2.into();
        }
        if !self.state_proofs {
            parameters["StateProofInterval"] = 0.into();
        }
    }

    /// Settings that keep the node to itself, and small.
    fn node_settings(&self) -> Value {
        json!({
            "DNSBootstrapID": "",
            "NetAddress": "",
            "EnableP2P": false,
            "EnableP2PHybridMode": false,
            "EnableDHTProviders": false,
            "EnableMetricReporting": false,
            "EnableProfiler": false,
            "TelemetryToLog": false,
            "EnableDeveloperAPI": true,
            "Archival": true,
            "CatchpointTracking": -1,
            "ProposalAssemblyTime": (self.round_time / 2).as_nanos() as u64,
            "BaseLoggerDebugLevel": 3,
            "LogSizeLimit": 16 << 20,
            "DisableLedgerLRUCache": true,
            "TxPoolSize": 20_000,
            "VerifiedTranscationsCacheSize": 20_000,
            "TxIncomingFilteringFlags": 0,
        })
    }
}

/// Makes a network in `dir`, without starting it.
pub(crate) async fn create(dir: &Path, config: &Config) -> Result<(), Error> {
    config.check()?;
    let protocols = tools::goal("protocols", &[]).await?;
    let (root, data, template) = (dir.join(GOAL_DIR), data_dir(dir), dir.join("goal-template.json"));
    std::fs::create_dir_all(dir).map_err(at(dir))?;
    if root.exists() {
        // Left by a creation that was interrupted. Once a node has run in it, it may hold a ledger.
        if data.join("algod.lock").exists() {
            return Err(content(&Manifest::path(dir), "it is missing, though a network has run here"));
        }
        std::fs::remove_dir_all(&root).map_err(at(&root))?;
    }
    write_json(&template, &config.template())?;
    let arguments =
        ["--noimportkeys".as_ref(), "-r".as_ref(), root.as_ref(), "-t".as_ref(), template.as_ref()];
    tools::goal("network create", &arguments).await?;

    let genesis_path = root.join("genesis.json");
    let genesis: Genesis = read_json(&genesis_path)?;
    let mut protocols: Value = serde_json::from_slice(&protocols).unwrap_or_default();
    let parameters = protocols.get_mut(&genesis.proto).filter(|_| consensus::is_known(&genesis.proto));
    let parameters = parameters.ok_or_else(|| Error::Version(genesis.proto.clone()))?;
    config.tune(parameters);
    write_json(&data.join("consensus.json"), &json!({&genesis.proto: parameters}))?;

    let mut settings: Value = read_json(&data.join("config.json"))?;
    if let (Value::Object(settings), Value::Object(ours)) = (&mut settings, config.node_settings()) {
        settings.extend(ours);
    }
    write_json(&data.join("config.json"), &settings)?;

    let key_of = |account: &Allocation| account_key(&root, account).map(|key| key.mnemonic());
    let faucet = genesis.alloc.iter().find(|account| account.comment == FAUCET);
    let mut voters: Vec<_> = genesis.alloc.iter().filter(|account| account.state["onl"] == 1).collect();
    voters.sort_by_key(|account| (account.comment.len(), &account.comment));
    let manifest = Manifest {
        format: FORMAT,
        port: None,
        token: new_token(&data.join("algod.token"))?,
        admin_token: new_token(&data.join("algod.admin.token"))?,
        faucet: key_of(faucet.ok_or_else(|| content(&genesis_path, "it has no faucet"))?)?,
        voters: voters.iter().copied().map(key_of).collect::<Result<_, _>>()?,
        key_rounds: config.key_rounds,
        state_proof_interval: config.state_proof_interval.unwrap_or(DEFAULT_INTERVAL),
        genesis_table: table(&voters, config.key_rounds).map_err(|error| content(&genesis_path, error))?,
    };
    write_json(&Manifest::path(dir), &manifest)
}

#[derive(Deserialize)]
struct Genesis {
    proto: String,
    alloc: Vec<Allocation>,
}

#[derive(Deserialize)]
struct Allocation {
    addr: Address,
    comment: String,
    state: Value,
}

fn table(accounts: &[&Allocation], last_round: u64) -> Result<StakeTable, Box<dyn std::error::Error>> {
    let voter = |Allocation { addr, state, .. }: &&Allocation| {
        serde_json::from_value(json!({
            "address": addr, "stake": state["algo"], "selection_key": state["sel"], "vote_key": state["vote"],
            "key_dilution": state["voteKD"], "vote_first": 0, "vote_last": state["voteLst"],
        }))
    };
    let voters: Vec<Voter> = accounts.iter().map(voter).collect::<Result<_, _>>()?;
    Ok(StakeTable::new(1, last_round, voters.iter().map(|voter| voter.stake).sum(), voters)?)
}

/// Finds an account's key in the SQLite file that goal keeps it in, as the 32 bytes before its address.
/// Asking goal would start a wallet daemon on a fixed port.
fn account_key(root: &Path, account: &Allocation) -> Result<Keypair, Error> {
    let path = root.join(format!("{}.rootkey", account.comment));
    let file = std::fs::read(&path).map_err(at(&path))?;
    let seeds = file.windows(64).filter(|pair| pair[32..] == account.addr.0).filter_map(<[u8]>::first_chunk);
    let key = seeds.map(|seed| Keypair::from_seed(*seed)).find(|key| key.address() == account.addr);
    key.ok_or_else(|| content(&path, "it does not hold the account's key"))
}

fn new_token(path: &Path) -> Result<String, Error> {
    let mut secret = [0; 32];
    getrandom::fill(&mut secret).map_err(|error| content(path, error))?;
    let token = HEXLOWER.encode(&secret);
    tools::write(path, token.as_bytes())?;
    Ok(token)
}
