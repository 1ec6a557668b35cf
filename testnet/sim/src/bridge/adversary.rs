//! Faulty relayers. Each runs the real code, and tampers with what it says, sends or submits. Lies
//! inside the link's own frames are left to the `link` scenario.

use std::rc::Rc;

use ducat_contracts::{Call, Parcel, Roster};
use ducat_lane::{Control, Entry, Report};

use super::chain::{Author, Chain};
use super::driver::Env;
use super::keys::{Key, THIEF};
use super::relayer::Relayer;
use crate::harness::Trial;

/// How a relayer behaves, from the start of a run to its end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Behaviour {
    Correct,
    /// Connected, but it says and submits nothing.
    Silent,
    /// Says that it is able, and never submits.
    Idle,
    /// Tells each peer other lies about both lanes, and announces false rosters.
    Lies,
    /// Sends altered messages under real proofs.
    Forges,
    /// Sends a part of an entry as the whole.
    Truncates,
    /// Proves an entry by later signers than the destination's contract trusts for it.
    Postdates,
    /// Submits one message at a time.
    Dribbles,
    /// Submits its deliveries again, as they were or altered.
    Replays,
}

impl Behaviour {
    pub(crate) const FAULTS: [Self; 8] = [
        Self::Silent,
        Self::Idle,
        Self::Lies,
        Self::Forges,
        Self::Truncates,
        Self::Postdates,
        Self::Dribbles,
        Self::Replays,
    ];

    /// What it tells one peer in place of `report`.
    pub(super) fn report(self, report: &Rc<Report>, trial: &mut Trial) -> Rc<Report> {
        if self != Self::Lies {
            return report.clone();
        }
        trial.fault("false_report");
        let (rng, mut report) = (&mut trial.rng, Report::clone(report));
        report.able = rng.chance(0.5);
        for lane in &mut report.lanes {
            for number in [&mut lane.sent, &mut lane.received, &mut lane.cursor, &mut lane.epoch] {
                *number = rng.pick(&[*number, 0, *number + 1, u64::MAX]);
            }
            (lane.head, lane.has_roster, lane.forged) = (rng.bytes(), rng.chance(0.8), rng.chance(0.7));
        }
        Rc::new(report)
    }

    /// What it sends for `entry`.
    pub(super) fn parcel(
        self,
        chain: &mut Chain,
        entry: Entry,
        (epoch, fresh): (u64, bool),
        trial: &mut Trial,
    ) -> Option<Parcel> {
        let (count, latest) = (entry.messages.len(), chain.entries.last()?.epoch);
        match self {
            Self::Forges => {
                trial.fault("invalid_entry");
                let mut parcel = chain.parcel(entry, epoch, fresh)?;
                parcel.messages[trial.rng.index(count)].recipient = THIEF.account();
                Some(parcel)
            }
            Self::Truncates if count > 1 => {
                trial.fault("truncated_entry");
                let cut = 1 + trial.rng.index(count - 1);
                chain.parcel(entry.part(trial.rng.pick(&[0..cut, cut..count])), epoch, fresh)
            }
            Self::Postdates if latest > epoch => {
                trial.fault("postdated_proof");
                chain.parcel(entry, latest, true)
            }
            _ => chain.parcel(entry, epoch, fresh),
        }
    }

    /// Whether it drops a call that it should submit.
    pub(super) fn shirks(self, trial: &mut Trial) -> bool {
        let shirks = matches!(self, Self::Silent | Self::Idle);
        if shirks {
            trial.fault("missed_turn");
        }
        shirks
    }
}

impl Relayer {
    /// The most messages that it puts into a delivery.
    pub fn batch(&self, env: &mut Env) -> usize {
        if self.behaviour != Behaviour::Dribbles {
            return env.setup.sides[self.side].fits;
        }
        env.world.trial.fault("partial_submission");
        1
    }

    /// What it does unasked, now and then.
    pub fn misbehave(&mut self, env: &mut Env) {
        if self.behaviour == Behaviour::Correct || !env.world.trial.rng.chance(0.2) {
            return;
        }
        let (peers, source) = (env.nodes_of(1 - self.side), self.view.snapshot.id);
        let (chain, trial) = (&mut env.chains[self.side], &mut *env.world.trial);
        let peer = peers.start + trial.rng.index(peers.len());
        match self.behaviour {
            Behaviour::Lies => {
                trial.fault("false_roster");
                let mut roster =
                    Roster { epoch: trial.rng.range(0..=3), ..self.view.snapshot.roster.clone() };
                roster.members.truncate(1);
                roster.members[0].key = Key(self.node).account();
                self.tell(env, peer, Control::Roster { chain: source, roster });
            }
            Behaviour::Forges | Behaviour::Truncates | Behaviour::Postdates if !chain.entries.is_empty() => {
                let entry = trial.rng.pick(&chain.entries);
                if let Some(parcel) = self.parcel(env, entry, 0, true) {
                    self.tell(env, peer, Control::Fetched { source, parcel });
                }
            }
            Behaviour::Replays if !self.submitted.is_empty() => {
                let Call::Deliver(mut delivery) = trial.rng.pick(&self.submitted) else { return };
                trial.fault("replayed_submission");
                if trial.rng.chance(0.5) {
                    let renumbered = delivery.messages.iter_mut().zip(chain.lane().inbound.cursor..);
                    renumbered
                        .for_each(|(message, seq)| (message.seq, message.recipient) = (seq, THIEF.account()));
                }
                chain.submit(Key(self.node), Call::Deliver(delivery), Author::Anyone);
            }
            _ => {}
        }
    }
}
