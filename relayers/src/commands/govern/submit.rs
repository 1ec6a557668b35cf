//! Sending a proposal: to be done, to be scheduled, or to be done now that it is due.

use std::path::PathBuf;
use std::time::Duration;

use ducat_adapter::{ChainError, Receipt, SigningKey};
use ducat_api::Units;
use ducat_contracts::{Action, Call, Event, Proposal, RouteAsset, RouteSpec};
use ducat_node::keys;
use tokio::time::sleep;

use super::describe::locking_route;
use super::draft::Upgrade;
use super::file::{Document, Report, Status};
use super::recovery;
use super::site::{Site, algorand, chain_with_id};
use crate::commands::options::{ConfigFile, Seconds, now};
use crate::shell::{self, Failure, Outcome, Output};

/// For how many seconds a chain's clock may lag behind this machine's before `--wait` gives up.
const CLOCK_LAG: u64 = 120;
const RETRY: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub struct Sending {
    /// The key that pays the chain's fees and the storage [default: the configuration's]
    #[arg(long, value_name = "FILE")]
    payer: Option<PathBuf>,
    /// Say what would happen, and send nothing
    #[arg(long)]
    pub dry_run: bool,
    /// Do a recovery although other actions are scheduled, none of which is a void of its lane
    #[arg(long)]
    despite_scheduled: bool,
    /// Do a recovery although the drafted voids of forged credits were not done
    #[arg(long)]
    despite_credits: bool,
}

#[derive(clap::Args)]
pub struct Args {
    proposal: PathBuf,
    #[command(flatten)]
    config: ConfigFile,
    #[command(flatten)]
    sending: Sending,
    /// Wait until a delayed action is due, and do it
    #[arg(long, conflicts_with = "dry_run")]
    wait: bool,
    #[command(flatten)]
    programs: Upgrade,
}

pub async fn run(args: Args, output: Output) -> Outcome {
    let (document, config) = (Document::read(&args.proposal)?, args.config.load_with_chains()?);
    let name = chain_with_id(&config, &document.contract)?.name.clone();
    let mut site = Site::named(config, &name).await?;
    let programs = Some(&args.programs);
    let report = if args.wait && document.proposal.action.is_delayed() {
        let due = match due(&site, &document.proposal.action) {
            Some(due) => due,
            None => send(&mut site, &document, &args.sending, programs).await?.due.unwrap_or(0),
        };
        loop {
            wait_for(&mut site, &document.proposal.action, due).await?;
            // A contract judges by a past block's time, so only trying tells whether the time has come.
            let in_time = now() <= due.saturating_add(CLOCK_LAG);
            match send(&mut site, &document, &args.sending, programs).await {
                Err(Failure::Failed(why)) if in_time && is_early(&why) => sleep(RETRY).await,
                outcome => break outcome?,
            }
        }
    } else {
        send(&mut site, &document, &args.sending, programs).await?
    };
    output.print(&report, &report)
}

/// Both contracts' refusals of an action before its time, and no other, say "due".
fn is_early(failure: &str) -> bool {
    failure.starts_with("refused") && failure.contains(" due ")
}

fn due(site: &Site, action: &Action) -> Option<u64> {
    site.snapshot.scheduled.iter().find(|it| it.action == action.digest()).map(|it| it.due)
}

/// Waits until the action is scheduled, and the chain's clock or this machine's has reached `time`.
async fn wait_for(site: &mut Site, action: &Action, time: u64) -> Outcome {
    let spinner = shell::spinner();
    loop {
        site.snapshot = site.chain.snapshot().await?;
        let left = time.saturating_sub(site.snapshot.time.max(now()));
        if (left == 0 && due(site, action).is_some()) || now() > time.saturating_add(CLOCK_LAG) {
            spinner.finish_and_clear();
            return Ok(());
        }
        spinner.set_message(format!("due in {}", Seconds(left)));
        sleep(Duration::from_millis(left.saturating_mul(500).clamp(250, 60_000))).await;
    }
}

pub async fn send(
    site: &mut Site,
    document: &Document,
    how: &Sending,
    programs: Option<&Upgrade>,
) -> Outcome<Report> {
    let mut document = Document { governors: site.snapshot.governors.clone(), ..document.clone() };
    let mut approvals = std::mem::take(&mut document.proposal.approvals);
    approvals.retain(|approval| document.counts(&approval.key));
    document.proposal.approvals = approvals;
    let (mut report, Proposal { nonce, action, .. }) = (document.report(), &document.proposal);

    let (next, due) = (site.snapshot.nonce, due(site, action));
    let refusal = match due {
        Some(due) => {
            let left = due.saturating_sub(site.snapshot.time.max(now()));
            (left > 0).then(|| {
                format!(
                    "the action is scheduled, and due in {}; submit it then, or add --wait",
                    Seconds(left)
                )
            })
        }
        None if *nonce < next => Some(format!(
            "the proposal has nonce {nonce}, and {next} is next: it was done or cancelled, or another took its place"
        )),
        None if *nonce > next => {
            Some(format!("the proposal has nonce {nonce}; submit the one with nonce {next} first"))
        }
        None => (!report.approved).then(|| {
            let hint = "give more keys, or pass a file around for `ducat govern sign`";
            format!("the approvals weigh {}, and {} is needed; {hint}", report.weight, report.needed)
        }),
    };
    refusal.map_or(Ok(()), |refusal| Err(Failure::Failed(refusal)))?;
    let retraces = match action {
        Action::Recover(recovery) => {
            recovery::confirm(site, recovery, due.is_some(), how.despite_credits).await?
        }
        _ => Vec::new(),
    };
    if matches!(action, Action::Recover(_)) && due.is_some() && !how.despite_scheduled {
        let others = site.snapshot.scheduled.iter().filter(|it| it.action != action.digest());
        let others = Vec::from_iter(others.map(|it| hex::encode(it.action))).join(", ");
        if !others.is_empty() {
            let advice = recovery::LEFTOVER_VOID;
            return Err(Failure::failed(format!(
                "{others} is scheduled too; {advice}. If there is none, add --despite-scheduled"
            )));
        }
    }

    let payer = keys::read(how.payer.as_ref().unwrap_or(&site.config.key))?;
    let call = Call::Govern(if due.is_some() {
        Proposal::new(next, action.clone())
    } else {
        document.proposal.clone()
    });
    if how.dry_run {
        if !retraces.is_empty() {
            let notes = vec!["the forged messages must be retraced first, which a dry run cannot do".into()];
            return Ok(Report { status: Status::Untried, notes, ..report });
        }
        let prepared = site.chain.prepare(&(&payer).into(), &call).await.map_err(advise)?;
        let network_fee = Some(Units(prepared.network_fee));
        return Ok(Report { status: Status::Simulated, network_fee, ..report });
    }
    for retrace in &retraces {
        site.chain.execute(&payer, retrace).await.map_err(advise)?;
    }
    let receipt = match (action, due.and(programs)) {
        (Action::Upgrade { program }, Some(programs)) => install(site, &payer, program, programs).await?,
        _ => site.chain.execute(&payer, &call).await.map_err(advise)?,
    };
    report.due = receipt
        .events
        .iter()
        .find_map(|event| if let Event::Governed { due, .. } = event { *due } else { None });
    report.status = if report.due.is_some() { Status::Scheduled } else { Status::Done };
    check_decimals(site, &document).await?;
    Ok(Report { tx: Some(receipt.origin.tx), ..report })
}

/// The payer is the node's key unless one is given, which a governor may not expect.
fn advise(error: ChainError) -> Failure {
    match error {
        ChainError::Unfunded { .. } => Failure::failed(format!("{error}; fund it, or give another --payer")),
        other => other.into(),
    }
}

async fn install(site: &Site, payer: &SigningKey, wanted: &[u8; 32], programs: &Upgrade) -> Outcome<Receipt> {
    let [approval, clear] = programs.programs()?;
    if Action::program_digest(&approval, &clear) != *wanted {
        return Err(Failure::usage(
            "the proposal names other programs; use their release, or give --approval and --clear",
        ));
    }
    let app = algorand(&site.own)?
        .ok_or_else(|| ChainError::Invalid("only the Algorand app has a program".into()))?;
    app.upgrade(payer, &approval, &clear).await.map_err(advise)
}

/// A ledger shows an asset's decimals only once it has a route, so until now they were the drafter's word.
async fn check_decimals(site: &Site, document: &Document) -> Outcome {
    let Action::OpenRoute(RouteSpec { peer, asset: RouteAsset::Lock { asset, .. }, .. }) =
        &document.proposal.action
    else {
        return Ok(());
    };
    let Ok(snapshot) = site.chain.snapshot().await else { return Ok(()) };
    let opened = snapshot.routes.iter().find(|route| route.peer == *peer && route.asset == *asset);
    match opened.zip(locking_route(&document.labels, &document.contract, peer, *asset)) {
        Some((opened, meant)) if opened.id != meant => Err(Failure::failed(format!(
            "the route is open, but asset {asset} has other decimals than were given; correct its amounts with set-route"
        ))),
        _ => Ok(()),
    }
}
