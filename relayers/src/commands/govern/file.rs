//! A proposal on its way between governors. Reading one checks its words against its bytes.

use std::fmt::{self, Display};
use std::path::{Path, PathBuf};

use ducat_adapter::SigningKey;
use ducat_api::Units;
use ducat_contracts::{Account, Action, Approval, ChainId, Governors, Member, Proposal};
use ducat_files::FileError;
use ed25519_dalek::{Signature, VerifyingKey};
use serde::{Deserialize, Serialize};

use super::describe::{Labels, Writer, own_program};
use super::site::Site;
use crate::commands::options::{Seconds, quorum};
use crate::shell::{Failure, Outcome};

const VERSION: u32 = 1;
/// Room for a stake table of every online account.
const LARGEST: u64 = 8 << 20;

/// A proposal, with what is needed to judge it away from the chain.
#[derive(Clone, Debug)]
pub struct Document {
    pub contract: ChainId,
    pub proposal: Proposal,
    /// As they were when it was drafted. Only the contract's own count in the end.
    pub governors: Governors,
    pub labels: Labels,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Stored {
    version: u32,
    summary: Vec<String>,
    contract: ChainId,
    nonce: u64,
    approvals: Vec<StoredApproval>,
    governors: Vec<(Account, Units)>,
    pause_weight: Units,
    guardian: Account,
    delay: Units,
    labels: Labels,
    #[serde(with = "hex")]
    action: Vec<u8>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct StoredApproval {
    key: Account,
    #[serde(with = "hex")]
    signature: [u8; 64],
}

impl Document {
    pub fn new(site: &Site, nonce: u64, action: Action) -> Self {
        Self {
            contract: site.snapshot.id,
            proposal: Proposal::new(nonce, action),
            governors: site.snapshot.governors.clone(),
            labels: site.labels.clone(),
        }
    }

    fn summary(&self) -> (Vec<String>, Labels) {
        let writer = Writer::new(&self.labels);
        let mut lines = vec![format!("Proposal {} for {}", self.proposal.nonce, writer.id(&self.contract.0))];
        lines.extend(writer.action(&self.contract, &self.proposal.action));
        (lines, writer.used.into_inner())
    }

    pub fn read(path: &Path) -> Outcome<Self> {
        Ok(Self::parse(&ducat_files::read(path, LARGEST)?)
            .map_err(|problem| FileError::new(path, problem))?)
    }

    pub fn parse(text: &str) -> Result<Self, String> {
        let stored: Stored = ducat_files::versioned_json(text, VERSION, "a proposal")?;
        let action = ducat_lane::decode(&stored.action).map_err(|error| format!("its action: {error}"))?;
        let members =
            stored.governors.iter().map(|(key, weight)| Member { key: *key, weight: weight.0 }).collect();
        let approvals =
            stored.approvals.iter().map(|it| Approval { key: it.key, signature: it.signature }).collect();
        let document = Self {
            contract: stored.contract,
            proposal: Proposal { nonce: stored.nonce, action, approvals },
            governors: Governors {
                members,
                pause_weight: stored.pause_weight.0,
                guardian: stored.guardian,
                delay: stored.delay.0,
            },
            labels: stored.labels,
        };
        if !document
            .summary()
            .0
            .iter()
            .map(|line| line.trim())
            .eq(stored.summary.iter().map(|line| line.trim()))
        {
            return Err(
                "its summary does not say what its action does, so it was edited; get an unchanged copy"
                    .into(),
            );
        }
        document.check().map(|()| document)
    }

    fn check(&self) -> Result<(), String> {
        let Proposal { action, approvals, .. } = &self.proposal;
        if approvals.len() > Governors::MAX + 1 {
            return Err("it has more approvals than a contract has governors".into());
        }
        let digest = self.proposal.digest(&self.contract);
        for Approval { key, signature } in approvals {
            VerifyingKey::from_bytes(&key.0)
                .and_then(|key| key.verify_strict(&digest, &Signature::from_bytes(signature)))
                .map_err(|_| format!("the approval by {} is not of this proposal", hex::encode(key.0)))?;
        }
        match action {
            Action::SetValidators { validators, .. }
                if validators.len() > ducat_contracts::SignerSet::MAX
                    || !validators.iter().all(|it| it.checkpoint_key.verify_possession(&it.possession)) =>
            {
                Err("it has too many validators, or one with no valid proof of possession".into())
            }
            _ => Ok(()),
        }
    }

    pub fn to_text(&self) -> String {
        let ((summary, labels), Proposal { nonce, action, approvals }) = (self.summary(), &self.proposal);
        let stored = Stored {
            version: VERSION,
            summary,
            contract: self.contract,
            nonce: *nonce,
            approvals: approvals
                .iter()
                .map(|it| StoredApproval { key: it.key, signature: it.signature })
                .collect(),
            governors: self
                .governors
                .members
                .iter()
                .map(|member| (member.key, Units(member.weight)))
                .collect(),
            pause_weight: Units(self.governors.pause_weight),
            guardian: self.governors.guardian,
            delay: Units(self.governors.delay),
            labels,
            action: ducat_lane::encode(action),
        };
        serde_json::to_string_pretty(&stored).expect("plain data always serialises") + "\n"
    }

    pub fn create(&self, path: &Path) -> Outcome {
        Ok(ducat_files::create(path, &self.to_text(), 0o666)?)
    }

    /// Replaces the file in one step, so that a failure loses no approval.
    pub fn replace(&self, path: &Path) -> Outcome {
        Ok(ducat_files::replace(path, &self.to_text(), 0o666)?)
    }

    fn is_pause(&self) -> bool {
        matches!(self.proposal.action, Action::Pause { .. })
    }

    fn is_guardian(&self, key: &Account) -> bool {
        self.is_pause() && *key == self.governors.guardian && *key != Account::ZERO
    }

    /// A contract refuses the whole proposal for one approval that does not count.
    pub fn counts(&self, key: &Account) -> bool {
        self.is_guardian(key) || self.governors.members.iter().any(|member| member.key == *key)
    }

    pub fn sign(&mut self, key: &SigningKey, path: &Path) -> Outcome {
        if !self.counts(&key.into()) {
            let role = if self.governors.guardian == key.into() {
                "the guardian's, which can only pause"
            } else {
                "no governor's"
            };
            return Err(Failure::failed(format!("the key in {} is {role}", path.display())));
        }
        self.proposal.approve(&self.contract, key);
        Ok(())
    }

    pub fn absorb(&mut self, other: Self, path: &Path) -> Outcome {
        if other.proposal.digest(&other.contract) != self.proposal.digest(&self.contract) {
            return Err(Failure::usage(format!(
                "{} holds another proposal than the first file",
                path.display()
            )));
        }
        for approval in other.proposal.approvals {
            self.proposal.approvals.retain(|known| known.key != approval.key);
            self.proposal.approvals.push(approval);
        }
        Ok(())
    }

    pub fn report(&self) -> Report {
        let Proposal { action, approvals, nonce } = &self.proposal;
        let signed =
            self.governors.members.iter().filter(|member| approvals.iter().any(|it| it.key == member.key));
        let weight = signed.map(|member| member.weight).fold(0, u64::saturating_add);
        let needed =
            if self.is_pause() { self.governors.pause_weight } else { quorum(&self.governors.members) };
        let mut summary = self.summary().0;
        if let Action::Upgrade { program } = action {
            let whose = if *program == own_program() { "the program" } else { "NOT the program" };
            summary.push(format!("  that is {whose} of this release, {}", env!("CARGO_PKG_VERSION")));
        }
        Report {
            status: Status::Proposed,
            summary,
            nonce: *nonce,
            action: hex::encode(action.digest()),
            delay: action.is_delayed().then_some(self.governors.delay),
            signers: approvals.iter().map(|approval| approval.key).collect(),
            weight: Units(weight),
            needed: Units(needed),
            approved: weight >= needed || approvals.iter().any(|approval| self.is_guardian(&approval.key)),
            ..Report::default()
        }
    }
}

/// What became of a proposal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    #[default]
    Proposed,
    /// A dry run that the contract could not be asked about.
    Untried,
    Simulated,
    Scheduled,
    Done,
}

/// What every command says of a proposal.
#[derive(Debug, Default, Serialize)]
pub struct Report {
    pub status: Status,
    pub summary: Vec<String>,
    pub nonce: u64,
    /// The action's hash.
    pub action: String,
    pub delay: Option<u64>,
    pub signers: Vec<Account>,
    pub weight: Units,
    pub needed: Units,
    pub approved: bool,
    pub file: Option<PathBuf>,
    pub tx: Option<String>,
    pub network_fee: Option<Units>,
    /// When a scheduled action can be done, in Unix seconds.
    pub due: Option<u64>,
    pub notes: Vec<String>,
    /// The proposals that follow it.
    pub then: Vec<Report>,
}

impl Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.summary.iter().try_for_each(|line| writeln!(f, "{line}"))?;
        writeln!(f, "Its hash is {}.", self.action)?;
        self.signers.iter().try_for_each(|key| writeln!(f, "Approved by {}.", hex::encode(key.0)))?;
        let (tx, delay) = (self.tx.as_deref().unwrap_or_default(), Seconds(self.delay.unwrap_or(0)));
        match self.status {
            Status::Proposed | Status::Untried if self.approved => writeln!(f, "It has enough approvals.")?,
            Status::Proposed | Status::Untried => {
                writeln!(f, "Its approvals weigh {}, and {} is needed.", self.weight, self.needed)?
            }
            Status::Simulated => writeln!(
                f,
                "The contract would accept it, for a network fee of {} base units. Nothing was sent.",
                self.network_fee.unwrap_or_default()
            )?,
            Status::Scheduled => {
                writeln!(f, "Scheduled in transaction {tx}. Submit it again after {delay}.")?
            }
            Status::Done => writeln!(f, "Done in transaction {tx}.")?,
        }
        match self.status {
            Status::Proposed if self.delay.is_some() => {
                writeln!(f, "Once submitted, it waits {delay} in public.")?
            }
            Status::Untried => writeln!(f, "The contract cannot simulate it yet. Nothing was sent.")?,
            _ => {}
        }
        self.file.iter().try_for_each(|file| writeln!(f, "It is in {}.", file.display()))?;
        self.then.iter().try_for_each(|next| write!(f, "\n{next}"))?;
        self.notes.iter().try_for_each(|note| writeln!(f, "note: {note}"))
    }
}
