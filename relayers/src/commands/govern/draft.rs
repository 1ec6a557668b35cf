//! The actions on lanes, committees and the program, as flags.

use std::path::PathBuf;

use ducat_algorand_bridge::MAX_EVICTED;
use ducat_contracts::algorand::{APPROVAL, CLEAR};
use ducat_contracts::{Action, LaneState, LaneTerms, RouteId, SignerSet, Waiting};

use super::site::{Site, is_called};
use crate::commands::options::{GovernorFlags, Seconds, Team, Weighted};
use crate::setup::lane_from;
use crate::shell::{Failure, Outcome};

/// Flags that stand for an action.
pub trait Draft {
    /// The action, then any that must follow it. What the contract would surely refuse fails here,
    /// before anyone signs.
    async fn draft(self, site: &mut Site) -> Outcome<Vec<Action>>;
}

fn checked(terms: LaneTerms) -> Outcome<LaneTerms> {
    if terms.trust_period == 0 {
        Err(Failure::usage("--trust-period must be at least 1s"))
    } else {
        Ok(terms)
    }
}

#[derive(clap::Args)]
pub struct OpenLane {
    /// The other chain
    #[arg(long, value_name = "CHAIN")]
    peer: String,
    /// How long the lane stays trusted with no message. Give both ends the same
    #[arg(long, value_name = "TIME", default_value = "14d")]
    trust_period: Seconds,
    /// How many transfers can wait at once. On Algorand each costs 0.067 ALGO of storage
    #[arg(long, default_value_t = 64)]
    slots: u32,
}

impl Draft for OpenLane {
    async fn draft(self, site: &mut Site) -> Outcome<Vec<Action>> {
        let (config, peer) = site.peer(&self.peer)?;
        if site.snapshot.lane(&peer.id()).is_some() {
            return Err(Failure::failed(format!(
                "{} has a lane with {} already",
                site.own.name, config.name
            )));
        }
        let terms = checked(LaneTerms::new(self.trust_period.0, self.slots))?;
        Ok(vec![Action::OpenLane(lane_from(&*peer, &config.name, terms, !site.is_algorand()).await?)])
    }
}

#[derive(clap::Args)]
pub struct SetLane {
    /// The other chain
    #[arg(long, value_name = "CHAIN")]
    peer: String,
    /// How long the lane stays trusted with no message
    #[arg(long, value_name = "TIME", required_unless_present_any = ["slots", "postage"])]
    trust_period: Option<Seconds>,
    /// How many transfers can wait at once
    #[arg(long)]
    slots: Option<u32>,
    /// The asset in which messages with no asset pay its route's fees, or `none` to make them free
    #[arg(long, value_name = "ASSET")]
    postage: Option<String>,
}

impl Draft for SetLane {
    async fn draft(self, site: &mut Site) -> Outcome<Vec<Action>> {
        let lane = site.lane(&self.peer)?;
        let trust_period = self.trust_period.map_or(lane.terms.trust_period, |time| time.0);
        let postage = match self.postage.as_deref() {
            None => lane.terms.postage,
            Some(none) if is_called("none", none) => RouteId::NONE,
            Some(asset) => match site.route(&lane, asset)?.0 {
                route if route.terms.fee > 0 => route.id,
                _ => {
                    return Err(Failure::failed(
                        "that route has no fee, so messages would stay free; set its --fee first",
                    ));
                }
            },
        };
        let terms =
            checked(LaneTerms { trust_period, slots: self.slots.unwrap_or(lane.terms.slots), postage })?;
        Ok(vec![Action::SetLane { peer: lane.peer, terms }])
    }
}

pub fn state_name(state: LaneState) -> String {
    format!("{state:?}").to_lowercase()
}

#[derive(clap::Args)]
pub struct Pause {
    /// The other chain
    #[arg(long, value_name = "CHAIN")]
    peer: String,
}

impl Draft for Pause {
    async fn draft(self, site: &mut Site) -> Outcome<Vec<Action>> {
        let lane = site.lane(&self.peer)?;
        match lane.state {
            LaneState::Open => Ok(vec![Action::Pause { peer: lane.peer }]),
            state => Err(Failure::failed(format!("the lane is {} already", state_name(state)))),
        }
    }
}

#[derive(clap::Args)]
pub struct Resume {
    /// The other chain
    #[arg(long, value_name = "CHAIN")]
    peer: String,
}

impl Draft for Resume {
    async fn draft(self, site: &mut Site) -> Outcome<Vec<Action>> {
        let lane = site.lane(&self.peer)?;
        match lane.state {
            LaneState::Paused => Ok(vec![Action::Resume { peer: lane.peer }]),
            LaneState::Open => Err(Failure::failed("the lane is open already")),
            state => Err(Failure::failed(format!("the lane is {}; recover it first", state_name(state)))),
        }
    }
}

#[derive(clap::Args)]
pub struct Evict {
    /// The chain that sent the transfers
    #[arg(long, value_name = "CHAIN")]
    peer: String,
    /// Waiting transfers, by their numbers in the lane
    #[arg(long, value_name = "NUMBERS", value_delimiter = ',', required_unless_present = "dust")]
    waiting: Vec<u64>,
    /// Every waiting transfer that its route counts as dust, and every memo with no asset
    #[arg(long)]
    dust: bool,
}

impl Draft for Evict {
    async fn draft(self, site: &mut Site) -> Outcome<Vec<Action>> {
        let lane = site.lane(&self.peer)?;
        if lane.state != LaneState::Open {
            return Err(Failure::failed(format!("the lane is {}, and must be open", state_name(lane.state))));
        }
        let waiting = site.waiting(&lane, 0).await?;
        if let Some(seq) = self.waiting.iter().find(|seq| waiting.iter().all(|it| it.seq != **seq)) {
            return Err(Failure::failed(format!("transfer number {seq} is not waiting")));
        }
        let dust = |route| site.snapshot.route(route).map_or(0, |route| route.terms.dust);
        let is_meant =
            |it: &&Waiting| self.waiting.contains(&it.seq) || (self.dust && it.remaining <= dust(it.route));
        let seqs = Vec::from_iter(waiting.iter().filter(is_meant).map(|it| it.seq));
        if seqs.is_empty() {
            return Err(Failure::failed("no dust is waiting"));
        }
        let room = if site.is_algorand() { MAX_EVICTED } else { 4096 };
        Ok(seqs.chunks(room).map(|seqs| Action::Evict { peer: lane.peer, seqs: seqs.into() }).collect())
    }
}

#[derive(clap::Args)]
pub struct SetGovernors {
    #[command(flatten)]
    governors: GovernorFlags,
}

impl Draft for SetGovernors {
    async fn draft(self, site: &mut Site) -> Outcome<Vec<Action>> {
        let (governors, team) = self.governors.read()?;
        site.learn(&team);
        Ok(vec![Action::SetGovernors(governors)])
    }
}

#[derive(clap::Args)]
pub struct SetRelayers {
    /// A relayer's public file. Repeat it for each, those who stay included
    #[arg(long, value_name = "FILE[=WEIGHT]", required = true)]
    relayer: Vec<Weighted>,
}

impl Draft for SetRelayers {
    async fn draft(self, site: &mut Site) -> Outcome<Vec<Action>> {
        let team = Team::relayers(&self.relayer)?;
        site.learn(&team);
        let signers = if site.is_algorand() { team.signers()? } else { [0; 32] };
        Ok(vec![Action::SetRelayers { members: team.members(), signers }])
    }
}

#[derive(clap::Args)]
pub struct SetValidators {
    /// The public file of a validator's key. Repeat it for each, those who stay included
    #[arg(long, value_name = "FILE[=WEIGHT]", required = true)]
    validator: Vec<Weighted>,
    /// A relayer's public file [default: the validators relay]
    #[arg(long, value_name = "FILE[=WEIGHT]")]
    relayer: Vec<Weighted>,
}

impl Draft for SetValidators {
    async fn draft(self, site: &mut Site) -> Outcome<Vec<Action>> {
        if site.is_algorand() {
            return Err(Failure::usage("the Algorand app has no validators; use set-relayers"));
        }
        let validators = Team::read("--validator", &self.validator, SignerSet::MAX)?;
        let relayers = Team::relayers(&self.relayer)?;
        site.learn(&validators);
        site.learn(&relayers);
        Ok(vec![Action::SetValidators { validators: validators.validators(), relayers: relayers.members() }])
    }
}

#[derive(clap::Args)]
pub struct Upgrade {
    /// The compiled approval program [default: this release's]
    #[arg(long, value_name = "FILE")]
    approval: Option<PathBuf>,
    /// The compiled clear-state program [default: this release's]
    #[arg(long, value_name = "FILE")]
    clear: Option<PathBuf>,
}

impl Upgrade {
    pub fn programs(&self) -> Outcome<[Vec<u8>; 2]> {
        let read = |path: &Option<PathBuf>, own: &[u8]| {
            path.as_deref().map_or(Ok(own.to_vec()), |path| ducat_files::read_bytes(path, 1 << 16))
        };
        Ok([read(&self.approval, APPROVAL)?, read(&self.clear, CLEAR)?])
    }
}

impl Draft for Upgrade {
    async fn draft(self, site: &mut Site) -> Outcome<Vec<Action>> {
        if !site.is_algorand() {
            return Err(Failure::usage("a ledger is upgraded by its validators' software"));
        }
        let [approval, clear] = self.programs()?;
        Ok(vec![Action::Upgrade { program: Action::program_digest(&approval, &clear) }])
    }
}

#[derive(clap::Args)]
pub struct Cancel {
    /// The action's hash as `ducat govern show` lists it, or its first digits
    #[arg(long, value_name = "HASH")]
    action: String,
}

impl Draft for Cancel {
    async fn draft(self, site: &mut Site) -> Outcome<Vec<Action>> {
        let start = self.action.trim().to_lowercase();
        let mut found =
            site.snapshot.scheduled.iter().filter(|it| hex::encode(it.action).starts_with(&start));
        match (found.next(), found.next()) {
            (Some(only), None) if !start.is_empty() => Ok(vec![Action::Cancel { action: only.action }]),
            _ => Err(Failure::usage(format!(
                "{start:?} names no single scheduled action; see `ducat govern show`"
            ))),
        }
    }
}
