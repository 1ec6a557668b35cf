//! Whether this node's folder and keys can do their jobs, and how its process stands.

use std::collections::BTreeSet;

use ducat_adapter::SigningKey;
use ducat_algorand::Address;
use ducat_api::amount;
use ducat_contracts::{Account, BlsSecret, Signer, SignerSet};
use ducat_node::admin::{self, AdminError, Request, State};
use ducat_node::{Config, keys};

use super::{Finding, Seen, Verdict, finding};
use crate::commands::govern::algorand;

/// In microALGO: enough for some full deliveries.
const LEAST_TO_SPEND: u64 = 1_000_000;

pub fn data(config: &Config) -> Verdict {
    let folder = config.data_dir.ancestors().find(|folder| folder.exists()).unwrap_or(".".as_ref());
    match tempfile::tempfile_in(folder) {
        Ok(_) => Ok(format!("{} can be written", config.data_dir.display())),
        Err(error) => Err(format!("cannot write in {}: {error}", folder.display())),
    }
}

/// Asks the running node, which should have the key `me`.
pub async fn process(config: &Config, me: Option<Account>) -> (Option<State>, Verdict) {
    let state = match admin::call(&config.data_dir, &Request::Status).await {
        Ok(state) => state,
        Err(AdminError::NotRunning(_)) => return (None, Ok("it is not running".into())),
        Err(error) => return (None, Err(error.to_string())),
    };
    // An observer's chains have no checks of their own, and just after a start it warns of none of them.
    let unheard = state.status.chains.iter().filter(|_| config.is_observer());
    let unheard =
        unheard.filter_map(|chain| Some(format!("cannot follow {}: {}", chain.id, chain.error.as_ref()?)));
    let problems = BTreeSet::from_iter(state.status.warnings.iter().cloned().chain(unheard));
    let verdict = match &Vec::from_iter(problems)[..] {
        _ if me.is_some_and(|me| me != state.key) => Err("it runs under another key; restart it".into()),
        [] => Ok(format!("release {} runs as process {}", state.release, state.pid)),
        problems => Err(problems.join("; ")),
    };
    (Some(state), verdict)
}

pub async fn examine(config: &Config, key: Option<&SigningKey>, seen: &[Seen<'_>]) -> Vec<Finding> {
    let mut findings = Vec::new();
    if let Some(guard) = &config.guard {
        let keys = guard
            .keys
            .iter()
            .map(|path| Ok(Account::from(&keys::read(path).map_err(|error| error.to_string())?)));
        let keys: Result<Vec<_>, String> = keys.collect();
        findings.extend(
            seen.iter().map(|it| {
                finding(&it.config.name, "guard", keys.clone().and_then(|keys| can_pause(&keys, it)))
            }),
        );
    }
    let Some(key) = key else { return findings };
    for it in seen {
        let (name, is_home) =
            (&it.config.name, config.relay.as_ref().is_some_and(|relay| relay.chain == it.config.name));
        let pays = is_home || config.guard.is_some();
        findings.extend(is_home.then(|| finding(name, "roster", roster(key, it))));
        if let Some(app) = algorand(it.config).ok().flatten().filter(|_| pays) {
            findings.push(finding(name, "balance", balance(&app, key).await));
            // Only another Algorand app takes the relayers' own signatures.
            let signs = seen.iter().any(|other| {
                other.config.kind == "algorand" && it.snapshot.lane(&other.snapshot.id).is_some()
            });
            findings.extend((is_home && signs).then(|| finding(name, "signers", signers(config, key, it))));
        }
    }
    findings
}

fn can_pause(keys: &[Account], seen: &Seen) -> Verdict {
    let governors = &seen.snapshot.governors;
    let held = governors.members.iter().filter(|member| keys.contains(&member.key));
    match held.map(|member| member.weight).fold(0, u64::saturating_add) {
        weight if weight >= governors.pause_weight || keys.contains(&governors.guardian) => {
            Ok("its keys can pause".into())
        }
        weight => Err(format!(
            "no key is the guardian's, and they weigh {weight} where {} pauses",
            governors.pause_weight
        )),
    }
}

fn roster(key: &SigningKey, seen: &Seen) -> Verdict {
    let roster = &seen.snapshot.roster;
    let total = roster.members.iter().map(|member| member.weight).fold(0, u64::saturating_add);
    match roster.position(&key.into()) {
        Some(index) => Ok(format!(
            "the key weighs {} of {total} in epoch {}",
            roster.members[index].weight, roster.epoch
        )),
        None => Err(format!(
            "the key is not among the relayers of epoch {}; see `ducat govern set-relayers`",
            roster.epoch
        )),
    }
}

async fn balance(app: &ducat_algorand_bridge::Algorand, key: &SigningKey) -> Verdict {
    let address = Address(Account::from(key).0);
    let account = app.algod().account(&address).await.map_err(|error| error.to_string())?;
    let spare = account.amount.saturating_sub(account.min_balance);
    let detail = format!("{address} can spend {} ALGO", amount::format(spare, 6));
    if spare >= LEAST_TO_SPEND { Ok(detail) } else { Err(format!("{detail}; give it at least 1 to spend")) }
}

fn signers(config: &Config, key: &SigningKey, seen: &Seen) -> Verdict {
    let signers = seen.snapshot.roster.members.iter().map(|member| {
        let own = (member.key == key.into()).then(|| BlsSecret::from_seed(key.as_bytes()).public());
        let known = own.or_else(|| config.peers.iter().find(|peer| peer.key == member.key.0)?.checkpoint_key);
        let missing = || format!("the public file of relayer {} is missing", hex::encode(member.key.0));
        Ok(Signer { key: known.ok_or_else(missing)?, weight: member.weight })
    });
    let set = SignerSet::try_from(signers.collect::<Result<Vec<_>, String>>()?)
        .map_err(|error| error.to_string())?;
    match set.commitment() == seen.snapshot.signers {
        true => Ok("the relayers' checkpoint keys are those that the app names".into()),
        false => Err("the relayers' checkpoint keys are not those that the app names".into()),
    }
}
