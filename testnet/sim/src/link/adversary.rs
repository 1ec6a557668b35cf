//! Faulty members. Each runs the real link, and tampers with what goes in and out.

use bytes::Bytes;
use ducat_core::broadcast::Message;
use ducat_core::link::{Body, Frame};
use ducat_core::{Holdings, MAX_SEQUENCE, Run};

use crate::harness::{Rng, Trial};

/// How a member behaves, from the start of a run to its end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Behaviour {
    Correct,
    /// Its process is gone, which the transport may report.
    Dead,
    /// Connected, but it says nothing.
    Silent,
    /// Drops this percentage of the entries that it should send across or pass on, and keeps acknowledging.
    Drops(u8),
    AckHigh,
    AckZero,
    AckLag,
    /// A different lie in every ack.
    AckErratic,
    /// Sends false entries in place of true ones.
    Forges,
    /// The stall of section 4.3: it relays only to its accomplices and one correct member, never answers
    /// a fetch, and falls silent when the run heals.
    Withholds,
    /// Adds repeats, probes, greedy fetches, far-off entries and garbage to what it sends.
    Floods,
}

/// What a faulty member knows about the frame that it is about to send.
pub(super) struct Occasion {
    /// The listener is faulty too, or is the one correct member that the faulty favour.
    pub to_insider: bool,
    pub healed: bool,
}

impl Behaviour {
    pub const ACK_LIES: [Self; 4] = [Self::AckHigh, Self::AckZero, Self::AckLag, Self::AckErratic];
    pub(crate) const FAULTS: [Self; 12] = [
        Self::Dead,
        Self::Silent,
        Self::Drops(40),
        Self::Drops(100),
        Self::AckHigh,
        Self::AckZero,
        Self::AckLag,
        Self::AckErratic,
        Self::Forges,
        Self::Withholds,
        Self::Withholds,
        Self::Floods,
    ];

    /// Whether it counts against `r`. The others only omit.
    pub(crate) fn lies(self) -> bool {
        Self::ACK_LIES.contains(&self) || matches!(self, Self::Forges | Self::Floods)
    }

    /// What it sends in place of `frame`, if anything.
    pub(super) fn tamper(self, mut frame: Frame, occasion: &Occasion, trial: &mut Trial) -> Option<Frame> {
        let has_entries = frame.run().is_some();
        let (fault, withheld) = match self {
            Self::Correct | Self::Dead | Self::Floods => return Some(frame),
            Self::Silent => ("silence", true),
            Self::Drops(percent) if has_entries && trial.rng.chance(f64::from(percent) / 100.0) => {
                ("selective_drop", true)
            }
            Self::Withholds if occasion.healed => ("silence", true),
            Self::Withholds
                if has_entries && !occasion.to_insider && matches!(frame.body, Body::Local(_)) =>
            {
                ("partial_broadcast", true)
            }
            Self::Forges if has_entries => {
                forge(&mut frame, &mut trial.rng);
                ("invalid_entry", false)
            }
            Self::Drops(_) | Self::Withholds | Self::Forges => return Some(frame),
            Self::AckErratic => {
                (lie(trial.rng.pick(&Self::ACK_LIES[..3]), &mut frame, &mut trial.rng), false)
            }
            Self::AckHigh | Self::AckZero | Self::AckLag => (lie(self, &mut frame, &mut trial.rng), false),
        };
        trial.fault(fault);
        (!withheld).then_some(frame)
    }
}

fn lie(kind: Behaviour, frame: &mut Frame, rng: &mut Rng) -> &'static str {
    let excess = rng.pick(&[1, 50, MAX_SEQUENCE]);
    let distort = |true_value: u64| match kind {
        Behaviour::AckHigh => true_value.saturating_add(excess).min(MAX_SEQUENCE),
        Behaviour::AckLag => true_value.saturating_sub(9),
        _ => 0,
    };
    match &mut frame.body {
        Body::Cross { ack, quacked, .. } => {
            ack.holdings = Holdings::below(distort(ack.holdings.next()));
            ack.limit = distort(ack.limit);
            ack.lag = if kind == Behaviour::AckLag { u64::MAX } else { 0 };
            *quacked = distort(*quacked);
        }
        Body::Local(Message::Status { holdings, .. }) => {
            *holdings = Holdings::below(distort(holdings.next()))
        }
        Body::Local(Message::Relay { next, .. }) => *next = distort(*next),
        Body::Local(_) => {}
    }
    match kind {
        Behaviour::AckHigh => "ack_high",
        Behaviour::AckLag => "ack_lag",
        _ => "ack_zero",
    }
}

fn forge(frame: &mut Frame, rng: &mut Rng) {
    if let Body::Cross { run: Some(run), .. }
    | Body::Local(Message::Relay { run, .. } | Message::Repair { run, .. }) = &mut frame.body
    {
        *run = false_entry(run.first() + rng.range(0..=2));
    }
}

fn false_entry(sequence: u64) -> Run {
    Run::single(sequence, Bytes::from_static(&[0xff; 16]))
}

/// One more frame for a flooder to send beside `frame`, unless it garbled it past decoding.
pub(super) fn flood(frame: &Frame, trial: &mut Trial) -> Option<Frame> {
    trial.fault("flood");
    let rng = &mut trial.rng;
    let mut extra = frame.clone();
    match (rng.index(4), &mut extra.body) {
        (0, _) => {}
        (1, _) => {
            let mut bytes = frame.to_bytes().to_vec();
            let at = rng.index(bytes.len());
            bytes[at] = rng.u64() as u8;
            return Frame::decode(bytes.into()).ok();
        }
        (2, Body::Cross { timing, .. }) => timing.probe = rng.chance(0.3),
        (_, Body::Cross { run, .. }) => *run = Some(false_entry(rng.range(0..=MAX_SEQUENCE - 1))),
        (_, Body::Local(message)) => {
            *message = Message::Fetch { ranges: std::iter::once(0..MAX_SEQUENCE).collect() }
        }
    }
    Some(extra)
}
