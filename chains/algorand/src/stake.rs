//! Who may vote, with what stake. No header commits to this, so a table is trusted input.

use serde::{Deserialize, Serialize};

use crate::Address;
use crate::consensus::COMMITTEE_SIZE;
use crate::hash::{Digest, sha512_256};
use crate::serde_text::{amount, base64};

/// An online account.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Voter {
    pub address: Address,
    /// In microALGO, pending rewards included.
    #[serde(with = "amount")]
    pub stake: u64,
    #[serde(with = "base64")]
    pub selection_key: [u8; 32],
    #[serde(with = "base64")]
    pub vote_key: [u8; 32],
    pub key_dilution: u64,
    pub vote_first: u64,
    /// 0 means no end.
    pub vote_last: u64,
}

impl Voter {
    /// Whether the keys ended before `round`.
    pub(crate) fn has_lapsed(&self, round: u64) -> bool {
        self.vote_last != 0 && self.vote_last < round
    }

    /// Whether the two differ at most in stake.
    pub(crate) fn has_same_keys(&self, other: &Voter) -> bool {
        Voter { stake: other.stake, ..self.clone() } == *other
    }
}

/// Why voters do not make a table.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum TableError {
    #[error("its first round {first} is after its last round {last}")]
    Rounds { first: u64, last: u64 },
    #[error("its total of {0} microALGO is not between the committee size and 2^56")]
    Total(u64),
    #[error("its voters hold more than its total")]
    OverTotal,
    #[error("it lists {0} voters; the limit is {max}", max = StakeTable::MAX_VOTERS)]
    TooMany(usize),
    #[error("it lists no voter")]
    Empty,
    #[error("it lists voter {0} twice")]
    Repeated(Address),
}

/// The voters of a range of rounds, and one fixed total.
///
/// The total does not shrink as keys lapse. If it did, a forger would pick a late round in which his own key
/// is all the stake. Voters may be left out, which only makes certificates weigh less. Every way to make a
/// table, deserializing included, checks it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Unchecked")]
pub struct StakeTable {
    first_round: u64,
    last_round: u64,
    #[serde(with = "amount")]
    total: u64,
    voters: Vec<Voter>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Unchecked {
    first_round: u64,
    last_round: u64,
    #[serde(with = "amount")]
    total: u64,
    voters: Vec<Voter>,
}

impl TryFrom<Unchecked> for StakeTable {
    type Error = TableError;

    fn try_from(table: Unchecked) -> Result<Self, TableError> {
        Self::new(table.first_round, table.last_round, table.total, table.voters)
    }
}

impl StakeTable {
    /// The most voters that a table lists. Each takes about 120 bytes.
    pub(crate) const MAX_VOTERS: usize = 4096;
    /// The node's sortition is undefined from here on. All ALGO together are a seventh of it.
    const MAX_TOTAL: u64 = 1 << 56;

    /// A table for the blocks of rounds `first_round` to `last_round`, from voters in any order.
    pub fn new(
        first_round: u64,
        last_round: u64,
        total: u64,
        mut voters: Vec<Voter>,
    ) -> Result<Self, TableError> {
        if first_round > last_round {
            return Err(TableError::Rounds { first: first_round, last: last_round });
        }
        if voters.is_empty() {
            return Err(TableError::Empty);
        }
        if voters.len() > Self::MAX_VOTERS {
            return Err(TableError::TooMany(voters.len()));
        }
        if total <= COMMITTEE_SIZE || total >= Self::MAX_TOTAL {
            return Err(TableError::Total(total));
        }
        voters.sort_by_key(|voter| voter.address);
        if let Some(pair) = voters.windows(2).find(|pair| pair[0].address == pair[1].address) {
            return Err(TableError::Repeated(pair[0].address));
        }
        voters
            .iter()
            .try_fold(total, |left, voter| left.checked_sub(voter.stake))
            .ok_or(TableError::OverTotal)?;
        Ok(Self { first_round, last_round, total, voters })
    }

    /// The same stake for other rounds.
    pub fn with_rounds(&self, first_round: u64, last_round: u64) -> Result<Self, TableError> {
        Self::new(first_round, last_round, self.total, self.voters.clone())
    }

    /// The first round whose block this table may score.
    pub fn first_round(&self) -> u64 {
        self.first_round
    }

    /// The last round whose block this table may score.
    pub fn last_round(&self) -> u64 {
        self.last_round
    }

    /// Whether this table may score the block of `round`.
    pub(crate) fn covers(&self, round: u64) -> bool {
        (self.first_round..=self.last_round).contains(&round)
    }

    /// All online stake, listed or not.
    pub fn total(&self) -> u64 {
        self.total
    }

    /// The voters, by address.
    pub fn voters(&self) -> &[Voter] {
        &self.voters
    }

    /// The voter with this address.
    pub fn voter(&self, address: &Address) -> Option<&Voter> {
        self.voters.binary_search_by_key(address, |voter| voter.address).ok().map(|at| &self.voters[at])
    }

    /// What identifies the table, for its keepers to approve.
    pub fn digest(&self) -> Digest {
        let mut bytes = [self.first_round, self.last_round, self.total].map(u64::to_be_bytes).concat();
        for voter in &self.voters {
            bytes.extend([voter.address.0, voter.selection_key, voter.vote_key].as_flattened());
            let numbers = [voter.stake, voter.key_dilution, voter.vote_first, voter.vote_last];
            bytes.extend(numbers.map(u64::to_be_bytes).as_flattened());
        }
        sha512_256(&[b"ducat algorand stake table 1", &bytes])
    }
}
