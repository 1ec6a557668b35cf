//! The files of a new chain on loopback, and a chain that runs inside one process.

use std::{
    fs,
    io::{self, Write},
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
};

use ducat_contracts::{Account, ChainId, Governors, Member, Validator};
use ducat_http::Endpoint;
use ducat_ledger::{Genesis, GenesisAsset, Ledger, Limits, Verifiers};
use ducat_pbft::{Key, PbftChain, Signer};
use ducat_process::free_address;
use ed25519_dalek::SigningKey;

use crate::{Config, Error, GenesisFile, Node, Peer, consensus::Parameters};

const GENESIS: &str = "genesis.json";
const CONFIG: &str = "replica.toml";

/// What a new chain should be like.
#[derive(Clone, Debug, Default)]
pub struct Spec {
    pub name: String,
    /// One for each replica. A replica of weight 0 follows the chain, and can be made a validator later.
    pub weights: Vec<u64>,
    pub governors: Governors,
    /// With none, the validators relay, each with its replica's key and weight.
    pub relayers: Vec<Member>,
    pub assets: Vec<GenesisAsset>,
    pub limits: Limits,
    pub parameters: Parameters,
}

/// A chain's files.
#[derive(Clone, Debug)]
pub struct Network {
    pub chain: ChainId,
    /// In the order of [`Spec::weights`].
    pub replicas: Vec<ReplicaFiles>,
}

/// One replica of a [`Network`].
#[derive(Clone, Debug)]
pub struct ReplicaFiles {
    /// For [`Args::config`](crate::Args::config).
    pub config: PathBuf,
    pub data: PathBuf,
    pub url: String,
    pub secret: SigningKey,
    /// At genesis.
    pub weight: u64,
}

impl ReplicaFiles {
    /// The name under which a [`Status`](ducat_pbft::api::Status) gives the primary.
    pub fn key(&self) -> Key {
        self.secret.key()
    }

    /// This replica as a validator of this weight, for a change of validators.
    pub fn validator(&self, weight: u64) -> Validator {
        ducat_ledger::validator(self.secret.as_bytes(), weight)
    }
}

/// Writes a genesis, and a key and a configuration for each replica, into `dir`.
///
/// Primaries take turns from the lightest validator up. So if the chain can lose any validator, it can lose its
/// first primary.
pub fn create(dir: &Path, spec: &Spec) -> Result<Network, Error> {
    if dir.join(GENESIS).exists() {
        return Err(Error::file(dir, "it already holds a chain"));
    }
    let seeds = spec.weights.iter().map(|_| random_seed()).collect::<Result<Vec<_>, _>>()?;
    let voting = seeds.iter().zip(&spec.weights).filter(|(_, weight)| **weight > 0);
    let mut validators: Vec<_> =
        voting.map(|(seed, weight)| ducat_ledger::validator(seed, *weight)).collect();
    let relayers = match spec.relayers.as_slice() {
        [] => validators
            .iter()
            .map(|validator| Member { key: validator.key, weight: validator.weight })
            .collect(),
        given => given.to_vec(),
    };
    validators.sort_by_key(|validator| validator.weight);
    let Spec { name: network, governors, assets, limits, parameters, .. } = spec.clone();
    let ledger = Genesis { network, validators, relayers, governors, assets, limits };
    let genesis = GenesisFile { version: GenesisFile::VERSION, consensus: parameters, ledger };
    genesis.check().map_err(Error::Spec)?;
    Ledger::new(&genesis.ledger, Verifiers::default()).map_err(|refusal| Error::Spec(refusal.0))?;

    let ports = seeds.iter().map(|_| Ok((free_address()?, free_address()?))).collect::<io::Result<Vec<_>>>();
    let ports = ports.map_err(Error::system)?;
    let peer = |index: usize| Peer {
        key: SigningKey::from_bytes(&seeds[index]).key(),
        address: ports[index].0.to_string(),
    };
    for (index, (seed, (listen, api))) in seeds.iter().zip(ports.iter().copied()).enumerate() {
        let config = Config {
            version: Config::VERSION,
            genesis: Path::new("..").join(GENESIS),
            key: "replica.key".into(),
            data: "data".into(),
            listen,
            api,
            mempool_bytes: Config::default_mempool_bytes(),
            receipt_bytes: Config::default_receipt_bytes(),
            peers: (0..seeds.len()).filter(|other| *other != index).map(peer).collect(),
        };
        let home = home(dir, index);
        fs::create_dir_all(&home).map_err(|error| Error::file(&home, error))?;
        write(&home.join(&config.key), &hex::encode(seed), 0o600)?;
        write(&home.join(CONFIG), toml::to_string(&config).map_err(Error::system)?.trim_end(), 0o644)?;
    }
    // Last, so that a directory with a genesis is complete.
    write(&dir.join(GENESIS), &serde_json::to_string(&genesis).map_err(Error::system)?, 0o644)?;
    Network::load(dir)
}

fn home(dir: &Path, index: usize) -> PathBuf {
    dir.join(format!("replica-{index}"))
}

fn write(path: &Path, text: &str, mode: u32) -> Result<(), Error> {
    let file = fs::File::options().write(true).create(true).truncate(true).mode(mode).open(path);
    file.and_then(|mut file| writeln!(file, "{text}").and_then(|()| file.sync_all()))
        .map_err(|error| Error::file(path, error))
}

fn random_seed() -> Result<[u8; 32], Error> {
    let mut bytes = [0; 32];
    getrandom::fill(&mut bytes).map_err(Error::system)?;
    Ok(bytes)
}

impl Network {
    /// Reads what [`create`] wrote.
    pub fn load(dir: &Path) -> Result<Self, Error> {
        let dir = std::path::absolute(dir).map_err(|error| Error::file(dir, error))?;
        let genesis = GenesisFile::load(&dir.join(GENESIS))?.ledger;
        let replica = |path: PathBuf| {
            let config = Config::load(&path)?;
            let secret = SigningKey::from_bytes(&config.seed()?);
            let validator =
                genesis.validators.iter().find(|validator| validator.key == Account::from(&secret));
            let weight = validator.map_or(0, |validator| validator.weight);
            Ok(ReplicaFiles {
                config: path,
                data: config.data,
                url: format!("http://{}", config.api),
                secret,
                weight,
            })
        };
        let configs = (0..).map(|index| home(&dir, index).join(CONFIG)).take_while(|path| path.exists());
        Ok(Self { chain: genesis.chain_id(), replicas: configs.map(replica).collect::<Result<_, Error>>()? })
    }

    pub fn urls(&self) -> Vec<String> {
        self.replicas.iter().map(|replica| replica.url.clone()).collect()
    }

    /// An adapter that uses all replicas.
    pub fn connect(&self) -> Result<PbftChain, Error> {
        ducat_pbft::connect(self.chain, self.urls().into_iter().map(Endpoint::new)).map_err(Error::system)
    }
}

/// Real replicas, with sockets and disks, on threads of this process. Dropping it stops them.
pub struct LocalNetwork {
    pub files: Network,
    nodes: Vec<Option<Node>>,
    verifiers: Verifiers,
}

impl LocalNetwork {
    /// Creates a chain in `dir`, and starts every replica.
    pub fn start(dir: &Path, spec: &Spec, verifiers: Verifiers) -> Result<Self, Error> {
        let files = create(dir, spec)?;
        let mut network = Self { nodes: files.replicas.iter().map(|_| None).collect(), files, verifiers };
        (0..network.nodes.len()).try_for_each(|index| network.restart(index))?;
        Ok(network)
    }

    /// Stops a replica. It tells its peers nothing.
    pub fn stop(&mut self, index: usize) -> Result<(), Error> {
        self.nodes[index].take().map_or(Ok(()), Node::stop)
    }

    /// Starts a replica from its disk, after stopping it if it runs.
    pub fn restart(&mut self, index: usize) -> Result<(), Error> {
        self.stop(index)?;
        let config = Config::load(&self.files.replicas[index].config)?;
        self.nodes[index] = Some(Node::start(config, self.verifiers.clone())?);
        Ok(())
    }
}
