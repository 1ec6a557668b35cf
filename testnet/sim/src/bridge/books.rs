//! What one contract should hold and owe, and how it should judge a message. It shares no rule with the ledger.

use std::collections::{BTreeMap, BTreeSet};

use ducat_contracts::{
    Account, AssetId, Kind, LaneState, Message, Mode, Outcome, RefundReason, RouteId, WaitReason,
};
use ducat_ledger::contract_account;

use super::chain::{ASSETS, Chain, DUST, WEALTH, WINDOW, failed};
use super::keys::USERS;
use crate::ensure;
use crate::harness::Violation;

/// A message, and whether a thief made it or the transfer that it refunds.
#[derive(Clone)]
pub struct Traced {
    pub message: Message,
    pub forged: bool,
}

/// One end of a route.
pub struct End {
    pub asset: AssetId,
    pub locks: bool,
    pub limit: u64,
    pub byte_fee: u64,
    /// When it paid, and how much.
    payments: Vec<(u64, u64)>,
    pub credits: BTreeMap<Account, u64>,
}

impl End {
    fn paid_since(&self, time: u64) -> u64 {
        self.payments.iter().filter(|(at, _)| *at >= time).map(|(_, amount)| amount).sum()
    }
}

/// One contract.
pub struct Books {
    pub contract: Account,
    pub state: LaneState,
    pub slots: usize,
    pub postage: RouteId,
    pub balances: BTreeMap<(AssetId, Account), u64>,
    pub routes: BTreeMap<RouteId, End>,
    pub sent: Vec<Traced>,
    /// How many of the peer's real messages were consumed. No recovery takes it back.
    pub consumed: u64,
    /// What the thief has had it consume after them.
    pub forgeries: Vec<Message>,
    /// With what remains of each.
    pub waiting: BTreeMap<u64, (Traced, u64)>,
    /// Those of them of which a part was paid.
    pub begun: BTreeSet<u64>,
}

impl Books {
    pub fn new(chain: &Chain) -> Self {
        let holdings =
            ASSETS.into_iter().flat_map(|asset| USERS.map(|user| ((asset, user.account()), WEALTH)));
        let routes = chain.view.snapshot.routes.iter().map(|route| {
            let (asset, locks, limit) = (route.asset, route.mode == Mode::Lock, route.terms.limit);
            (
                route.id,
                End { asset, locks, limit, byte_fee: 0, payments: Vec::new(), credits: BTreeMap::new() },
            )
        });
        Self {
            contract: contract_account(&chain.ledger.id()),
            state: LaneState::Open,
            slots: chain.lane().terms.slots as usize,
            postage: RouteId::NONE,
            balances: holdings.collect(),
            routes: routes.collect(),
            sent: Vec::new(),
            consumed: 0,
            forgeries: Vec::new(),
            waiting: BTreeMap::new(),
            begun: BTreeSet::new(),
        }
    }

    pub fn balance(&self, asset: AssetId, account: Account) -> u64 {
        self.balances.get(&(asset, account)).copied().unwrap_or(0)
    }

    pub fn end(&mut self, route: RouteId) -> Result<&mut End, Violation> {
        self.routes.get_mut(&route).ok_or_else(|| failed(format!("money moved on the unknown route {route}")))
    }

    fn change(&mut self, asset: AssetId, account: Account, by: i128) -> Result<(), Violation> {
        let after = u64::try_from(i128::from(self.balance(asset, account)) + by);
        self.balances.insert((asset, account), after.map_err(|_| failed("an account spent what it lacks"))?);
        Ok(())
    }

    /// Moves money out of the bridge, or with a negative amount into it.
    pub fn cross(&mut self, route: RouteId, account: Account, amount: i128) -> Result<(), Violation> {
        let End { asset, locks, .. } = *self.end(route)?;
        self.change(asset, self.contract, if locks { -amount } else { 0 })?;
        self.change(asset, account, amount)
    }

    pub fn pay(&mut self, time: u64, route: RouteId, account: Account, amount: u64) -> Result<(), Violation> {
        if amount == 0 {
            return Ok(());
        }
        ensure!(self.state == LaneState::Open, "a lane that is {:?} paid {amount}", self.state);
        let end = self.end(route)?;
        end.payments.push((time, amount));
        let paid = end.paid_since(time - WINDOW);
        ensure!(paid <= end.limit, "route {route} paid {paid} within its window, over {}", end.limit);
        self.cross(route, account, amount.into())
    }

    /// The outcome of a transfer or refund that would pay `due`, apart from a route that is short.
    pub fn verdict(&self, time: u64, message: &Message, due: u64) -> Outcome {
        let (deadline, pull, is_refund) = match message.kind {
            Kind::Transfer { deadline, pull } => (deadline, pull, false),
            _ => (0, false, true),
        };
        let end = self.routes.get(&message.route);
        // With steps of one second, a payment counts for just the window after it.
        let over = end.is_some_and(|end| end.paid_since(time - WINDOW) + due > end.limit);
        let room = if message.amount <= DUST { self.slots / 2 } else { self.slots };
        let wait = |reason| match self.waiting.len() < room && !self.waiting.contains_key(&message.seq) {
            true => Outcome::Waiting(reason),
            false if !is_refund => Outcome::Refunded(RefundReason::NoRoom),
            false if end.is_some_and(|end| end.credits.contains_key(&message.recipient)) => Outcome::Credited,
            false => Outcome::Dropped,
        };
        match end {
            None if message.route != RouteId::NONE => Outcome::Refunded(RefundReason::UnknownRoute),
            None if !pull => Outcome::Delivered,
            _ if [Account::ZERO, self.contract].contains(&message.recipient) => {
                Outcome::Refunded(RefundReason::BadRecipient)
            }
            _ if deadline != 0 && time > deadline => Outcome::Refunded(RefundReason::Deadline),
            _ if pull => wait(WaitReason::Pull),
            _ if due == 0 => Outcome::Delivered,
            _ if self.state == LaneState::Paused => wait(WaitReason::Paused),
            _ if over => wait(WaitReason::Limit),
            _ => Outcome::Delivered,
        }
    }

    /// What was consumed on a route and is not paid.
    pub fn owed(&self, route: RouteId) -> u64 {
        let waiting = self.waiting.values().filter(|(traced, _)| traced.message.route == route);
        let credits = self.routes.get(&route).into_iter().flat_map(|end| end.credits.values());
        waiting.map(|(_, remaining)| remaining).chain(credits).sum()
    }
}
