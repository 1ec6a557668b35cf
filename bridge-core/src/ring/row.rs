//! The bytes of a row: counters at offset 0, then slots. Numbers are little-endian.

use std::ops::Range;

/// The length of encoded [`Counters`].
pub const COUNTERS_LEN: usize = 40;
pub(super) const SLOTS_START: usize = 64;
pub(super) const HEAD_LEN: usize = 16;

/// One member's copy of the shared state table. Rows start as zeros, and peers may change theirs at
/// any moment. A [`Ring`](super::Ring) never asks for bytes outside a row.
pub trait Table {
    /// Copies bytes out of a member's row.
    fn read(&self, member: usize, offset: usize, into: &mut [u8]);

    /// Lends part of this member's own row.
    fn edit(&mut self, range: Range<usize>, edit: impl FnOnce(&mut [u8]));
}

/// A delivered message, still in its slots. A sender that breaks the protocol can change it between two
/// reads, so whoever distrusts the sender must [`copy`](Self::copy_to) it once and check the copy.
pub struct Message<'a, T> {
    /// The sender's place in the group.
    pub sender: usize,
    pub(super) table: &'a T,
    pub(super) bytes: Range<usize>,
}

impl<T: Table> Message<'_, T> {
    /// The message's length in bytes.
    pub fn size(&self) -> usize {
        self.bytes.len()
    }

    /// The `N` bytes at `offset`, or `None` if the message ends before they do.
    pub fn read<const N: usize>(&self, offset: usize) -> Option<[u8; N]> {
        let mut bytes = [0; N];
        self.read_into(offset, &mut bytes).then_some(bytes)
    }

    /// Fills `into` from `offset`. Returns false, and reads nothing, if the message is too short.
    #[must_use]
    fn read_into(&self, offset: usize, into: &mut [u8]) -> bool {
        let fits = self.size().checked_sub(offset).is_some_and(|rest| into.len() <= rest);
        if fits {
            self.table.read(self.sender, self.bytes.start + offset, into);
        }
        fits
    }

    /// Makes `copy` the whole message.
    pub fn copy_to(&self, copy: &mut Vec<u8>) {
        copy.resize(self.size(), 0);
        self.table.read(self.sender, self.bytes.start, copy);
    }
}

/// What one member tells one peer. Each counter only grows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counters {
    /// The slots that the member has filled.
    pub published: u64,
    /// The rounds in which it has sent a message or a null.
    pub rounds: u64,
    /// It has everything before this position in the total order.
    pub received: u64,
    /// The peer's slots that it has finished with.
    pub released: u64,
}

impl Counters {
    pub fn encode(&self) -> [u8; COUNTERS_LEN] {
        let mut bytes = [0; COUNTERS_LEN];
        put_words(&mut bytes, &[self.published, self.rounds, self.received, self.released, self.checksum()]);
        bytes
    }

    /// `None` for a write that has landed in part.
    pub(super) fn decode(bytes: &[u8; COUNTERS_LEN]) -> Option<Self> {
        let [published, rounds, received, released, checksum] = words(bytes);
        Some(Self { published, rounds, received, released }).filter(|it| it.checksum() == checksum)
    }

    pub(super) fn follows(&self, earlier: &Self) -> bool {
        self.values().into_iter().zip(earlier.values()).all(|(now, before)| now >= before)
    }

    fn values(&self) -> [u64; 4] {
        [self.published, self.rounds, self.received, self.released]
    }

    /// Zeros sum to zero, so a fresh row is valid.
    fn checksum(&self) -> u64 {
        self.values().into_iter().fold(0, |sum: u64, value| {
            let mixed = (sum ^ value).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            mixed ^ (mixed >> 32)
        })
    }
}

/// What the first slot of a message starts with.
pub(super) struct Head {
    pub round: u64,
    pub len: u64,
}

impl Head {
    /// The length that says the ring is unused from here to its end.
    pub const PADDING: u64 = u64::MAX;

    pub fn write(&self, slot: &mut [u8]) {
        put_words(slot, &[self.round, self.len]);
    }

    pub fn read(table: &impl Table, member: usize, offset: usize) -> Self {
        let mut bytes = [0; HEAD_LEN];
        table.read(member, offset, &mut bytes);
        let [round, len] = words(&bytes);
        Self { round, len }
    }
}

fn words<const N: usize>(bytes: &[u8]) -> [u64; N] {
    let (chunks, _) = bytes.as_chunks();
    std::array::from_fn(|index| u64::from_le_bytes(chunks[index]))
}

fn put_words(bytes: &mut [u8], words: &[u64]) {
    for (chunk, word) in bytes.as_chunks_mut().0.iter_mut().zip(words) {
        *chunk = word.to_le_bytes();
    }
}
