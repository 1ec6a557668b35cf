use std::path::{Path, PathBuf};

use ducat_algorand::Algod;
use ducat_algorand_bridge::TOKEN_HEADER;
use ducat_api::amount;
use ducat_chains::{ChainConfig, NodeConfig};
use ducat_contracts::SignerSet;
use ducat_files::FileError;
use ducat_ledger::{Genesis, GenesisAsset};
use ducat_node::keys;
use serde_json::{Value, json};

use super::options::{GovernorFlags, Team, Weighted, now};
use crate::shell::{Failure, Outcome, Output};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create the bridge app on an Algorand network
    Algorand(Algorand),
    /// Write the genesis of a CometBFT chain that runs the ledger
    Cometbft(Cometbft),
}

#[derive(clap::Args)]
pub struct Algorand {
    /// What commands and the API will call the chain
    #[arg(long, default_value = "algorand", value_parser = name)]
    name: String,
    /// An algod
    #[arg(long, value_name = "URL")]
    node: String,
    /// The file with its token
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// The header that carries the token
    #[arg(long, value_name = "NAME", requires = "token_file")]
    token_header: Option<String>,
    /// Certificate authorities to trust as well as the public ones
    #[arg(long, value_name = "FILE")]
    ca_file: Option<PathBuf>,
    /// Pays about 2.3 ALGO, and keeps no power over the app
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// A relayer's public file. Repeat it for each
    #[arg(long, value_name = "FILE[=WEIGHT]", required = true)]
    relayer: Vec<Weighted>,
    #[command(flatten)]
    governors: GovernorFlags,
    /// Have ledgers follow the network's state proofs, of this many rounds each: 256 on the public ones
    #[arg(long, value_name = "ROUNDS", default_value_t = 0)]
    state_proof_interval: u32,
}

#[derive(clap::Args)]
pub struct Cometbft {
    /// What commands and the API will call the chain
    #[arg(long, default_value = "cometbft", value_parser = name)]
    name: String,
    /// Where one of its nodes will serve RPC
    #[arg(long, value_name = "URL", default_value = "http://127.0.0.1:26657")]
    node: String,
    /// The public file of a validator's key, with its voting power. Repeat it for each
    #[arg(long, value_name = "FILE[=WEIGHT]", required = true)]
    validator: Vec<Weighted>,
    /// A relayer's public file [default: the validators relay]
    #[arg(long, value_name = "FILE[=WEIGHT]")]
    relayer: Vec<Weighted>,
    #[command(flatten)]
    governors: GovernorFlags,
    /// A first balance. Assets are numbered from 1, in the order of their first mention
    #[arg(long, value_name = "SYMBOL:DECIMALS:ADDRESS:AMOUNT")]
    asset: Vec<String>,
    /// The genesis to write
    #[arg(long, value_name = "FILE", default_value = "genesis.json")]
    out: PathBuf,
}

fn name(text: &str) -> Result<String, &'static str> {
    let plain = text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
    if plain && (1..=32).contains(&text.len()) {
        Ok(text.into())
    } else {
        Err("a name has 1 to 32 letters, digits, `-`, `_` or `.`")
    }
}

pub async fn run(command: Command, output: Output) -> Outcome {
    let mut chain = match command {
        Command::Algorand(args) => algorand(args).await?,
        Command::Cometbft(args) => cometbft(args)?,
    };
    let contract = ducat_chains::connect(&chain)?.id();
    // The section goes to other operators, so it keeps no token, and no path of a URL, where one may hide.
    chain.nodes =
        chain.endpoints(TOKEN_HEADER)?.iter().map(|node| NodeConfig::new(node.to_string(), None)).collect();
    let text =
        format!("# Contract {contract}\n# Give `nodes` your own URLs and tokens.\n{}", section(&chain)?);
    output.print(&json!({ "contract": contract, "chain": chain, "section": text }), &text)
}

async fn algorand(args: Algorand) -> Outcome<ChainConfig> {
    let (relayers, (governors, _)) = (Team::relayers(&args.relayer)?, args.governors.read()?);
    let token = args
        .token_file
        .map(|path| ducat_files::read(&path, ducat_files::LONGEST_SECRET))
        .transpose()?
        .map(|text| text.trim().into());
    let node = NodeConfig {
        token_header: args.token_header,
        ca_file: args.ca_file,
        ..NodeConfig::new(args.node.trim(), token)
    };
    let unsettled = ChainConfig::new(&args.name, "algorand", vec![node], &json!({}))?;
    let http = ducat_http::Client::new(unsettled.endpoints(TOKEN_HEADER)?, Default::default());
    let (algod, key) = (Algod::over(http.map_err(Failure::usage)?), keys::read(&args.key)?);
    let mut settings =
        ducat_algorand_bridge::deploy(&algod, &key, &governors, &relayers.members(), &relayers.signers()?)
            .await?;
    settings.trust.state_proof_interval = args.state_proof_interval.into();
    Ok(ChainConfig::new(&args.name, "algorand", unsettled.nodes, &settings)?)
}

fn cometbft(args: Cometbft) -> Outcome<ChainConfig> {
    let time = now();
    let genesis = Genesis {
        // The time tells apart two chains of the same validators, which would take each other's transactions.
        network: format!("{}-{time}", args.name),
        validators: Team::read("--validator", &args.validator, SignerSet::MAX)?.validators(),
        relayers: Team::relayers(&args.relayer)?.members(),
        governors: args.governors.read()?.0,
        assets: assets(&args.asset)?,
        ..Genesis::default()
    };
    let document = ducat_cometbft::genesis::document(&genesis, time).map_err(Failure::usage)?;
    let settings = ducat_cometbft::client::Settings::new(&genesis, time);
    let chain =
        ChainConfig::new(&args.name, "cometbft", vec![NodeConfig::new(args.node.trim(), None)], &settings)?;
    ducat_chains::connect(&chain)?;
    ducat_files::create(&args.out, &document, 0o666)?;
    Ok(chain)
}

fn assets(flags: &[String]) -> Outcome<Vec<GenesisAsset>> {
    let mut assets = Vec::<GenesisAsset>::new();
    for flag in flags {
        let wrong = |why: &dyn ToString| Failure::usage(format!("--asset {flag:?}: {}", why.to_string()));
        let [symbol, decimals, address, units] = Vec::from_iter(flag.split(':').map(str::trim))[..] else {
            return Err(wrong(&"expected SYMBOL:DECIMALS:ADDRESS:AMOUNT"));
        };
        let decimals = decimals.parse().map_err(|_| wrong(&"an asset has 0 to 19 decimals"))?;
        let account = ducat_ledger::parse_address(address).map_err(|error| wrong(&error))?;
        let balance = (account, amount::parse(units, decimals).map_err(|error| wrong(&error))?);
        match assets.iter_mut().find(|asset| asset.symbol.eq_ignore_ascii_case(symbol)) {
            Some(asset) if asset.decimals != decimals => return Err(wrong(&"it had other decimals before")),
            Some(asset) => asset.balances.push(balance),
            None => assets.push(GenesisAsset { symbol: symbol.into(), decimals, balances: vec![balance] }),
        }
    }
    Ok(assets)
}

pub fn quoted(text: &str) -> String {
    toml::Value::from(text).to_string()
}

/// How a configuration, wherever it is, names the token in this file.
pub fn token_source(path: &Path) -> Outcome<String> {
    Ok(format!("file:{}", std::path::absolute(path).map_err(|error| FileError::new(path, error))?.display()))
}

/// A chain as TOML, with one line for each node and each setting.
pub fn section(chain: &ChainConfig) -> Outcome<String> {
    fn inline(value: &impl serde::Serialize) -> Outcome<toml::Value> {
        toml::Value::try_from(value).map_err(Failure::failed)
    }
    let mut text =
        format!("[[chains]]\nname = {}\nkind = {}\nnodes = [\n", quoted(&chain.name), quoted(&chain.kind));
    for node in &chain.nodes {
        text += &format!("  {},\n", inline(node)?);
    }
    text += "]\n\n[chains.settings]\n";
    for (key, value) in chain.settings.iter().filter(|(_, value)| **value != Value::Null) {
        let is_bare = key.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
        text += &format!("{} = {}\n", if is_bare { key.clone() } else { quoted(key) }, inline(value)?);
    }
    Ok(text)
}
