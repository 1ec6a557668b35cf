//! Whether a member of the overlay has a trust root, seeds that answer and, as an observer, gateways.

use ducat_api::{Client, GetInfo};
use ducat_node::{Config, TrustRoot, check_seed};
use futures_util::future::join_all;
use tokio::time::timeout;

use super::{Finding, PATIENCE, Verdict, finding};
use crate::commands::options::{Seconds, now};

pub async fn examine(config: &Config) -> Vec<Finding> {
    let Some(overlay) = &config.overlay else { return Vec::new() };
    let root = overlay.trust_root.as_ref().map(|path| TrustRoot::read(path, &config.network));
    let mut findings = Vec::from_iter(root.iter().map(|root| {
        finding("overlay", "trust root", root.as_ref().map(describe).map_err(ToString::to_string))
    }));
    let seeds = overlay.seeds.iter().map(async |seed| {
        let answers = check_seed(seed, &config.network).await;
        finding("seed", seed, answers.map(|()| "it answers, as a member of this network".into()))
    });
    findings.extend(join_all(seeds).await);
    if let Some(Ok(root)) = root.filter(|_| config.is_observer()) {
        // They go by number, since a URL may hold a key.
        let gateways = (1..).zip(overlay.gateways_or(&root)).map(async |(number, url): (usize, _)| {
            finding("gateway", number.to_string(), gateway(url, &root).await)
        });
        findings.extend(join_all(gateways).await);
    }
    findings
}

fn describe(root: &TrustRoot) -> String {
    let names = Vec::from_iter(root.chains.iter().map(|chain| chain.name.as_str()));
    format!("it has {}, as they were {} ago", names.join(", "), Seconds(now().saturating_sub(root.time)))
}

async fn gateway(url: &str, root: &TrustRoot) -> Verdict {
    let ask = async { Client::new(url)?.call(&GetInfo {}).await };
    let info = match timeout(PATIENCE, ask).await {
        Ok(Ok(info)) => info,
        Ok(Err(ducat_api::Error::Rpc { code, .. })) => return Err(format!("it answers with error {code}")),
        _ => return Err("no API answers there".into()),
    };
    // An observer names a chain to its gateway, so the names must agree as well as the contracts.
    let lacking = root.chains.iter().find(|chain| {
        let contract = chain.contract.id.to_string();
        !info.chains.iter().any(|it| it.id.eq_ignore_ascii_case(&chain.name) && it.contract == contract)
    });
    match lacking {
        Some(chain) => Err(format!("it does not serve the trust root's {} under that name", chain.name)),
        None => Ok("it serves the trust root's contracts".into()),
    }
}
