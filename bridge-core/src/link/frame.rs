//! What travels between members, and its encoding. The transport marks where a frame ends.

use bytes::{BufMut, Bytes};

use super::Peer;
use crate::broadcast::Message;
use crate::wire::{DecodeError, Reader};
use crate::{Holdings, Run, Timing};

const VERSION: u8 = 1;

/// Binds a frame to one link and to the rosters that give indices their meaning.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Header {
    pub lane: u64,
    /// The epoch of the speaker's cluster.
    pub from_epoch: u64,
    /// The epoch of the listener's cluster, as the speaker knows it.
    pub to_epoch: u64,
}

/// A receiver's state. It rides on every frame between clusters.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Ack {
    /// The entries in its log.
    pub holdings: Holdings,
    /// It has room for the entries below this.
    pub limit: u64,
    /// The microseconds an entry needs to spread through its cluster and reach its log.
    pub lag: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Body {
    /// Between clusters. `quacked` is the speaker's QUACK, for receivers that were left behind.
    Cross { timing: Timing, ack: Ack, quacked: u64, run: Option<Run> },
    /// Inside a cluster.
    Local(Message),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Frame {
    pub header: Header,
    pub body: Body,
}

/// Why a well-formed frame was ignored.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FrameError {
    #[error("the frame is for lane {0}")]
    Lane(u64),
    /// One side has an old roster. This is usual for a short while after a change.
    #[error("the frame is from epoch {} to {}, not from {} to {}", found.0, found.1, expected.0, expected.1)]
    Epoch { found: (u64, u64), expected: (u64, u64) },
    #[error("{0:?} may not send this frame")]
    Sender(Peer),
    #[error("a run of {bytes} bytes exceeds the limit of {limit}")]
    Oversized { bytes: usize, limit: usize },
}

impl Frame {
    /// The entries that the frame carries.
    pub fn run(&self) -> Option<&Run> {
        match &self.body {
            Body::Cross { run, .. } => run.as_ref(),
            Body::Local(message) => message.run(),
        }
    }

    /// Writes the first part of the frame. The rest is [`Self::payload`].
    fn encode_head(&self, out: &mut impl BufMut) {
        out.put_u8(VERSION);
        out.put_u64_le(self.header.lane);
        out.put_u64_le(self.header.from_epoch);
        out.put_u64_le(self.header.to_epoch);
        out.put_u8(matches!(self.body, Body::Cross { .. }).into());
        match &self.body {
            Body::Local(message) => message.encode_head(out),
            Body::Cross { timing, ack, quacked, run } => {
                timing.encode(out);
                ack.holdings.encode(out);
                out.put_u64_le(ack.limit);
                out.put_u64_le(ack.lag);
                out.put_u64_le(*quacked);
                out.put_u8(run.is_some().into());
                run.iter().for_each(|run| run.encode_head(out));
            }
        }
    }

    /// The last part of the frame, shared and not copied. It may be empty.
    pub fn payload(&self) -> Bytes {
        self.run().map(|run| run.data().clone()).unwrap_or_default()
    }

    /// The head and the payload, for a vectored write.
    pub fn to_parts(&self) -> [Bytes; 2] {
        let mut head = Vec::with_capacity(128);
        self.encode_head(&mut head);
        [head.into(), self.payload()]
    }

    /// The whole frame in one buffer, at the price of copying the payload.
    pub fn to_bytes(&self) -> Bytes {
        let payload = self.payload();
        let mut bytes = Vec::with_capacity(128 + payload.len());
        self.encode_head(&mut bytes);
        bytes.extend_from_slice(&payload);
        bytes.into()
    }

    /// Reads one whole frame. Its entries share `bytes`.
    pub fn decode(bytes: Bytes) -> Result<Self, DecodeError> {
        let mut reader = Reader(bytes);
        reader.version(VERSION)?;
        let header = Header { lane: reader.u64()?, from_epoch: reader.u64()?, to_epoch: reader.u64()? };
        let body = if reader.flag()? {
            Body::Cross {
                timing: Timing::read(&mut reader)?,
                ack: Ack { holdings: Holdings::read(&mut reader)?, limit: reader.u64()?, lag: reader.u64()? },
                quacked: reader.u64()?,
                run: if reader.flag()? { Some(Run::read(&mut reader)?) } else { None },
            }
        } else {
            Body::Local(Message::read(&mut reader)?)
        };
        reader.finish().map(|()| Self { header, body })
    }
}
