use super::{DecodeError, Wire};

/// Typed decoding recurses, so it stops here. Eight levels of inner transactions take about 30.
const MAX_DEPTH: u8 = 48;

/// The start of a value: all of a scalar, or the count of a container.
pub(super) enum Head<'a> {
    Nil,
    Bool(bool),
    Uint(u64),
    Negative(i64),
    Str(&'a [u8]),
    Bin(&'a [u8]),
    Array(u64),
    Map(u64),
}

fn take<'a>(input: &mut &'a [u8], count: u64) -> Result<&'a [u8], DecodeError> {
    let count = usize::try_from(count).map_err(|_| DecodeError::Truncated)?;
    input.split_off(..count).ok_or(DecodeError::Truncated)
}

fn number(input: &mut &[u8], width: u64) -> Result<u64, DecodeError> {
    Ok(take(input, width)?.iter().fold(0, |sum, &byte| sum << 8 | u64::from(byte)))
}

fn sized<'a>(input: &mut &'a [u8], width: u64) -> Result<&'a [u8], DecodeError> {
    let length = number(input, width)?;
    take(input, length)
}

fn head<'a>(input: &mut &'a [u8]) -> Result<Head<'a>, DecodeError> {
    let marker = *input.split_off_first().ok_or(DecodeError::Truncated)?;
    Ok(match marker {
        0x00..=0x7f => Head::Uint(marker.into()),
        0x80..=0x8f => Head::Map((marker & 0x0f).into()),
        0x90..=0x9f => Head::Array((marker & 0x0f).into()),
        0xa0..=0xbf => Head::Str(take(input, (marker & 0x1f).into())?),
        0xc0 => Head::Nil,
        0xc2 | 0xc3 => Head::Bool(marker == 0xc3),
        0xc4..=0xc6 => Head::Bin(sized(input, 1 << (marker - 0xc4))?),
        0xcc..=0xcf => Head::Uint(number(input, 1 << (marker - 0xcc))?),
        0xd0..=0xd3 => {
            let width = 1 << (marker - 0xd0);
            let unused_bits = 64 - 8 * width;
            let signed = ((number(input, width)? << unused_bits) as i64) >> unused_bits;
            u64::try_from(signed).map_or(Head::Negative(signed), Head::Uint)
        }
        0xd9..=0xdb => Head::Str(sized(input, 1 << (marker - 0xd9))?),
        0xdc | 0xdd => Head::Array(number(input, 2 << (marker - 0xdc))?),
        0xde | 0xdf => Head::Map(number(input, 2 << (marker - 0xde))?),
        0xe0..=0xff => Head::Negative((marker as i8).into()),
        _ => return Err(DecodeError::Marker(marker)),
    })
}

/// One well-formed msgpack value, as the bytes that it was read from.
///
/// `nil` reads as the zero of every type, as it does on the node.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Raw<'a> {
    bytes: &'a [u8],
    depth: u8,
}

impl<'a> Raw<'a> {
    /// Checks that `bytes` are exactly one value.
    pub fn parse(mut bytes: &'a [u8]) -> Result<Self, DecodeError> {
        let value = Self::split_off(&mut bytes)?;
        if bytes.is_empty() { Ok(value) } else { Err(DecodeError::Trailing(bytes.len())) }
    }

    /// Takes the first value off the front of `input`.
    pub(crate) fn split_off(input: &mut &'a [u8]) -> Result<Self, DecodeError> {
        let start = *input;
        let mut pending: u64 = 1;
        while pending > 0 {
            pending -= 1;
            match head(input)? {
                Head::Array(count) => pending += count,
                Head::Map(count) => pending += 2 * count,
                _ => {}
            }
            if pending > input.len() as u64 {
                return Err(DecodeError::Truncated);
            }
        }
        Ok(Self { bytes: &start[..start.len() - input.len()], depth: 0 })
    }

    /// The encoding of this value, untouched.
    pub fn span(self) -> &'a [u8] {
        self.bytes
    }

    pub(super) fn head(self) -> Result<Head<'a>, DecodeError> {
        head(&mut { self.bytes })
    }

    /// The content of a `str` or a `bin`.
    pub(crate) fn bytes(self) -> Result<&'a [u8], DecodeError> {
        match self.head()? {
            Head::Nil => Ok(&[]),
            Head::Str(bytes) | Head::Bin(bytes) => Ok(bytes),
            _ => Err(DecodeError::Expected("bytes")),
        }
    }

    fn children(self, mut rest: &'a [u8]) -> Result<impl Iterator<Item = Raw<'a>> + use<'a>, DecodeError> {
        if self.depth >= MAX_DEPTH {
            return Err(DecodeError::TooDeep);
        }
        // The span was checked as a whole, so the only failure left is its end.
        let next =
            move || Self::split_off(&mut rest).ok().map(|child| Raw { depth: self.depth + 1, ..child });
        Ok(std::iter::from_fn(next))
    }

    /// The items of an array.
    pub fn items(self) -> Result<impl Iterator<Item = Raw<'a>> + use<'a>, DecodeError> {
        let mut rest = self.bytes;
        match head(&mut rest)? {
            Head::Nil | Head::Array(_) => self.children(rest),
            _ => Err(DecodeError::Expected("a list")),
        }
    }

    /// The keys and values of a map.
    pub fn entries(self) -> Result<impl Iterator<Item = (Raw<'a>, Raw<'a>)> + use<'a>, DecodeError> {
        let mut rest = self.bytes;
        let (Head::Nil | Head::Map(_)) = head(&mut rest)? else {
            return Err(DecodeError::Expected("a map"));
        };
        let mut children = self.children(rest)?;
        Ok(std::iter::from_fn(move || children.next().zip(children.next())))
    }

    /// The value under `key` in a map.
    pub fn get(self, key: &str) -> Result<Option<Raw<'a>>, DecodeError> {
        Ok(self.entries()?.find(|(name, _)| name.bytes() == Ok(key.as_bytes())).map(|(_, value)| value))
    }

    /// The value under `key`, which must be there.
    pub fn require(self, key: &'static str) -> Result<Raw<'a>, DecodeError> {
        self.get(key)?.ok_or(DecodeError::MissingField(key))
    }

    /// The value under `key`, or `nil` if it was left out.
    pub fn at(self, key: &str) -> Result<Raw<'a>, DecodeError> {
        Ok(self.get(key)?.unwrap_or(Raw { bytes: &[0xc0], depth: self.depth }))
    }

    /// Decodes the value under `key`; zero if it was left out.
    pub fn field<T: Wire>(self, key: &str) -> Result<T, DecodeError> {
        T::read(self.at(key)?).map_err(|error| error.within(key.as_bytes()))
    }
}
