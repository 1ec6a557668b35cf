//! Groupcast over UDP: the sequencer, and the link's fast path through it.
//!
//! A [`Server`] is one sequencer of one cluster. Each member runs an [`Endpoint`], whose
//! [`Endpoint::path`]s carry the broadcasts of its links. The protocol is [`ducat_core::groupcast`],
//! with the cluster as the only group. [`Sequenced`] is the transport for [`ducat_net::broadcast`].
//!
//! A link does not trust a sequencer. That hands out the keys that authenticate datagrams to and from it, over
//! TLS. Payloads are encrypted under their sender's key, which only the members get.

#![warn(missing_docs)]

mod datagram;
mod driver;
mod endpoint;
mod fragment;
#[doc(hidden)]
pub mod probe;
mod roll;
mod sequenced;
mod server;
mod socket;
mod sockets;
mod upstream;
mod wire;

use std::io;
use std::net::{SocketAddr, SocketAddrV4};
use std::time::{Duration, SystemTime};

pub use datagram::Refused;
pub use ducat_core::groupcast::{Config as ReceiverConfig, Flushes};
pub use endpoint::{Endpoint, EndpointConfig, EndpointStats};
pub use sequenced::Sequenced;
pub use server::{Server, ServerConfig, ServerStats};

/// Why a sequencer or an endpoint could not start.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs)]
#[non_exhaustive]
pub enum Error {
    #[error("cannot use UDP at {address}: {error}")]
    Socket { address: SocketAddr, error: io::Error },
    #[error(transparent)]
    Mesh(#[from] ducat_net::mesh::MeshError),
    #[error("{0}")]
    Config(String),
}

fn require(holds: bool, message: &str) -> Result<(), Error> {
    if holds { Ok(()) } else { Err(Error::Config(message.into())) }
}

fn check_multicast(group: Option<SocketAddrV4>, listen: SocketAddr) -> Result<(), Error> {
    require(
        group.is_none_or(|group| group.ip().is_multicast() && group.port() != 0 && listen.is_ipv4()),
        "multicast needs an IPv4 group with a port, and an IPv4 address to listen on",
    )
}

/// The time since 1970, which is what sequencers stamp.
pub fn wall_clock() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

#[cfg(doctest)]
#[doc = include_str!("../../../docs/broadcast.md")]
struct Manual;
