//! Algorand's ledger under consensus v42, with no I/O and no clock.
//!
//! A [`Ledger`] applies groups to the open round, each wholly or not at all, until its caller closes the round and
//! says what time it is. A refused or simulated group is undone from a journal, at the cost of its own writes.

mod access;
mod apps;
mod execution;
mod history;
mod host;
mod references;
mod rejection;
pub(crate) mod rules;
mod shape;
mod signatures;
mod simulation;
mod state;
mod table;
mod transfers;

use std::collections::BTreeMap;

use ducat_algorand::hash::sha512_256;
use ducat_algorand::{Address, Digest, SignedTransaction, Transaction};

use self::execution::{Execution, Group};
pub use self::history::FEE_SINK;
use self::history::History;
pub(crate) use self::history::PastRound;
pub(crate) use self::history::REWARDS_POOL;
pub use self::references::Resources;
pub use self::rejection::{Rejection, RejectionKind, Site};
pub use self::simulation::{Cost, Options, Outcome};
pub(crate) use self::state::Holding;
pub use self::state::{Account, App, Asset, State, Status, Store};

/// A chain's state and its open round. A clone is an independent fork.
#[derive(Clone, Debug)]
pub struct Ledger {
    state: State,
    history: History,
}

impl Ledger {
    /// A chain at round 0 whose accounts hold these microALGO. Its genesis hash follows from its name.
    pub fn new(genesis_id: &str, timestamp: u64, balances: impl IntoIterator<Item = (Address, u64)>) -> Self {
        let accounts = balances.into_iter().map(|(address, balance)| (address, balance, Status::Offline));
        let first = PastRound { timestamp, ..PastRound::default() };
        Self::from_genesis(genesis_id, sha512_256(&[b"GE", genesis_id.as_bytes()]), first, accounts)
    }

    /// The same chain under another genesis hash, to run transactions that were signed for a real network.
    pub fn with_genesis_hash(mut self, hash: Digest) -> Self {
        self.history.genesis_hash = hash;
        self
    }

    pub(crate) fn from_genesis(
        id: &str,
        hash: Digest,
        first: PastRound,
        accounts: impl IntoIterator<Item = (Address, u64, Status)>,
    ) -> Self {
        let mut state = State { counter: rules::FIRST_COUNTER, ..State::default() };
        let mut stake = BTreeMap::new();
        for (address, balance, status) in accounts {
            state.change(address, |account| (account.balance, account.status) = (balance, status));
            stake.extend((status == Status::Online).then_some((address, balance)));
        }
        state.settle(None);
        Self { state, history: History::new(id.into(), hash, first, stake) }
    }

    /// The state after every accepted group, those of the open round included.
    pub fn state(&self) -> &State {
        &self.state
    }

    /// The last closed round. Groups run in the one after it.
    pub(crate) fn last_round(&self) -> u64 {
        self.history.last_round
    }

    /// The time of the last closed round in seconds, which programs see as `global LatestTimestamp`.
    fn timestamp(&self) -> u64 {
        self.history.timestamp()
    }

    pub(crate) fn genesis_id(&self) -> &str {
        &self.history.genesis_id
    }

    pub(crate) fn genesis_hash(&self) -> Digest {
        self.history.genesis_hash
    }

    /// Fills in the genesis, the longest validity from now on, and the least fee if none is set.
    pub fn prepare(&self, txn: Transaction) -> Transaction {
        Transaction {
            fee: if txn.fee == 0 { rules::fee_for(rules::usage(&txn)) } else { txn.fee },
            first_valid: self.last_round(),
            last_valid: self.last_round() + rules::MAX_LIFE,
            genesis_id: self.genesis_id().into(),
            genesis_hash: self.genesis_hash(),
            ..txn
        }
    }

    /// Applies a group to the open round under all the rules.
    pub fn submit(&mut self, group: &[SignedTransaction]) -> Result<Outcome, Rejection> {
        self.submit_with(group, &Options::default())
    }

    /// Like [`Self::submit`] with rules relaxed, for tests that want to skip signing or naming resources.
    pub fn submit_with(
        &mut self,
        group: &[SignedTransaction],
        options: &Options,
    ) -> Result<Outcome, Rejection> {
        let mut outcome = self.evaluate(group, options, true);
        outcome.rejection.take().map_or(Ok(outcome), Err)
    }

    /// Tells what a group would do, and changes nothing.
    pub fn simulate(&mut self, group: &[SignedTransaction], options: &Options) -> Outcome {
        let start = self.state.mark();
        let outcome = self.evaluate(group, options, true);
        self.state.undo(&start);
        outcome
    }

    /// Closes the open round at this time, which may jump ahead but never goes back.
    pub fn close_round(&mut self, timestamp: u64) {
        let seed = sha512_256(&[&self.genesis_hash(), &self.last_round().to_be_bytes()]);
        self.close(PastRound { timestamp: timestamp.max(self.timestamp()), seed, ..self.open_round() }, None);
    }

    /// Applies a group from a stored block, whose shape and signatures were checked when it was first sent.
    pub(crate) fn replay(&mut self, group: &[SignedTransaction]) -> Outcome {
        self.evaluate(group, &Options::default(), false)
    }

    /// The ledger's part of the open round's header.
    pub(crate) fn open_round(&self) -> PastRound {
        PastRound { fees: self.state.round_fees, counter: self.state.counter, ..PastRound::default() }
    }

    /// The balances by which the votes on the open round weigh.
    pub(crate) fn voting_stake(&self) -> &BTreeMap<Address, u64> {
        self.history.voting_stake()
    }

    /// Closes the round, also on `settled`: a copy that holds no group of the open round.
    pub(crate) fn close(&mut self, round: PastRound, mut settled: Option<&mut Self>) {
        let (state, closing) = (&mut self.state, self.history.last_round + 1);
        while let Some(&key) = state.seen.keys().next().filter(|(last_valid, _)| *last_valid <= closing) {
            state.seen.set(key, None);
        }
        let lapsed: Vec<_> =
            state.leases.iter().filter(|(_, last)| **last <= closing).map(|(key, _)| *key).collect();
        lapsed.into_iter().for_each(|key| state.leases.set(key, None));
        state.settle(settled.as_mut().map(|settled| &mut settled.state));

        let voters = self.history.voting_stake().keys();
        let stake: BTreeMap<_, _> = voters.map(|voter| (*voter, state.account(voter).balance)).collect();
        if let Some(settled) = settled {
            settled.history.push(round.clone(), stake.clone());
        }
        self.history.push(round, stake);
    }

    fn evaluate(&mut self, signed: &[SignedTransaction], options: &Options, verify: bool) -> Outcome {
        let mut group = Group::new(signed.to_vec(), signed.iter().map(SignedTransaction::id).collect());
        let mut costs = vec![Cost::default(); signed.len()];
        let (mut budget_added, mut unnamed, mut rejection) = (0, Resources::default(), None);
        if verify {
            rejection =
                signatures::check_group(&group, &self.history, options.allow_empty_signatures, &mut costs)
                    .err();
        }
        if rejection.is_none() {
            let start = self.state.mark();
            let mut execution = Execution::new(&mut self.state, &self.history, options, signed, &mut costs);
            if let Err(fault) = execution.run(&mut group, &start) {
                let refused = Rejection::new(RejectionKind::Refused, fault, execution.path);
                rejection = Some(Rejection { site: execution.site, ..refused });
                execution.state.undo(&start);
            }
            (budget_added, unnamed) = (execution.budget_added, execution.access.into_unnamed());
        }
        Outcome { txns: group.txns, costs, budget_added, unnamed, rejection }
    }
}
