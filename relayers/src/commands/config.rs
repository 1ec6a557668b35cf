use ducat_node::{Config, TrustRoot, keys};
use serde_json::json;

use super::options::ConfigFile;
use crate::shell::{Outcome, Output};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Check a configuration and the files that it names, without asking any node
    Check(ConfigFile),
}

pub fn run(Command::Check(file): Command, output: Output) -> Outcome {
    let config = file.load()?;
    let guard_keys = config.guard.iter().flat_map(|guard| &guard.keys);
    let key = (!config.is_observer()).then_some(&config.key);
    let root = config.overlay.as_ref().and_then(|overlay| overlay.trust_root.as_ref());
    let root = root.map(|path| TrustRoot::read(path, &config.network)).transpose()?;
    key.into_iter().chain(guard_keys).try_for_each(|path| keys::check(path))?;

    let observed = root.iter().filter(|_| config.is_observer()).flat_map(|root| &root.chains);
    let names = config.chains.iter().map(|chain| &chain.name).chain(observed.map(|chain| &chain.name));
    let (chains, warnings) = (Vec::from_iter(names.map(String::as_str)), warnings(&config, root.as_ref()));
    let relays = config.relay.as_ref().map(|relay| &relay.chain);
    let role = match config.overlay.as_ref().filter(|_| config.is_observer()) {
        Some(overlay) => format!("It is an observer. Seeds: {}.", overlay.seeds.len()),
        None => format!("Relays for: {}. Peers: {}.", relays.map_or("none", |it| it), config.peers.len()),
    };
    let text = format!(
        "{}The configuration is valid. Network: {}. Chains: {}. {role}",
        String::from_iter(warnings.iter().map(|warning| format!("warning: {warning}\n"))),
        config.network,
        chains.join(", "),
    );
    let value = json!({
        "valid": true, "network": config.network, "chains": chains, "relays": relays,
        "observer": config.is_observer(), "peers": config.peers.len(), "warnings": warnings,
    });
    output.print(&value, text)
}

/// What is allowed, and seldom meant.
fn warnings(config: &Config, root: Option<&TrustRoot>) -> Vec<&'static str> {
    let (relay, rpc) = (config.relay.as_ref(), config.rpc.as_ref());
    let observer = config.overlay.as_ref().zip(root).filter(|_| config.is_observer());
    let doubts = [
        (observer.is_some() && rpc.is_none(), "with no [rpc], this observer only passes on what it hears"),
        (
            rpc.is_some() && observer.is_some_and(|(overlay, root)| overlay.gateways_or(root).is_empty()),
            "with no gateway, this observer takes no submissions and gives no balances",
        ),
        (
            config.overlay.as_ref().is_some_and(|overlay| overlay.listen.ip().is_loopback()),
            "overlay.listen is on loopback, which other machines cannot reach",
        ),
        (
            relay.is_none() && rpc.is_none() && config.guard.is_none() && config.overlay.is_none(),
            "with no [relay], [rpc] or [guard], the node does nothing",
        ),
        (
            relay.is_some() && config.peers.iter().all(|peer| peer.address.is_none()),
            "no peer has an address, so this relayer must wait for the others to dial it",
        ),
        (
            relay.is_some_and(|relay| relay.listen.ip().is_loopback()),
            "relay.listen is on loopback, which other machines cannot reach",
        ),
        (
            rpc.is_some_and(|rpc| !rpc.listen.ip().is_loopback()),
            "rpc.listen serves other machines, /metrics included, with no TLS",
        ),
    ];
    doubts.into_iter().filter_map(|(applies, warning)| applies.then_some(warning)).collect()
}
