//! Checks parcels from a peer chain as the contract will, before anything is logged or acknowledged.

use std::sync::Mutex;

use ducat_chains::VerifyError;
use ducat_contracts::{Anchor, ChainId, Hash, Inbound, Lane, Message, Parcel, Trust, sha256};
use ducat_lane::{Lineage, encode};
use ducat_net::lock;
use tokio::sync::Notify;

use crate::recent::Recent;

/// One inbound lane's trust, shared by the link's thread and the lane's task.
pub struct Verifier {
    source: ChainId,
    destination: ChainId,
    trust: Mutex<Trust>,
    pub lineage: Mutex<Lineage>,
    /// Fires when a handover was learnt.
    pub learnt: Notify,
    /// One proof often covers many entries, and each is seen on arrival and again on delivery.
    verified: Recent<Hash, Anchor>,
}

impl Verifier {
    pub fn new(source: ChainId, destination: ChainId, inbound: &Inbound) -> Self {
        let (trust, lineage) =
            (Mutex::new(inbound.trust.clone()), Mutex::new(Lineage::new(inbound.committees)));
        Self { source, destination, trust, lineage, learnt: Notify::new(), verified: Recent::new(1024) }
    }

    pub fn observe(&self, lane: &Lane) {
        let inbound = &lane.inbound;
        let mut trust = lock(&self.trust);
        if *trust != inbound.trust {
            trust.clone_from(&inbound.trust);
            self.verified.clear();
        }
        lock(&self.lineage).observe(lane);
    }

    /// Verifies a parcel of one entry, and follows the handover in it if there is one.
    pub fn verify(&self, parcel: &Parcel) -> Result<Anchor, VerifyError> {
        let mut entries = parcel.messages.iter().map(|message| message.entry);
        let first = entries.next();
        if parcel.messages.len() > Message::MAX_IN_ENTRY || entries.any(|entry| Some(entry) != first) {
            return Err(VerifyError::Invalid("its messages are not of one entry".into()));
        }
        let committees = lock(&self.lineage).committees_for(&parcel.proof);
        let committees = committees.map_err(|error| VerifyError::Undecided(error.to_string()))?;
        let name = sha256(&[&committees.signers, &encode(&parcel.proof)]);
        let anchor = match self.verified.get(&name) {
            Some(anchor) => anchor,
            None => {
                let trust = lock(&self.trust).clone();
                ducat_chains::verify(&self.source, &self.destination, &trust, &committees, &parcel.proof)?
            }
        };
        self.verified.insert(name, anchor);
        parcel.verify(&anchor).map_err(|error| VerifyError::Invalid(error.to_string()))?;
        if parcel.messages.last().is_some_and(|message| message.handover().is_some()) {
            lock(&self.lineage).learn(parcel);
            self.learnt.notify_one();
        }
        Ok(anchor)
    }
}
