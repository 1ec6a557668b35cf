//! What nodes send each other.

use std::ops::Range;
use std::sync::{LazyLock, Mutex};

use bytes::Bytes;
use ducat_contracts::{Parcel, Proof};
use ducat_core::broadcast::group::Packet;
use ducat_core::link::Frame;
use ducat_core::ring::{self, Counters, Order, Ring, Table};
use ducat_lane::Control;
use ducat_net::mesh::Strangers;
use ducat_net::{Mesh, MeshConfig, PeerKey};
use ducat_rdma::handshake::Greeting;
use ed25519_dalek::SigningKey;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::runtime::{self, Runtime};

use crate::{Outcome, why};

/// All that a peer sends on one connection, after TLS. It counts as read if it brings a frame.
pub fn mesh_stream(bytes: &[u8]) -> Outcome {
    static NODE: LazyLock<Mutex<(Runtime, Mesh)>> = LazyLock::new(|| {
        let runtime = runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let mut config = MeshConfig::new("sample", SigningKey::from_bytes(&[1; 32]));
        (config.max_frame, config.strangers) = (1 << 16, Some(Strangers::on(0)));
        let mesh = runtime.block_on(Mesh::bind_insecure_loopback(config)).unwrap();
        mesh.add_peer(PeerKey::from(&SigningKey::from_bytes(&[2; 32])), None);
        Mutex::new((runtime, mesh))
    });
    let (runtime, mesh) = &*NODE.lock().unwrap();
    let before = mesh.stats().frames_received;
    let _the_mesh_may_hang_up_first = runtime.block_on(async {
        let mut socket = TcpStream::connect(mesh.local_addr()).await?;
        socket.write_all(bytes).await?;
        socket.shutdown().await?;
        tokio::io::copy(&mut socket, &mut tokio::io::sink()).await
    });
    if mesh.stats().frames_received > before { Ok(()) } else { Err("no frame came of it".into()) }
}

pub fn link_frame(bytes: &[u8]) -> Outcome {
    let frame = Frame::decode(Bytes::copy_from_slice(bytes)).map_err(why)?;
    let sizes = frame.run().map_or(0, |run| run.iter().map(|(_, payload)| payload.len()).sum());
    assert_eq!(sizes, frame.payload().len());
    assert_eq!(Frame::decode(frame.to_bytes()), Ok(frame));
    Ok(())
}

pub fn group_packet(bytes: &[u8]) -> Outcome {
    let packet = Packet::decode(Bytes::copy_from_slice(bytes)).map_err(why)?;
    assert_eq!(Packet::decode(packet.to_bytes()), Ok(packet));
    Ok(())
}

pub fn lane_control(bytes: &[u8]) -> Outcome {
    match ducat_lane::decode(bytes).map_err(why)? {
        Control::Handover { parcel, .. } | Control::Fetched { parcel, .. } => check_parcel(&parcel),
        _ => Ok(()),
    }
}

/// The path is judged before the signature, which no damaged copy has.
fn check_parcel(parcel: &Parcel) -> Outcome {
    let Proof::Checkpoint(certificate) = &parcel.proof else { return Ok(()) };
    parcel.verify(&certificate.checkpoint.anchor()).map_err(why)?;
    assert!(parcel.path_to(parcel.span().end).is_some());
    Ok(())
}

pub use ducat_mirror::probe::message as mirror_message;
pub use ducat_node::probe::overlay_packet;
pub use ducat_sequencer::probe::{
    control as sequencer_control, datagram as sequencer_datagram, fragments as sequencer_fragments,
};

pub fn rdma_greeting(bytes: &[u8]) -> Outcome {
    Greeting::decode(bytes).map(drop).map_err(why)
}

pub struct Rows([Vec<u8>; 2]);

impl Table for Rows {
    fn read(&self, member: usize, offset: usize, into: &mut [u8]) {
        into.copy_from_slice(&self.0[member][offset..][..into.len()]);
    }

    fn edit(&mut self, range: Range<usize>, edit: impl FnOnce(&mut [u8])) {
        edit(&mut self.0[0][range]);
    }
}

/// A peer's row at one moment after another: four counters, which get their checksum here, and its slots.
pub fn ring_row(bytes: &[u8]) -> Outcome {
    const SLOTS: usize = 4;
    const SLOT: usize = 32;
    let mut delivered = 0;
    for order in [Order::Fifo, Order::Total] {
        let config = ring::Config { members: 2, slots: SLOTS, slot_size: SLOT, order };
        let (mut ring, row) = (Ring::new(config, 0).unwrap(), vec![0; config.row_len()]);
        let (mut rows, mut message) = (Rows([row.clone(), row]), Vec::new());
        for moment in bytes.as_chunks::<{ 32 + SLOTS * SLOT }>().0 {
            let [published, rounds, received, released] =
                std::array::from_fn(|index| u64::from_le_bytes(moment.as_chunks().0[index]));
            let counters = Counters { published, rounds, received, released }.encode();
            rows.0[1][..counters.len()].copy_from_slice(&counters);
            rows.0[1][config.row_len() - SLOTS * SLOT..].copy_from_slice(&moment[32..]);
            ring.receive(&rows, usize::MAX).map_err(why)?;
            while ring.deliver(&rows, &mut message).is_some() {
                assert!(message.len() <= config.max_message());
                delivered += 1;
            }
            let _it_may_be_full = ring.send(&mut rows, 1, |slot| slot.fill(1));
            ring.poll_push(1);
        }
    }
    if delivered > 0 { Ok(()) } else { Err("no message came of it".into()) }
}
