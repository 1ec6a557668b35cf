//! The library's broadcast on sequencers: each member is a replica of HydraPaxos, and a client of it.
//!
//! Requests go through the sequencers. What replicas say to each other goes over the mesh.

mod driver;
pub mod probe;
mod stream;

use std::net::{SocketAddr, SocketAddrV4};

use ducat_core::groupcast::log::{Options, Replica};
use ducat_net::broadcast::{Error, Level, Member, Peers, Settings, Transport};
use ducat_net::{Mesh, PeerKey};

use crate::datagram::MAX_DATAGRAM;
use crate::sockets::Sockets;
use crate::{EndpointConfig, ReceiverConfig, wire};
use driver::Driver;

/// Each entry came in one datagram, and the whole log must fit one frame of the mesh.
const LOG: Options = Options { retained: 6144, uncommitted: 2048, announce: true };
const MAX_PACKET: usize = (LOG.retained + LOG.uncommitted) as usize * MAX_DATAGRAM;

/// Total order through sequencers, in memory. It needs a majority of the members and one sequencer, and
/// believes the sequencers' stamps. A sequencer serves one group, or one [`Endpoint`](crate::Endpoint)
/// cluster. Unordered groups get the total order too.
#[derive(Clone, Debug)]
pub struct Sequenced {
    /// Each sequencer's key and address. All members should list the same ones.
    pub sequencers: Vec<(PeerKey, SocketAddr)>,
    /// The member's UDP address. With port 0 it takes any.
    pub listen: SocketAddr,
    /// The group that the sequencers send to, if they do. Default: none.
    pub multicast: Option<SocketAddrV4>,
    /// Time-outs, for the leader as for the sequencers, and when to ask for flushes.
    pub receiver: ReceiverConfig,
    /// Whether to use GSO, GRO and batched calls where the system has them. Default: yes.
    pub offload: bool,
}

impl Sequenced {
    /// With default settings.
    pub fn new(sequencers: Vec<(PeerKey, SocketAddr)>, listen: SocketAddr) -> Self {
        Self { sequencers, listen, multicast: None, receiver: ReceiverConfig::default(), offload: true }
    }
}

impl Transport for Sequenced {
    async fn join(&self, mesh: &Mesh, settings: Settings) -> Result<Member, Error> {
        let me = settings.check("sequencer", &[Level::UNORDERED, Level::ATOMIC], mesh.key())?;
        let Self { sequencers, listen, multicast, receiver, offload } = self.clone();
        let config =
            EndpointConfig { multicast, receiver, offload, ..EndpointConfig::new(sequencers, listen) };
        config.check().map_err(|error| Error::Settings(error.to_string()))?;
        let replica = Replica::new(receiver, LOG, settings.members.len(), me, ())
            .map_err(|error| Error::Settings(error.to_string()))?;
        let peers =
            Peers::open(mesh, &settings, "sequencer", MAX_PACKET, u64::from_le_bytes(wire::random()))?;
        let sockets =
            Sockets::open(mesh, &config).await.map_err(|error| Error::Transport(error.to_string()))?;
        Ok(Member::spawn(&settings, |port| {
            Driver::new(&config, &settings, me, replica, peers, port).run(sockets)
        }))
    }
}
