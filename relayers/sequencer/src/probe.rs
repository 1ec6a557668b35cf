//! The private parsers as plain functions, for `ducat-formats` and the fuzz targets.

use ring::aead::Aad;

use crate::datagram::{DATA, Opener, Sealed, Sealer};
use crate::fragment::Joiner;
pub use crate::sequenced::probe::replica;
use crate::socket::Batch;
use crate::wire::{self, Control, Secret, Welcome};

/// The key of zeros.
fn secret() -> Secret {
    ducat_codec::decode(&[0; 33]).expect("these bytes are an id and a key")
}

/// A message over TLS, from a member or from a sequencer.
pub fn control(bytes: &[u8]) -> Result<(), String> {
    wire::decode::<Control>(bytes).map(drop).or_else(|_| wire::decode::<Welcome>(bytes).map(drop))
}

/// A datagram that [`datagram`] takes.
pub fn sealed(payload: &[u8]) -> Vec<u8> {
    let mut batch = Batch::default();
    Sealer::new(&secret()).seal(&mut batch, DATA, &[], payload);
    batch.trains(1).flat_map(|(bytes, _)| bytes).copied().collect()
}

/// One datagram, from anyone.
pub fn datagram(bytes: &[u8]) -> Result<(), String> {
    let opened = Sealed::parse(bytes).and_then(|sealed| Opener::new(&secret()).open(&sealed));
    opened.map(drop).map_err(|refusal| format!("{refusal:?}"))
}

/// Fragments from a member that has the key: each is a counter of one byte, a length of one, and what
/// it encrypts. They count as read if they make a frame.
pub fn fragments(mut bytes: &[u8]) -> Result<(), String> {
    let (secret, mut outcome) = (secret(), Err("no frame came of them".into()));
    let (mut joiner, key) = (Joiner::new(&secret), secret.key());
    while let Some((&[counter, length], rest)) = bytes.split_first_chunk() {
        let (plain, rest) = rest.split_at_checked(length.into()).unwrap_or((rest, &[]));
        let (counter, mut sealed) = (u64::from(counter), plain.to_vec());
        key.seal_in_place_append_tag(wire::nonce(counter), Aad::from([0; 8]), &mut sealed)
            .expect("a fragment is short enough to seal");
        if let Ok(Some(_)) = joiner.join(0, &mut [&[0; 8], &counter.to_le_bytes(), &sealed[..]].concat()) {
            outcome = Ok(());
        }
        bytes = rest;
    }
    outcome
}
