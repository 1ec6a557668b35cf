//! The source's side of a lane: entries, numbered alike by every relayer from the chain alone.

use std::ops::Range;

use ducat_contracts::tree::{self, Frontier};
use ducat_contracts::{Anchor, ChainId, Checkpoint, Hash, Message, Parcel, Path, Proof, fold};
use serde::{Deserialize, Serialize};

/// The messages that cross together.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    /// The head before its first message, and after its last.
    pub base: Hash,
    pub head: Hash,
    /// The root of the tree up to its last message.
    pub root: Hash,
    /// The epoch whose signers certify it.
    pub epoch: u64,
    /// Its block's time.
    pub time: u64,
    pub messages: Vec<Message>,
}

impl Entry {
    /// Its number on the link.
    pub fn number(&self) -> u64 {
        self.messages.first().map_or(0, |message| message.entry)
    }

    /// The numbers of its messages.
    pub fn span(&self) -> Range<u64> {
        let first = self.messages.first().map_or(0, |message| message.seq);
        first..first + self.messages.len() as u64
    }

    /// The head after each of its messages.
    pub fn heads(&self) -> Vec<Hash> {
        Message::heads(&self.base, &self.messages)
    }

    /// Some of its messages, by their places in it. They can be proven like a whole entry.
    ///
    /// # Panics
    /// If `range` reaches past its messages.
    pub fn part(&self, range: Range<usize>) -> Self {
        let base = range.start.checked_sub(1).map_or(self.base, |before| self.heads()[before]);
        Self { base, messages: self.messages[range].to_vec(), ..*self }
    }

    /// Its last message alone. That is all that a handover needs, and a stranger's frames must be small.
    pub fn tail(&self) -> Self {
        self.part(self.messages.len().saturating_sub(1)..self.messages.len())
    }

    /// What the relayers sign, where they are the signers.
    pub fn checkpoint(&self, source: ChainId, destination: ChainId) -> Checkpoint {
        let Self { head, root, epoch, time, .. } = *self;
        Checkpoint { source, destination, epoch, count: self.span().end, head, root, time }
    }
}

/// A lane that the chain's events do not add up to, or that a proof does not match.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum OutboxError {
    #[error("the node reported message {found} of entry {entry} where message {expected} was due")]
    Gap { expected: u64, found: u64, entry: u64 },
    #[error("message {0} does not lead to the head that the contract reported")]
    Head(u64),
    #[error("the proof covers {count} messages, and message {0} is not among them", .needed - 1)]
    Short { count: u64, needed: u64 },
    #[error("the proof is {0} messages away, which is more than a parcel can bridge")]
    TooFar(u64),
    #[error("the messages up to {0} are not all at hand")]
    Missing(u64),
}

/// The end of a lane, as far as its source chain has been read.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Outbox {
    count: u64,
    entries: u64,
    head: Hash,
    frontier: Frontier,
}

impl Outbox {
    pub fn new(source: &ChainId, destination: &ChainId) -> Self {
        Self { count: 0, entries: 0, head: source.empty_head(destination), frontier: Frontier::default() }
    }

    /// How many messages it has.
    pub fn count(&self) -> u64 {
        self.count
    }

    /// How many entries it has.
    pub fn entries(&self) -> u64 {
        self.entries
    }

    /// Appends the next entry: all its messages, with the head that the contract reported after the
    /// last. `completed` sees each full subtree that they finish.
    pub fn append(
        &mut self,
        messages: Vec<Message>,
        reported: &Hash,
        (epoch, time): (u64, u64),
        mut completed: impl FnMut(Range<u64>, &Hash),
    ) -> Result<Entry, OutboxError> {
        let mut next = self.clone();
        for message in &messages {
            if (message.seq, message.entry) != (next.count, self.entries) {
                return Err(OutboxError::Gap {
                    expected: next.count,
                    found: message.seq,
                    entry: message.entry,
                });
            }
            next.head = fold(&next.head, &message.digest());
            next.frontier.push(next.head, &mut completed);
            next.count += 1;
        }
        let root = next.frontier.root().filter(|_| next.head == *reported && !messages.is_empty());
        let root = root.ok_or(OutboxError::Head(next.count.saturating_sub(1)))?;
        next.entries += 1;
        let entry = Entry { base: self.head, head: next.head, root, epoch, time, messages };
        *self = next;
        Ok(entry)
    }
}

/// A lane's past, wherever it is kept.
pub trait History {
    /// The hash of a subtree if it is kept. Leaves are enough; larger ones save work.
    fn subtree(&mut self, span: &Range<u64>) -> Option<Hash>;

    /// The digests of these messages.
    fn digests(&mut self, span: Range<u64>) -> Option<Vec<Hash>>;
}

/// The most digests between a parcel and its proof: half a megabyte.
const MAX_CHAIN: u64 = 16_384;

/// Joins an entry to a proof of the same or a later point of its lane.
pub fn pack(
    entry: Entry,
    proof: Proof,
    anchor: &Anchor,
    history: &mut impl History,
) -> Result<Parcel, OutboxError> {
    let (span, count) = (entry.span(), anchor.count);
    let beyond = count.checked_sub(span.end).ok_or(OutboxError::Short { count, needed: span.end })?;
    let path = if anchor.root.is_some() {
        let nodes = tree::outside(count, &span).into_iter();
        nodes
            .map(|part| tree::subtree(part, &mut |part| history.subtree(part)))
            .collect::<Option<_>>()
            .map(Path::Tree)
    } else if beyond <= MAX_CHAIN {
        history.digests(span.end..count).map(Path::Chain)
    } else {
        return Err(OutboxError::TooFar(beyond));
    };
    let path = path.ok_or(OutboxError::Missing(count))?;
    Ok(Parcel { base: entry.base, messages: entry.messages, path, proof })
}
