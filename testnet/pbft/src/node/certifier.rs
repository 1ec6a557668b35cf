//! Signing the ledger's checkpoints, and adding the validators' shares up to certificates.
//!
//! A lane's newest certificate lives in memory only: after a restart the validators sign again. That of a
//! handover goes into a block, because its signers may leave.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    sync::Arc,
    time::Duration,
};

use ducat_contracts::{BlsSecret, BlsSignature, Certificate, Hash};
use ducat_net::{Event, Inbox, lock};
use ducat_pbft::Key;
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep_until};

use super::{
    application::{Open, certificate_item},
    shared::{SHARES, Shared},
};

/// How many of a peer's shares are kept. They may come before this replica has executed their block.
const KEPT_PER_PEER: usize = 256;

#[derive(Serialize, Deserialize)]
pub(super) enum Gossip {
    Share(Hash, BlsSignature),
    /// Asks for the receiver's share of a checkpoint.
    Want(Hash),
}

struct Gathering {
    open: Arc<Open>,
    own: Option<BlsSignature>,
    /// Signers whose share was bad. They get no second try, so each can waste few pairings.
    liars: BTreeSet<usize>,
    certified: bool,
}

struct Certifier {
    shared: Arc<Shared>,
    secret: BlsSecret,
    gatherings: Vec<Gathering>,
    heard: BTreeMap<Key, VecDeque<(Hash, BlsSignature)>>,
}

pub(super) async fn run(shared: Arc<Shared>, secret: BlsSecret, mut inbox: Inbox) {
    let retry = Duration::from_millis(shared.parameters.retry_ms);
    let mut published = shared.published.subscribe();
    published.mark_changed();
    let mut certifier = Certifier { shared, secret, gatherings: Vec::new(), heard: BTreeMap::new() };
    let mut ask_at = None;
    loop {
        tokio::select! {
            Ok(()) = published.changed() => {
                let now = published.borrow_and_update().clone();
                certifier.follow(&now.open);
            }
            Some(event) = inbox.recv() => certifier.hear(event),
            () = sleep_until(ask_at.unwrap_or_else(Instant::now)), if ask_at.is_some() => {
                ask_at = None;
                for digest in certifier.wanted() {
                    certifier.shared.send(None, SHARES, &Gossip::Want(digest));
                }
            }
            else => return,
        }
        std::iter::from_fn(|| inbox.try_recv()).take(KEPT_PER_PEER).for_each(|event| certifier.hear(event));
        certifier.assemble();
        ask_at = certifier.wanted().next().map(|_| ask_at.unwrap_or(Instant::now() + retry));
    }
}

impl Certifier {
    fn follow(&mut self, open: &[Arc<Open>]) {
        self.gatherings.retain(|gathering| open.iter().any(|open| open.digest == gathering.open.digest));
        for open in open {
            if self.gatherings.iter().any(|gathering| gathering.open.digest == open.digest) {
                continue;
            }
            let own = open.signers.contains(&self.shared.key).then(|| self.secret.sign(&open.digest));
            if let Some(share) = own {
                self.shared.send(None, SHARES, &Gossip::Share(open.digest, share));
            }
            self.gatherings.push(Gathering {
                open: open.clone(),
                own,
                liars: BTreeSet::new(),
                certified: false,
            });
        }
    }

    fn hear(&mut self, event: Event) {
        let Event::Frame { from, bytes } = event else { return };
        match ducat_codec::decode(&bytes) {
            Ok(Gossip::Share(digest, share)) => {
                let heard = self.heard.entry(Key(from.0)).or_default();
                if heard.iter().all(|(known, _)| *known != digest) {
                    heard.truncate(KEPT_PER_PEER - 1);
                    heard.push_front((digest, share));
                }
            }
            Ok(Gossip::Want(digest)) => {
                let gathering = self.gatherings.iter().find(|gathering| gathering.open.digest == digest);
                if let Some(share) = gathering.and_then(|gathering| gathering.own) {
                    self.shared.send(Some(Key(from.0)), SHARES, &Gossip::Share(digest, share));
                }
            }
            Err(error) => tracing::debug!("replica {from} sent a malformed share: {error}"),
        }
    }

    fn is_wanted(&self, gathering: &Gathering) -> bool {
        let (checkpoint, certificates) = (&gathering.open.due.checkpoint, self.shared.certificates.borrow());
        let newest = certificates.get(&checkpoint.destination).map_or(0, |newest| newest.checkpoint.count);
        !gathering.certified && (gathering.open.due.handover || checkpoint.count > newest)
    }

    fn wanted(&self) -> impl Iterator<Item = Hash> {
        self.gatherings
            .iter()
            .filter(|gathering| self.is_wanted(gathering))
            .map(|gathering| gathering.open.digest)
    }

    /// Newest first, since a certificate makes the older checkpoints of its lane needless.
    fn assemble(&mut self) {
        for index in (0..self.gatherings.len()).rev() {
            if !self.is_wanted(&self.gatherings[index]) {
                continue;
            }
            let shares = self.shares(&self.gatherings[index]);
            let gathering = &mut self.gatherings[index];
            let Some(certificate) = gathering.certify(shares) else { continue };
            let checkpoint = certificate.checkpoint;
            if gathering.open.due.handover {
                lock(&self.shared.mempool).insert_handover(checkpoint, certificate_item(&certificate));
                self.shared.work.notify_one();
            }
            self.shared.certificates.send_modify(|lanes| {
                if lanes
                    .get(&checkpoint.destination)
                    .is_none_or(|newest| newest.checkpoint.count < checkpoint.count)
                {
                    lanes.insert(checkpoint.destination, certificate);
                }
            });
        }
    }

    fn shares(&self, Gathering { open, own, liars, .. }: &Gathering) -> BTreeMap<usize, BlsSignature> {
        let share_of = |signer: &Key| match self.heard.get(signer) {
            Some(heard) => heard.iter().find(|(digest, _)| *digest == open.digest).map(|(_, share)| *share),
            None => own.filter(|_| *signer == self.shared.key),
        };
        let signers = open.signers.iter().enumerate().filter(|(index, _)| !liars.contains(index));
        signers.filter_map(|(index, signer)| Some((index, share_of(signer)?))).collect()
    }
}

impl Gathering {
    /// Checks the sum of the shares, which takes one pairing. Only if that fails is each checked alone.
    fn certify(&mut self, mut shares: BTreeMap<usize, BlsSignature>) -> Option<Certificate> {
        let Open { due, digest, signers } = &*self.open;
        let members = due.set.members();
        while shares.keys().map(|index| members[*index].weight).sum::<u64>() >= due.set.quorum() {
            let certificate = Certificate::assemble(due.checkpoint, due.set.clone(), &shares).ok();
            if let Some(certificate) = certificate.filter(|it| it.verify(&due.set.commitment()).is_ok()) {
                self.certified = true;
                return Some(certificate);
            }
            let bad: Vec<_> =
                shares.extract_if(.., |index, share| !members[*index].key.verify(digest, share)).collect();
            if bad.is_empty() {
                break;
            }
            for (index, _) in bad {
                tracing::warn!("validator {} sent a bad share of a checkpoint", signers[index]);
                self.liars.insert(index);
            }
        }
        None
    }
}
