//! From a file to a checked [`Config`], with its paths, secrets and peers filled in.

use std::collections::BTreeSet;
use std::path::Path;

use ducat_files::FileError;
use ducat_files::{LONGEST_CONFIG, LONGEST_SECRET, Toml, suggest};
use serde_json::Value;

use super::{ChainConfig, Config, PeerConfig, VERSION};
use crate::identity::Identity;

const MOST_CHAINS: usize = 64;

impl Config {
    /// Reads and checks a file. It asks no node, and opens no key.
    pub fn load(path: &Path) -> Result<Self, FileError> {
        let text = ducat_files::read(path, LONGEST_CONFIG)?;
        let folder = path.parent().unwrap_or(Path::new(""));
        let mut config = Self::parse(Toml(&text), folder).map_err(|problem| FileError::new(path, problem))?;
        for peer in config.peers_dir.as_deref().map(Identity::read_folder).transpose()?.unwrap_or_default() {
            // What the configuration itself says of a peer wins, such as an address inside a VPN.
            match config.peers.iter_mut().find(|known| known.key == peer.key.0) {
                Some(known) => {
                    let address = known.address.take().or(peer.address.clone());
                    *known = PeerConfig { address, ..peer.into() };
                }
                None => config.peers.push(peer.into()),
            }
        }
        Ok(config)
    }

    fn parse(source: Toml, folder: &Path) -> Result<Self, String> {
        let mut config: Self = source.versioned(VERSION)?;
        for (key, count, most) in [
            ("chains", config.chains.len(), MOST_CHAINS),
            ("peers", config.peers.len(), Identity::MOST_PEERS),
        ] {
            if count > most {
                return Err(source.at(key, format!("it lists {count} {key}, and {most} is the most")));
            }
        }

        if config.key.as_os_str().is_empty() && !config.is_observer() {
            return Err("missing field `key`, the file that `ducat keys` makes".into());
        }
        // Joined to the folder, an empty path would put the store among the operator's own files.
        if config.data_dir.as_os_str().is_empty() {
            return Err(source.at("data_dir", "`data_dir` is empty; name a folder, such as \"data\""));
        }
        let trust_root = config.overlay.iter_mut().flat_map(|overlay| &mut overlay.trust_root);
        trust_root.for_each(|path| *path = folder.join(&*path));
        let guard_keys = config.guard.iter_mut().flat_map(|guard| &mut guard.keys);
        for path in
            [&mut config.data_dir, &mut config.key].into_iter().chain(&mut config.peers_dir).chain(guard_keys)
        {
            *path = folder.join(&*path);
        }
        for (index, chain) in config.chains.iter_mut().enumerate() {
            complete(chain, folder, &config.data_dir)
                .and_then(|()| check_chain(chain))
                .map_err(|(key, problem)| source.at(&format!("chains.{index}.{key}"), problem))?;
        }
        config.check(source).map(|()| config)
    }

    fn check(&self, source: Toml) -> Result<(), String> {
        if !(1..=255).contains(&self.network.len()) || self.network.trim() != self.network {
            return Err(source.at("network", "the network's name has 1 to 255 bytes, and no space around it"));
        }
        let mut names = BTreeSet::new();
        if let Some(index) = self.chains.iter().position(|chain| !names.insert(chain.name.to_lowercase())) {
            let problem = format!("two chains are called {:?}", self.chains[index].name);
            return Err(source.at(&format!("chains.{index}.name"), problem));
        }
        if let Some(overlay) = &self.overlay {
            overlay.check(self).map_err(|(key, problem)| source.at(key, problem))?;
        }
        if names.is_empty() && !self.is_observer() {
            return Err("it names no chain; add the [[chains]] section that `ducat deploy` printed".into());
        }
        let names = || self.chains.iter().map(|chain| chain.name.as_str());
        if let Some(relay) = self.relay.as_ref().filter(|relay| !names().any(|name| name == relay.chain)) {
            let hint =
                ducat_files::closest(&relay.chain, names()).map(|meant| format!("; did you mean {meant:?}?"));
            let problem =
                format!("no [[chains]] section is called {:?}{}", relay.chain, hint.unwrap_or_default());
            return Err(source.at("relay.chain", problem));
        }
        if let Some((relay, rpc)) = self.relay.as_ref().zip(self.rpc.as_ref())
            && relay.listen == rpc.listen
            && rpc.listen.port() != 0
        {
            return Err(source.at("rpc.listen", "the API and the relayer need a port each"));
        }
        self.relay.iter().try_for_each(|relay| {
            crate::transport::check(relay).map_err(|(key, problem)| source.at(key, problem))
        })?;
        let mut keys = BTreeSet::new();
        for (index, peer) in self.peers.iter().enumerate() {
            let checked =
                if keys.insert(peer.key) { peer.check() } else { Err("this peer is listed twice".into()) };
            checked.map_err(|problem| source.at(&format!("peers.{index}.key"), problem))?;
        }
        Ok(())
    }
}

/// Where in a chain's section a problem is, and what it is.
type Fault = (String, String);

/// Fetches a chain's secrets, and resolves its paths.
fn complete(chain: &mut ChainConfig, folder: &Path, data_dir: &Path) -> Result<(), Fault> {
    for (index, node) in chain.nodes.iter_mut().enumerate() {
        for (key, value) in [("url", Some(&mut node.url)), ("token", node.token.as_mut())] {
            let Some(value) = value else { continue };
            *value = reveal(value, folder).map_err(|problem| (format!("nodes.{index}.{key}"), problem))?;
        }
        node.ca_file = node.ca_file.take().map(|path| folder.join(path));
    }
    let as_text = |path: std::path::PathBuf| path.to_string_lossy().into_owned();
    for (key, value) in &mut chain.settings {
        if let (true, Value::String(path)) = (key.ends_with("_file"), value) {
            *path = as_text(folder.join(&*path));
        }
    }
    // Without one, a light client could not start again once the genesis is older than its trust.
    if chain.kind == "cometbft" {
        let usual = data_dir.join("pins").join(format!("{}.json", chain.name));
        chain.settings.entry("pin_file").or_insert_with(|| as_text(usual).into());
    }
    Ok(())
}

/// A value as written, or the one that `env:NAME` or `file:PATH` points to.
fn reveal(value: &str, folder: &Path) -> Result<String, String> {
    let secret = match value.trim().split_once(':') {
        Some(("env", name)) => {
            std::env::var(name).map_err(|error| format!("cannot read ${name}: {error}"))?
        }
        Some(("file", path)) => {
            ducat_files::read(&folder.join(path), LONGEST_SECRET).map_err(|error| error.to_string())?
        }
        _ => return Ok(value.trim().into()),
    };
    match secret.trim() {
        "" => Err(format!("{} is empty", value.trim())),
        secret => Ok(secret.into()),
    }
}

fn check_chain(chain: &ChainConfig) -> Result<(), Fault> {
    let fault = |chain: &ChainConfig| ducat_chains::connect(chain).err().map(|error| error.to_string());
    let Some(problem) = fault(chain) else { return Ok(()) };
    if ducat_chains::wallet(&chain.kind).is_err() {
        return Err(("kind".into(), problem));
    }
    // The kind's errors carry no place, so the culprit is the setting without which the error changes.
    let is_culprit = |key: &&String| {
        let mut without = chain.clone();
        without.settings.remove(*key);
        fault(&without).is_none_or(|other| other != problem)
    };
    let node = (1..=chain.nodes.len()).find(|number| problem.contains(&format!(": node {number}: ")));
    let place = match (problem.contains(": settings: "), node) {
        (true, _) if problem.contains("missing field") => "settings".into(),
        (true, _) => format!("settings.{}", chain.settings.keys().find(is_culprit).map_or("", |key| key)),
        (_, Some(number)) => format!("nodes.{}.url", number - 1),
        _ => "name".into(),
    };
    Err((place, suggest(&problem)))
}
