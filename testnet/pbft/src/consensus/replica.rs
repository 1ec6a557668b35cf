//! The replica's entry points, its timers and its recovery.

use ducat_pbft::{Ballot, Digest, Epochs, Key, Phase, Signer, Validators};

use super::{
    Application, Decided, Genesis, Message, Outgoing, Prepared, Proposal, Receipt, Record, Vote, Write,
    catch_up::CatchUp,
    chain::{Chain, MAX_COUNT},
    outbox::Outbox,
    peers::{Peers, WINDOW},
    round::Round,
};

/// The time, as the driver sees it.
#[derive(Clone, Copy, Debug)]
pub struct Now {
    /// From any start, and never going back. Timers run on it.
    pub monotonic_ms: u64,
    /// Since 1970. Blocks are stamped with it and checked against it.
    pub unix_ms: u64,
}

/// Why a replica cannot go on. No peer within the fault bound can cause any of these.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Halt {
    #[error("this replica's state after block {height} is not the one that the validators certified")]
    Diverged { height: u64 },
    #[error("a certified checkpoint cannot be read: {0}")]
    Snapshot(String),
    #[error("the log does not fit together after block {height}")]
    BrokenLog { height: u64 },
}

/// Where a replica stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Progress {
    /// The height, digest and time of the last executed block.
    pub height: u64,
    pub digest: Digest,
    pub time_ms: u64,
    /// The epoch, view and primary of the block being decided.
    pub epoch: u64,
    pub view: u64,
    pub primary: Key,
}

/// One replica. If its key is not a validator's, it follows the chain without voting.
pub struct Replica<A, S> {
    pub(super) signer: S,
    pub(super) chain: Chain<A>,
    pub(super) round: Round,
    pub(super) peers: Peers,
    pub(super) catch_up: CatchUp,
    pub(super) outbox: Outbox,
    pub(super) now: Now,
    retry_at_ms: Option<u64>,
}

impl<A: Application, S: Signer> Replica<A, S> {
    /// Starts a replica from its log, which is empty the first time. `application` is in its genesis state.
    pub fn start(
        genesis: Genesis,
        signer: S,
        application: A,
        log: impl IntoIterator<Item = Record>,
        now: Now,
    ) -> Result<Self, Halt> {
        let mut replica = Self {
            signer,
            chain: Chain::new(genesis, application),
            round: Round::default(),
            peers: Peers::default(),
            catch_up: CatchUp::default(),
            outbox: Outbox::default(),
            now,
            retry_at_ms: None,
        };
        replica.open_round();
        for record in log {
            replica.replay(record)?;
        }
        for vote in replica.own_votes() {
            replica.count_own(&vote);
        }
        replica.repeat();
        replica.settle()?;
        Ok(replica)
    }

    fn replay(&mut self, record: Record) -> Result<(), Halt> {
        let height = self.chain.open_height();
        let broken = Halt::BrokenLog { height: height - 1 };
        match record {
            Record::Accepted(block) if block.header.height == height => {
                let view = self.round.view;
                // The proof of a later view is not stored, so only a first view's proposal can be repeated.
                if view == self.chain.first_view() && self.is_primary(view) {
                    let proposal = Proposal { view, block: block.clone(), new_view: None };
                    self.round.proposal = Some(Box::new(proposal));
                }
                self.round.accepted = Some((Ballot { height, view, block: block.header.digest() }, block));
            }
            Record::Accepted(_) => return Err(broken),
            Record::Prepared(certificate) => {
                let block = self.round.block(&certificate.ballot).ok_or(broken)?.clone();
                self.round.prepared = Some(Prepared { block, certificate });
            }
            Record::EnteredView(view) if (self.round.view..MAX_COUNT).contains(&view) => self.move_to(view),
            Record::EnteredView(_) => return Err(broken),
            Record::Decided { commit, block } => {
                let block = block.or_else(|| self.round.block(&commit.ballot).cloned()).ok_or(broken)?;
                self.chain.append(Decided { block, commit })?;
                self.open_round();
            }
            Record::Checkpoint(checkpoint) => {
                checkpoint.changes.iter().for_each(|change| self.chain.epochs.learn(change));
                self.chain.restore(checkpoint.state.clone())?;
                self.chain.append(checkpoint.anchor.clone())?;
                self.open_round();
            }
        }
        Ok(())
    }

    /// Takes a message from the peer that holds the key `from`.
    pub fn handle(&mut self, from: Key, message: Message, now: Now) -> Result<(), Halt> {
        self.set_time(now);
        let open = self.chain.open_height();
        let includes = |validators: &Validators| validators.index_of(&from).is_some();
        let validator =
            includes(self.chain.validators()) || self.chain.next_validators().is_some_and(includes);
        let Some(peer) = self.peers.admit(from, validator, now.monotonic_ms, &self.chain.parameters) else {
            return Ok(());
        };
        let height = message.height();
        peer.height = height.unwrap_or(peer.height);
        match (height, message) {
            (None, answer) if peer.owes > 0 => {
                peer.owes -= 1;
                self.on_answer(from, answer)?;
            }
            (_, Message::Fetch { height, epoch, chunk }) => self.serve(from, height, epoch, chunk),
            (_, Message::Status { height, view, has_proposal }) if peer.may_speak() => {
                self.on_status(from, height, view, has_proposal);
            }
            (Some(height), message) if height == open && peer.may_speak() => self.on_current(from, message),
            (Some(height), _) if height > open + WINDOW => self.fetch_unless_waiting(),
            (_, Message::Proposal(early)) if early.block.size() > self.chain.parameters.max_block_bytes => {}
            (Some(height), message) if height > open && validator => peer.keep_early(height, message),
            _ => {}
        }
        self.settle()
    }

    fn on_current(&mut self, from: Key, message: Message) {
        let Some(sender) = self.chain.validators().index_of(&from) else { return };
        match message {
            Message::Proposal(proposal) => self.on_proposal(sender, *proposal),
            Message::Vote(vote) => self.on_vote(sender, &vote),
            Message::ViewChange(change) => self.on_view_change(sender, *change),
            _ => {}
        }
    }

    /// Tells a peer that has just connected where this replica stands, so that neither waits for a heartbeat.
    pub(crate) fn greet(&mut self, peer: Key) {
        self.outbox.send(peer, self.status());
    }

    /// Lets time pass. Call it at the [`deadline`](Self::deadline), and when transactions start to wait.
    pub fn tick(&mut self, now: Now) -> Result<(), Halt> {
        self.set_time(now);
        let is_due = |at: Option<u64>| at.is_some_and(|at| at <= now.monotonic_ms);
        if is_due(self.round.deadline_ms) {
            self.enter_view(self.round.view + 1);
        }
        if is_due(self.retry_at_ms) {
            self.retry_at_ms = None;
            self.repeat();
            self.fetch();
        }
        self.settle()
    }

    /// When [`tick`](Self::tick) is next due, on the monotonic clock.
    pub fn deadline(&self) -> Option<u64> {
        let unopened = self.round.opened_ms.is_none().then_some(self.now.monotonic_ms);
        [unopened, self.round.deadline_ms, self.retry_at_ms, self.heartbeat_at()].into_iter().flatten().min()
    }

    /// The records made since the last call.
    pub fn take_write(&mut self) -> Option<Write> {
        self.outbox.take_write()
    }

    /// Confirms that a write is on disk, which releases the votes that depend on it.
    pub fn stored(&mut self, receipt: Receipt, now: Now) -> Result<(), Halt> {
        self.set_time(now);
        let votes = self.outbox.confirm(receipt).iter().filter_map(|outgoing| match outgoing.message {
            Message::Vote(vote) => Some(vote),
            _ => None,
        });
        for vote in votes.collect::<Vec<_>>() {
            self.count_own(&vote);
        }
        self.settle()
    }

    /// The messages that may leave now.
    pub fn take_messages(&mut self) -> Vec<Outgoing> {
        self.outbox.take_messages()
    }

    fn set_time(&mut self, now: Now) {
        if self.round.opened_ms.is_none() {
            self.round.opened_ms = Some(now.monotonic_ms);
            self.round.execution_ms = now.monotonic_ms.saturating_sub(self.now.monotonic_ms);
        }
        self.now = now;
    }

    /// Takes every step that has become possible, and sets the timers.
    fn settle(&mut self) -> Result<(), Halt> {
        while let Some(decided) = self.decision() {
            self.decide(decided)?;
        }
        if self.round.opened_ms.is_none() {
            return Ok(());
        }
        self.follow_view_changes();
        self.propose();
        self.commit();
        self.set_view_deadline();
        let round = &self.round;
        let unsettled = round.accepted.is_some()
            || round.view > self.chain.first_view()
            || !(round.prepares.is_empty() && round.commits.is_empty())
            || self.peers.ahead_of(self.chain.open_height()).next().is_some();
        let next_retry = self.now.monotonic_ms + self.chain.parameters.retry_ms;
        self.retry_at_ms = unsettled.then(|| self.retry_at_ms.unwrap_or(next_retry));
        Ok(())
    }

    /// Executes a final block and opens the next height.
    pub(super) fn decide(&mut self, decided: Decided) -> Result<(), Halt> {
        let Decided { block, commit } = decided.clone();
        let logged = self.round.accepted.as_ref().is_some_and(|(ours, _)| ours.block == commit.ballot.block);
        match self.chain.append(decided)? {
            Some(checkpoint) => self.outbox.force(Record::Checkpoint(checkpoint)),
            // If this record is lost, the stored votes of a quorum lead to the same block again.
            None => self.outbox.note(Record::Decided { commit, block: (!logged).then_some(block) }),
        }
        self.open_round();
        for (from, message) in self.peers.open(self.chain.open_height()) {
            self.on_current(from, message);
        }
        Ok(())
    }

    pub(super) fn open_round(&mut self) {
        self.retry_at_ms = None;
        self.round = Round {
            me: self.chain.validators().index_of(&self.signer.key()),
            view: self.chain.first_view(),

            ..Round::default()
        };
    }

    /// Says again all that is small. Peers send what is large when the status shows that it is missing.
    fn repeat(&mut self) {
        for vote in self.own_votes() {
            self.outbox.broadcast(Message::Vote(vote));
        }
        self.announce_view_change();
        self.outbox.broadcast(self.status());
    }

    fn own_votes(&self) -> Vec<Vote> {
        let prepare = self.round.accepted.iter().map(|(ballot, _)| (Phase::Prepare, *ballot));
        let commit = self.round.prepared.iter().map(|prepared| (Phase::Commit, prepared.certificate.ballot));
        prepare.chain(commit).map(|(phase, ballot)| self.sign_vote(phase, ballot)).collect()
    }

    fn status(&self) -> Message {
        let view = self.round.view;
        let witnessed = self.round.witnessed.as_ref().is_some_and(|(ballot, _)| ballot.view >= view);
        let has_proposal = witnessed || self.round.has_accepted_in(view);
        Message::Status { height: self.chain.open_height(), view, has_proposal }
    }

    fn on_status(&mut self, from: Key, height: u64, view: u64, has_proposal: bool) {
        match height.cmp(&self.chain.open_height()) {
            std::cmp::Ordering::Less => self.outbox.send(from, self.status()),
            std::cmp::Ordering::Greater => self.fetch_unless_waiting(),
            std::cmp::Ordering::Equal if (view, has_proposal) <= (self.round.view, false) => {
                let proposal = self.round.proposal.clone().map(Message::Proposal);
                let evidence = || self.evidence_for_primary().filter(|(to, _)| *to == from).map(|(_, it)| it);
                if let Some(missing) = proposal.or_else(evidence)
                    && self.peers.get(&from).is_some_and(|peer| peer.may_be_answered())
                {
                    self.outbox.send(from, missing);
                }
            }
            std::cmp::Ordering::Equal => {}
        }
    }

    pub(super) fn is_primary(&self, view: u64) -> bool {
        self.round.me == Some(self.chain.validators().primary(view))
    }

    pub(super) fn primary_key(&self) -> Key {
        let validators = self.chain.validators();
        validators.members()[validators.primary(self.round.view)].key
    }

    /// Where the replica stands.
    pub fn progress(&self) -> Progress {
        let tip = &self.chain.tip;
        Progress {
            height: tip.height,
            digest: tip.digest,
            time_ms: tip.time_ms,
            epoch: self.chain.epoch(),
            view: self.round.view,
            primary: self.primary_key(),
        }
    }

    /// The validators of the block being decided.
    pub(crate) fn validators(&self) -> &Validators {
        self.chain.validators()
    }

    /// All validator sets so far, with their proofs.
    pub(crate) fn epochs(&self) -> &Epochs {
        &self.chain.epochs
    }

    pub fn application(&self) -> &A {
        &self.chain.application
    }

    /// For adding transactions. The replicated state must change through blocks alone.
    pub fn application_mut(&mut self) -> &mut A {
        &mut self.chain.application
    }
}
