//! Keeps both contracts' books from calls and events alone, by the rules of `docs/contracts.md`, and
//! checks that the ledgers agree with them.

use std::collections::BTreeMap;

use ducat_contracts::{
    Account, Action, Call, Event, Kind, LaneState, Message, Mode, Outcome, RefundReason, RouteId, Voided,
    WaitReason,
};

use super::books::{Books, End, Traced};
use super::chain::{Author, Chain, Done, failed};
use crate::ensure;
use crate::harness::{Trial, Violation};

pub struct Model {
    pub books: [Books; 2],
    /// For each route, the forged value that was accepted and not voided, less real refunds that were
    /// dropped for it. No escrow backs it.
    unbacked: BTreeMap<RouteId, i128>,
    /// Whether a forged message was ever consumed.
    pub robbed: bool,
}

/// The call that an event came from.
#[derive(Clone, Copy)]
struct Occasion {
    side: usize,
    time: u64,
    caller: Account,
    by_thief: bool,
}

impl Model {
    pub fn new(chains: &[Chain; 2]) -> Self {
        Self { books: chains.each_ref().map(Books::new), unbacked: BTreeMap::new(), robbed: false }
    }

    /// Takes a call that was in a block of `side`.
    pub fn enter(&mut self, side: usize, time: u64, done: &Done, trial: &mut Trial) -> Result<(), Violation> {
        let (Ok(events), call) = (&done.result, &done.pending.call) else { return Ok(()) };
        ensure!(done.pending.author != Author::Hostile, "chain {side} took {call:?}");
        let (caller, by_thief) = (done.pending.key.account(), done.pending.author == Author::Thief);
        let at = Occasion { side, time, caller, by_thief };
        let mut refund = None;
        for event in events {
            let books = &mut self.books[side];
            match event {
                Event::Sent { message, .. } if matches!(message.kind, Kind::Refund { .. }) => {
                    ensure!(refund.replace(message).is_none(), "chain {side} sent a refund of nothing");
                }
                Event::Sent { message, .. } => {
                    trial.count("postage_paid", u64::from(message.amount == 0 && message.fee > 0));
                    self.send(at, call, message)?;
                }
                Event::Evicted { seq, refunded, .. } => {
                    ensure!(*refunded == refund.is_some(), "{event:?} came with the refund {refund:?}");
                    trial.count("evictions", 1);
                    self.evict(side, call, *seq, refund.take())?;
                }
                Event::Consumed { message, outcome, .. } => {
                    trial.record((side, message.seq));
                    trial.count(name(*outcome), 1);
                    self.consume(at, message, *outcome, refund.take())?;
                }
                Event::Settled { seq, paid, remaining, .. } => {
                    let unknown = || failed(format!("chain {side} paid message {seq}, which does not wait"));
                    let (traced, debt) = books.waiting.remove(seq).ok_or_else(unknown)?;
                    ensure!(debt == paid + remaining, "chain {side} split a debt of {debt} as {event:?}");
                    let Message { route, recipient, kind, .. } = traced.message;
                    let taken = matches!(call, Call::Take { .. }) && caller == recipient;
                    if *remaining > 0 {
                        trial.count("parts_paid", 1);
                        books.begun.insert(*seq);
                        books.waiting.insert(*seq, (traced, *remaining));
                    } else if matches!(kind, Kind::Transfer { pull: true, .. }) {
                        ensure!(taken, "message {seq} was not taken by its recipient");
                    }
                    books.pay(time, route, recipient, *paid)?;
                }
                Event::Withdrawn { route, account, paid, remaining } => {
                    let credit = books.end(*route)?.credits.insert(*account, *remaining);
                    ensure!(
                        credit == Some(paid + remaining),
                        "chain {side} paid {event:?} out of {credit:?}"
                    );
                    books.pay(time, *route, *account, *paid)?;
                }
                Event::LaneChanged { state, .. } => books.state = *state,
                Event::Convicted { .. } => {
                    ensure!(self.robbed, "chain {side} convicted correct signers");
                    trial.count("convictions", 1);
                }
                Event::Governed { due: None, .. } => self.govern(side, call, trial)?,
                _ => {}
            }
        }
        ensure!(refund.is_none(), "chain {side} sent a refund of nothing");
        trial.count("retraces", u64::from(matches!(call, Call::Retrace { .. })));
        if let Call::OpenCredit { route } = call {
            self.books[side].end(*route)?.credits.entry(caller).or_default();
        }
        Ok(())
    }

    /// Takes what a block did after its calls.
    pub fn close(&mut self, side: usize, events: &[Event]) {
        for event in events {
            if let Event::Sent { message, .. } = event {
                self.books[side].sent.push(Traced { message: message.clone(), forged: false });
            }
        }
    }

    fn send(&mut self, at: Occasion, call: &Call, message: &Message) -> Result<(), Violation> {
        let books = &mut self.books[at.side];
        let Call::Deposit(deposit) = call else { return Err(failed(format!("{call:?} sent {message:?}"))) };
        let expected = Message {
            seq: books.sent.len() as u64,
            entry: message.entry,
            kind: Kind::Transfer { deadline: deposit.deadline, pull: deposit.pull },
            route: deposit.route,
            amount: deposit.amount,
            fee: deposit.fee,
            sender: at.caller,
            recipient: deposit.recipient,
            memo: deposit.memo.clone(),
        };
        ensure!(*message == expected, "{deposit:?} became {message:?}");
        ensure!(books.state == LaneState::Open, "a lane that is {:?} took a deposit", books.state);
        ensure!(deposit.amount > 0 || deposit.route == books.postage, "{deposit:?} evaded the postage");
        if deposit.route != RouteId::NONE {
            let least = books.end(deposit.route)?.byte_fee * deposit.memo.len() as u64;
            ensure!(deposit.fee >= least, "{deposit:?} owed a fee of {least}");
            books.cross(deposit.route, at.caller, -i128::from(deposit.amount + deposit.fee))?;
            books.end(deposit.route)?.credits.entry(at.caller).or_default();
        }
        books.sent.push(Traced { message: expected, forged: false });
        Ok(())
    }

    fn consume(
        &mut self,
        at: Occasion,
        message: &Message,
        outcome: Outcome,
        refund: Option<&Message>,
    ) -> Result<(), Violation> {
        let Occasion { side, time, caller, by_thief } = at;
        let Message { seq, route, recipient, .. } = *message;
        let real = self.books[1 - side].sent.get(seq as usize).filter(|sent| sent.message == *message);
        ensure!(by_thief || real.is_some(), "chain {side} consumed {message:?}, which was never sent");
        let (forged, books) = (by_thief || real.is_some_and(|real| real.forged), &mut self.books[side]);
        ensure!(books.state != LaneState::Frozen, "a frozen lane consumed message {seq}");
        self.robbed |= by_thief;
        if by_thief {
            books.forgeries.push(message.clone());
        } else {
            ensure!(seq == books.consumed, "chain {side} consumed {seq} where {} was due", books.consumed);
            books.consumed += 1;
        }
        if matches!(message.kind, Kind::KeepAlive | Kind::Handover) {
            return Ok(());
        }

        let value = message.amount + message.fee;
        let earns = books.routes.get(&route).is_some_and(|end| end.credits.contains_key(&caller));
        let fee = if earns { message.fee } else { 0 };
        let (due, expected) = (value - fee, books.verdict(time, message, value - fee));
        let short = self.robbed
            && books.routes.get(&route).is_some_and(|end| {
                end.locks && value + books.owed(route) > books.balance(end.asset, books.contract)
            });
        let turned_back = matches!(outcome, Outcome::Dropped | Outcome::Refunded(_));
        ensure!(
            if short { turned_back } else { outcome == expected },
            "chain {side} judged {message:?} {outcome:?}, not {expected:?}"
        );
        // A route that a theft has left short may not hold even the relayer's half of a refunded fee.
        let half = fee.div_ceil(2);
        let is_held =
            |end: &End| !end.locks || half + books.owed(route) <= books.balance(end.asset, books.contract);
        let share = if books.routes.get(&route).is_some_and(is_held) { half } else { 0 };
        let answer = match outcome {
            Outcome::Refunded(reason) => Some(Message {
                fee: message.fee - share,
                seq: books.sent.len() as u64,
                entry: refund.map_or(0, |refund| refund.entry),
                kind: Kind::Refund { of: seq, reason },
                sender: recipient,
                recipient: message.sender,
                memo: Vec::new(),
                ..*message
            }),
            _ => None,
        };
        ensure!(refund == answer.as_ref(), "{message:?} was {outcome:?}, with the refund {refund:?}");
        books.sent.extend(answer.map(|message| Traced { message, forged }));

        let unbacked = self.unbacked.entry(route).or_default();
        match outcome {
            Outcome::Refunded(_) if share == 0 => return Ok(()),
            Outcome::Refunded(_) => {
                *unbacked += i128::from(if forged { share } else { 0 });
                *books.end(route)?.credits.entry(caller).or_default() += share;
                return Ok(());
            }
            Outcome::Dropped if forged => return Ok(()),
            Outcome::Dropped => {
                ensure!(short, "chain {side} dropped the real refund {message:?}");
                *unbacked -= i128::from(value);
                return Ok(());
            }
            Outcome::Delivered => books.pay(time, route, recipient, due)?,
            Outcome::Credited => *books.end(route)?.credits.entry(recipient).or_default() += due,
            Outcome::Waiting(_) => {
                books.begun.remove(&seq);
                books.waiting.insert(seq, (Traced { message: message.clone(), forged }, due));
            }
        }
        *unbacked += i128::from(if forged { value } else { 0 });
        if fee > 0 {
            *books.end(route)?.credits.entry(caller).or_default() += fee;
        }
        Ok(())
    }

    fn evict(
        &mut self,
        side: usize,
        call: &Call,
        seq: u64,
        refund: Option<&Message>,
    ) -> Result<(), Violation> {
        let books = &mut self.books[side];
        let is_named = |action: &Action| matches!(action, Action::Evict { seqs, .. } if seqs.contains(&seq));
        ensure!(
            matches!(call, Call::Govern(proposal) if is_named(&proposal.action)),
            "{call:?} evicted {seq}"
        );
        ensure!(books.state == LaneState::Open, "a lane that is {:?} evicted {seq}", books.state);
        let unknown = || failed(format!("chain {side} evicted message {seq}, which does not wait"));
        let (Traced { message, forged }, debt) = books.waiting.remove(&seq).ok_or_else(unknown)?;
        let refundable = matches!(message.kind, Kind::Transfer { .. }) && !books.begun.contains(&seq);
        let answer = refundable.then(|| Message {
            seq: books.sent.len() as u64,
            entry: refund.map_or(0, |refund| refund.entry),
            kind: Kind::Refund { of: seq, reason: RefundReason::Evicted },
            route: message.route,
            amount: debt,
            fee: 0,
            sender: message.recipient,
            recipient: message.sender,
            memo: Vec::new(),
        });
        ensure!(refund == answer.as_ref(), "{message:?} was evicted with the refund {refund:?}");
        match answer {
            Some(answer) => {
                *self.unbacked.entry(message.route).or_default() -= i128::from(if forged { debt } else { 0 });
                books.sent.push(Traced { message: answer, forged });
            }
            None => *books.end(message.route)?.credits.entry(message.recipient).or_default() += debt,
        }
        Ok(())
    }

    fn govern(&mut self, side: usize, call: &Call, trial: &mut Trial) -> Result<(), Violation> {
        let (Call::Govern(proposal), books) = (call, &mut self.books[side]) else {
            return Err(failed(format!("{call:?} reached the governance of chain {side}")));
        };
        match &proposal.action {
            Action::SetLane { terms, .. } => {
                (books.slots, books.postage) = (terms.slots as usize, terms.postage)
            }
            Action::SetRoute { route, terms } => {
                let end = books.end(*route)?;
                (end.limit, end.byte_fee) = (terms.limit, terms.byte_fee);
            }
            Action::Pause { .. } => trial.count("pauses", 1),
            Action::Recover(_) => trial.count("recoveries", 1),
            Action::SetRelayers { .. } => trial.fault("new_relayers"),
            Action::SetValidators { .. } => trial.fault("new_validators"),
            Action::Void { debts, .. } => {
                for debt in debts {
                    let voided = match *debt {
                        Voided::Waiting { seq } => {
                            books.waiting.remove(&seq).map(|(traced, debt)| (traced.message.route, debt))
                        }
                        Voided::Credit { route, account, amount } => {
                            *books.end(route)?.credits.entry(account).or_default() -= amount;
                            Some((route, amount))
                        }
                    };
                    let (route, amount) = voided.ok_or_else(|| failed("a forged debt went missing"))?;
                    *self.unbacked.entry(route).or_default() -= i128::from(amount);
                    trial.count("debts_voided", 1);
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// Compares `side`'s ledger with its books, and checks that every locked unit is accounted for.
    pub fn audit(&self, side: usize, chains: &[Chain; 2]) -> Result<(), Violation> {
        let (books, chain) = (&self.books[side], &chains[side]);
        for (&(asset, account), &expected) in &books.balances {
            let found = chain.ledger.balance(&account, asset);
            ensure!(
                found == expected,
                "{account:?} has {found} of asset {asset} on chain {side}, not {expected}"
            );
        }
        let (waiting, state) = (chain.lane().inbound.waiting as usize, chain.lane().state);
        ensure!(
            (waiting, state) == (books.waiting.len(), books.state),
            "chain {side} has {:?}",
            chain.lane()
        );
        for route in &chain.view.snapshot.routes {
            ensure!(route.owed == books.owed(route.id), "{route:?} should owe {}", books.owed(route.id));
        }
        let snapshots = chains.each_ref().map(|chain| &chain.view.snapshot);
        for (home, away) in [(0, 1), (1, 0)] {
            for route in snapshots[home].routes.iter().filter(|route| route.mode == Mode::Lock) {
                let locked = snapshots[home].asset(route.asset).map_or(0, |asset| asset.escrow);
                ensure!(locked == route.outstanding + route.owed, "{route:?} has {locked} in escrow");
                let minted = snapshots[away].route(route.id).and_then(|end| snapshots[away].asset(end.asset));
                let wrapped = minted.and_then(|asset| asset.supply).unwrap_or(0);
                let in_flight: u64 = [0, 1].map(|side| self.in_flight(side, route.id)).iter().sum();
                let owed: u64 = self.books.iter().map(|books| books.owed(route.id)).sum();
                let unbacked = self.unbacked.get(&route.id).copied().unwrap_or(0);
                ensure!(
                    i128::from(locked) + unbacked == i128::from(wrapped + in_flight + owed),
                    "route {} has {locked} locked and {unbacked} forged, against {wrapped} wrapped, \
                     {in_flight} in flight and {owed} owed",
                    route.id
                );
            }
        }
        Ok(())
    }

    fn in_flight(&self, source: usize, route: RouteId) -> u64 {
        let unconsumed = &self.books[source].sent[self.books[1 - source].consumed as usize..];
        let real = unconsumed.iter().filter(|sent| !sent.forged && sent.message.route == route);
        real.map(|sent| sent.message.amount + sent.message.fee).sum()
    }

    /// What has not reached its owner yet, in words.
    pub fn unfinished(&self) -> Option<String> {
        self.books.iter().enumerate().find_map(|(side, books)| {
            let (consumed, sent) = (books.consumed, self.books[1 - side].sent.len() as u64);
            let owed: u64 = books.routes.keys().map(|route| books.owed(*route)).sum();
            (consumed < sent || owed > 0 || !books.waiting.is_empty()).then(|| {
                let state = books.state;
                format!(
                    "chain {side} ({state:?}) has consumed {consumed} of {sent} messages, and owes {owed}"
                )
            })
        })
    }
}

fn name(outcome: Outcome) -> &'static str {
    match outcome {
        Outcome::Delivered => "delivered",
        Outcome::Waiting(WaitReason::Limit) => "held_by_limit",
        Outcome::Waiting(WaitReason::Paused) => "held_by_pause",
        Outcome::Waiting(_) => "claimable",
        Outcome::Refunded(RefundReason::Deadline) => "refunded_late",
        Outcome::Refunded(RefundReason::BadRecipient) => "refunded_recipient",
        Outcome::Refunded(RefundReason::UnknownRoute) => "refunded_route",
        Outcome::Refunded(RefundReason::SupplyOverflow) => "refunded_overflow",
        Outcome::Refunded(RefundReason::NoRoom) => "refunded_no_room",
        Outcome::Refunded(RefundReason::Evicted) => "evictions",
        Outcome::Credited => "credited",
        Outcome::Dropped => "dropped",
    }
}
