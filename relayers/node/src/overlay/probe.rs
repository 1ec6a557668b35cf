//! The overlay's private parsers as plain functions, for `ducat-formats` and the fuzz targets.

use ducat_core::causal::Gossip;
use ducat_lane::{WireError, decode};
use futures_util::FutureExt;

use super::TrustRoot;
use super::connection::{Bulk, Packet};
use super::item::{Bulletin, Proven, Sealed};
use super::judge::Judge;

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
