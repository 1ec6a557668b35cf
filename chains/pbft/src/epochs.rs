//! The light client: the line of validator sets from genesis on.

use crate::{CertifiedHeader, Digest, Refusal, Validators, Verifier};

/// Every validator set of a chain that is known so far, each certified by the one before it.
#[derive(Clone, Debug)]
pub struct Epochs {
    chain: Digest,
    first: Validators,
    /// The last header of each finished epoch. Each names the next validators.
    changes: Vec<CertifiedHeader>,
}

impl Epochs {
    /// Starts from the validators of the genesis.
    pub fn new(chain: Digest, first: Validators) -> Self {
        Self { chain, first, changes: Vec::new() }
    }

    /// The latest epoch whose validators are known.
    pub fn latest(&self) -> u64 {
        self.changes.len() as u64
    }

    /// The headers that ended `epoch` and the epochs after it.
    pub fn changes_from(&self, epoch: u64) -> &[CertifiedHeader] {
        &self.changes[epoch.min(self.latest()) as usize..]
    }

    /// The validators of `epoch`.
    fn validators(&self, epoch: u64) -> Option<&Validators> {
        match epoch.checked_sub(1) {
            None => Some(&self.first),
            Some(ended) => self.changes_from(ended).first()?.header.next_validators.as_ref(),
        }
    }

    /// Checks a header against the validators of its epoch, and learns the next ones if it names them.
    ///
    /// Validators count only for the heights of their own epoch, so a set that has been replaced cannot
    /// extend the chain.
    pub fn verify(&mut self, certified: &CertifiedHeader, verifier: &impl Verifier) -> Result<u64, Refusal> {
        let (height, epoch) = (certified.header.height, certified.header.epoch);
        let validators =
            self.validators(epoch).ok_or(Refusal::UnknownEpoch { epoch, known: self.latest() })?;
        let end_of = |epoch| self.changes_from(epoch).first().map(|change| change.header.height);
        let after = epoch.checked_sub(1).and_then(end_of).unwrap_or(0);
        if height <= after || end_of(epoch).is_some_and(|end| height > end) {
            return Err(Refusal::OutsideEpoch { height, epoch });
        }
        let weight = certified.verify(&self.chain, validators, verifier)?;
        self.learn(certified);
        Ok(weight)
    }

    /// Like [`verify`](Self::verify), for a header that is already known to be final.
    pub fn learn(&mut self, certified: &CertifiedHeader) {
        if certified.header.epoch == self.latest() && certified.header.next_validators.is_some() {
            self.changes.push(certified.clone());
        }
    }
}
