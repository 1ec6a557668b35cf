//! The app's ARC-28 events. Only logs of a call to the app itself may be given to this module.

use std::sync::LazyLock;

use ducat_contracts::{
    Account, ChainId, Event, Hash, LaneState, Message, Outcome, RefundReason, RouteId, WaitReason,
};

use crate::abi::selector;
use crate::fields::Fields;

#[derive(Clone, Copy)]
enum Log {
    Sent,
    Published,
    Consumed,
    Settled,
    Voided,
    Evicted,
    Withdrawn,
    LaneChanged,
    Convicted,
    EpochChanged,
    Governed,
    Returned,
}

const SIGNATURES: [(&str, Log); 12] = [
    ("Sent(byte[32],byte[32],byte[])", Log::Sent),
    ("Published(byte[32],byte[32],uint64)", Log::Published),
    ("Consumed(uint64)", Log::Consumed),
    ("Settled(byte[32],uint64,uint64,uint64)", Log::Settled),
    ("Voided(byte[32],uint64[])", Log::Voided),
    ("Evicted(byte[32],uint64,uint64)", Log::Evicted),
    ("Withdrawn(uint64,address,uint64,uint64)", Log::Withdrawn),
    ("LaneChanged(byte[32],uint64)", Log::LaneChanged),
    ("Convicted(byte[32],uint64,uint128)", Log::Convicted),
    ("EpochChanged(uint64)", Log::EpochChanged),
    ("Governed(byte[32],uint64)", Log::Governed),
    // ARC-4 logs a method's result under the hash of this word.
    ("return", Log::Returned),
];

fn open(log: &[u8]) -> Option<(Log, Fields<'_>)> {
    static SELECTORS: LazyLock<[([u8; 4], Log); 12]> =
        LazyLock::new(|| SIGNATURES.map(|(signature, kind)| (selector(signature), kind)));
    let mut fields = Fields(log);
    let found = fields.array()?;
    SELECTORS.iter().find(|(selector, _)| *selector == found).map(|(_, kind)| (*kind, fields))
}

/// How far the lane to `destination` had come when a log was written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Head {
    pub destination: ChainId,
    pub count: u64,
    pub head: Hash,
}

impl Head {
    /// Reads a `Sent` or a `Published` log.
    pub fn parse(log: &[u8]) -> Option<Self> {
        match outbound(log)? {
            Event::Sent { destination, message, head } => {
                Some(Self { destination, count: message.seq.checked_add(1)?, head })
            }
            Event::Published { destination, count, head } => Some(Self { destination, count, head }),
            _ => None,
        }
    }
}

/// The event of a `Sent` or a `Published` log.
pub(crate) fn outbound(log: &[u8]) -> Option<Event> {
    let (kind, mut fields) = open(log)?;
    let (destination, head) = (ChainId(fields.array()?), fields.array()?);
    let event = match kind {
        Log::Sent => {
            let _offset = fields.short()?;
            Event::Sent { destination, head, message: Message::decode(fields.counted()?).ok()? }
        }
        Log::Published => Event::Published { destination, head, count: fields.number()? },
        _ => return None,
    };
    fields.0.is_empty().then_some(event)
}

/// The events of one call by `caller` with these arguments, or `None` if this release cannot read a log.
pub fn events(caller: Account, args: &[Vec<u8>], logs: &[Vec<u8>]) -> Option<Vec<Event>> {
    // A delivery's logs have no room for its messages, so they are read from its arguments.
    let mut delivered = Fields(args.get(2).and_then(|messages| messages.get(2..)).unwrap_or_default());
    let (mut events, mut unnamed) = (Vec::new(), Some(caller));
    for log in logs {
        let (kind, mut fields) = open(log)?;
        let event = match kind {
            Log::Returned => continue,
            Log::Sent | Log::Published => outbound(log)?,
            Log::Consumed => Event::Consumed {
                source: ChainId(Fields(args.get(1)?).array()?),
                message: Message::decode(delivered.counted()?).ok()?,
                outcome: outcome(fields.number()?)?,
            },
            Log::Settled => Event::Settled {
                source: ChainId(fields.array()?),
                seq: fields.number()?,
                paid: fields.number()?,
                remaining: fields.number()?,
            },
            Log::Voided => {
                let (source, _offset) = (ChainId(fields.array()?), fields.short()?);
                for _ in 0..fields.short()? {
                    events.push(Event::Voided { source, seq: fields.number()? });
                }
                continue;
            }
            Log::Evicted => Event::Evicted {
                source: ChainId(fields.array()?),
                seq: fields.number()?,
                refunded: fields.number()? != 0,
            },
            Log::Withdrawn => Event::Withdrawn {
                route: RouteId(fields.number()?),
                account: Account(fields.array()?),
                paid: fields.number()?,
                remaining: fields.number()?,
            },
            Log::LaneChanged => {
                Event::LaneChanged { peer: ChainId(fields.array()?), state: lane_state(fields.number()?)? }
            }
            Log::Convicted => Event::Convicted {
                source: ChainId(fields.array()?),
                epoch: fields.number()?,
                signers: u128::from_be_bytes(fields.array()?),
            },
            Log::EpochChanged => Event::EpochChanged { epoch: fields.number()?, roster: None },
            Log::Governed => Event::Governed {
                action: fields.array()?,
                due: Some(fields.number()?).filter(|due| *due > 0),
            },
        };
        if let Event::Consumed { source, message: Message { fee: 1.., .. }, .. } = event {
            events.extend(unnamed.take().map(|caller| Event::Carried { source, caller }));
        }
        events.push(event);
    }
    Some(events)
}

/// `bridge/judge.py` defines the codes.
fn outcome(code: u64) -> Option<Outcome> {
    match code {
        0 => Some(Outcome::Delivered),
        1..=5 => RefundReason::from_code(code as u8).map(Outcome::Refunded),
        6 => Some(Outcome::Credited),
        7 => Some(Outcome::Dropped),
        _ => wait_reason(code).map(Outcome::Waiting),
    }
}

pub(crate) fn wait_reason(code: u64) -> Option<WaitReason> {
    match code {
        8 => Some(WaitReason::Limit),
        9 => Some(WaitReason::Paused),
        10 => Some(WaitReason::Unpayable),
        11 => Some(WaitReason::Pull),
        _ => None,
    }
}

pub(crate) fn lane_state(code: u64) -> Option<LaneState> {
    [LaneState::Open, LaneState::Paused, LaneState::Frozen].get(usize::try_from(code).ok()?).copied()
}
