//! Seeded runs of ordinary and hostile calls, on which the contracts must agree at every step.

use std::collections::BTreeSet;

use ducat_conformance::{refund, transfer};
use ducat_contracts::{
    Account, Action, Call, Certificate, Checkpoint, Delivery, Deposit, Event, Kind, LaneState, LaneTerms,
    Message, Outcome, Path, Proof, RouteId, RouteTerms,
};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::transfers::{late, pull};
use crate::venue::Venue;
use crate::world::{Alice, Relayer, TERMS, USERS, User, World, guardian};
use crate::{assert_same, run};

const LIMIT: u64 = 200;

/// Plays a correct remote chain, and users who try everything.
struct Player {
    rng: ChaCha8Rng,
    /// What the remote holds of the home asset, by the messages of both lanes.
    abroad: u64,
    /// The wrapped asset that the remote has locked.
    backing: u64,
    /// What the contract has not consumed.
    pending: Vec<Message>,
    pulls: Vec<Message>,
    /// The step of the window, and what each route paid in it.
    paid: Vec<[u64; 2]>,
}

impl Player {
    fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        items.choose(&mut self.rng).unwrap().clone()
    }

    fn remote_sends(&mut self, w: &mut World) {
        let (route, user) = (self.pick(&[w.lock, w.mint]), self.pick(&USERS));
        let (amount, fee) = (self.pick(&[1, 7, 30, 90, 260]), self.pick(&[0, 0, 3]));
        let plain = Message { fee, ..w.transfer(route, user, amount) };
        let message = match self.rng.random_range(0..10) {
            0 => late(plain),
            1 | 2 => pull(plain),
            3 => Message { recipient: Account::ZERO, ..plain },
            4 if route == w.lock => Message { fee, ..refund(route, w.account(Alice), amount) },
            5 => pull(Message { memo: vec![1; 40], ..transfer(RouteId::NONE, w.account(user), 0) }),
            6 => Message { amount: 0, fee: 3, memo: vec![1; 2], ..plain },
            _ => plain,
        };
        let value = message.amount + message.fee;
        if route == w.mint {
            self.backing += value;
        } else if let Some(left) = self.abroad.checked_sub(value) {
            self.abroad = left;
        } else {
            return;
        }
        self.pending.push(w.remote.send(message));
    }

    fn delivery(&mut self, w: &mut World) -> Call {
        while self.pending.len() < 3 {
            self.remote_sends(w);
        }
        let first = self.pending[0].seq;
        let (span, certificate) =
            (first..first + self.rng.random_range(1..=3), w.remote.certify(w.remote.count()));
        let mut delivery = w.remote.delivery_under(span.clone(), certificate.clone());
        match self.rng.random_range(0..16) {
            0 => delivery.messages[0].amount += 1,
            1 => delivery = w.remote.delivery(first + 1..first + 2),
            2 => delivery = w.remote.delivery(first.saturating_sub(1)..first + 1),
            3 => {
                delivery.proof =
                    Some(Proof::Checkpoint(Box::new(Certificate { signed: 0b1101, ..certificate })))
            }
            4 | 5 => delivery = Delivery { proof: None, ..delivery },
            _ => {}
        }
        Call::Deliver(delivery)
    }

    async fn next_call(&mut self, w: &mut World) -> (User, Call) {
        let (user, route, source) = (self.pick(&USERS), self.pick(&[w.lock, w.mint]), w.remote.id);
        let waiting = w.chain.waiting(&source, 0, 100).await.unwrap();
        let paused = w.lane().await.state == LaneState::Paused;
        let call = match self.rng.random_range(0..30) {
            0..=1 => return (Alice, Call::Deposit(Deposit { fee: 2, ..w.deposit(w.lock, 400) })),
            2..=3 => Call::Deposit(w.deposit(route, self.pick(&[0, 5, 50]))),
            4..=7 if paused => w.approved(Action::Resume { peer: source }).await,
            8 => Call::Govern(w.proposal(Action::Pause { peer: source }, &[guardian()]).await),
            9..=12 if !waiting.is_empty() => w.settle(self.pick(&waiting).seq),
            13..=15 if !self.pulls.is_empty() => {
                let message = self.pulls.remove(0);
                let owner = USERS.into_iter().find(|user| w.account(*user) == message.recipient).unwrap();
                self.pulls.push(message.clone());
                return (self.pick(&[owner, owner, user]), Call::Take { source, message });
            }
            16 => Call::Withdraw { route, account: w.account(self.pick(&USERS)) },
            17 => Call::OpenCredit { route },
            18..=19 if !waiting.is_empty() => {
                let seqs = vec![self.pick(&waiting).seq, self.rng.random_range(0..w.remote.count())];
                w.approved(Action::Evict { peer: source, seqs }).await
            }
            20..=21 => {
                let (fee, memo) = (self.pick(&[0, 4, 9]), vec![1; self.pick(&[0, 4, 9])]);
                let route = self.pick(&[w.lock, w.lock, RouteId::NONE]);
                return (Alice, Call::Deposit(Deposit { fee, memo, ..w.deposit(route, 0) }));
            }
            22 => {
                let postage = self.pick(&[route, w.lock, RouteId::NONE]);
                w.approved(Action::SetLane { peer: source, terms: LaneTerms { postage, ..TERMS } }).await
            }
            _ => self.delivery(w),
        };
        (user, call)
    }

    /// A thief has the lane consume worthless messages, and the governors take it back over them.
    async fn rewind(&mut self, w: &mut World) {
        let (source, lane) = (w.remote.id, w.lane().await);
        let (cursor, base) = (lane.inbound.cursor, lane.inbound.head);
        let count = cursor + self.rng.random_range(1..=3);
        let forge = |seq| Message { seq, ..transfer(RouteId::NONE, Account::ZERO, 0) };
        let forged = Vec::from_iter((cursor..count).map(forge));
        let head = *Message::heads(&base, &forged).last().unwrap();
        let certificate = w.remote.sign(Checkpoint { count, head, ..w.remote.checkpoint(cursor) }, 0, 0..4);
        let (path, proof) = (Path::Chain(Vec::new()), Some(Proof::Checkpoint(Box::new(certificate))));
        w.call(Relayer, Call::Deliver(Delivery { source, messages: forged.clone(), path, proof })).await;
        if lane.state == LaneState::Open {
            w.govern(Action::Pause { peer: source }).await;
        }
        // A draft with any cursor comes first, and somebody goes back some way or other.
        let draft = w.recovery(self.rng.random_range(cursor - 1..=w.remote.count()));
        let is_scheduled = w.attempt(Relayer, &w.approved(draft.clone()).await).await.is_ok();
        let shown = &forged[self.rng.random_range(0..2).min(forged.len() - 1)..];
        w.attempt(Alice, &Call::retracing(source, base, shown)[0]).await.ok();
        w.audit().await;
        if is_scheduled {
            w.govern(Action::Cancel { action: draft.digest() }).await;
        }
        w.recover(cursor, &forged).await;
    }

    /// Follows what the contract did, as the remote would.
    fn observe(&mut self, w: &World, event: &Event) {
        match event {
            Event::Sent { message, .. } if message.route == w.lock => {
                self.abroad += message.amount + message.fee
            }
            Event::Sent { message, .. } => self.backing -= message.amount + message.fee,
            Event::Consumed { message, outcome, .. } => {
                assert_eq!(*message, self.pending.remove(0), "messages are consumed once, in order");
                assert_ne!(*outcome, Outcome::Dropped, "a real refund is never dropped");
                if matches!((message.kind, outcome), (Kind::Transfer { pull: true, .. }, Outcome::Waiting(_)))
                {
                    self.pulls.push(message.clone());
                }
            }
            Event::Settled { seq, remaining: 0, .. } | Event::Evicted { seq, .. } => {
                self.pulls.retain(|message| message.seq != *seq)
            }
            _ => {}
        }
    }

    /// On each route, what is locked is the wrapped supply, plus what is in flight or owed.
    async fn check(&self, w: &World) {
        let flying = |route| -> u64 {
            let pending = self.pending.iter().filter(|message| message.route == route);
            pending.map(|message| message.amount + message.fee).sum()
        };
        let (lock, mint) = (w.route(w.lock).await, w.route(w.mint).await);
        assert_eq!(lock.outstanding, self.abroad + flying(w.lock));
        assert_eq!(self.backing, mint.outstanding + mint.owed + flying(w.mint));
        for route in 0..2 {
            assert!(self.paid.iter().rev().take(9).map(|paid| paid[route]).sum::<u64>() <= LIMIT);
        }
    }
}

async fn held(w: &World) -> [u64; 2] {
    let snapshot = w.snapshot().await;
    [
        crate::world::SUPPLY - snapshot.asset(w.asset(w.lock)).unwrap().escrow,
        snapshot.route(w.mint).unwrap().outstanding,
    ]
}

async fn play(w: &mut World, seed: u64, steps: usize) {
    let (rng, paid) = (ChaCha8Rng::seed_from_u64(seed), vec![[0; 2]]);
    let mut player = Player { rng, abroad: 0, backing: 0, pending: Vec::new(), pulls: Vec::new(), paid };
    // The emulator's clock runs, so all calls are made early in a step that lasts days.
    let step = 1 << 18;
    w.pass(step - w.snapshot().await.time % step).await;
    for route in [w.lock, w.mint] {
        w.govern(Action::SetRoute {
            route,
            terms: RouteTerms {
                limit: LIMIT,
                window: 8 * step,
                byte_fee: 1,
                dust: 7,
                ..RouteTerms::default()
            },
        })
        .await;
    }
    w.call(Relayer, Call::OpenCredit { route: w.mint }).await;
    w.govern(Action::SetLane { peer: w.remote.id, terms: LaneTerms { postage: w.lock, ..TERMS } }).await;
    for _ in 0..steps {
        if player.rng.random_ratio(1, 40) && w.lane().await.inbound.cursor > 0 {
            player.rewind(w).await;
        }
        if player.rng.random_ratio(1, 5) {
            let passed = player.rng.random_range(1..=9);
            w.pass(passed * step).await;
            player.paid.extend((0..passed).map(|_| [0; 2]));
        }
        let ((user, call), before) = (player.next_call(w).await, held(w).await);
        w.attempt(user, &call).await.iter().flatten().for_each(|event| player.observe(w, event));
        let (after, paid) = (held(w).await, player.paid.last_mut().unwrap());
        (0..2).for_each(|route| paid[route] += after[route].saturating_sub(before[route]));
        player.check(w).await;
        w.audit().await;
    }
}

/// `DUCAT_SEEDS` asks for more runs than the default.
#[tokio::test]
async fn both_contracts_agree_and_keep_the_invariants() {
    let seeds = std::env::var("DUCAT_SEEDS").map_or(2, |seeds| seeds.parse().unwrap());
    let mut seen = BTreeSet::new();
    for seed in 0..seeds {
        let name = format!("seed {seed}");
        let ledger = run(&Venue::Ledger, &name, async |w| play(w, seed, 120).await).await;
        let app = run(&Venue::emulator().await, &name, async |w| play(w, seed, 120).await).await;
        assert_same(&name, &ledger.results, &app.results);
        seen.extend(ledger.results);
    }
    // The last is a message that paid postage.
    for outcome in [
        "Delivered",
        "Waiting(Limit)",
        "Waiting(Paused)",
        "Waiting(Pull)",
        "Refunded(",
        "Settled",
        "refused",
        "NoRoom",
        "evicted",
        "Frozen",
        ", 0, 9, [",
    ] {
        assert!(seen.iter().any(|line| line.contains(outcome)), "no run reached {outcome}");
    }
}
