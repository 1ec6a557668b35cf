//! One transfer's story, put together from the events of two chains.

use ducat_adapter::Origin;
use ducat_api::TransferStatus::{self, *};
use ducat_contracts::{ChainId, Event, Kind, Message, Outcome, RefundReason, WaitReason};
use serde::{Deserialize, Serialize};

use super::LaneId;

/// One step of a transfer.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct StoredStage {
    pub status: TransferStatus,
    /// When this node saw it, in Unix milliseconds.
    pub time: u64,
    /// The transaction, and whether it was on the destination.
    pub place: Option<(Origin, bool)>,
}

/// A transfer as it is stored.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record {
    pub id: String,
    pub source: ChainId,
    pub destination: ChainId,
    /// Its numbers mean nothing until it is committed.
    pub message: Message,
    pub stages: Vec<StoredStage>,
    /// Why it, or its refund, is not paid, and how much of it.
    pub waiting: Option<(WaitReason, u64)>,
    pub refund_reason: Option<RefundReason>,
    /// The refund's message on the reverse lane, once it was consumed.
    pub refund: Option<Message>,
    /// Whatever else explains the status.
    pub note: Option<String>,
}

impl Record {
    pub fn new(id: String, lane: LaneId, message: Message) -> Self {
        let LaneId { source, destination } = lane;
        let (waiting, refund_reason, refund, note) = Default::default();
        Self { id, source, destination, message, stages: Vec::new(), waiting, refund_reason, refund, note }
    }

    pub fn lane(&self) -> LaneId {
        LaneId { source: self.source, destination: self.destination }
    }

    pub fn status(&self) -> TransferStatus {
        self.stages.last().map_or(Submitted, |stage| stage.status)
    }

    pub(crate) fn has_reached(&self, status: TransferStatus) -> bool {
        self.stages.iter().any(|stage| stage.status == status)
    }

    /// Whether it was ever committed, so that its numbers are real.
    pub fn is_in_lane(&self) -> bool {
        self.has_reached(Committed) || self.has_reached(Relayed)
    }

    /// Whether it ended in its payee's credit, and not in a payment.
    pub(crate) fn is_credited(&self) -> bool {
        matches!(self.status(), Delivered | Refunded) && self.note.is_some()
    }

    /// Adds a stage, unless the transfer has been there. An evicted one's refund may have to wait as it did.
    pub(super) fn reach(&mut self, status: TransferStatus, time: u64, place: Option<(Origin, bool)>) {
        let repeats = self.status() == Refunding && matches!(status, Held | Claimable);
        if repeats || !self.has_reached(status) {
            self.stages.push(StoredStage { status, time, place });
        }
    }

    /// Takes an event about its message, or with `on_destination` false, about its refund.
    pub(super) fn apply(&mut self, event: &Event, origin: &Origin, on_destination: bool, time: u64) {
        // The source can show an eviction's refund before the destination shows that the transfer waited.
        if on_destination && self.refund.is_some() && self.refund_reason == Some(RefundReason::Evicted) {
            return;
        }
        let place = Some((origin.clone(), on_destination));
        let paid = if on_destination { Delivered } else { Refunded };
        match event {
            Event::Consumed { message, outcome, .. } => {
                match message.kind {
                    // Stolen keys can put another message under the same number.
                    _ if on_destination && *message != self.message => return,
                    Kind::Refund { reason, .. } => {
                        self.waiting = None;
                        (self.refund_reason, self.refund) = (Some(reason), Some(message.clone()));
                    }
                    _ => {}
                }
                // Each chain is read at its own pace, but a subscriber gets every stage in order.
                self.reach(Relayed, time, None);
                if !on_destination {
                    self.reach(Refunding, time, None);
                }
                // The refund's own judgement may have been read first.
                if !on_destination || self.refund.is_none() {
                    self.note = None;
                }
                self.judge(*outcome, message.amount, paid, time, place);
            }
            Event::Settled { remaining: 0, .. } if self.waiting.take().is_some() => {
                self.reach(paid, time, place)
            }
            Event::Settled { remaining, .. } => {
                self.waiting.iter_mut().for_each(|waiting| waiting.1 = *remaining)
            }
            Event::Voided { .. } if self.waiting.take().is_some() => {
                self.note =
                    Some("the governors voided it in a recovery; it is paid if it is delivered again".into());
            }
            Event::Evicted { refunded: true, .. } if self.waiting.take().is_some() => {
                self.refund_reason = Some(RefundReason::Evicted);
                self.reach(Refunding, time, place);
            }
            Event::Evicted { .. } if self.waiting.take().is_some() => {
                self.note =
                    Some("the governors moved the rest into a credit; `ducat claim` withdraws it".into());
                self.reach(paid, time, place);
            }
            _ => {}
        }
    }

    fn judge(
        &mut self,
        outcome: Outcome,
        amount: u64,
        paid: TransferStatus,
        time: u64,
        place: Option<(Origin, bool)>,
    ) {
        let status = match outcome {
            Outcome::Delivered => paid,
            Outcome::Waiting(reason) => {
                self.waiting = Some((reason, amount));
                if reason.is_hold() { Held } else { Claimable }
            }
            Outcome::Refunded(reason) => {
                self.refund_reason = Some(reason);
                Refunding
            }
            Outcome::Credited => {
                self.note = Some("the refund is in the sender's credit; `ducat claim` withdraws it".into());
                Refunded
            }
            Outcome::Dropped => return,
        };
        self.reach(status, time, place);
    }
}
