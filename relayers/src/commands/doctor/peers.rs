//! Whether the peers can be reached.
//!
//! A second connection under the node's own key would replace the running node's. So the doctor
//! dials under a key of its own, as a stranger, and asks the running node how its connections are.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use ducat_contracts::Account;
use ducat_net::mesh::{Event, Mesh, MeshConfig, PeerKey};
use ducat_node::{Config, keys};
use tokio::time::{Instant, timeout};

use super::{Finding, Seen, finding, node};

const PATIENCE: Duration = Duration::from_secs(15);
/// The channel on which relayers hear strangers.
const CONTROL: u16 = 0;

pub async fn examine(config: &Config, me: Option<Account>, seen: &[Seen<'_>]) -> Vec<Finding> {
    let (state, verdict) = node::process(config, me).await;
    let mut findings = vec![finding("node", "process", verdict)];

    let mut wanted = BTreeMap::new();
    if let Some(home) =
        seen.iter().find(|it| config.relay.as_ref().is_some_and(|relay| relay.chain == it.config.name))
    {
        let linked = seen
            .iter()
            .filter(|it| it.snapshot.id == home.snapshot.id || home.snapshot.lane(&it.snapshot.id).is_some());
        wanted.extend(linked.flat_map(|it| &it.snapshot.roster.members).map(|member| (member.key, None)));
    }
    wanted.extend(
        config.peers.iter().filter_map(|peer| Some((Account(peer.key), Some(peer.address.clone()?)))),
    );
    wanted.retain(|key, _| Some(*key) != me);

    let connected = BTreeSet::from_iter(
        state.iter().flat_map(|state| &state.peers).filter(|peer| peer.connected).map(|peer| peer.key),
    );
    let unproven = wanted.iter().filter(|(key, _)| !connected.contains(key));
    let mut dialled =
        dial(config, unproven.filter_map(|(key, address)| Some((*key, address.clone()?))).collect()).await;
    findings.extend(wanted.iter().map(|(key, address)| {
        let at = address.as_deref().unwrap_or_default();
        let verdict = match (dialled.remove(key), state.is_some()) {
            _ if connected.contains(key) => Ok("connected to the running node".into()),
            (Some(Ok(())), false) => Ok(format!("{at} answers, with the right key, network and version")),
            (Some(Ok(())), true) => Err(format!(
                "{at} answers, and is not connected to the running node; each needs the other's public file"
            )),
            (Some(Err(error)), _) => Err(format!("{at}: {error}")),
            (None, _) => {
                Err("this relayer is not connected, and has no address; put its public file in peers_dir"
                    .into())
            }
        };
        finding("peer", hex::encode(&key.0[..4]), verdict)
    }));
    findings
}

async fn dial(config: &Config, peers: Vec<(Account, String)>) -> BTreeMap<Account, Result<(), String>> {
    let all =
        |problem: String| BTreeMap::from_iter(peers.iter().map(|(key, _)| (*key, Err(problem.clone()))));
    let start = async {
        let terms =
            MeshConfig::new(config.network.clone(), keys::generate().map_err(|error| error.to_string())?);
        let mesh = Mesh::bind(([127, 0, 0, 1], 0).into(), terms).await.map_err(|error| error.to_string())?;
        Ok((mesh.open(CONTROL).map_err(|error| error.to_string())?, mesh))
    };
    let (mut inbox, mesh) = match start.await {
        Ok(started) => started,
        Err(problem) => return all(problem),
    };
    mesh.set_peers(peers.iter().map(|(key, address)| (PeerKey(key.0), Some(address.clone()))));
    let (mut results, deadline) = (BTreeMap::new(), Instant::now() + PATIENCE);
    while results.len() < peers.len() && Instant::now() < deadline {
        if let Ok(Some(Event::Up(key))) = timeout(Duration::from_millis(50), inbox.recv()).await {
            results.insert(Account(key.0), Ok(()));
        }
        for peer in mesh.peers() {
            if let Some(error) = peer.last_error {
                results.entry(Account(peer.key.0)).or_insert(Err(error));
            }
        }
    }
    mesh.close().await;
    all("it does not answer".into()).into_iter().chain(results).collect()
}
