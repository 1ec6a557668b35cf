//! Spray's partial view: a bag of arcs, which exchanges move between nodes but neither make nor lose.
//!
//! A newcomer adds one arc, and one for each of its contact's. So the mean view follows the logarithm of
//! the network's size, which nobody needs to know.

use super::Address;

/// How many more arcs than it gives either side of an exchange may get.
const SLACK: usize = 2;
/// How many arcs that are independent of an exchange's partner always stay.
const INDEPENDENT: usize = 2;
/// By how many the arcs tied to one group may outnumber the rest.
const LEAD: usize = 3;

#[derive(Clone, Copy)]
struct Arc<P> {
    peer: P,
    /// The group of the peer who gave it.
    giver: u64,
    age: u32,
}

impl<P: Address> Arc<P> {
    fn is_tied_to(&self, group: u64) -> bool {
        self.giver == group || self.peer.group() == group
    }
}

pub(super) struct View<P> {
    arcs: Vec<Arc<P>>,
    capacity: usize,
    random: u64,
}

impl<P: Address> View<P> {
    pub fn new(capacity: usize, seed: u64) -> Self {
        Self { arcs: Vec::new(), capacity, random: seed }
    }

    /// A number below `bound`, by SplitMix64.
    pub(crate) fn below(&mut self, bound: u64) -> u64 {
        self.random = self.random.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mut mixed = (self.random ^ (self.random >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((u128::from(mixed ^ (mixed >> 31)) * u128::from(bound)) >> 64) as u64
    }

    /// The far end of each arc. A peer can be there more than once.
    pub fn peers(&self) -> impl Iterator<Item = P> + '_ {
        self.arcs.iter().map(|arc| arc.peer)
    }

    pub(crate) fn holds(&self, peer: &P) -> bool {
        self.peers().any(|held| held == *peer)
    }

    pub fn pick(&mut self, choices: &[P]) -> Option<P> {
        choices.get(self.below(choices.len() as u64) as usize).copied()
    }

    fn independent_of(&self, group: u64) -> usize {
        self.arcs.iter().filter(|arc| !arc.is_tied_to(group)).count()
    }

    /// Adds an arc, unless the view is full or would lean too far to one group.
    pub fn add(&mut self, peer: P, giver: P) -> bool {
        self.admit(Arc { peer, giver: giver.group(), age: 0 })
    }

    fn admit(&mut self, arc: Arc<P>) -> bool {
        let has_room = |group| self.arcs.len() < 2 * self.independent_of(group) + LEAD;
        let fits = self.arcs.len() < self.capacity && has_room(arc.peer.group()) && has_room(arc.giver);
        if fits {
            self.arcs.push(arc);
        }
        fits
    }

    /// Adds an arc that the node's own operator chose, in place of another if need be.
    pub(crate) fn insist(&mut self, peer: P) {
        if !self.holds(&peer) {
            if self.arcs.len() >= self.capacity.max(1) {
                let index = self.below(self.arcs.len() as u64) as usize;
                self.arcs.swap_remove(index);
            }
            self.arcs.push(Arc { peer, giver: peer.group(), age: 0 });
        }
    }

    /// Removes every arc to `peer`, and says how many there were.
    pub fn remove(&mut self, peer: &P) -> usize {
        self.arcs.extract_if(.., |arc| arc.peer == *peer).count()
    }

    /// Forgets a peer that is gone. Most of its arcs are made up for by copies of others, so that the
    /// network loses as many arcs as that peer's joining added.
    pub(crate) fn lose(&mut self, peer: &P) {
        let before = self.arcs.len() as u64;
        for _ in 0..self.remove(peer) {
            if !self.arcs.is_empty() && self.below(before) > 0 {
                let index = self.below(self.arcs.len() as u64) as usize;
                self.admit(Arc { age: 0, ..self.arcs[index] });
            }
        }
    }

    /// Ages the arcs, and gives the peer of the oldest that `is_usable`, which starts afresh.
    pub(crate) fn partner(&mut self, is_usable: impl Fn(&P) -> bool) -> Option<P> {
        self.arcs.iter_mut().for_each(|arc| arc.age = arc.age.saturating_add(1));
        let oldest = self.arcs.iter_mut().filter(|arc| is_usable(&arc.peer)).max_by_key(|arc| arc.age)?;
        oldest.age = 0;
        Some(oldest.peer)
    }

    /// Up to `count` arcs, at random, that `partner` may have. They stay in the view.
    fn sample(&mut self, partner: P, count: usize) -> Vec<P> {
        for last in (1..self.arcs.len()).rev() {
            let other = self.below(last as u64 + 1) as usize;
            self.arcs.swap(last, other);
        }
        let spare = self.independent_of(partner.group()).saturating_sub(INDEPENDENT);
        let mut independent = 0;
        let is_spare = |arc: &&Arc<P>| {
            arc.is_tied_to(partner.group()) || {
                independent += 1;
                independent <= spare
            }
        };
        self.arcs.iter().filter(is_spare).take(count).map(|arc| arc.peer).collect()
    }

    /// Removes one arc to `peer`, if `partner` may have it.
    fn give(&mut self, peer: P, partner: P) -> Option<Arc<P>> {
        let has_spare = self.independent_of(partner.group()) > INDEPENDENT;
        let find = |tied| {
            self.arcs.iter().position(|arc| arc.peer == peer && arc.is_tied_to(partner.group()) == tied)
        };
        let index = find(true).or_else(|| find(false).filter(|_| has_spare))?;
        Some(self.arcs.swap_remove(index))
    }

    /// Half of the view, starting with an arc to `partner`.
    pub fn offer(&mut self, partner: P) -> Vec<P> {
        let half = self.arcs.len().div_ceil(2);
        let mut offer = self.sample(partner, half);
        match offer.iter().position(|peer| *peer == partner) {
            Some(index) => offer.swap(0, index),
            None => {
                offer.insert(0, partner);
                offer.truncate(half.max(1));
            }
        }
        offer
    }

    /// Takes the first arcs of an offer. Returns how many, and those given for them.
    pub fn answer(&mut self, partner: P, offer: &[P]) -> (usize, Vec<P>) {
        let sample = self.sample(partner, self.arcs.len().div_ceil(2));
        let mut given = Vec::from_iter(sample.into_iter().filter_map(|peer| self.give(peer, partner)));
        let took =
            offer.iter().take(given.len() + SLACK).take_while(|peer| self.add(**peer, partner)).count();
        self.arcs.extend(given.drain((took + SLACK).min(given.len())..));
        (took, given.iter().map(|arc| arc.peer).collect())
    }

    /// Ends an exchange that this node started with `offer`.
    pub(crate) fn settle(&mut self, partner: P, offer: &[P], took: usize, answer: &[P]) {
        let taken = offer.iter().take(took.min(answer.len() + SLACK));
        let mut given = Vec::from_iter(taken.filter_map(|peer| self.give(*peer, partner)));
        let refused =
            answer.iter().take(offer.len() + SLACK).filter(|peer| !self.add(**peer, partner)).count();
        // An arc that does not fit is made up for by one that was to go.
        for arc in given.drain(given.len().saturating_sub(refused)..) {
            self.admit(arc);
        }
    }
}
