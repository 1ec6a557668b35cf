//! `ducat govern`: from an action in people's terms to a signed proposal, and on to the contract.

mod describe;
mod draft;
pub(crate) mod file;
mod histories;
mod recovery;
mod routes;
mod show;
mod site;
mod submit;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};

use draft::Draft;
use ducat_node::keys;
use file::Document;
use site::Site;
pub use site::algorand;

use super::options::ConfigFile;
use crate::shell::{Failure, Outcome, Output};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show each contract's governors, relayers, lanes, routes and scheduled actions
    Show(show::Args),
    /// Start trusting another chain. Its governors open their end too
    OpenLane(With<draft::OpenLane>),
    /// Change a lane's trust period, slots or postage
    SetLane(With<draft::SetLane>),
    /// Open this end of an asset's route
    OpenRoute(With<routes::OpenRoute>),
    /// Change a route's limit, fees, minimum, dust or assurance
    SetRoute(With<routes::SetRoute>),
    /// Stop a lane's deposits and payments. It needs only the guardian, or the pause weight
    Pause(With<draft::Pause>),
    /// Open a paused lane again
    Resume(With<draft::Resume>),
    /// Free slots of an open lane, by refunding transfers that wait
    Evict(With<draft::Evict>),
    /// Restart a lane from its last real message, and void what was forged. Delayed
    Recover(With<recovery::Recover>),
    /// Cancel debts of a lane that is not open. Delayed
    Void(With<recovery::Void>),
    /// Replace the governors, the guardian and the delay. Delayed
    SetGovernors(With<draft::SetGovernors>),
    /// Replace the relayers
    SetRelayers(With<draft::SetRelayers>),
    /// Replace a ledger's validators
    SetValidators(With<draft::SetValidators>),
    /// Replace the Algorand app's program. Delayed
    Upgrade(With<draft::Upgrade>),
    /// Drop a scheduled action
    Cancel(With<draft::Cancel>),
    /// Say what a proposal does, and who has signed it. Needs no network
    Review { proposal: PathBuf },
    /// Add approvals to a proposal. Needs no network
    Sign {
        proposal: PathBuf,
        /// A governor's key. Repeat it for several
        #[arg(long, value_name = "FILE", required = true)]
        key: Vec<PathBuf>,
        /// Write a signed copy, and leave the proposal as it is
        #[arg(long, value_name = "FILE")]
        out: Option<PathBuf>,
    },
    /// Gather the approvals of several copies of one proposal. Needs no network
    Merge {
        #[arg(required = true, num_args = 2..)]
        proposals: Vec<PathBuf>,
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
    },
    /// Send a signed proposal. Send a delayed one again when it is due
    Submit(submit::Args),
}

/// An action's own flags, with those that all actions take.
#[derive(clap::Args)]
pub struct With<T: clap::Args> {
    /// The chain whose contract acts
    #[arg(long)]
    chain: String,
    #[command(flatten)]
    action: T,
    #[command(flatten)]
    config: ConfigFile,
    /// A governor's key to sign with. Repeat it for several
    #[arg(long, value_name = "FILE")]
    key: Vec<PathBuf>,
    /// Write a proposal for others to sign, and send nothing
    #[arg(long, value_name = "FILE", conflicts_with_all = ["dry_run", "payer"])]
    out: Option<PathBuf>,
    /// For a proposal that is to follow others [default: the contract's next]
    #[arg(long, requires = "out")]
    nonce: Option<u64>,
    #[command(flatten)]
    sending: submit::Sending,
}

pub async fn run(command: Command, output: Output) -> Outcome {
    match command {
        Command::Show(args) => show::run(args, output).await,
        Command::OpenLane(with) => propose(with, output).await,
        Command::SetLane(with) => propose(with, output).await,
        Command::OpenRoute(with) => propose(with, output).await,
        Command::SetRoute(with) => propose(with, output).await,
        Command::Pause(with) => propose(with, output).await,
        Command::Resume(with) => propose(with, output).await,
        Command::Evict(with) => propose(with, output).await,
        Command::Recover(with) => propose(with, output).await,
        Command::Void(with) => propose(with, output).await,
        Command::SetGovernors(with) => propose(with, output).await,
        Command::SetRelayers(with) => propose(with, output).await,
        Command::SetValidators(with) => propose(with, output).await,
        Command::Upgrade(with) => propose(with, output).await,
        Command::Cancel(with) => propose(with, output).await,
        Command::Review { proposal } => report(&Document::read(&proposal)?, &proposal, output),
        Command::Sign { proposal, key, out } => {
            let mut document = Document::read(&proposal)?;
            for path in &key {
                document.sign(&keys::read(path)?, path)?;
            }
            out.as_ref().map_or_else(|| document.replace(&proposal), |out| document.create(out))?;
            report(&document, out.as_ref().unwrap_or(&proposal), output)
        }
        Command::Merge { proposals, out } => {
            let mut merged = Document::read(&proposals[0])?;
            for path in &proposals[1..] {
                merged.absorb(Document::read(path)?, path)?;
            }
            if proposals.contains(&out) { merged.replace(&out) } else { merged.create(&out) }?;
            report(&merged, &out, output)
        }
        Command::Submit(args) => submit::run(args, output).await,
    }
}

fn report(document: &Document, path: &Path, output: Output) -> Outcome {
    let report = file::Report { file: Some(path.into()), ..document.report() };
    output.print(&report, &report)
}

async fn propose<T: clap::Args + Draft>(with: With<T>, output: Output) -> Outcome {
    let signers = with.key.iter().map(|path| Ok((keys::read(path)?, path))).collect::<Outcome<Vec<_>>>()?;
    let mut site = Site::named(with.config.load_with_chains()?, &with.chain).await?;
    let actions = with.action.draft(&mut site).await?;
    let first = with.nonce.unwrap_or(site.snapshot.nonce);
    if first < site.snapshot.nonce {
        return Err(Failure::usage(format!(
            "--nonce {first} is used up, and {} is next",
            site.snapshot.nonce
        )));
    }
    let mut documents = Vec::new();
    for (action, later) in actions.into_iter().zip(0..) {
        let mut document = Document::new(&site, first.saturating_add(later), action);
        signers.iter().try_for_each(|(key, path)| document.sign(key, path))?;
        documents.push(document);
    }
    let mut reports = Vec::new();
    for (index, document) in documents.iter().enumerate() {
        let mut report = document.report();
        match &with.out {
            Some(out) => {
                let path =
                    if index == 0 { out.clone() } else { out.with_extension(format!("{}.json", index + 1)) };
                document.create(&path)?;
                report.file = Some(path);
            }
            // The contract looks at nothing but the approvals until they suffice, and then at one nonce only.
            None if with.sending.dry_run && (index > 0 || !report.approved) => {
                report.status = file::Status::Untried
            }
            None if !with.sending.dry_run && document.proposal.action.is_delayed() => {
                let why = "this action is delayed, and the contract keeps only its hash: \
                    write it with --out FILE, then `ducat govern submit` that now and again when it is due";
                return Err(Failure::usage(why));
            }
            None => {
                report = submit::send(&mut site, document, &with.sending, None).await?;
                site.snapshot.nonce += 1;
            }
        }
        reports.push(report);
    }
    let mut report = reports.remove(0);
    (report.then, report.notes) = (reports, std::mem::take(&mut site.notes));
    output.print(&report, &report)
}
