//! What each client address may spend: calls, and connections.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use ducat_net::lock;
use hyper::HeaderMap;

use crate::config::RpcConfig;

/// Addresses beyond this many share one allowance.
pub const MAX_CLIENTS: usize = 1 << 16;
const SWEEP_GAP: Duration = Duration::from_secs(1);

/// An IPv4 address, or the /64 of an IPv6 one, since a host picks freely within that.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Client(IpAddr);

impl From<IpAddr> for Client {
    fn from(address: IpAddr) -> Self {
        Self(match address.to_canonical() {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            address => address,
        })
    }
}

pub struct Limits {
    /// The time in which a client earns one call.
    price: Duration,
    burst: u32,
    connections_per_client: u32,
    trusted: Vec<IpAddr>,
    debts: Mutex<Debts>,
    connections: Mutex<HashMap<Client, u32>>,
}

/// For each client, the time by which it will have earned what it has spent.
struct Debts {
    own: HashMap<Client, Instant>,
    shared: Instant,
    swept: Instant,
}

impl Limits {
    pub fn new(config: &RpcConfig) -> Self {
        let now = Instant::now();
        Self {
            price: Duration::from_secs(1).checked_div(config.calls_per_second).unwrap_or_default(),
            burst: config.call_burst.max(1),
            connections_per_client: config.connections_per_client,
            trusted: config.trusted.iter().map(IpAddr::to_canonical).collect(),
            debts: Mutex::new(Debts { own: HashMap::new(), shared: now, swept: now }),
            connections: Mutex::default(),
        }
    }

    fn unless_trusted(&self, address: IpAddr) -> Option<Client> {
        (!self.trusted.contains(&address.to_canonical())).then(|| address.into())
    }

    /// Who pays for a request, if anyone does.
    pub fn client(&self, peer: IpAddr, headers: &HeaderMap) -> Option<Client> {
        self.unless_trusted(peer).or_else(|| {
            // Each proxy appends its own peer, so whatever lies before the last stranger may be made up.
            let lines = headers.get_all("x-forwarded-for").iter().rev();
            let mut hops = lines.flat_map(|line| line.to_str().unwrap_or_default().rsplit(','));
            hops.find_map(|hop| hop.trim().parse().map_or(Some(peer.into()), |hop| self.unless_trusted(hop)))
        })
    }

    /// Spends `cost` calls of a client's allowance, or says how long until it can.
    pub fn spend(&self, client: Client, cost: u32, now: Instant) -> Result<(), Duration> {
        if self.price.is_zero() {
            return Ok(());
        }
        let Debts { own, shared, swept } = &mut *lock(&self.debts);
        if own.len() >= MAX_CLIENTS && now >= *swept + SWEEP_GAP {
            own.retain(|_, until| *until > now);
            *swept = now;
        }
        let has_room = own.len() < MAX_CLIENTS;
        let debt = match own.get_mut(&client) {
            Some(debt) => debt,
            None if has_room => own.entry(client).or_insert(now),
            None => shared,
        };
        let until = now.max(*debt) + self.price * cost.min(self.burst);
        match (until - now).checked_sub(self.price * self.burst) {
            Some(wait) if !wait.is_zero() => Err(wait),
            _ => {
                *debt = until;
                Ok(())
            }
        }
    }

    /// Counts a connection, unless its client has too many.
    pub fn connect(self: &Arc<Self>, peer: IpAddr) -> Option<Seat> {
        let client = self.unless_trusted(peer);
        if let Some(client) = client {
            let mut connections = lock(&self.connections);
            let open = connections.get(&client).copied().unwrap_or(0);
            if open >= self.connections_per_client {
                return None;
            }
            connections.insert(client, open + 1);
        }
        Some(Seat { limits: self.clone(), client })
    }
}

/// One of a client's connections, counted until it is dropped.
pub struct Seat {
    limits: Arc<Limits>,
    client: Option<Client>,
}

impl Drop for Seat {
    fn drop(&mut self) {
        let mut connections = lock(&self.limits.connections);
        if let Some(Entry::Occupied(mut open)) = self.client.map(|client| connections.entry(client)) {
            *open.get_mut() -= 1;
            if *open.get() == 0 {
                open.remove();
            }
        }
    }
}

/// Where a call comes from.
#[derive(Clone)]
pub struct Caller {
    pub limits: Arc<Limits>,
    pub client: Option<Client>,
    pub on_websocket: bool,
}

impl Caller {
    /// See [`Limits::spend`].
    pub fn spend(&self, cost: u32) -> Result<(), Duration> {
        self.client.map_or(Ok(()), |client| self.limits.spend(client, cost, Instant::now()))
    }
}
