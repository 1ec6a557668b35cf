//! Puts a node together from its configuration.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use ducat_adapter::ChainError;
use ducat_files::FileError;
use ducat_net::mesh::{Mesh, MeshConfig, MeshError, Strangers};
use futures_util::FutureExt;
use tokio::net::TcpListener;
use tokio::sync::{Notify, watch};
use tokio::task::{JoinError, JoinSet};

use crate::bridge::{Bridge, Followed};
use crate::config::{ChainConfig, Config, OverlayConfig};
use crate::guard::Guard;
use crate::observer::{self, Gateways};
use crate::overlay::{Member, TrustRoot, publish};
use crate::peers::{CONTROL, Peers};
use crate::relay::Relayer;
use crate::store::{Store, StoreError};
use crate::{admin, follow, keys, metrics, progress, prune, rpc, status};

/// Why a node stopped.
#[derive(Debug, thiserror::Error)]
pub enum NodeError {
    /// A file that the configuration names cannot be used.
    #[error(transparent)]
    File(#[from] FileError),
    #[error("chain {0}: {1}")]
    Chain(String, ChainError),
    #[error("{0}")]
    Failed(String),
}

macro_rules! failures {
    ($($kind:ty),*) => {$(
        impl From<$kind> for NodeError {
            fn from(error: $kind) -> Self {
                Self::Failed(error.to_string())
            }
        }
    )*};
}
failures!(
    StoreError,
    MeshError,
    JoinError,
    ducat_net::link::LinkError,
    ducat_sequencer::Error,
    ducat_rdma::Error
);

type Tasks = JoinSet<Result<(), NodeError>>;

/// Runs a node until the future is dropped, its operator stops it, or it fails beyond its own repair.
/// Everything that it acknowledged is on disk by then, so it can be stopped at any moment.
pub async fn run(config: Config) -> Result<(), NodeError> {
    if let Some(overlay) = config.overlay.clone().filter(|_| config.is_observer()) {
        return observe(config, overlay).await;
    }
    let key = keys::read(&config.key)?;
    let guard_keys = config.guard.iter().flat_map(|guard| &guard.keys).map(|path| keys::read(path));
    let guard = Arc::new(Guard { payer: key.clone(), keys: guard_keys.collect::<Result<_, _>>()? });
    std::fs::create_dir_all(&config.data_dir).map_err(|error| FileError::new(&config.data_dir, error))?;

    let mut chains = Vec::new();
    for chain in &config.chains {
        chains.push(Arc::new(connect(chain)?));
    }
    let home = config
        .relay
        .as_ref()
        .and_then(|relay| chains.iter().find(|chain| chain.name == relay.chain))
        .cloned();
    let indexes = config.rpc.as_ref().is_some_and(|rpc| rpc.transfers);
    // A plain relayer reads its own chain alone. It asks the others only for their upkeep.
    let read: Vec<_> = match &home {
        Some(home) if !indexes && config.guard.is_none() => vec![home.clone()],
        _ => chains.clone(),
    };
    let indexed = BTreeSet::from_iter(read.iter().filter(|_| indexes).map(|chain| chain.id()));
    let store = Store::open(&config.data_dir.join("store.redb"), indexed)?;
    let bridge = Arc::new(Bridge { home: home.clone(), ..Bridge::new(&config.network, read, store) });

    let mut tasks = Tasks::new();
    let peers = join_mesh(&config, &key, &bridge, &mut tasks).await?;
    let stop = admin::serve(admin::Socket::bind(&config.data_dir)?, bridge.clone(), peers.clone());
    tasks.spawn(metrics::watch(bridge.clone(), peers.mesh.clone(), config.chains.clone()).map(Ok));
    for chain in &bridge.chains {
        tasks.spawn(progress::report(chain.clone()).map(Ok));
        tasks.spawn(follow::scan(bridge.clone(), chain.clone()).map(|ended| Ok(ended?)));
        tasks.spawn(follow::watch_contract(bridge.clone(), chain.clone()).map(|ended| Ok(ended?)));
        tasks.spawn(pin_relayers(peers.clone(), chain.clone()).map(Ok));
    }
    if indexes {
        tasks.spawn(status::mark_relayed(bridge.clone()).map(|ended| Ok(ended?)));
    }
    if bridge.chains.len() > 1 {
        tasks.spawn(guard.clone().watch(bridge.clone()).map(Ok));
    }
    serve(&config, &bridge, &mut tasks).await?;
    if let Some((home, relay)) = home.zip(config.relay.clone()) {
        let (member, overlay) = watch::channel(None);
        if let Some(section) = config.overlay.clone() {
            let given =
                section.trust_root.as_ref().map(|path| TrustRoot::read(path, &config.network)).transpose()?;
            let votes = (peers.mesh.clone(), peers.mesh.open(publish::CHANNEL)?);
            let (bridge, home, key, config) = (bridge.clone(), home.clone(), key.clone(), config.clone());
            tasks.spawn(async move {
                let root = match given {
                    Some(root) => root,
                    None => gather_root(&config, &bridge).await,
                };
                let meters = bridge.meters.overlay.get_or_init(Arc::default).clone();
                let (started, running) = Member::start(&section, &root, &config.data_dir, true, meters)?;
                member.send_replace(Some(started.clone()));
                tokio::try_join!(running, publish::run(bridge, home, started, votes, key)).map(drop)
            });
        }
        tasks.spawn(peers.clone().publish(bridge.clone()).map(Ok));
        let transport = crate::transport::Transport::start(&peers.mesh, &relay).await?;
        bridge.meters.transport.get_or_init(|| transport.clone());
        let relayer = Arc::new(Relayer {
            transport,
            bridge,
            home,
            peers,
            guard,
            key,
            pace: relay.pace(),
            data_dir: config.data_dir,
            overlay,
        });
        for source in chains.into_iter().filter(|chain| chain.name != relay.chain) {
            tasks.spawn(relayer.clone().keep(source).map(Ok));
        }
        tasks.spawn(relayer.run());
    }
    supervise(tasks, stop).await
}

/// Runs a node that is fed by the overlay alone.
async fn observe(config: Config, overlay: OverlayConfig) -> Result<(), NodeError> {
    let path =
        overlay.trust_root.as_deref().ok_or(NodeError::Failed("an observer needs a trust root".into()))?;
    let root = TrustRoot::read(path, &config.network)?;
    std::fs::create_dir_all(&config.data_dir).map_err(|error| FileError::new(&config.data_dir, error))?;
    let gateways = Arc::new(Gateways::new(overlay.gateways_or(&root))?);
    let chains = observer::chains(&root, &gateways)?;
    let store =
        Store::open(&config.data_dir.join("observed.redb"), chains.iter().map(|chain| chain.id()).collect())?;
    let bridge = Arc::new(Bridge { gateways: Some(gateways), ..Bridge::new(&config.network, chains, store) });

    let mut tasks = Tasks::new();
    let meters = bridge.meters.overlay.get_or_init(Arc::default).clone();
    let (member, running) = Member::start(&overlay, &root, &config.data_dir, false, meters)?;
    tasks.spawn(running);
    tasks.spawn(observer::run(bridge.clone(), member, root.time).map(|ended| Ok(ended?)));
    // Its key names it to nobody but its own operator.
    let key = keys::generate().map_err(|error| NodeError::Failed(error.to_string()))?;
    let peers = join_mesh(&config, &key, &bridge, &mut tasks).await?;
    let stop = admin::serve(admin::Socket::bind(&config.data_dir)?, bridge.clone(), peers);
    serve(&config, &bridge, &mut tasks).await?;
    supervise(tasks, stop).await
}

/// Keeps the store in bounds, and serves the API if there is to be one.
async fn serve(config: &Config, bridge: &Arc<Bridge>, tasks: &mut Tasks) -> Result<(), NodeError> {
    let keep_transfers = config.rpc.as_ref().map_or(0, |rpc| rpc.keep_transfers);
    tasks.spawn(prune::run(bridge.clone(), config.keep_messages, keep_transfers).map(|ended| Ok(ended?)));
    if let Some(rpc) = config.rpc.clone() {
        let listener = TcpListener::bind(rpc.listen).await;
        let (address, listener) = listener
            .and_then(|listener| Ok((listener.local_addr()?, listener)))
            .map_err(|error| NodeError::Failed(format!("cannot listen on {}: {error}", rpc.listen)))?;
        tracing::info!("serving the API on http://{address}");
        let failed = |error| NodeError::Failed(format!("cannot serve the API: {error}"));
        tasks.spawn(rpc::serve(bridge.clone(), listener, rpc).map(move |ended| ended.map_err(failed)));
    }
    Ok(())
}

async fn supervise(mut tasks: Tasks, stop: impl Future<Output = ()>) -> Result<(), NodeError> {
    tokio::select! {
        () = stop => return Ok(()),
        ended = tasks.join_next() => ended.transpose()?.transpose()?,
    };
    Err(NodeError::Failed("a task of the node ended unexpectedly".into()))
}

/// A relayer's trust root, from the nodes of its chains. Relaying does not wait for it.
async fn gather_root(config: &Config, bridge: &Bridge) -> TrustRoot {
    let mut failures = 0u32;
    loop {
        match TrustRoot::gather(&config.network, &config.chains).await {
            Ok(root) => {
                bridge.flag("overlay", None);
                return root;
            }
            Err(error) if failures >= 4 => {
                bridge.flag("overlay", Some(format!("cannot join the overlay: {error}")))
            }
            Err(_) => failures += 1,
        }
        tokio::time::sleep(ducat_lane::Pace::default().retry(failures)).await;
    }
}

fn connect(config: &ChainConfig) -> Result<Followed, NodeError> {
    let failed = |error| NodeError::Chain(config.name.clone(), error);
    Ok(Followed {
        name: config.name.clone(),
        kind: config.kind.clone(),
        chain: ducat_chains::connect(config).map_err(failed)?,
        wallet: ducat_chains::wallet(&config.kind).map_err(failed)?,
        view: watch::Sender::default(),
        stale: Notify::new(),
    })
}

/// A node that does not relay joins too, to hear how the relayers are doing.
async fn join_mesh(
    config: &Config,
    key: &ducat_adapter::SigningKey,
    bridge: &Arc<Bridge>,
    tasks: &mut Tasks,
) -> Result<Arc<Peers>, NodeError> {
    let mut terms = MeshConfig::new(config.network.clone(), key.clone());
    terms.strangers = config.relay.as_ref().map(|_| Strangers::on(CONTROL));
    terms.max_backoff = Duration::from_secs(1);
    let listen = config.relay.as_ref().map_or(([127, 0, 0, 1], 0).into(), |relay| relay.listen);
    let mesh = Mesh::bind(listen, terms).await?;
    if config.relay.is_some() {
        tracing::info!("listening for peers on {}", mesh.local_addr());
    }
    let inbox = mesh.open(CONTROL)?;
    let peers = Arc::new(Peers::new(mesh, config.peers.clone()));
    tasks.spawn(peers.clone().listen(bridge.clone(), inbox).map(Ok));
    Ok(peers)
}

/// Admits whoever a chain's contract names as its relayers.
async fn pin_relayers(peers: Arc<Peers>, chain: Arc<Followed>) {
    let (mut view, mut epoch) = (chain.view.subscribe(), None);
    while view.changed().await.is_ok() {
        if let Some(cluster) = chain.cluster().filter(|cluster| epoch != Some(cluster.roster().epoch)) {
            epoch = Some(cluster.roster().epoch);
            peers.pin(chain.id(), cluster.keys().copied());
        }
    }
}
