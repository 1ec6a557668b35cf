//! Replacing a primary without losing a block that may have been committed.

use std::sync::Arc;

use ducat_pbft::{Ballot, Block, Key, Phase, Signature, Signer};

use super::{Application, Claim, Message, NewView, Prepared, Record, Replica, ViewChange, chain::MAX_COUNT};

/// The timeout stops doubling after this many failed views of one height.
const MAX_DOUBLINGS: u64 = 5;

impl<A: Application, S: Signer> Replica<A, S> {
    pub(super) fn view_timeout(&self) -> u64 {
        let failed = self.round.view - self.chain.first_view();
        let timeout = self.chain.parameters.timeout_ms;
        // The others may still be executing the last block, more slowly than this replica did.
        let grace = self.round.execution_ms.saturating_mul(2).min(timeout << MAX_DOUBLINGS);
        (timeout << failed.saturating_sub(1).min(MAX_DOUBLINGS)) + grace
    }

    pub(super) fn set_view_deadline(&mut self) {
        let (round, validators) = (&self.round, self.chain.validators());
        let (Some(_), Some(opened)) = (round.me, round.opened_ms) else { return };
        let is_first = round.view == self.chain.first_view();
        // Waiting for a quorum keeps a replica that is cut off from running through views alone.
        let running = round.has_accepted_in(round.view)
            || (is_first && self.has_work())
            || validators.weight_of(self.reached(round.view)) >= validators.quorum();
        let start = match (running, is_first) {
            (true, _) => self.now.monotonic_ms,
            (false, true) => opened + self.chain.parameters.heartbeat_ms,
            (false, false) => return,
        };
        let deadline = start + self.view_timeout();
        self.round.deadline_ms = Some(round.deadline_ms.map_or(deadline, |set| set.min(deadline)));
    }

    /// The validators that called for `view` or a later one.
    fn reached(&self, view: u64) -> impl Iterator<Item = usize> {
        let calls = self.round.view_changes.iter();
        calls.filter(move |(_, change)| change.claim.view >= view).map(|(sender, _)| *sender)
    }

    /// Joins the latest view that some correct validator must have reached.
    pub(super) fn follow_view_changes(&mut self) {
        let validators = self.chain.validators();
        let views = self.round.view_changes.values().map(|change| change.claim.view);
        let later = views.filter(|view| *view > self.round.view);
        if let Some(view) =
            later.filter(|view| validators.weight_of(self.reached(*view)) > validators.faulty()).max()
        {
            self.enter_view(view);
        }
    }

    pub(super) fn enter_view(&mut self, view: u64) {
        self.move_to(view);
        if self.round.me.is_some() {
            self.outbox.force(Record::EnteredView(view));
        }
        if let Some((primary, evidence)) = self.evidence_for_primary() {
            self.outbox.send(primary, evidence);
        }
        self.announce_view_change();
    }

    /// The change of state alone, which recovery repeats.
    pub(super) fn move_to(&mut self, view: u64) {
        (self.round.view, self.round.deadline_ms, self.round.proposal) = (view, None, None);
        let Some(me) = self.round.me else { return };
        let evidence = self.round.prepared.clone();
        let prepared = evidence.as_ref().map(|prepared| prepared.certificate.ballot);
        let claim = Claim { height: self.chain.open_height(), view, prepared };
        let signature = self.signer.sign(&claim.message(&self.chain.id).0);
        self.round.view_changes.insert(me, ViewChange { claim, signature, evidence });
    }

    fn own_view_change(&self) -> Option<&ViewChange> {
        self.round.view_changes.get(&self.round.me?)
    }

    pub(super) fn announce_view_change(&mut self) {
        if let Some(&ViewChange { claim, signature, .. }) = self.own_view_change() {
            let change = ViewChange { claim, signature, evidence: None };
            self.outbox.broadcast(Message::ViewChange(Box::new(change)));
        }
    }

    /// The view change with its prepared block, and the primary that needs it.
    pub(super) fn evidence_for_primary(&self) -> Option<(Key, Message)> {
        let change = self.own_view_change().filter(|change| change.evidence.is_some())?;
        (!self.is_primary(self.round.view))
            .then(|| (self.primary_key(), Message::ViewChange(Box::new(change.clone()))))
    }

    pub(super) fn on_view_change(&mut self, sender: usize, mut change: ViewChange) {
        let claim = change.claim;
        change.evidence = change.evidence.filter(|_| self.is_primary(claim.view));
        let rank = |change: &ViewChange| (change.claim.view, change.evidence.is_some());
        let is_news = self.round.view_changes.get(&sender).is_none_or(|known| rank(known) < rank(&change));
        if is_news
            && self.round.me != Some(sender)
            && claim.view > self.chain.first_view()
            && self.is_sound(sender, &claim, &change.signature)
            && change.evidence.as_ref().is_none_or(|evidence| self.backs(evidence, &claim))
        {
            self.round.view_changes.insert(sender, change);
        }
    }

    fn is_sound(&self, sender: usize, claim: &Claim, signature: &Signature) -> bool {
        let message = claim.message(&self.chain.id);
        claim.height == self.chain.open_height()
            && claim.view < MAX_COUNT
            && claim.prepared.is_none_or(|ballot| ballot.height == claim.height && ballot.view < claim.view)
            && self.chain.validators().check_signature(sender, &message.0, signature, &self.signer).is_ok()
    }

    fn backs(&self, Prepared { block, certificate }: &Prepared, claim: &Claim) -> bool {
        claim.prepared == Some(certificate.ballot)
            && block.header.digest() == certificate.ballot.block
            && certificate
                .verify(&self.chain.id, Phase::Prepare, self.chain.validators(), &self.signer)
                .is_ok()
            && self.chain.admits(block)
    }

    /// The proof that the present view has begun, and the block that it binds the primary to, if any.
    /// A claim of a prepared block counts only with its evidence, so a liar cannot stall the view.
    pub(super) fn gather_new_view(&self) -> Option<(NewView, Option<Arc<Block>>)> {
        let usable = self.round.view_changes.iter().filter(|(_, change)| {
            change.claim.view == self.round.view
                && change.claim.prepared.is_some() == change.evidence.is_some()
        });
        let validators = self.chain.validators();
        if validators.weight_of(usable.clone().map(|(sender, _)| *sender)) < validators.quorum() {
            return None;
        }
        let claims =
            usable.clone().map(|(sender, change)| (*sender, change.claim, change.signature)).collect();
        let evidence = usable.filter_map(|(_, change)| change.evidence.as_ref());
        let latest = evidence.max_by_key(|prepared| prepared.certificate.ballot.view);
        let prepared = latest.map(|prepared| prepared.certificate.clone());
        Some((NewView { claims, prepared }, latest.map(|prepared| prepared.block.clone())))
    }

    /// Whether `new_view` lets its primary propose `ballot`.
    pub(super) fn justifies(&self, NewView { claims, prepared }: &NewView, ballot: &Ballot) -> bool {
        let validators = self.chain.validators();
        let latest =
            claims.iter().filter_map(|(_, claim, _)| claim.prepared).map(|claimed| claimed.view).max();
        validators.weigh_quorum(claims.iter().map(|(sender, ..)| *sender)).is_ok()
            && latest == prepared.as_ref().map(|certificate| certificate.ballot.view)
            && claims.iter().all(|(sender, claim, signature)| {
                claim.view == ballot.view && self.is_sound(*sender, claim, signature)
            })
            && prepared.as_ref().is_none_or(|certificate| {
                (certificate.ballot.height, certificate.ballot.block) == (ballot.height, ballot.block)
                    && certificate.verify(&self.chain.id, Phase::Prepare, validators, &self.signer).is_ok()
            })
    }
}
