//! Where what a lane consumed parts from what its source sent, and what the false part left behind.

use std::collections::{BTreeMap, BTreeSet};

use ducat_contracts::{
    Account, ChainId, Event, Hash, Message, Outcome as Judgement, RefundReason, RouteId, fold,
};

/// A message that was consumed at or after the first false one.
pub struct Forged {
    pub message: Message,
    pub judgement: Judgement,
    /// Who delivered it, and the most that this earned him.
    earning: (Account, u64),
}

/// The two histories of one lane, fed in order: first the source's, then the destination's.
#[derive(Default)]
pub struct Histories {
    /// The head before each real message, and after the last.
    heads: Vec<Hash>,
    entries: Vec<u64>,
    /// The signers that each real handover names.
    pub handovers: BTreeMap<u64, Hash>,
    /// How many real messages were consumed before the first false one.
    pub agreed: u64,
    /// The most that it ever was.
    pub most_agreed: u64,
    pub forged: Vec<Forged>,
    /// Who made the last delivery that carried fees.
    caller: Account,
    /// The governors' actions that were done since the last false message.
    pub done: BTreeSet<Hash>,
}

impl Histories {
    pub fn new(source: &ChainId, destination: &ChainId) -> Self {
        Self { heads: vec![source.empty_head(destination)], ..Self::default() }
    }

    pub fn sent(&mut self, message: &Message) {
        self.heads.push(fold(&self.heads[self.entries.len()], &message.digest()));
        self.entries.push(message.entry);
        self.handovers.extend(message.handover().map(|next| (message.seq, next.signers)));
    }

    /// Takes the next event of the destination, whose lane comes from `peer`.
    pub fn observe(&mut self, peer: ChainId, event: Event) {
        match event {
            Event::Carried { source, caller } if source == peer => self.caller = caller,
            Event::Consumed { source, message, outcome } if source == peer => self.consumed(message, outcome),
            Event::Evicted { source, seq, refunded } if source == peer => self.evicted(seq, refunded),
            Event::Governed { action, due: None } => drop(self.done.insert(action)),
            _ => {}
        }
    }

    pub fn consumed(&mut self, message: Message, judgement: Judgement) {
        // A number comes again only after an earlier recovery, which dealt with all that followed it.
        while self.forged.pop_if(|later| later.message.seq >= message.seq).is_some() {}
        let heads = self.head(message.seq).zip(self.head(message.seq.saturating_add(1)));
        if self.forged.is_empty()
            && heads.is_some_and(|(before, after)| fold(&before, &message.digest()) == after)
        {
            self.agreed = message.seq + 1;
            self.most_agreed = self.most_agreed.max(self.agreed);
        } else {
            self.agreed = self.agreed.min(message.seq);
            let earned = match judgement {
                Judgement::Dropped | Judgement::Refunded(RefundReason::UnknownRoute) => 0,
                Judgement::Refunded(_) => message.fee_if_refunded(),
                _ => message.fee,
            };
            self.forged.push(Forged { message, judgement, earning: (self.caller, earned) });
            self.done.clear();
        }
    }

    pub fn evicted(&mut self, seq: u64, refunded: bool) {
        if let Some(forged) = self.forged.iter_mut().rfind(|forged| forged.message.seq == seq) {
            forged.judgement =
                if refunded { Judgement::Refunded(RefundReason::Evicted) } else { Judgement::Credited };
        }
    }

    /// The most that forged messages put into each credit. A caller with no credit leaves the fee to the recipient.
    pub fn credits(&self) -> BTreeMap<(RouteId, Account), u64> {
        let mut credits = BTreeMap::<_, u64>::new();
        for Forged { message, judgement, earning } in &self.forged {
            let credited = (*judgement == Judgement::Credited)
                .then(|| (message.recipient, message.amount.saturating_add(message.fee)));
            for (account, amount) in credited.into_iter().chain([*earning]).filter(|(_, amount)| *amount > 0)
            {
                let sum = credits.entry((message.route, account)).or_default();
                *sum = sum.saturating_add(amount);
            }
        }
        credits
    }

    /// The real head after `count` messages.
    pub fn head(&self, count: u64) -> Option<Hash> {
        self.heads.get(usize::try_from(count).ok()?).copied()
    }

    pub fn entry(&self, count: u64) -> u64 {
        count.checked_sub(1).and_then(|last| self.entries.get(last as usize)).copied().unwrap_or(0)
    }
}
