//! What two nodes tell each other over the TLS mesh to set up a ring.
//!
//! The node with the lower key greets the other until it is greeted back. The other dials it, and
//! presents the token. Every attempt has a new token, and new memory on both sides.

use std::net::SocketAddr;

use bytes::Bytes;
use ducat_fabric::{Token, Window};
use serde::{Deserialize, Serialize};

use crate::{EndpointConfig, Error};

const VERSION: u8 = 1;

/// An offer, or its answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Greeting {
    /// Names the attempt.
    pub token: Token,
    /// The sender's listener.
    pub address: SocketAddr,
    /// The size of the sender's rings, which must be the receiver's too.
    pub ring_kib: u32,
    /// Where the receiver's row starts at the sender.
    pub base: u64,
    /// The key to that row.
    pub key: u64,
}

impl Greeting {
    /// Where to write, if the sender is one that a node with `config` can have a ring with.
    pub(crate) fn window(&self, config: &EndpointConfig) -> Result<Window, Error> {
        let (ours, kib) = (config.ring_kib, self.ring_kib);
        if kib != ours {
            return Err(Error::Setup(format!("the peer's ring_kib is {kib}, and this node's {ours}")));
        }
        // A peer must not send this node to its own local services, nor a trial out onto a network.
        if self.address.ip().to_canonical().is_loopback() != config.listen.ip().is_loopback()
            || self.address.ip().is_unspecified()
        {
            return Err(Error::Setup(format!("the peer's address {} is out of reach", self.address)));
        }
        Ok(Window { base: self.base, key: self.key })
    }

    /// A version, then the fields.
    pub fn encode(&self) -> Bytes {
        ducat_codec::encode_versioned(VERSION, self).into()
    }

    /// Refuses another version by name.
    pub fn decode(bytes: &[u8]) -> Result<Self, Error> {
        ducat_codec::decode_versioned(VERSION, bytes)
            .map_err(|error| Error::Setup(format!("cannot read the peer's RDMA greeting: {error}")))
    }
}
