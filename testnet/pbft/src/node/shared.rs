//! What the consensus thread shares with the tasks beside it.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex},
};

use bytes::Bytes;
use ducat_codec::encode;
use ducat_contracts::{Certificate, ChainId};
use ducat_ledger::{Genesis, Ledger};
use ducat_net::{Mesh, PeerKey, mesh::Channel};
use ducat_pbft::{CertifiedHeader, Key};
use serde::Serialize;
use tokio::sync::{Notify, watch};

use super::{application::Open, mempool::Mempool, receipts::Receipts};
use crate::consensus::{Parameters, Progress};

pub(super) const CONSENSUS: Channel = 0;
pub(super) const TRANSACTIONS: Channel = 1;
pub(super) const SHARES: Channel = 2;
pub(super) const RECEIPTS: Channel = 3;

pub(super) struct Shared {
    pub chain: ChainId,
    pub genesis: Genesis,
    pub parameters: Parameters,
    pub key: Key,
    pub mesh: Mesh,
    pub peers: Vec<Key>,
    pub mempool: Arc<Mutex<Mempool>>,
    /// Tells the consensus thread that something has entered the mempool.
    pub work: Notify,
    pub receipts: Mutex<Receipts>,
    pub published: watch::Sender<Arc<Published>>,
    /// The newest certificate of each lane.
    pub certificates: watch::Sender<BTreeMap<ChainId, Certificate>>,
}

/// The replica after its last block or view change.
pub(super) struct Published {
    pub progress: Progress,
    pub validators: Vec<Key>,
    pub changes: Arc<[CertifiedHeader]>,
    /// The state before the last block, whose root that block's header carries.
    pub certified: Option<Arc<(Ledger, CertifiedHeader)>>,
    pub open: Vec<Arc<Open>>,
}

impl Shared {
    /// Sends to one peer, or to all. A frame that cannot be queued is lost, and every sender repeats itself.
    pub fn send(&self, to: Option<Key>, channel: Channel, message: &impl Serialize) {
        let frame = Bytes::from(encode(message));
        for peer in self.peers.iter().filter(|peer| to.is_none_or(|to| to == **peer)) {
            let _lossy = self.mesh.send(&PeerKey(peer.0), channel, frame.clone());
        }
    }
}
