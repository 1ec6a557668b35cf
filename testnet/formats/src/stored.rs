//! What a node reads back from its disk.

use bytes::Bytes;
use ducat_core::broadcast::group::Record;
use ducat_net::log::{Log, Options};
use ducat_node::probe::StoredTransfer;

use crate::{Outcome, why};

/// The first file of a forced log. It counts as read if it holds a record.
pub fn log_segment(bytes: &[u8]) -> Outcome {
    let (folder, mut records) = (tempfile::tempdir().unwrap(), Vec::new());
    std::fs::write(folder.path().join(format!("{:020}.log", 0)), bytes).unwrap();
    let log =
        Log::open(folder.path(), Options::default(), |_, at, payload| records.push((at, payload.to_vec())));
    let mut log = log.map_err(why)?;
    for (position, payload) in &records {
        assert_eq!(log.read(*position).unwrap(), *payload);
    }
    if records.is_empty() { Err("it holds no record".into()) } else { Ok(()) }
}

pub fn group_record(bytes: &[u8]) -> Outcome {
    let record = Record::decode(Bytes::copy_from_slice(bytes)).map_err(why)?;
    assert_eq!(Record::decode(record.to_bytes()), Ok(record));
    Ok(())
}

pub fn stored_transfer(bytes: &[u8]) -> Outcome {
    let transfer: StoredTransfer = ducat_lane::decode(bytes).map_err(why)?;
    if transfer.is_in_lane() { Ok(()) } else { Err("it was never committed".into()) }
}

pub use ducat_mirror::probe::cursor as mirror_cursor;
