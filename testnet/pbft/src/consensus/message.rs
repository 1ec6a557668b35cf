//! What replicas say to each other.

use std::sync::Arc;

use bytes::Bytes;
use ducat_pbft::{Ballot, Block, Certificate, CertifiedHeader, Digest, Phase, Signature};
use serde::{Deserialize, Serialize};

/// A message between two replicas.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Message {
    /// The paper's pre-prepare, and after a view change its new-view as well.
    Proposal(Box<Proposal>),
    /// A prepare or a commit.
    Vote(Vote),
    ViewChange(Box<ViewChange>),
    /// Where the sender stands. Peers answer with what it seems to lack.
    Status {
        height: u64,
        view: u64,
        has_proposal: bool,
    },
    /// Asks for the blocks from `height` on, or for one chunk of a checkpoint, named by its digest.
    /// The sender knows the validators up to `epoch`.
    Fetch {
        height: u64,
        epoch: u64,
        chunk: Option<Digest>,
    },
    /// Consecutive blocks.
    Blocks(Vec<Decided>),
    /// The blocks asked for are pruned. `anchor` follows the sender's stable checkpoint and names its
    /// chunks; `changes` lead towards the validators that certified it.
    Offer {
        changes: Vec<CertifiedHeader>,
        anchor: Decided,
    },
    /// A piece of a checkpoint.
    Chunk(Bytes),
}

impl Message {
    /// The height that the sender is working on, where the message shows it.
    pub fn height(&self) -> Option<u64> {
        match self {
            Self::Proposal(proposal) => Some(proposal.block.header.height),
            Self::Vote(vote) => Some(vote.ballot.height),
            Self::ViewChange(change) => Some(change.claim.height),
            Self::Status { height, .. } | Self::Fetch { height, .. } => Some(*height),
            Self::Blocks(_) | Self::Offer { .. } | Self::Chunk(_) => None,
        }
    }
}

/// A primary's block for a view.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Proposal {
    pub view: u64,
    pub block: Arc<Block>,
    /// Needed in every view but the first of a height.
    pub new_view: Option<NewView>,
}

/// A signed ballot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Vote {
    pub phase: Phase,
    pub ballot: Ballot,
    pub signature: Signature,
}

/// A validator's promise to vote in no view before `view`, with the last ballot that it had prepared.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Claim {
    pub height: u64,
    pub view: u64,
    pub prepared: Option<Ballot>,
}

impl Claim {
    /// The bytes that a validator of `chain` signs.
    pub fn message(&self, chain: &Digest) -> Digest {
        Digest::of_value("ducat/pbft/view-change/1", &(chain, self))
    }
}

/// A call for a new view.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ViewChange {
    pub claim: Claim,
    pub signature: Signature,
    /// Backs the claim's prepared ballot. Only the new primary is sent it.
    pub evidence: Option<Prepared>,
}

/// A block with a quorum of prepares.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Prepared {
    pub block: Arc<Block>,
    pub certificate: Certificate,
}

/// A primary's proof that its view has begun, and that its block is the one it had to propose.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct NewView {
    /// A quorum of claims, each with its validator's index.
    pub claims: Vec<(usize, Claim, Signature)>,
    /// The prepares behind the latest ballot that the claims name.
    pub prepared: Option<Certificate>,
}

/// A block with a quorum of commits.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Decided {
    pub block: Arc<Block>,
    pub commit: Certificate,
}

impl Decided {
    /// The part that a light client needs.
    pub(crate) fn certified_header(&self) -> CertifiedHeader {
        CertifiedHeader { header: self.block.header.clone(), commit: self.commit.clone() }
    }

    /// Roughly what it takes in memory.
    pub(super) fn size(&self) -> usize {
        self.block.size() + size_of::<Block>() + size_of_val(self.commit.votes.as_slice())
    }
}
