//! The overlay's private parsers as plain functions, for `ducat-formats` and the fuzz targets.

use std::path::Path;

use ducat_contracts::ChainId;
use ducat_core::causal::Gossip;
use ducat_lane::{WireError, decode};
use futures_util::FutureExt;

use super::TrustRoot;
use super::connection::{Bulk, Packet};
use super::item::{Bulletin, Proven, Sealed, Subject, Topic};
use super::journal::Journal;
use super::judge::Judge;
use crate::store;

/// One packet from anyone, and the items in it. No signature is checked.
pub fn packet(mut bytes: &[u8]) -> Result<(), String> {
    let read = Packet::read(&mut bytes).now_or_never().expect("a slice never keeps its reader waiting");
    let items = match read.map_err(|error| error.to_string())?.0 {
        Packet::Control(_) => Vec::new(),
        Packet::Bulk(Bulk::Gossip(item)) => vec![item],
        Packet::Bulk(Bulk::Page(items)) => items,
    };
    items.iter().try_for_each(item).map_err(|error| error.to_string())
}

fn item(Gossip { payload, .. }: &Gossip) -> Result<(), WireError> {
    match decode::<Proven>(payload) {
        Ok(proven) => proven.into_parcel().map(drop),
        Err(_) => decode::<Bulletin>(&decode::<Sealed>(payload)?.body).map(drop),
    }
}

/// A trust root, of any network.
pub fn trust_root(text: &str) -> Result<(), String> {
    TrustRoot::parse(text).map(|root| drop(Judge::new(&root)))
}

/// What the `overlay.redb` in a folder holds of a chain.
#[derive(Debug, PartialEq, Eq)]
pub struct Kept {
    /// The number and the count of transactions of its first bulletin.
    pub first: Option<(u64, usize)>,
    pub epoch: u64,
    pub place: Option<(u64, u64)>,
}

impl Kept {
    /// Stores a `sealed` bulletin as number 4, which opens epoch 2, and the publisher's place after it.
    pub fn write(dir: &Path, chain: ChainId, sealed: Vec<u8>) -> store::Result<()> {
        let (journal, origin) =
            (Journal::open(dir, 1 << 20, None)?, Topic::Sealed(Subject::Bulletin, chain).origin());
        journal.append(chain, &Gossip { origin, counter: 4, payload: sealed.into() }, 2)?;
        journal.keep_place((9, 5))
    }

    pub fn read(dir: &Path, chain: ChainId) -> store::Result<Self> {
        let (journal, topic) = (Journal::open(dir, 1 << 20, None)?, Topic::Sealed(Subject::Bulletin, chain));
        let first = journal.body::<Bulletin>(topic, 0)?;
        let first = first.map(|(number, bulletin)| (number, bulletin.transactions.len()));
        Ok(Self { first, epoch: journal.epoch(chain)?, place: journal.place()? })
    }
}
