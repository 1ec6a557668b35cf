//! Every parser as one function of bytes, with committed samples of its format.
//!
//! A [`Parser`] reads its input and then uses what it read, as the product would. It panics only on a
//! bug. The targets in `fuzz/` call these functions, and so do the tests here: they open each sample,
//! which every later release must do too, and then read damaged copies.

mod algorand;
mod api;
mod cluster;
mod consensus;
pub mod database;
mod ledger;
mod library;
mod stored;
mod text;

use std::fs;
use std::path::{Path, PathBuf};

/// What the samples of whole conversations are recorded with.
pub mod cast {
    pub use crate::api::methods;
    pub use crate::cluster::Rows;
    pub use crate::consensus::{PAUSE_MS, abci_app, replica};
    pub use crate::ledger::LEDGER;
    pub use crate::library::{PAUSE, member};
}

/// Why the input was refused, if it was.
pub type Outcome = Result<(), String>;

/// One format's reader.
pub struct Parser {
    /// Also the name of its fuzz target, and of its folder of samples.
    pub name: &'static str,
    pub read: fn(&[u8]) -> Outcome,
    /// Where the low byte of the version is, in a format whose reader reports one.
    pub version_at: Option<usize>,
}

macro_rules! parsers {
    ($($module:ident::$name:ident: $version_at:expr,)*) => {
        /// All of them.
        pub const PARSERS: &[Parser] =
            &[$(Parser { name: stringify!($name), read: $module::$name, version_at: $version_at }),*];
    };
}

parsers! {
    cluster::mesh_stream: None,
    cluster::link_frame: Some(0),
    cluster::group_packet: Some(0),
    cluster::lane_control: Some(0),
    cluster::sequencer_control: Some(0),
    cluster::sequencer_datagram: None,
    cluster::sequencer_fragments: None,
    cluster::rdma_greeting: Some(0),
    cluster::ring_row: None,
    cluster::overlay_packet: Some(5),
    cluster::mirror_message: Some(0),
    library::group_member: Some(3),
    library::sequenced_member: Some(3),
    library::topic_member: Some(3),
    consensus::pbft_replica: Some(3),
    consensus::abci_requests: None,
    api::api_call: None,
    ledger::bridge_message: None,
    ledger::ledger_transaction: Some(0),
    ledger::ledger_request: Some(0),
    ledger::ledger_proof: None,
    ledger::ledger_state: None,
    ledger::ledger_log: None,
    algorand::msgpack: None,
    algorand::algorand_block: None,
    algorand::algorand_group: None,
    algorand::algorand_proof: Some(0),
    algorand::algorand_state_proof: None,
    algorand::algorand_trust: Some(0),
    algorand::app_box: None,
    algorand::app_call: None,
    stored::log_segment: Some(8),
    stored::group_record: Some(0),
    stored::stored_transfer: Some(0),
    stored::mirror_cursor: Some(0),
    text::node_config: Some(10),
    text::mirror_config: Some(10),
    text::cometbft_commit: None,
    text::operator_file: None,
    text::typed: None,
}

/// The body of the fuzz target called `name`.
pub fn fuzz(name: &str, bytes: &[u8]) {
    let parser = PARSERS.iter().find(|parser| parser.name == name).expect("each target names a parser");
    let _a_refusal_is_no_finding = (parser.read)(bytes);
}

/// The folder of a parser's samples.
pub fn samples(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("samples").join(name)
}

/// A sample that another parser needs as its setting.
fn sample(name: &str, file: &str) -> Vec<u8> {
    fs::read(samples(name).join(file)).unwrap_or_else(|error| panic!("sample {name}/{file}: {error}"))
}

fn why(error: impl ToString) -> String {
    error.to_string()
}

fn unpack<T: serde::de::DeserializeOwned>(bytes: &[u8]) -> Result<T, String> {
    ducat_codec::decode(bytes).map_err(why)
}

/// One step of what a member lives through: a kind, a length of two bytes, and that many bytes.
pub fn step(kind: usize, bytes: &[u8]) -> Vec<u8> {
    [&[kind as u8][..], &u16::try_from(bytes.len()).unwrap().to_le_bytes(), bytes].concat()
}

fn steps(mut bytes: &[u8]) -> Vec<(u8, &[u8])> {
    let step = || {
        let (&[kind, low, high], rest) = bytes.split_first_chunk()?;
        let body;
        (body, bytes) = rest.split_at(rest.len().min(u16::from_le_bytes([low, high]).into()));
        Some((kind, body))
    };
    std::iter::from_fn(step).collect()
}
