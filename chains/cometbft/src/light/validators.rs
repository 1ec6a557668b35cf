//! Validator sets, in CometBFT's order and with its hash.

use std::cmp::Reverse;
use std::collections::HashSet;

use prost::Message;
use serde::Deserialize;
use tendermint::crypto::{Sha256 as _, default::Sha256};
use tendermint::{Hash, account, merkle};
use tendermint_proto::serializers::from_str;
use tendermint_proto::v0_38::crypto::{PublicKey, public_key::Sum};
use tendermint_proto::v0_38::types::SimpleValidator;

use super::Refusal;

/// CometBFT's limit on a set's total power.
pub const MAX_TOTAL_POWER: u64 = (1 << 60) - 1;
/// CometBFT's limit on the votes of a commit.
pub const MAX_VALIDATORS: usize = 10_000;

/// An Ed25519 consensus key and its voting power.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(try_from = "Listed")]
pub struct Validator {
    pub key: [u8; 32],
    pub power: u64,
}

/// A validator as `/validators` and `/genesis` list it. The listed address is under no hash, so it is not read.
#[derive(Deserialize)]
struct Listed {
    pub_key: ListedKey,
    #[serde(alias = "power", with = "from_str")]
    voting_power: u64,
}

#[derive(Deserialize)]
struct ListedKey {
    r#type: String,
    #[serde(with = "super::base64")]
    value: Vec<u8>,
}

impl TryFrom<Listed> for Validator {
    type Error = String;

    fn try_from(Listed { pub_key, voting_power }: Listed) -> Result<Self, String> {
        if pub_key.r#type != "tendermint/PubKeyEd25519" {
            return Err(format!(
                "a validator's key is of type {:?}; only Ed25519 is supported",
                pub_key.r#type
            ));
        }
        let key = pub_key.value.try_into().map_err(|_| "a validator's key is not 32 bytes long")?;
        Ok(Self { key, power: voting_power })
    }
}

/// The address by which votes name the holder of `key`.
pub fn address_of(key: &[u8; 32]) -> account::Id {
    let digest = Sha256::digest(key);
    account::Id::new(std::array::from_fn(|index| digest[index]))
}

impl Validator {
    pub fn address(&self) -> account::Id {
        address_of(&self.key)
    }

    /// Checks a signature by the ZIP-215 rules. A stricter check would refuse commits that the chain accepted.
    pub(crate) fn signed(&self, message: &[u8], signature: &[u8]) -> bool {
        let check = || {
            ed25519_consensus::VerificationKey::try_from(self.key)?.verify(&signature.try_into()?, message)
        };
        check().is_ok()
    }
}

/// The validators of one height, by power descending and then by address.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ValidatorSet {
    validators: Vec<Validator>,
    total_power: u64,
    hash: Hash,
}

impl ValidatorSet {
    /// Orders `validators`, and refuses a list that no chain can have.
    pub fn new(mut validators: Vec<Validator>) -> Result<Self, Refusal> {
        if validators.len() > MAX_VALIDATORS {
            return Err(Refusal::TooManyValidators(validators.len()));
        }
        validators.sort_by_cached_key(|validator| (Reverse(validator.power), validator.address()));
        let mut seen = HashSet::new();
        let mut total_power = 0u64;
        let mut leaves = Vec::with_capacity(validators.len());
        for validator in &validators {
            if !seen.insert(validator.key) {
                return Err(Refusal::DuplicateValidator(validator.address()));
            }
            if validator.power == 0 {
                return Err(Refusal::NoPower(validator.address()));
            }
            total_power = total_power.saturating_add(validator.power);
            if total_power > MAX_TOTAL_POWER {
                return Err(Refusal::TooMuchPower);
            }
            let pub_key = Some(PublicKey { sum: Some(Sum::Ed25519(validator.key.to_vec())) });
            leaves.push(
                SimpleValidator { pub_key, voting_power: validator.power.cast_signed() }.encode_to_vec(),
            );
        }
        let hash = Hash::Sha256(merkle::simple_hash_from_byte_vectors::<Sha256>(&leaves));
        Ok(Self { validators, total_power, hash })
    }

    /// Joins the pages of `/validators`, given in any order.
    pub(crate) fn from_pages(pages: impl IntoIterator<Item = Page>) -> Result<Self, Refusal> {
        let mut pages = pages.into_iter();
        let Some(mut all) = pages.next() else { return Err(Refusal::NoPages) };
        for page in pages {
            if (page.block_height, page.total) != (all.block_height, all.total) {
                return Err(Refusal::MixedPages(all.block_height, page.block_height));
            }
            all.validators.extend(page.validators);
        }
        let set = Self::new(all.validators)?;
        if set.validators.len() != all.total {
            return Err(Refusal::MissingPages { given: set.validators.len(), total: all.total });
        }
        Ok(set)
    }

    pub fn validators(&self) -> &[Validator] {
        &self.validators
    }

    pub(crate) fn total_power(&self) -> u64 {
        self.total_power
    }

    /// What a header names the set by.
    pub fn hash(&self) -> Hash {
        self.hash
    }
}

/// The result of one `/validators` call.
#[derive(Debug, Clone, Deserialize)]
pub struct Page {
    #[serde(with = "from_str")]
    pub block_height: u64,
    pub validators: Vec<Validator>,
    /// The size of the whole set.
    #[serde(with = "from_str")]
    pub total: usize,
}
