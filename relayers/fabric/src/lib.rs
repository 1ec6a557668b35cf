//! One-sided writes through libfabric, which is loaded at run time. All the `unsafe` of RDMA is here.
//!
//! A [`Fabric`] listens on one address and sleeps until something happens. A [`Connection`] has its own
//! domain, key and memory for one peer to write to, and writes to that peer from a [`Source`]. They all
//! stay on the thread that made them; other threads wake it with a [`Doorbell`].

#![warn(missing_docs)]

mod connection;
mod fabric;
mod info;
#[cfg(test)]
mod layout;
mod library;
mod memory;
mod object;
mod scout;
mod sys;

use std::{fmt, str::FromStr};

pub use connection::{Connection, MAX_SIGNAL, Window};
pub use fabric::{Doorbell, Fabric, Request, Token};
pub use library::switch_off_cache;
pub use memory::Source;

/// Which of libfabric's providers carries the writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Provider {
    /// InfiniBand, RoCE or iWARP.
    Verbs,
    /// An emulation over sockets, for trials and tests. It is not safe against a hostile peer.
    Tcp,
}

impl FromStr for Provider {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        match name {
            "verbs" => Ok(Self::Verbs),
            "tcp" => Ok(Self::Tcp),
            _ => Err(Error::UnknownProvider(name.to_owned())),
        }
    }
}

impl fmt::Display for Provider {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Verbs => "verbs",
            Self::Tcp => "tcp",
        })
    }
}

/// Why the fabric could not be opened, or a connection is of no more use.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs)]
#[non_exhaustive]
pub enum Error {
    #[error("RDMA needs libfabric; install the package libfabric1 (Debian, Ubuntu) or libfabric ({0})")]
    Missing(String),
    #[error("there is no provider {0:?}; choose verbs or tcp")]
    UnknownProvider(String),
    #[error("libfabric's {provider} provider has no device at {address}; `fi_info -p {provider}` lists them")]
    NoDevice { provider: Provider, address: std::net::IpAddr },
    #[error("set {}=0, or libfabric lets a peer write to memory that is not its own", library::CACHE_SIZE)]
    Cache,
    #[error("{call} failed: {}", library::describe(*code))]
    Call { call: &'static str, code: i32 },
    #[error("cannot lock {kib} KiB for the device; raise `ulimit -l`, or LimitMEMLOCK under systemd")]
    Locking { kib: usize },
    #[error("a ring of {kib} KiB is too long: this device orders only writes below {most_kib} KiB")]
    TooLong { kib: usize, most_kib: usize },
    #[error("the connection is closed")]
    Closed,
    #[error("{0}")]
    Misuse(&'static str),
}

impl Error {
    fn from_io(call: &'static str, error: std::io::Error) -> Self {
        Self::Call { call, code: error.raw_os_error().unwrap_or(libc::EIO) }
    }
}

/// libfabric returns a count, or an error number negated.
fn check(call: &'static str, status: impl TryInto<i32>) -> Result<usize, Error> {
    let status = status.try_into().unwrap_or(-libc::EOVERFLOW);
    usize::try_from(status).map_err(|_| Error::Call { call, code: status.saturating_neg() })
}

/// Loads libfabric now, to learn early whether it is installed.
pub fn load() -> Result<(), Error> {
    library::Library::get().map(drop)
}
