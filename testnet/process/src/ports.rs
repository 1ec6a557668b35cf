//! Loopback ports for other processes to bind.

use std::collections::BTreeSet;
use std::io;
use std::net::{Ipv4Addr, SocketAddr, TcpListener, UdpSocket};
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

/// Below the ports that systems give to outgoing connections, so that ours are still free at a restart.
const PORTS: Range<u16> = 20_000..32_000;

static GIVEN: Mutex<BTreeSet<u16>> = Mutex::new(BTreeSet::new());

/// A loopback address that is free for TCP and UDP, and that this process has not been given before.
pub fn free_address() -> io::Result<SocketAddr> {
    // A random start keeps launchers that run at once out of each other's way.
    let mut start = [0; 2];
    getrandom::fill(&mut start).map_err(|error| io::Error::other(error.to_string()))?;
    let mut given = GIVEN.lock().unwrap_or_else(PoisonError::into_inner);
    let ports = PORTS.cycle().skip(u16::from_le_bytes(start).into()).take(PORTS.len());
    let free = ports
        .filter(|port| !given.contains(port))
        .map(|port| SocketAddr::from((Ipv4Addr::LOCALHOST, port)))
        .find(|address| TcpListener::bind(address).is_ok() && UdpSocket::bind(address).is_ok())
        .ok_or_else(|| io::Error::other(format!("no loopback port in {PORTS:?} is free")))?;
    given.insert(free.port());
    Ok(free)
}
