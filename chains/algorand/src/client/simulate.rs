//! Running a group on a node without committing it.

use serde::Deserialize;

use super::{Algod, Error, Outcome};
use crate::msgpack::{MapBuilder, Opaque};
use crate::serde_text::base64;
use crate::{Address, SignedTransaction};

/// The rules that a simulation relaxes. The default relaxes none.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct SimulateOptions {
    pub allow_empty_signatures: bool,
    /// Lets programs use what the group does not name, and reports it.
    pub allow_unnamed_resources: bool,
    pub allow_more_logging: bool,
    pub extra_opcode_budget: u64,
}

/// What a group would do.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Simulation {
    /// The round on whose state the group ran.
    #[serde(skip)]
    pub last_round: u64,
    /// Why the group would fail, if it would.
    pub failure_message: Option<String>,
    /// The failing transaction's place in the group, then among inner transactions at each depth.
    #[serde(default)]
    pub failed_at: Vec<u64>,
    #[serde(default)]
    pub app_budget_consumed: u64,
    /// The fee that the group needs, in millionths of the minimum fee. Older nodes do not give it.
    pub group_usage: Option<u64>,
    /// What any transaction of the group may name.
    #[serde(default, rename = "unnamed-resources-accessed")]
    pub unnamed: Resources,
    #[serde(rename = "txn-results")]
    pub transactions: Vec<Simulated>,
}

/// What one transaction of a group would do.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Simulated {
    #[serde(rename = "txn-result")]
    pub outcome: Outcome,
    #[serde(default)]
    pub app_budget_consumed: u64,
    #[serde(default)]
    pub logic_sig_budget_consumed: u64,
    /// What this very transaction must name.
    #[serde(default, rename = "unnamed-resources-accessed")]
    pub unnamed: Resources,
}

/// What programs used without its being named.
#[derive(Debug, Clone, Default, PartialEq, Eq, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub struct Resources {
    pub accounts: Vec<Address>,
    pub assets: Vec<u64>,
    pub apps: Vec<u64>,
    pub boxes: Vec<BoxName>,
}

/// A box of an app.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
pub struct BoxName {
    pub app: u64,
    #[serde(with = "base64")]
    pub name: Vec<u8>,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
struct Reply {
    last_round: u64,
    txn_groups: [Simulation; 1],
}

impl Algod {
    /// Runs a group on the latest state. A program that fails is no error here, but a
    /// [`failure_message`](Simulation::failure_message).
    pub async fn simulate(
        &self,
        group: &[SignedTransaction],
        options: SimulateOptions,
    ) -> Result<Simulation, Error> {
        let body = MapBuilder::new()
            .put("txn-groups", &vec![Opaque(MapBuilder::new().put("txns", &group.to_vec()).finish())])
            .put("allow-empty-signatures", &options.allow_empty_signatures)
            .put("allow-unnamed-resources", &options.allow_unnamed_resources)
            .put("allow-more-logging", &options.allow_more_logging)
            .put("extra-opcode-budget", &options.extra_opcode_budget)
            .finish();
        let Reply { last_round, txn_groups: [simulation] } =
            self.post("/v2/transactions/simulate", "application/msgpack", body).await?;
        Ok(Simulation { last_round, ..simulation })
    }
}
