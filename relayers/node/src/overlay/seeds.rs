//! Enters the overlay through the configured seeds: at the start, and whenever the node is cut off.

use std::io::ErrorKind;
use std::sync::Arc;
use std::time::Duration;

use ducat_contracts::sha256;
use tokio::net::{TcpStream, lookup_host};
use tokio::time::timeout;

use super::address::Peer;
use super::connection::{GREETING, Port, Report, hear};

const FIRST_PAUSE: Duration = Duration::from_millis(500);
/// The longest pause for a node with no neighbour, and for one whose neighbours bring nothing.
/// A silent chain starves every observer at once, and they must not all keep coming back to the relayers.
const LONGEST_PAUSE: (Duration, Duration) = (Duration::from_secs(4), Duration::from_secs(600));
const MOST_ADDRESSES: usize = 256;

/// Checks that a member of this network's overlay listens at `seed`.
///
/// It sends no greeting of its own, so it joins nothing and displaces none of the seed's guests.
pub async fn check_seed(seed: &str, network: &str) -> Result<(), String> {
    let listen = async { hear(&mut TcpStream::connect(seed).await?, sha256(&[network.as_bytes()])).await };
    match timeout(GREETING, listen).await {
        Ok(Ok(_)) => Ok(()),
        Ok(Err(error)) if error.kind() == ErrorKind::UnexpectedEof => {
            Err("it hung up, as a member does that has no place left for this subnet".into())
        }
        Ok(Err(error)) => Err(error.to_string()),
        Err(_) => Err("it sends no greeting; is that the port of its [overlay]?".into()),
    }
}

pub struct Seeds {
    names: Vec<String>,
    attempts: usize,
    pause: Duration,
    last: Option<Duration>,
    /// The addresses that the names have had, the latest last.
    tried: Vec<Peer>,
    has_warned: bool,
}

impl Seeds {
    pub fn new(names: Vec<String>) -> Self {
        Self { names, attempts: 0, pause: FIRST_PAUSE, last: None, tried: Vec::new(), has_warned: false }
    }

    /// Looks up the next seed, if one is needed and it is time.
    pub fn tick(&mut self, is_alone: bool, is_starved: bool, port: &Arc<Port>, now: Duration) {
        let pause = if is_alone { self.pause.min(LONGEST_PAUSE.0) } else { self.pause.max(LONGEST_PAUSE.0) };
        if !is_alone && !is_starved {
            (self.pause, self.has_warned) = (FIRST_PAUSE, false);
        } else if !self.names.is_empty() && self.last.is_none_or(|last| last + pause <= now) {
            let (round, index) = (self.attempts / self.names.len(), self.attempts % self.names.len());
            let (name, port) = (self.names[index].clone(), port.clone());
            (self.attempts, self.last, self.pause) =
                (self.attempts + 1, Some(now), (pause * 2).min(LONGEST_PAUSE.1));
            tokio::spawn(async move {
                let found = timeout(GREETING, lookup_host(&name)).await.ok().and_then(Result::ok);
                let found = Vec::from_iter(found.into_iter().flatten());
                match round.checked_rem(found.len()) {
                    Some(index) => drop(port.reports.send(Report::Resolved(found[index])).await),
                    None if round == 0 => tracing::warn!(seed = name, "the seed's name has no address"),
                    None => {}
                }
            });
        }
    }

    pub fn trying(&mut self, seed: Peer) {
        self.tried.retain(|known| *known != seed);
        self.tried.drain(..self.tried.len().saturating_sub(MOST_ADDRESSES));
        self.tried.push(seed);
    }

    pub fn has(&self, peer: Peer) -> bool {
        self.tried.contains(&peer)
    }

    /// Whether the address is no nearer than some seed. Without seeds there is nothing to go by.
    pub fn may_name(&self, peer: Peer) -> bool {
        self.names.is_empty() || self.tried.iter().any(|seed| seed.may_name(peer))
    }

    /// Tells the operator, once, if the peer is a seed.
    pub fn failed(&mut self, peer: Peer, why: String) {
        if self.tried.last() == Some(&peer) && !std::mem::replace(&mut self.has_warned, true) {
            tracing::warn!(seed = %peer.0, "cannot enter the overlay there yet: {why}");
        }
    }
}
