//! The binary encoding of ducat's records and control messages: postcard, often behind a version byte.
//!
//! [`encode_versioned`] and [`decode_versioned`] are for what outlives a process or crosses to another.
//! [`encode`] and [`decode`] are for what sits inside such a format. An [`Error`] says in words what is wrong.

use postcard::{DecodeError, DeserializerError};
use serde::{Deserialize, Serialize};

/// Why bytes are not the value that was expected.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("it has version {found}, and this release reads version {known}")]
    Version { found: u8, known: u8 },
    #[error("it is malformed: {0}")]
    Malformed(&'static str),
}

const ENDS_EARLY: Error = Error::Malformed("it ends too early");

/// `prefix`, then the value.
///
/// # Panics
/// If the type's `Serialize` fails or writes a sequence of unknown length. No derived one does.
pub fn encode_after(prefix: &[u8], value: &(impl Serialize + ?Sized)) -> Vec<u8> {
    // Most records are short, and then need no second allocation.
    let mut bytes = Vec::with_capacity(prefix.len() + 16);
    bytes.extend_from_slice(prefix);
    postcard::serialize_with_flavor(value, bytes).expect("plain data always encodes")
}

/// The value alone.
pub fn encode(value: &(impl Serialize + ?Sized)) -> Vec<u8> {
    encode_after(&[], value)
}

/// A version byte, then the value.
pub fn encode_versioned(version: u8, value: &(impl Serialize + ?Sized)) -> Vec<u8> {
    encode_after(&[version], value)
}

/// The value at the start of `bytes`, and what follows it.
pub fn take<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<(T, &'a [u8]), Error> {
    postcard::take_from_bytes(bytes).map_err(|error| match error {
        DeserializerError::Decode(DecodeError::Pop(_)) => ENDS_EARLY,
        DeserializerError::Decode(DecodeError::BadVarint) => Error::Malformed("a number is too large"),
        DeserializerError::Decode(DecodeError::BadUtf8) => Error::Malformed("its text is not UTF-8"),
        _ => Error::Malformed("a field has an impossible value"),
    })
}

/// Reads what [`encode`] wrote, with nothing left over.
pub fn decode<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T, Error> {
    match take(bytes)? {
        (value, []) => Ok(value),
        _ => Err(Error::Malformed("bytes follow its end")),
    }
}

/// What follows the version byte, if that is `known`.
pub fn strip_version(known: u8, bytes: &[u8]) -> Result<&[u8], Error> {
    match bytes.split_first().ok_or(ENDS_EARLY)? {
        (&found, _) if found != known => Err(Error::Version { found, known }),
        (_, body) => Ok(body),
    }
}

/// Reads what [`encode_versioned`] wrote, with nothing left over.
pub fn decode_versioned<'a, T: Deserialize<'a>>(known: u8, bytes: &'a [u8]) -> Result<T, Error> {
    decode(strip_version(known, bytes)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    type Record<'a> = (u16, &'a str, bool);

    #[test]
    fn a_record_has_these_bytes() {
        let bytes = [7, 0xac, 0x02, 2, b'h', b'i', 1];
        assert_eq!(encode_versioned(7, &(300u16, "hi", true)), bytes);
        assert_eq!(decode_versioned::<Record>(7, &bytes), Ok((300, "hi", true)));
        assert_eq!(take::<u16>(&bytes[1..]), Ok((300, &bytes[3..])));
    }

    #[test]
    fn a_refusal_says_what_is_wrong() {
        for (bytes, why) in [
            (&[8, 0, 0, 0][..], "it has version 8, and this release reads version 7"),
            (&[], "it is malformed: it ends too early"),
            (&[7, 0, 2, b'h'], "it is malformed: it ends too early"),
            (&[7, 0xff, 0xff, 0x7f, 0, 0], "it is malformed: a number is too large"),
            (&[7, 0, 1, 0xff, 0], "it is malformed: its text is not UTF-8"),
            (&[7, 0, 0, 2], "it is malformed: a field has an impossible value"),
            (&[7, 0, 0, 0, 0], "it is malformed: bytes follow its end"),
        ] {
            assert_eq!(decode_versioned::<Record>(7, bytes).unwrap_err().to_string(), why);
        }
    }
}
