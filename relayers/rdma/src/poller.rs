//! The polling thread: it sets rings up, serves them, and drops those that fail.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use ducat_fabric::Fabric;
use ducat_net::{Mesh, PeerKey};

use crate::{
    CHANNEL, EndpointConfig, Error,
    endpoint::{Mail, Shared},
    handshake::Greeting,
    session::Session,
};

/// The longest sleep, and the time between repeats of an offer.
const TICK: Duration = Duration::from_millis(250);
/// The least time between two attempts with one peer, since each registers memory.
const RETRY: Duration = Duration::from_secs(1);
/// The least time between two warnings about attempts with one peer, which can vary its fault at will.
const WARNING_GAP: Duration = Duration::from_secs(10);

#[derive(Default)]
struct Peer {
    session: Option<Session>,
    retry_at: Option<Instant>,
    offer_at: Option<Instant>,
    /// So that a lasting fault is logged once.
    last_warning: String,
    warn_at: Option<Instant>,
}

struct Node {
    fabric: Fabric,
    mesh: Mesh,
    config: EndpointConfig,
    shared: Shared,
}

pub(crate) struct Poller {
    peers: BTreeMap<PeerKey, Peer>,
    node: Node,
}

impl Poller {
    pub fn new(fabric: Fabric, mesh: Mesh, config: EndpointConfig, shared: Shared) -> Self {
        Self { peers: BTreeMap::new(), node: Node { fabric, mesh, config, shared } }
    }

    pub fn run(mut self) {
        while let Some(mut mail) = self.follow_state() {
            let (mut busy, now) = (self.answer_caller(), Instant::now());
            for (&key, peer) in &mut self.peers {
                match self.node.serve(key, peer, mail.remove(&key), now) {
                    Ok(worked) => busy |= worked,
                    Err(error) => self.node.drop_ring(key, peer, &error),
                }
            }
            if !busy {
                let sessions = self.peers.values().filter_map(|peer| peer.session.as_ref());
                self.node.fabric.sleep(sessions.flat_map(|session| session.multicast.connections()), TICK);
            }
        }
    }

    /// Matches the peers to those that the links want. Returns their mail, or `None` to stop.
    fn follow_state(&mut self) -> Option<BTreeMap<PeerKey, Mail>> {
        let mut guard = self.node.shared.lock();
        let state = &mut *guard;
        let wanted = |key: &PeerKey| !state.suspended && state.wanted.contains(key);
        let departed: Vec<_> = self.peers.extract_if(.., |key, _| !wanted(key)).collect();
        state.outboxes.retain(|key, _| wanted(key));
        for key in state.wanted.iter().filter(|key| wanted(key)) {
            self.peers.entry(*key).or_default();
        }
        let mail = (!state.stopped).then(|| std::mem::take(&mut state.mail));
        // Closing a ring takes time, so the lock goes first.
        drop(guard);
        drop(departed);
        mail
    }

    fn answer_caller(&mut self) -> bool {
        let Some(request) = self.node.fabric.poll_request() else { return false };
        for (&key, peer) in self.peers.iter_mut().filter(|(key, _)| self.node.leads(key)) {
            if let Some(session) = peer.session.as_mut().filter(|it| request.presents(&it.greeting.token)) {
                if let Err(error) = session.connection().accept(request) {
                    self.node.drop_ring(key, peer, &error.into());
                }
                break;
            }
        }
        true
    }
}

impl Node {
    fn leads(&self, peer: &PeerKey) -> bool {
        self.mesh.key() < *peer
    }

    fn serve(&self, key: PeerKey, peer: &mut Peer, mail: Option<Mail>, now: Instant) -> Result<bool, Error> {
        let greeting = match mail {
            Some(Mail::Down) if peer.session.is_some() => return Err(ducat_fabric::Error::Closed.into()),
            Some(Mail::Greeting(greeting)) => Some(greeting?),
            _ => None,
        };
        if self.leads(&key) {
            self.offer(key, peer, greeting, now)?;
        } else if let Some(offer) = greeting {
            self.answer(key, peer, &offer, now)?;
        }
        peer.session.as_mut().map_or(Ok(false), |session| session.step(key, &self.shared, now))
    }

    fn offer(
        &self,
        key: PeerKey,
        peer: &mut Peer,
        answer: Option<Greeting>,
        now: Instant,
    ) -> Result<(), Error> {
        if peer.session.is_none() && Some(now) >= peer.retry_at && self.mesh.is_up(&key) {
            peer.retry_at = Some(now + RETRY);
            peer.session = Some(Session::new(&self.fabric, self.config, true, crate::random()?)?);
        }
        let Some(session) = peer.session.as_mut().filter(|session| !session.greeted) else { return Ok(()) };
        if let Some(answer) = answer.filter(|answer| answer.token == session.greeting.token) {
            session.greet(&answer)?;
        } else if Some(now) >= peer.offer_at {
            peer.offer_at = Some(now + TICK);
            self.tell(key, session);
        }
        Ok(())
    }

    fn answer(&self, key: PeerKey, peer: &mut Peer, offer: &Greeting, now: Instant) -> Result<(), Error> {
        if let Some(session) = peer.session.as_ref().filter(|session| session.greeting.token == offer.token) {
            self.tell(key, session);
        } else if Some(now) >= peer.retry_at {
            self.shared.lock().outboxes.remove(&key);
            (peer.session, peer.retry_at) = (None, Some(now + RETRY));
            let session = peer.session.insert(Session::new(&self.fabric, self.config, false, offer.token)?);
            session.greet(offer)?;
            session.connection().dial(offer.address, &offer.token)?;
            self.tell(key, session);
        }
        Ok(())
    }

    fn tell(&self, key: PeerKey, session: &Session) {
        // The offer is repeated until the answer comes, which makes up for the loss of either.
        let _ = self.mesh.send(&key, CHANNEL, session.greeting.encode());
    }

    /// What was in the ring is lost, and the link fetches it.
    fn drop_ring(&self, key: PeerKey, peer: &mut Peer, error: &Error) {
        let mut state = self.shared.lock();
        let was_up = state.outboxes.remove(&key).is_some();
        *match error {
            Error::Stalled => &mut state.stats.stalls,
            Error::Fault(_) => &mut state.stats.faults,
            _ => &mut state.stats.disconnections,
        } += 1;
        drop(state);
        let (error, now) = (error.to_string(), Instant::now());
        if was_up || (error != peer.last_warning && Some(now) >= peer.warn_at) {
            tracing::warn!(peer = %key, %error, "broadcasting to this peer over TCP");
            (peer.last_warning, peer.warn_at) = (error, Some(now + WARNING_GAP));
        }
        peer.session = None;
    }
}
