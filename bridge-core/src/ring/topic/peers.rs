//! Whom a member hears and trusts, and which view that calls for.

use std::time::Duration;

use super::{Seat, packet::Status};

/// A peer that is blamed again and again is left out for up to `suspect_after` times two to this power.
const MAX_STRIKES: u32 = 6;
/// Finding members that all trust each other is NP-hard. This many steps try every choice among twelve.
const SEARCH_STEPS: u32 = 4096;

#[derive(Clone, Debug, Default)]
struct Peer {
    status: Option<Status>,
    heard_at: Duration,
    /// The life that was last heard of, which the blame is for.
    life: u64,
    blamed_until: Duration,
    strikes: u32,
}

#[derive(Clone, Debug)]
pub(super) struct Peers {
    me: usize,
    suspect_after: Duration,
    peers: Vec<Peer>,
    /// This member's status.
    pub own: Status,
}

impl Peers {
    pub fn new(members: usize, me: usize, suspect_after: Duration, own: Status) -> Self {
        Self { me, suspect_after, peers: vec![Peer::default(); members], own }
    }

    /// Returns whether the peer was out of touch, or has restarted.
    pub fn hear(&mut self, member: usize, status: Status, now: Duration) -> bool {
        let peer = &mut self.peers[member];
        if peer.life != status.life {
            *peer = Peer { life: status.life, ..Peer::default() };
        }
        peer.heard_at = now;
        peer.status.replace(status).is_none()
    }

    pub fn lose(&mut self, member: usize) {
        self.peers.get_mut(member).into_iter().for_each(|peer| peer.status = None);
    }

    /// Leaves a peer out for a while. If only its rings fail, it would else stop the topic for good.
    pub fn blame(&mut self, seat: Seat, now: Duration) {
        let peer = &mut self.peers[seat.member];
        if peer.life == seat.life {
            let is_old = now > peer.blamed_until + self.suspect_after * (1 << MAX_STRIKES);
            let strikes = if is_old { 0 } else { peer.strikes };
            peer.blamed_until = now + self.suspect_after * (1 << strikes);
            peer.strikes = MAX_STRIKES.min(strikes + 1);
        }
    }

    pub fn update_trust(&mut self, now: Duration) {
        self.own.trusts = 1 << self.me;
        for (member, peer) in self.peers.iter_mut().enumerate() {
            peer.status.take_if(|_| now > peer.heard_at + self.suspect_after);
            self.own.trusts |= u128::from(peer.status.is_some() && now >= peer.blamed_until) << member;
        }
    }

    fn status(&self, member: usize) -> Option<&Status> {
        if member == self.me { Some(&self.own) } else { self.peers.get(member)?.status.as_ref() }
    }

    /// The last status of that very run of a member.
    pub fn of(&self, seat: Seat) -> Option<&Status> {
        self.status(seat.member).filter(|status| status.life == seat.life)
    }

    pub fn is_majority(&self, count: usize) -> bool {
        2 * count > self.peers.len()
    }

    /// Members, this one among them, that all trust each other and may form a view. Of all such sets it
    /// takes the one with the lowest members, so the lowest set of all is wanted by each of its members.
    pub fn wanted(&self) -> Option<Vec<Seat>> {
        let mut steps = SEARCH_STEPS;
        let chosen = self.complete(1 << self.me, self.friends(self.me), &mut steps)?;
        self.members(chosen).map(|member| Some(Seat { member, life: self.status(member)?.life })).collect()
    }

    /// The lowest set that may form a view, of `chosen` and some of the `candidates`, who all trust those.
    fn complete(&self, chosen: u128, candidates: u128, steps: &mut u32) -> Option<u128> {
        *steps = steps.checked_sub(1)?;
        if !self.may_form_view(chosen | candidates) {
            return None;
        }
        let Some(next) = self.members(candidates).next() else { return Some(chosen) };
        self.complete(chosen | 1 << next, candidates & self.friends(next), steps)
            .or_else(|| self.complete(chosen, candidates & !(1 << next), steps))
    }

    fn may_form_view(&self, set: u128) -> bool {
        let has_vote = |&member: &usize| self.status(member).is_some_and(|status| status.installed > 0);
        let voters = self.members(set).filter(has_vote).count();
        set.count_ones() as usize == self.peers.len() || self.is_majority(voters)
    }

    /// The others that `member` trusts, and that trust it.
    fn friends(&self, member: usize) -> u128 {
        let trusted_by = |member| self.status(member).map_or(0, |status| status.trusts);
        let is_mutual = |&other: &usize| other != member && trusted_by(other) >> member & 1 == 1;
        self.members(trusted_by(member)).filter(is_mutual).fold(0, |set, other| set | 1 << other)
    }

    fn members(&self, set: u128) -> impl Iterator<Item = usize> {
        (0..self.peers.len()).filter(move |member| set >> member & 1 == 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What each member wants when it hears only those that it is linked to.
    fn wishes(links: &[u128]) -> Vec<Option<u128>> {
        let status = |member: usize| Status { trusts: links[member], installed: 1, ..Status::default() };
        let wish = |me: usize| {
            let mut peers = Peers::new(links.len(), me, Duration::from_secs(1), status(me));
            for other in (0..links.len()).filter(|other| links[me] >> other & 1 == 1) {
                peers.hear(other, status(other), Duration::ZERO);
            }
            Some(peers.wanted()?.iter().map(|seat| 1 << seat.member).sum())
        };
        (0..links.len()).map(wish).collect()
    }

    #[test]
    fn any_majority_that_is_linked_agrees_on_a_view() {
        for count in 1..=6 {
            let pairs = Vec::from_iter((0..count).flat_map(|one| (0..one).map(move |other| (one, other))));
            for graph in 0..1u32 << pairs.len() {
                let mut links = Vec::from_iter((0..count).map(|member| 1u128 << member));
                for (_, &(one, other)) in pairs.iter().enumerate().filter(|(bit, _)| graph >> bit & 1 == 1) {
                    links[one] |= 1 << other;
                    links[other] |= 1 << one;
                }
                let members = |set: u128| (0..count).filter(move |member| set >> member & 1 == 1);
                let is_fit =
                    |set| 2 * members(set).count() > count && members(set).all(|m| links[m] & set == set);
                let wishes = wishes(&links);
                assert!(wishes.iter().flatten().all(|&set| is_fit(set)), "{links:?}");
                let is_agreed = |&set: &u128| members(set).all(|member| wishes[member] == Some(set));
                assert_eq!(wishes.iter().flatten().any(is_agreed), (0..1 << count).any(is_fit), "{links:?}");
            }
        }
    }

    #[test]
    fn the_largest_topic_leaves_out_a_member_that_hears_only_one() {
        let mut links = vec![!0b10; 128];
        (links[0], links[1]) = (!0, 0b11);
        let wishes = wishes(&links);
        assert!((0..128).all(|member| wishes[member] == (member != 1).then_some(!0b10)));
    }
}
