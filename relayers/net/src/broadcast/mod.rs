//! Broadcast in a group, as a library: one interface over TCP, sequencers and RDMA.
//!
//! Each member calls [`Transport::join`] with the same [`Settings`], and gets a [`Member`]. Members may
//! crash, but must not lie. A transport implements `join` with [`Member::spawn`].

mod member;
mod peers;
mod port;
#[doc(hidden)]
pub mod probe;
mod settings;
mod tcp;

use bytes::Bytes;

pub use ducat_core::broadcast::{Durability, Order};
pub use member::{Member, Sender};
pub use peers::{News, Peers};
pub use port::{Events, Port};
pub use settings::{Level, Settings};
pub use tcp::Tcp;

use crate::{Mesh, PeerKey, log::LogError, mesh::MeshError};

/// A way to carry a group's messages.
pub trait Transport {
    /// Starts this node's member, without waiting for the others. The mesh must have them as peers.
    fn join(&self, mesh: &Mesh, settings: Settings) -> impl Future<Output = Result<Member, Error>> + Send;
}

/// What a [`Member`] reports.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// A message, this member's own included.
    Delivery(Delivery),
    /// The membership from here on. One comes before the first delivery of a new message.
    View(View),
}

/// One delivered message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Delivery {
    /// Counts this member's deliveries from 0. Under total order it is the same at every member.
    pub position: u64,
    /// Who sent it.
    pub sender: PeerKey,
    /// What was sent.
    pub payload: Bytes,
}

/// A membership. A transport that needs only a quorum keeps its first, whoever fails.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct View {
    /// Grows with each change.
    pub number: u64,
    /// In the order of [`Settings::members`].
    pub members: Vec<PeerKey>,
}

/// Why a member could not join, could not send, or has stopped.
#[derive(Clone, Debug, thiserror::Error)]
#[allow(missing_docs)]
#[non_exhaustive]
pub enum Error {
    #[error("the {transport} transport does not offer {level}")]
    Unsupported { transport: &'static str, level: Level },
    #[error("the group's settings are invalid: {0}")]
    Settings(String),
    #[error("a message of {bytes} bytes is over the group's limit of {limit}")]
    TooLarge { bytes: usize, limit: usize },
    #[error(transparent)]
    Log(#[from] LogError),
    #[error("this member is out of the group: {0}")]
    Excluded(String),
    #[error("the transport failed: {0}")]
    Transport(String),
    #[error("the member has stopped")]
    Stopped,
}

impl From<MeshError> for Error {
    fn from(error: MeshError) -> Self {
        Self::Transport(error.to_string())
    }
}
