//! What peers may make a node spend. A cost is the time in which it is earned back.

use std::collections::HashMap;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use ducat_net::lock;

/// What may be spent at once.
const BURST: Duration = Duration::from_secs(4);
/// Debtors beyond this many share one account.
const MOST_ACCOUNTS: usize = 4096;

/// For each account, the time by which it will have earned what it has spent. It outlasts connections.
#[derive(Default)]
pub struct Budget(Mutex<HashMap<Option<u64>, Instant>>);

impl Budget {
    pub fn charge(&self, account: u64, cost: Duration, now: Instant) {
        let mut debts = lock(&self.0);
        let key = Self::key(&debts, account);
        let until = debts.entry(key).or_insert(now);
        *until = now.max(*until) + cost;
    }

    /// How long until the account may spend again.
    pub fn wait(&self, account: u64, now: Instant) -> Duration {
        let debts = lock(&self.0);
        let until = debts.get(&Self::key(&debts, account));
        until.map_or(Duration::ZERO, |until| until.saturating_duration_since(now + BURST))
    }

    pub fn allows(&self, account: u64, now: Instant) -> bool {
        self.wait(account, now).is_zero()
    }

    /// Forgets the accounts that owe nothing.
    pub fn sweep(&self, now: Instant) {
        lock(&self.0).retain(|_, until| *until > now);
    }

    fn key(debts: &HashMap<Option<u64>, Instant>, account: u64) -> Option<u64> {
        (debts.len() < MOST_ACCOUNTS || debts.contains_key(&Some(account))).then_some(account)
    }
}

#[test]
fn debts_are_bounded_in_number_and_are_earned_back() {
    let (budget, now, second) = (Budget::default(), Instant::now(), Duration::from_secs(1));
    budget.charge(0, BURST + second, now);
    assert!(budget.wait(0, now) == second && budget.allows(0, now + second) && budget.allows(1, now));
    (1..10_000).for_each(|account| budget.charge(account, second, now));
    assert!(
        lock(&budget.0).len() <= MOST_ACCOUNTS + 1 && !budget.allows(99_999, now) && budget.allows(1, now)
    );
    budget.sweep(now + 10_000 * second);
    assert!(lock(&budget.0).is_empty());
}
