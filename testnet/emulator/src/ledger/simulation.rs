//! How a group may be run, and what came of it.

use ducat_algorand::AppliedTransaction;

use super::{Rejection, Resources};

/// Rules that a simulation may relax. The default relaxes none.
#[derive(Clone, Debug, Default)]
pub struct Options {
    pub allow_empty_signatures: bool,
    /// Lets programs touch what no transaction names, and reports it.
    pub allow_unnamed_resources: bool,
    /// Up to 2,048 logs and 64 KiB a call.
    pub allow_more_logging: bool,
    /// Added to the apps' budget, up to `MAX_EXTRA_BUDGET`.
    pub extra_budget: u64,
    /// Gives unsigned transactions the signer that they need.
    pub fix_signers: bool,
}

impl Options {
    pub(crate) const MAX_EXTRA_BUDGET: u64 = 320_000;
    pub(crate) const MORE_LOGS: usize = 2048;
    pub(crate) const MORE_LOG_BYTES: usize = 65_536;

    pub(super) fn bounded_extra_budget(&self) -> u64 {
        self.extra_budget.min(Self::MAX_EXTRA_BUDGET)
    }
}

/// The budget that one top-level transaction spent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Cost {
    /// Its inner calls included.
    pub app: u64,
    pub signature: u64,
}

/// What a group did. If it was refused, what it had done until then.
#[derive(Clone, Debug)]
pub struct Outcome {
    pub txns: Vec<AppliedTransaction>,
    pub costs: Vec<Cost>,
    /// The apps' budget as the node reports it, which counts one call for every inner group.
    pub budget_added: u64,
    pub unnamed: Resources,
    pub rejection: Option<Rejection>,
}
