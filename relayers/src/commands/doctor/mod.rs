//! `ducat doctor`: compares a configuration with the live chains and peers. It changes neither.

mod lanes;
mod node;
mod overlay;
mod peers;

use std::sync::Arc;
use std::time::Duration;

use ducat_adapter::{Chain, Check};
use ducat_contracts::Snapshot;
use ducat_node::config::ChainConfig;
use ducat_node::{Config, keys, transport};
use futures_util::future::join_all;
use serde::Serialize;
use serde_json::json;
use tokio::time::timeout;

use super::options::ConfigFile;
use crate::shell::{Outcome, Output, table};

const PATIENCE: Duration = Duration::from_secs(45);

/// What is well, or what is wrong and what to do.
type Verdict = Result<String, String>;

#[derive(Debug, Serialize)]
struct Finding {
    subject: String,
    name: String,
    ok: bool,
    detail: String,
}

fn finding(subject: &str, name: impl Into<String>, verdict: Verdict) -> Finding {
    Finding {
        subject: subject.into(),
        name: name.into(),
        ok: verdict.is_ok(),
        detail: verdict.unwrap_or_else(|problem| problem),
    }
}

/// A contract that answered.
struct Seen<'a> {
    config: &'a ChainConfig,
    chain: Arc<dyn Chain>,
    snapshot: Snapshot,
}

async fn snapshot(chain: &dyn Chain) -> Result<Snapshot, String> {
    let read = timeout(PATIENCE, chain.snapshot()).await.map_err(|_| "no node answers")?;
    read.map_err(|error| error.to_string())
}

async fn examine(config: &ChainConfig) -> Outcome<(Vec<Finding>, Option<Seen<'_>>)> {
    let chain = ducat_chains::connect(config)?;
    let (checks, snapshot) = tokio::join!(timeout(PATIENCE, chain.diagnose()), snapshot(&*chain));
    let mute = || vec![Check { name: "nodes".into(), ok: false, detail: "one does not answer".into() }];
    let mut findings = Vec::from_iter(
        checks.unwrap_or_else(|_| mute()).into_iter().map(|Check { name, ok, detail }| Finding {
            subject: config.name.clone(),
            name,
            ok,
            detail,
        }),
    );
    let read = snapshot.as_ref().map(|it| format!("read at height {}", it.height));
    findings.push(finding(&config.name, "contract", read.map_err(String::clone)));
    Ok((findings, snapshot.ok().map(|snapshot| Seen { config, chain, snapshot })))
}

/// A node with a key and chains of its own.
async fn examine_reader(config: &Config) -> Outcome<Vec<Finding>> {
    let key = keys::read(&config.key).map_err(|error| error.to_string());
    let shown = key.as_ref().map(|key| hex::encode(key.verifying_key()));
    let mut findings = vec![
        finding("node", "key", shown.map_err(String::clone)),
        finding("node", "data", node::data(config)),
    ];
    let rdma = config.relay.as_ref().and_then(transport::examine_rdma);
    findings.extend(rdma.map(|verdict| finding("node", "rdma", verdict)));
    let mut seen = Vec::new();
    for examined in join_all(config.chains.iter().map(examine)).await {
        let (found, contract) = examined?;
        findings.extend(found);
        seen.extend(contract);
    }
    // A lane moves while it is read. A source read after its destination is never behind it.
    let later = join_all(
        seen.iter().map(async |it| snapshot(&*it.chain).await.unwrap_or_else(|_| it.snapshot.clone())),
    )
    .await;
    for here in &seen {
        findings.extend(lanes::examine(&here.config.name, &here.snapshot, &later));
    }
    let key = key.ok();
    findings.extend(node::examine(config, key.as_ref(), &seen).await);
    findings.extend(peers::examine(config, key.as_ref().map(Into::into), &seen).await);
    Ok(findings)
}

async fn examine_observer(config: &Config) -> Vec<Finding> {
    let (_, process) = node::process(config, None).await;
    vec![finding("node", "data", node::data(config)), finding("node", "process", process)]
}

pub async fn run(file: ConfigFile, output: Output) -> Outcome {
    let config = file.load()?;
    let mut findings =
        if config.is_observer() { examine_observer(&config).await } else { examine_reader(&config).await? };
    findings.extend(overlay::examine(&config).await);

    let wrong = findings.iter().filter(|finding| !finding.ok).count();
    let rows = findings.iter().map(|it| {
        [if it.ok { "ok" } else { "WRONG" }.into(), it.subject.clone(), it.name.clone(), it.detail.clone()]
    });
    let verdict = if wrong == 0 {
        "All is well.".into()
    } else {
        format!("{wrong} of {} checks failed.", findings.len())
    };
    let text = table(["", "of", "check", "found"], rows) + &verdict;
    output.verdict(wrong == 0, &json!({ "healthy": wrong == 0, "checks": findings }), text)
}
