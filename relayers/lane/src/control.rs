//! What relayers tell each other beside the link. None of it is trusted from one peer alone.

use std::ops::RangeInclusive;

use ducat_contracts::{Account, BlsSignature, ChainId, Hash, Parcel, Roster};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

const VERSION: u8 = 1;
/// The most handovers sent to a peer at once.
const HANDOVERS_AT_ONCE: u64 = 8;

/// A message between two nodes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Control {
    /// Sent on connecting, and whenever it changes.
    Report(Report),
    /// A chain's relayers. It counts only if a certified handover, or the contract, names it.
    Roster {
        chain: ChainId,
        roster: Roster,
    },
    /// A parcel of one handover, for a peer whose report shows the epoch before it.
    Handover {
        source: ChainId,
        parcel: Parcel,
    },
    /// Asks for the entry that holds message `seq`; if `fresh`, under the newest proof there is.
    Fetch {
        destination: ChainId,
        seq: u64,
        fresh: bool,
        /// The epoch whose signers the asker's contract trusts.
        epoch: u64,
    },
    Fetched {
        source: ChainId,
        parcel: Parcel,
    },
    /// Asks a fellow relayer to sign the checkpoint at the end of an entry.
    Sign {
        destination: ChainId,
        entry: u64,
    },
    Share {
        destination: ChainId,
        entry: u64,
        signature: BlsSignature,
    },
}

/// How one relayer stands.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Report {
    /// Its own chain.
    pub chain: ChainId,
    /// False while it cannot submit, so that the next in turn need not wait for it.
    pub able: bool,
    /// What its operator should know.
    pub problem: Option<String>,
    pub lanes: Vec<LaneReport>,
}

impl Report {
    pub fn lane(&self, peer: &ChainId) -> Option<&LaneReport> {
        self.lanes.iter().find(|lane| lane.peer == *peer)
    }
}

/// How one relayer sees the two lanes between its chain and `peer`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct LaneReport {
    pub peer: ChainId,
    /// How many messages its chain has sent.
    pub sent: u64,
    /// How many of the peer's messages it holds or its chain has consumed, without a gap.
    pub received: u64,
    /// How many its chain has consumed, and the head after them.
    pub cursor: u64,
    pub head: Hash,
    /// The peer's latest epoch that it has seen certified, and whether it has that epoch's roster.
    pub epoch: u64,
    pub has_roster: bool,
    /// Whether its contract verifies the peer's own proofs, rather than checkpoints.
    pub native: bool,
    /// The peer has consumed messages that this relayer's chain never sent.
    pub forged: bool,
}

impl LaneReport {
    /// The epochs whose handovers to send this relayer next, and then the roster of `latest`. `None` if
    /// it lacks neither.
    pub fn lacks(&self, latest: u64) -> Option<RangeInclusive<u64>> {
        let is_behind = self.epoch < latest || (self.epoch == latest && !self.has_roster);
        is_behind.then(|| self.epoch + 1..=latest.min(self.epoch + HANDOVERS_AT_ONCE))
    }
}

/// Whom to send a [`Control::Fetch`]. Each asker starts at its own place, and goes round with its attempts.
pub fn choose_holder<T: Copy>(holders: &[T], asker: &Account, attempt: u32) -> Option<T> {
    let turn = (attempt as usize).wrapping_add(asker.0[0].into());
    turn.checked_rem(holders.len()).map(|index| holders[index])
}

/// Bytes from a peer or a disk that cannot be read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum WireError {
    #[error("format version {0} is not version {VERSION}, which this release reads")]
    Version(u8),
    #[error("malformed bytes")]
    Malformed,
}

/// A version byte, then the value.
pub fn encode(value: &impl Serialize) -> Vec<u8> {
    ducat_codec::encode_versioned(VERSION, value)
}

/// Reads what [`encode`] wrote, with nothing left over.
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, WireError> {
    ducat_codec::decode_versioned(VERSION, bytes).map_err(|error| match error {
        ducat_codec::Error::Version { found, .. } => WireError::Version(found),
        ducat_codec::Error::Malformed(_) => WireError::Malformed,
    })
}
