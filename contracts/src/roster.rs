//! A chain's relayers.

use serde::{Deserialize, Serialize};

use crate::{Account, Hash, sha256};

/// An Ed25519 key with a weight: a relayer, or a governor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Member {
    pub key: Account,
    pub weight: u64,
}

impl Member {
    /// Each key, then its weight: 40 bytes a member.
    pub(crate) fn encode_all(members: &[Member]) -> Vec<u8> {
        members
            .iter()
            .flat_map(|member| member.key.0.into_iter().chain(member.weight.to_be_bytes()))
            .collect()
    }
}

/// The relayers of one chain in one epoch.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Roster {
    pub epoch: u64,
    /// Shuffles the schedule. The contract takes it from its chain, so members cannot pick their places.
    pub beacon: Hash,
    pub members: Vec<Member>,
}

impl Roster {
    /// The most relayers of one chain.
    pub const MAX: usize = 100;

    /// What other chains store of it.
    pub fn commitment(&self) -> Hash {
        let members = sha256(&[&Member::encode_all(&self.members)]);
        sha256(&[b"ducat/roster/1", &self.epoch.to_be_bytes(), &self.beacon, &members])
    }

    /// The index of the member with this key.
    pub fn position(&self, key: &Account) -> Option<usize> {
        self.members.iter().position(|member| member.key == *key)
    }
}
