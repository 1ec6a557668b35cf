//! The ledger, as the application of consensus.

use std::sync::{Arc, Mutex};

use bytes::Bytes;
use ducat_codec::encode;
use ducat_contracts::{Certificate, Hash};
use ducat_ledger::{At, Block, BlockLog, Due, Ledger, Query, Response, Verified, Verifiers};
use ducat_net::lock;
use ducat_pbft::{CertifiedHeader, Digest, Key, api};

use super::mempool::Mempool;
use crate::consensus::{Application, Decided, Outcome};

/// Starts a block item that is a handover's certificate. A transaction starts with its version, from 1.
const CERTIFICATE_TAG: u8 = 0;
/// Each certificate costs a pairing, so further ones in a block are ignored.
const MAX_CERTIFICATES: usize = 16;
/// Validators run a few blocks apart, so this many of a lane's checkpoints take shares at once.
const OPEN_PER_LANE: usize = 8;

/// A checkpoint for which shares are gathered.
pub(super) struct Open {
    pub due: Due,
    pub digest: Hash,
    /// The replicas of its signers, in the order of the set.
    pub signers: Vec<Key>,
}

pub(super) struct LedgerApplication {
    ledger: Ledger,
    verifiers: Verifiers,
    mempool: Arc<Mutex<Mempool>>,
    pub certified: Option<Arc<(Ledger, CertifiedHeader)>>,
    /// Oldest first in each lane.
    pub open: Vec<Arc<Open>>,
    /// Receipts that the driver has yet to store.
    pub logs: Vec<BlockLog>,
}

pub(super) fn certificate_item(certificate: &Certificate) -> Bytes {
    encode(&(CERTIFICATE_TAG, certificate)).into()
}

impl LedgerApplication {
    pub fn new(ledger: Ledger, verifiers: Verifiers, mempool: Arc<Mutex<Mempool>>) -> Self {
        Self { ledger, verifiers, mempool, certified: None, open: Vec::new(), logs: Vec::new() }
    }

    /// The transactions that are well formed and signed, in order. Those from the mempool were checked there.
    fn verify(&self, transactions: &[&Bytes]) -> Vec<Verified> {
        let mempool = lock(&self.mempool);
        let known: Vec<_> = transactions.iter().map(|signed| mempool.verified(signed)).collect();
        drop(mempool);
        let unknown = transactions.iter().zip(&known).filter(|(_, known)| known.is_none());
        let unknown: Vec<_> = unknown.map(|(signed, _)| signed).collect();
        let mut checked = Verified::check_all(&self.ledger.id(), &unknown).into_iter();
        known.into_iter().filter_map(|known| known.or_else(|| checked.next()?.ok())).collect()
    }

    fn open(&mut self, due: Due) {
        let Response::Validators(Some(validators)) =
            self.ledger.query(&Query::Validators { epoch: due.checkpoint.epoch })
        else {
            return;
        };
        let destination = due.checkpoint.destination;
        let signers = validators.iter().map(|validator| Key(validator.key.0)).collect();
        self.open.push(Arc::new(Open { digest: due.checkpoint.digest(), due, signers }));
        let replaceable =
            |open: &Arc<Open>| !open.due.handover && open.due.checkpoint.destination == destination;
        if self.open.iter().filter(|open| replaceable(open)).count() > OPEN_PER_LANE
            && let Some(oldest) = self.open.iter().position(replaceable)
        {
            self.open.remove(oldest);
        }
    }

    fn reopen(&mut self) {
        self.open.clear();
        self.ledger.uncertified().into_iter().for_each(|due| self.open(due));
    }
}

impl Application for LedgerApplication {
    fn has_waiting(&self) -> bool {
        lock(&self.mempool).len() > 0
    }

    fn propose(&mut self, max_bytes: usize) -> Vec<Bytes> {
        lock(&self.mempool).oldest(MAX_CERTIFICATES, max_bytes)
    }

    fn execute(&mut self, decided: &Decided) -> Outcome {
        let header = &decided.block.header;
        // The first header reports on no block.
        self.certified =
            (header.height > 1).then(|| Arc::new((self.ledger.clone(), decided.certified_header())));
        let (certificates, transactions): (Vec<_>, Vec<_>) =
            decided.block.transactions.iter().partition(|item| item.first() == Some(&CERTIFICATE_TAG));
        let certificates = certificates.iter().take(MAX_CERTIFICATES);
        let certificates: Vec<Certificate> =
            certificates.filter_map(|item| ducat_codec::decode(&item[1..]).ok()).collect();
        let transactions = self.verify(&transactions);
        let before = self.ledger.root();
        let executed = self.ledger.execute(&Block {
            height: header.height,
            time: header.time_ms / 1000,
            beacon: header.parent.0,
            transactions: &transactions,
            certificates: &certificates,
        });
        lock(&self.mempool).advance(self.ledger.clone(), &transactions);
        self.logs.extend(executed.log);
        if certificates.is_empty() {
            executed.checkpoints.into_iter().for_each(|due| self.open(due));
        } else {
            self.reopen();
        }
        Outcome {
            results: Digest(executed.root),
            awaited: executed.root != before || header.height == 1,
            validators: executed
                .validators
                .map(|next| api::validators(&next).expect("the ledger checked the set")),
        }
    }

    fn snapshot(&self) -> Vec<u8> {
        let entries = self.ledger.entries();
        let entries: Vec<_> = entries
            .iter()
            .map(|(key, value)| (serde_bytes::Bytes::new(key), serde_bytes::Bytes::new(value)))
            .collect();
        encode(&(self.ledger.at(), self.ledger.root(), entries))
    }

    fn restore(&mut self, snapshot: &[u8]) -> Result<(), String> {
        type Snapshot<'a> = (At, Hash, Vec<(&'a [u8], &'a [u8])>);
        let (at, root, entries): Snapshot<'_> =
            ducat_codec::decode(snapshot).map_err(|error| error.to_string())?;
        self.ledger =
            Ledger::restore(entries, &root, at, self.verifiers.clone()).map_err(|error| error.to_string())?;
        self.reopen();
        Ok(())
    }
}
