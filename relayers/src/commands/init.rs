use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use ducat_chains::{ChainConfig, NodeConfig};
use ducat_files::FileError;
use ducat_node::TrustRoot;
use ducat_node::config::{OverlayConfig, check_address};
use serde::Deserialize;
use serde_json::json;

use super::deploy::{quoted, section, token_source};
use super::options::ConfigFile;
use crate::shell::{Failure, Outcome, Output};

const TEMPLATE: &str = include_str!("init.toml");

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigFile,
    /// The bridge's name, which all its nodes share
    #[arg(long, default_value = "ducat")]
    network: String,
    /// A file with the section that `ducat deploy` printed. Repeat it for each chain
    #[arg(long, value_name = "FILE")]
    chain: Vec<PathBuf>,
    /// Your own node of a chain, in place of the section's. Repeat it for several
    #[arg(long, value_name = "CHAIN=URL", value_parser = assignment)]
    node: Vec<(String, String)>,
    /// The file with the token of those nodes
    #[arg(long, value_name = "CHAIN=FILE", value_parser = assignment)]
    token_file: Vec<(String, String)>,
    /// Relay for this chain
    #[arg(long, value_name = "CHAIN")]
    relay: Option<String>,
    /// Make it an observer, which starts from this file of `ducat trust-root`
    #[arg(long, value_name = "FILE", requires = "seed")]
    #[arg(conflicts_with_all = ["network", "chain", "node", "token_file", "relay"])]
    observe: Option<PathBuf>,
    /// A member of the overlay, through which the observer enters. Repeat it for several
    #[arg(long, value_name = "HOST:PORT", requires = "observe", value_parser = seed)]
    seed: Vec<String>,
    /// Where other nodes reach this one [default: 127.0.0.1:7400, and port 7420 for an observer]
    #[arg(long, value_name = "IP:PORT")]
    listen: Option<SocketAddr>,
    /// Where the API and the metrics are served
    #[arg(long, value_name = "IP:PORT", default_value = "127.0.0.1:7410")]
    rpc_listen: SocketAddr,
}

fn assignment(text: &str) -> Result<(String, String), &'static str> {
    let (chain, value) =
        text.split_once('=').filter(|(chain, _)| !chain.contains('/')).ok_or("it must start with CHAIN=")?;
    Ok((chain.trim().into(), value.trim().into()))
}

fn seed(text: &str) -> Result<String, String> {
    check_address(text.trim()).map(|()| text.trim().into())
}

fn read_section(path: &Path) -> Result<Vec<ChainConfig>, FileError> {
    #[derive(Deserialize)]
    struct Section {
        chains: Vec<ChainConfig>,
    }
    let section =
        ducat_files::Toml(&ducat_files::read(path, ducat_files::LONGEST_CONFIG)?).parse::<Section>();
    let unreadable = |problem| format!("it is not a section from `ducat deploy`: {problem}");
    section.map(|section| section.chains).map_err(|problem| FileError::new(path, unreadable(problem)))
}

pub fn run(args: Args, output: Output) -> Outcome {
    match &args.observe {
        Some(root) => observer(root, &args, output),
        None => reader(args, output),
    }
}

fn observer(root: &Path, args: &Args, output: Output) -> Outcome {
    let (network, path) = (TrustRoot::read_any(root)?.network, &args.config.path);
    // The file's paths start at its folder, and a relative one lets the two move together.
    let whole = |path: &Path| std::path::absolute(path).map_err(|error| FileError::new(path, error));
    let (root, folder) = (whole(root)?, whole(path)?.with_file_name(""));
    let root = root.strip_prefix(folder).unwrap_or(&root);
    let text = format!(
        include_str!("init_observer.toml"),
        network = quoted(&network),
        rpc_listen = args.rpc_listen,
        listen = args.listen.unwrap_or(OverlayConfig::default().listen),
        seeds = Vec::from_iter(args.seed.iter().map(|seed| quoted(seed))).join(", "),
        trust_root = quoted(&root.to_string_lossy()),
    );
    ducat_files::create(path, &text, 0o600)?;
    output.print(
        &json!({ "config": path }),
        format_args!("Wrote {}. Read it, and run `ducat doctor`.", path.display()),
    )
}

/// A node with a key and chains of its own.
fn reader(args: Args, output: Output) -> Outcome {
    let mut chains =
        args.chain.iter().map(|path| read_section(path)).collect::<Result<Vec<_>, _>>()?.concat();
    let mut named = args.node.iter().chain(&args.token_file).map(|(chain, _)| chain);
    if let Some(name) = named.find(|name| !chains.iter().any(|chain| chain.name.eq_ignore_ascii_case(name))) {
        return Err(Failure::usage(format!("no --chain file has a chain called {name:?}")));
    }
    for chain in &mut chains {
        let own = args.node.iter().filter(|(name, _)| chain.name.eq_ignore_ascii_case(name));
        let own = Vec::from_iter(own.map(|(_, url)| NodeConfig::new(url, None)));
        // A section comes from someone else, who must not choose where a secret goes or a file is written.
        let file = args.token_file.iter().find(|(name, _)| chain.name.eq_ignore_ascii_case(name));
        chain.settings.retain(|key, _| !key.ends_with("_file"));
        if !own.is_empty() {
            chain.nodes = own;
        } else if file.is_some() {
            return Err(Failure::usage(format!(
                "--token-file needs a --node {}=URL to send it to",
                chain.name
            )));
        }
        let token = file.map(|(_, path)| token_source(path.as_ref())).transpose()?;
        chain.nodes.iter_mut().for_each(|node| node.token = token.clone());
    }
    let sections = chains.iter().map(section).collect::<Outcome<Vec<_>>>()?;
    let relay = args.relay.as_deref().map_or("algorand", str::trim);
    let relay = chains
        .iter()
        .map(|chain| &*chain.name)
        .find(|name| name.eq_ignore_ascii_case(relay))
        .unwrap_or(relay);
    let text = TEMPLATE
        .replace("{off}", if args.relay.is_some() { "" } else { "# " })
        .replace("{listen}", &args.listen.unwrap_or(([127, 0, 0, 1], 7400).into()).to_string())
        .replace("{rpc_listen}", &args.rpc_listen.to_string())
        .replace("{relay}", &quoted(relay))
        .replace("{network}", &quoted(&args.network));

    let path = &args.config.path;
    let peers = path.with_file_name("peers");
    std::fs::create_dir_all(&peers).map_err(|error| FileError::new(&peers, error))?;
    // A node's URL may hold a key.
    ducat_files::create(path, &format!("{text}\n{}", sections.join("\n")), 0o600)?;
    let next = if chains.is_empty() { "Add the sections that `ducat deploy` prints" } else { "Read it" };
    output.print(
        &json!({ "config": path, "peers_dir": peers }),
        format_args!(
            "Wrote {}. {next}, put the other nodes' public files in {}, and run `ducat config check`.",
            path.display(),
            peers.display()
        ),
    )
}
