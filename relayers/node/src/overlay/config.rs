//! The `[overlay]` section.

use std::net::SocketAddr;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::TrustRoot;
use crate::config::{Config, check_address};

/// Puts the node in the overlay: as a publisher if it relays, and otherwise as an observer.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct OverlayConfig {
    pub listen: SocketAddr,
    /// `host:port` of members to enter through.
    pub seeds: Vec<String>,
    /// What `ducat trust-root` wrote. A relayer without one asks the nodes of its chains.
    pub trust_root: Option<PathBuf>,
    /// API nodes for the calls that an observer cannot answer, in place of the trust root's.
    pub gateways: Vec<String>,
    /// How much of each chain's history it keeps for its peers.
    pub history_mib: u32,
}

impl Default for OverlayConfig {
    fn default() -> Self {
        let (seeds, trust_root, gateways) = Default::default();
        Self { listen: ([127, 0, 0, 1], 7420).into(), seeds, trust_root, gateways, history_mib: 256 }
    }
}

impl OverlayConfig {
    /// The gateways that an observer uses: its own, or else those of its trust root.
    pub fn gateways_or<'a>(&'a self, root: &'a TrustRoot) -> &'a [String] {
        if self.gateways.is_empty() { &root.gateways } else { &self.gateways }
    }

    /// Says which key of the whole configuration does not fit this section, and why.
    pub(crate) fn check(&self, config: &Config) -> Result<(), (&'static str, String)> {
        self.seeds.iter().try_for_each(|seed| check_address(seed)).map_err(|why| ("overlay.seeds", why))?;
        self.gateways
            .iter()
            .try_for_each(|url| check_gateway(url))
            .map_err(|why| ("overlay.gateways", why))?;
        let others = [config.relay.as_ref().map(|it| it.listen), config.rpc.as_ref().map(|it| it.listen)];
        let observes = config.is_observer();
        let faults = [
            (self.history_mib == 0, "overlay.history_mib", "it is at least 1"),
            (
                self.listen.port() != 0 && others.contains(&Some(self.listen)),
                "overlay.listen",
                "the overlay needs a port of its own",
            ),
            (
                observes && self.trust_root.is_none(),
                "overlay",
                "an observer needs a `trust_root`, which `ducat trust-root` writes",
            ),
            (
                observes && self.seeds.is_empty(),
                "overlay",
                "an observer needs `seeds`, such as [\"HOST:7420\"]",
            ),
            (
                observes && !config.chains.is_empty(),
                "chains",
                "with [overlay] and no [relay] the node is an observer, which reads no chain",
            ),
            (observes && config.guard.is_some(), "guard", "an observer reaches no chain, so it cannot guard"),
            (
                observes && config.rpc.as_ref().is_some_and(|rpc| !rpc.transfers),
                "rpc.transfers",
                "an observer always keeps transfers",
            ),
        ];
        faults.into_iter().find(|fault| fault.0).map_or(Ok(()), |(_, key, why)| Err((key, why.into())))
    }
}

/// Checks the form of a gateway's URL.
pub fn check_gateway(url: &str) -> Result<(), String> {
    ducat_api::Client::new(url).map(drop).map_err(|error| format!("a gateway's URL is not usable: {error}"))
}
