//! Sockets and disks for ducat's state machines. It knows no chain and no asset.
//!
//! - [`Mesh`] keeps one TLS connection to each pinned peer, and carries frames on numbered channels.
//! - [`log::Log`] is a forced, checksummed log; [`log::SharedLog`] adds group commit.
//! - [`link::Link`] runs the QUACK link over both, for an [`link::Application`].
//! - [`broadcast`] is the one interface to broadcast in a group, whatever the transport.

#![warn(missing_docs)]

pub mod broadcast;
pub mod link;
pub mod log;
pub mod mesh;

pub use mesh::{Event, Inbox, Mesh, MeshConfig, PeerKey, SendError};

use std::sync::{Mutex, MutexGuard, PoisonError};

/// For ducat's own crates. None of their critical sections can leave its data half changed, so poison is ignored.
#[doc(hidden)]
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn random_u64() -> std::io::Result<u64> {
    let mut bytes = [0; 8];
    getrandom::fill(&mut bytes).map_err(|error| std::io::Error::other(error.to_string()))?;
    Ok(u64::from_le_bytes(bytes))
}
