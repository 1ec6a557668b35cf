//! The ring multicast of [`ducat_core::ring`] on real one-sided writes.
//!
//! A [`Multicast`] is one member of a group, in total or FIFO order, and [`Topics`] adds storage and
//! changes of membership behind [`ducat_net::broadcast`]. An [`Endpoint`] carries a node's in-cluster broadcast: it keeps a two-member
//! ring with each peer, so that none can hold up another, and gives each link a
//! [`FastPath`](ducat_net::link::FastPath) on one shared polling thread. Nothing on a ring is encrypted.

#![warn(missing_docs)]

mod endpoint;
pub mod handshake;
mod multicast;
mod path;
mod poller;
mod session;
mod topics;

pub use ducat_fabric::{Provider, switch_off_cache};
pub use endpoint::{CHANNEL, Endpoint, EndpointConfig, EndpointStats};
pub use multicast::Multicast;
pub use topics::Topics;
#[doc(hidden)]
pub use topics::probe;

/// Why an endpoint could not start, or a ring has ended.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs)]
#[non_exhaustive]
pub enum Error {
    #[error(transparent)]
    Fabric(#[from] ducat_fabric::Error),
    #[error("the connection to member {member} failed: {error}")]
    Connection { member: usize, error: ducat_fabric::Error },
    #[error(transparent)]
    Config(#[from] ducat_core::ring::ConfigError),
    #[error(transparent)]
    Fault(#[from] ducat_core::ring::Fault),
    #[error(transparent)]
    Mesh(#[from] ducat_net::mesh::MeshError),
    #[error("the peer has stalled")]
    Stalled,
    #[error("{0}")]
    Setup(String),
}

impl Error {
    fn no_thread(error: impl std::error::Error) -> Self {
        Self::Setup(format!("no polling thread: {error}"))
    }
}

fn random<const N: usize>() -> Result<[u8; N], Error> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).map_err(|error| Error::Setup(error.to_string()))?;
    Ok(bytes)
}
