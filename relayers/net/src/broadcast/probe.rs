//! The private parsers as plain functions, for `ducat-formats` and the fuzz targets.

use bytes::Bytes;
use ducat_core::broadcast::Group;

use super::{peers, tcp::journal::Checkpoint};

/// What follows the head of a frame, in a group whose digest is 0.
pub fn body(mut frame: Bytes) -> Result<Bytes, String> {
    peers::take_head(&mut frame, 0).map(|_| frame)
}

/// Resumes `group` from a checkpoint of its log, less the first byte.
pub fn resume(checkpoint: &[u8], group: &mut Group) -> Result<(), String> {
    Checkpoint::decode(checkpoint).map(|it| it.resume(group)).ok_or("it is no checkpoint".into())
}
