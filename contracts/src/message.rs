//! The messages that travel in a lane, and the hash chain over them.

use serde::{Deserialize, Serialize};

use crate::{Account, ChainId, Hash, RouteId, sha256};

/// What a message asks of the destination.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Kind {
    /// Pay `recipient`. With the amount 0 it carries only its memo.
    Transfer {
        /// Refund it after this time on the destination, in Unix seconds. 0 means never.
        deadline: u64,
        /// Keep it until the recipient takes it, which shows an app the memo with the money.
        pull: bool,
    },
    /// Give back the transfer numbered `of` on the reverse lane.
    Refund { of: u64, reason: RefundReason },
    /// Nothing: it lets an idle lane renew its trust.
    KeepAlive,
    /// Trust new signers and relayers. The memo is a [`Handover`].
    Handover,
}

/// Why the destination would not honour a transfer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum RefundReason {
    Deadline = 1,
    BadRecipient = 2,
    UnknownRoute = 3,
    /// The wrapped supply would pass 64 bits, or the route has not locked that much.
    SupplyOverflow = 4,
    /// It had to wait, and the lane had no free slot.
    NoRoom = 5,
    /// It waited, until the governors freed its slot.
    Evicted = 6,
}

impl RefundReason {
    /// The reason with this number on the wire.
    pub fn from_code(code: u8) -> Option<Self> {
        [
            Self::Deadline,
            Self::BadRecipient,
            Self::UnknownRoute,
            Self::SupplyOverflow,
            Self::NoRoom,
            Self::Evicted,
        ]
        .into_iter()
        .find(|reason| *reason as u8 == code)
    }
}

/// One message of a lane.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Message {
    /// Its place in the lane, from 0 and without gaps.
    pub seq: u64,
    /// The link entry that carries it, from 0 and without gaps.
    pub entry: u64,
    pub kind: Kind,
    pub route: RouteId,
    /// What the recipient gets.
    pub amount: u64,
    /// What the relayer earns, on top of the amount and in the same asset.
    pub fee: u64,
    pub sender: Account,
    pub recipient: Account,
    #[serde(with = "serde_bytes")]
    pub memo: Vec<u8>,
}

/// Bytes that are not a message.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum MessageError {
    #[error("a message has {min} to {max} bytes, not {0}", min = Message::HEADER, max = Message::MAX_LEN)]
    Length(usize),
    #[error("unknown message kind {kind} with detail {detail}")]
    Kind { kind: u8, detail: u8 },
}

impl Message {
    /// The length of a message with no memo.
    pub const HEADER: usize = 114;
    /// The longest memo. A message with it still fits one Algorand log.
    pub const MAX_MEMO: usize = 512;
    /// The length of a message with the longest memo.
    pub const MAX_LEN: usize = Self::HEADER + Self::MAX_MEMO;
    /// The most messages in one entry.
    pub const MAX_IN_ENTRY: usize = 512;

    /// The bytes that both contracts hash: fixed offsets and big-endian, as the AVM reads cheaply.
    pub fn encode(&self) -> Vec<u8> {
        let (kind, detail, argument) = match self.kind {
            Kind::Transfer { deadline, pull } => (1, u8::from(pull), deadline),
            Kind::Refund { of, reason } => (2, reason as u8, of),
            Kind::KeepAlive => (3, 0, 0),
            Kind::Handover => (4, 0, 0),
        };
        let mut bytes = Vec::with_capacity(Self::HEADER + self.memo.len());
        bytes.extend([kind, detail]);
        for number in [self.seq, self.entry, self.route.0, self.amount, self.fee, argument] {
            bytes.extend(number.to_be_bytes());
        }
        bytes.extend(self.sender.0);
        bytes.extend(self.recipient.0);
        bytes.extend(&self.memo);
        bytes
    }

    /// Reads what [`Message::encode`] wrote, and nothing else.
    pub fn decode(bytes: &[u8]) -> Result<Self, MessageError> {
        if !(Self::HEADER..=Self::MAX_LEN).contains(&bytes.len()) {
            return Err(MessageError::Length(bytes.len()));
        }
        let number = |index: usize| u64::from_be_bytes(array(bytes, 2 + 8 * index));
        let unknown = MessageError::Kind { kind: bytes[0], detail: bytes[1] };
        let kind = match (bytes[0], bytes[1], number(5)) {
            (1, pull @ (0 | 1), deadline) => Kind::Transfer { deadline, pull: pull == 1 },
            (2, code, of) => Kind::Refund { of, reason: RefundReason::from_code(code).ok_or(unknown)? },
            (3, 0, 0) => Kind::KeepAlive,
            (4, 0, 0) => Kind::Handover,
            _ => return Err(unknown),
        };
        Ok(Self {
            seq: number(0),
            entry: number(1),
            kind,
            route: RouteId(number(2)),
            amount: number(3),
            fee: number(4),
            sender: Account(array(bytes, 50)),
            recipient: Account(array(bytes, 82)),
            memo: bytes[Self::HEADER..].to_vec(),
        })
    }

    /// The hash that [`fold`] takes.
    pub fn digest(&self) -> Hash {
        sha256(&[&self.encode()])
    }

    /// The head after each of `messages`, starting from `base`.
    pub fn heads(base: &Hash, messages: &[Message]) -> Vec<Hash> {
        let step = |head: &mut Hash, message: &Message| {
            *head = fold(head, &message.digest());
            Some(*head)
        };
        messages.iter().scan(*base, step).collect()
    }

    /// Amount and fee together: what the route's counters move by.
    pub fn value(&self) -> u128 {
        u128::from(self.amount) + u128::from(self.fee)
    }

    /// What its carrier earns if it is refunded: half of the fee, rounded up. The rest pays for the way back.
    /// Otherwise a sender could have it refunded on purpose, and earn the whole fee by bringing the refund.
    pub fn fee_if_refunded(&self) -> u64 {
        self.fee.div_ceil(2)
    }

    /// The new committees, if this is a well-formed handover.
    pub fn handover(&self) -> Option<Handover> {
        (self.kind == Kind::Handover && self.memo.len() == 72).then(|| Handover {
            epoch: u64::from_be_bytes(array(&self.memo, 0)),
            signers: array(&self.memo, 8),
            roster: array(&self.memo, 40),
        })
    }
}

fn array<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    std::array::from_fn(|index| bytes[at + index])
}

/// A chain's committees in one epoch, by their commitments.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Handover {
    pub epoch: u64,
    /// [`crate::SignerSet::commitment`].
    pub signers: Hash,
    /// [`crate::Roster::commitment`].
    pub roster: Hash,
}

impl Handover {
    /// The memo of the handover message.
    pub fn encode(&self) -> Vec<u8> {
        [&self.epoch.to_be_bytes()[..], &self.signers, &self.roster].concat()
    }
}

impl ChainId {
    /// The head of the lane from this chain to `destination` before its first message. Every later
    /// head depends on it, so a message counts in one lane only.
    pub fn empty_head(&self, destination: &ChainId) -> Hash {
        sha256(&[b"ducat/lane/1", &self.0, &destination.0])
    }
}

/// The lane's head after the message with this digest.
pub fn fold(head: &Hash, digest: &Hash) -> Hash {
    sha256(&[&[0], head, digest])
}
