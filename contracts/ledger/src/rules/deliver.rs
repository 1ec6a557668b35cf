//! Consuming messages: each is judged once.

use ducat_contracts::{
    Account, Assurance, Delivery, Event, Kind, LaneState, Message, Mode, Outcome, RefundReason, RouteId,
    WaitReason, Waiting,
};

use super::trust::CONSUMING;
use super::{Refusal, Result, Session};
use crate::Reach;
use crate::state::{Key, Slot, is_nobody};

/// What all messages of one delivery share.
struct Batch<'a> {
    lane: usize,
    caller: &'a Account,
    paused: bool,
    /// The source's height that a native proof was about.
    round: u64,
    reach: Reach,
}

/// What a message on a route is worth, and to whom.
struct Debt {
    route: usize,
    payment: u64,
    /// The caller's part.
    fee: u64,
    /// It must wait until a stronger proof confirms this height.
    unproven: Option<u64>,
}

impl Session<'_> {
    pub(super) fn deliver(&mut self, caller: &Account, delivery: &Delivery) -> Result {
        let lane = self.lane_in(&delivery.source, CONSUMING)?;
        let cursor = self.core.lanes[lane].inbox.cursor;
        // Replays are the common refusal, and should not cost a pairing.
        if let Some(first) = delivery.messages.first() {
            ensure!(first.seq == cursor, "expected message {cursor}, but found {}", first.seq);
        }
        let proven = delivery.proof.as_ref().map(|proof| self.verify(lane, proof)).transpose()?;
        let reach = self.reach(&delivery.source);
        let record = &mut self.core.lanes[lane];
        let inbox = &mut record.inbox;
        let (anchor, round) = proven
            .or(inbox.anchor)
            .ok_or_else(|| Refusal("the lane has no anchor, so it needs a proof".into()))?;
        inbox.head = delivery.verify(cursor, &inbox.head, &anchor).map_err(Refusal::from_error)?;
        if let Some(undone) = inbox.rewind.take().and_then(|rewind| rewind.undone) {
            let parts = delivery.messages.first().is_some_and(|first| first.digest() != undone);
            ensure!(parts, "the lane consumed that message before its recovery, which went back too far");
        }
        inbox.cursor += delivery.messages.len() as u64;
        if proven.is_some() {
            // Confirming a proof confirms what was consumed before it, but not the rest of an older anchor.
            if reach.is_some() || inbox.anchor.is_none_or(|(stored, _)| stored.count < anchor.count) {
                inbox.anchor = proven;
            }
            let renewed = anchor.time.min(self.time).saturating_add(record.terms.trust_period);
            inbox.expires = inbox.expires.max(renewed);
        }
        let paused = record.stored_state == LaneState::Paused;
        let batch = Batch { lane, caller, paused, round, reach: reach.unwrap_or_default() };
        let mut carried = Some(Event::Carried { source: delivery.source, caller: *caller });
        for message in &delivery.messages {
            let outcome = match message.kind {
                Kind::Transfer { .. } | Kind::Refund { .. } => self.judge(&batch, message)?,
                Kind::KeepAlive => Outcome::Delivered,
                Kind::Handover => self.hand_over(lane, message)?,
            };
            self.core.lanes[lane].inbox.entry = message.entry;
            self.events.extend(carried.take_if(|_| message.fee > 0));
            self.events.push(Event::Consumed { source: delivery.source, message: message.clone(), outcome });
        }
        Ok(())
    }

    fn hand_over(&mut self, lane: usize, message: &Message) -> Result<Outcome> {
        let inbox = &mut self.core.lanes[lane].inbox;
        ensure!(message.seq + 1 == inbox.cursor, "a handover must be the last message of its delivery");
        let next = message.handover().ok_or_else(|| Refusal("the handover is malformed".into()))?;
        // A recovery from stolen keys starts the lane under signers whose handover is still to come.
        if next.epoch > inbox.committees.epoch {
            ensure!(next.epoch - 1 == inbox.committees.epoch, "the handover does not name the next epoch");
            (inbox.committees, inbox.anchor) = (next, None);
        }
        Ok(Outcome::Delivered)
    }

    /// The table of `docs/contracts.md`, from the top down to the rows that make a message wait.
    fn judge(&mut self, batch: &Batch<'_>, message: &Message) -> Result<Outcome> {
        let (peer, value) = (self.core.lanes[batch.lane].peer, message.value());
        let route = self.find_route(message.route).filter(|route| self.core.routes[*route].peer == peer);
        if route.is_none() {
            if message.route != RouteId::NONE || value > 0 {
                return Ok(self.turn_back(batch, message, RefundReason::UnknownRoute));
            }
            if !is_pull(message) {
                return Ok(Outcome::Delivered);
            }
        }
        let overflows = route.is_some_and(|route| self.exceeds(route, value));
        let fault = if is_nobody(&self.core.id, &message.recipient) {
            Some(RefundReason::BadRecipient)
        } else if matches!(message.kind, Kind::Transfer { deadline, .. } if deadline != 0 && self.time > deadline)
        {
            Some(RefundReason::Deadline)
        } else {
            overflows.then_some(RefundReason::SupplyOverflow)
        };
        if let Some(reason) = fault {
            return Ok(self.turn_back(batch, message, reason));
        }
        let Some(route) = route else { return self.wait(batch, message, None, WaitReason::Pull) };
        let debt = self.debt(batch, message, route);
        if let Some(reason) = self.obstacle(batch, message, &debt) {
            return self.wait(batch, message, Some(debt), reason);
        }
        self.accept(batch, &debt);
        self.pay_out(route, &message.recipient, debt.payment)?;
        Ok(Outcome::Delivered)
    }

    /// Only a forgery, here or at the other end, asks a locking end for more than it has.
    fn exceeds(&self, route: usize, value: u128) -> bool {
        let route = &self.core.routes[route];
        match route.mode {
            Mode::Lock => value > route.outstanding.into(),
            Mode::Mint => u128::from(route.outstanding + route.owed) + value > u64::MAX.into(),
        }
    }

    /// The message's value must fit 64 bits.
    fn debt(&self, batch: &Batch<'_>, message: &Message, route: usize) -> Debt {
        let (record, value) = (&self.core.routes[route], message.amount + message.fee);
        let fee = if message.fee > 0 && self.credit(route, batch.caller).is_some() { message.fee } else { 0 };
        let held = match record.terms.assurance {
            Assurance::Certificate => false,
            Assurance::StateProof => true,
            Assurance::Both => {
                let exposed = record.exposure.beyond(batch.reach.confirmed).saturating_add(value);
                exposed > record.terms.limit || batch.round > batch.reach.horizon
            }
        };
        let unproven = (held && batch.round > batch.reach.confirmed).then_some(batch.round);
        Debt { route, payment: value - fee, fee, unproven }
    }

    fn obstacle(&self, batch: &Batch<'_>, message: &Message, debt: &Debt) -> Option<WaitReason> {
        let route = &self.core.routes[debt.route];
        if is_pull(message) {
            Some(WaitReason::Pull)
        } else if debt.payment == 0 {
            None
        } else if batch.paused {
            Some(WaitReason::Paused)
        } else if let Some(round) = debt.unproven {
            Some(WaitReason::StateProof { round })
        } else if debt.payment > route.available(self.time) {
            Some(WaitReason::Limit)
        } else {
            (!self.can_receive(route.asset, &message.recipient, debt.payment))
                .then_some(WaitReason::Unpayable)
        }
    }

    /// Moves the value into `owed`, and the fee into the caller's credit.
    fn accept(&mut self, batch: &Batch<'_>, debt: &Debt) {
        let (route, value) = (&mut self.core.routes[debt.route], debt.payment + debt.fee);
        route.owed += value;
        if route.mode == Mode::Lock {
            route.outstanding -= value;
        }
        if route.terms.assurance == Assurance::Both && debt.unproven.is_none() {
            route.exposure.add(batch.reach.confirmed, batch.round, value);
        }
        if debt.fee > 0 {
            self.add_credit(debt.route, batch.caller, debt.fee, debt.unproven, batch.reach.confirmed);
        }
    }

    fn wait(
        &mut self,
        batch: &Batch<'_>,
        message: &Message,
        debt: Option<Debt>,
        reason: WaitReason,
    ) -> Result<Outcome> {
        let lane = &self.core.lanes[batch.lane];
        let key = Key::slot(&lane.peer, message.seq);
        // Dust never gets the last half of the slots.
        let dust = debt.as_ref().map_or(0, |debt| self.core.routes[debt.route].terms.dust);
        let room = if message.amount <= dust { lane.terms.slots / 2 } else { lane.terms.slots };
        let is_full = lane.inbox.waiting >= lane.terms.slots || self.get::<Slot>(&key).is_some();
        if is_full || lane.inbox.waiting >= room {
            // Dust that is only over its half is turned back, or it could stop a paused lane.
            ensure!(
                !(batch.paused && is_full),
                "the lane is paused, and has no free slot for message {}",
                message.seq
            );
            return Ok(match (message.kind, debt) {
                (Kind::Refund { .. }, Some(debt))
                    if self.may_have_deposited(debt.route, &message.recipient) =>
                {
                    self.accept(batch, &debt);
                    let confirmed = batch.reach.confirmed;
                    self.add_credit(debt.route, &message.recipient, debt.payment, debt.unproven, confirmed);
                    Outcome::Credited
                }
                _ => self.turn_back(batch, message, RefundReason::NoRoom),
            });
        }
        let (remaining, unproven) = debt.as_ref().map_or((0, None), |debt| (debt.payment, debt.unproven));
        if let Some(debt) = &debt {
            self.accept(batch, debt);
        }
        let public = Waiting {
            seq: message.seq,
            route: message.route,
            recipient: message.recipient,
            remaining,
            reason,
        };
        let sender = if matches!(message.kind, Kind::Refund { .. }) { Account::ZERO } else { message.sender };
        self.put(key, &Slot { public, pull: is_pull(message).then(|| message.digest()), unproven, sender });
        self.core.lanes[batch.lane].inbox.waiting += 1;
        Ok(Outcome::Waiting(reason))
    }

    /// Gives the caller its share of a refunded transfer's fee, and returns what is left for the way back.
    fn share_fee(&mut self, batch: &Batch<'_>, message: &Message, reason: RefundReason) -> u64 {
        let share = Message { amount: 0, fee: message.fee_if_refunded(), memo: Vec::new(), ..*message };
        let route = self
            .find_route(message.route)
            .filter(|route| reason != RefundReason::UnknownRoute && !self.exceeds(*route, share.value()));
        let Some(debt) = route.map(|route| self.debt(batch, &share, route)).filter(|debt| debt.fee > 0)
        else {
            return message.fee;
        };
        self.accept(batch, &debt);
        message.fee - debt.fee
    }

    /// Refunds a transfer. A refund is never refunded.
    fn turn_back(&mut self, batch: &Batch<'_>, message: &Message, reason: RefundReason) -> Outcome {
        if matches!(message.kind, Kind::Refund { .. }) {
            return Outcome::Dropped;
        }
        let refund = Message {
            kind: Kind::Refund { of: message.seq, reason },
            fee: self.share_fee(batch, message, reason),
            sender: message.recipient,
            recipient: message.sender,
            memo: Vec::new(),
            ..*message
        };
        self.append(batch.lane, refund);
        Outcome::Refunded(reason)
    }
}

fn is_pull(message: &Message) -> bool {
    matches!(message.kind, Kind::Transfer { pull: true, .. })
}
