//! Multicast over one-sided writes, after Jha, Rosa and Birman, "Spindle: Techniques for Optimizing
//! Atomic Multicast on RDMA".
//!
//! Each member owns one row of a shared state [`Table`]: a few counters that only grow, then a ring of
//! slots. It copies what changes in its row to every peer. A [`Ring`] is one member's machine, and its
//! driver loops over [`Ring::receive`], [`Ring::deliver`], [`Ring::send`] and [`Ring::poll_push`]. Each
//! stage takes all that is ready and never waits for more, so batches grow with the load. [`Ring::poll_ack`]
//! lets acknowledgements go ahead of a long batch.
//!
//! Departures from the paper:
//! - A slot names its round, so nulls take no slots: they are a jump in one counter.
//! - Only a real message prompts nulls, never another null.
//! - The counters carry a checksum, since some providers land the bytes of one write in any order.
//! - Counters and slot heads are copied out and checked, and an impossible one is a [`Fault`]. That
//!   protects a member's memory. The total order still assumes members that fail only by stopping.
//! - A ring's membership is fixed. A [`topic::Topic`] agrees on the next one, by a protocol of its own.

mod config;
mod machine;
mod row;
pub mod topic;

pub use config::{Config, ConfigError, Order};
pub use machine::{Fault, Push, Ring, SendError};
pub use row::{COUNTERS_LEN, Counters, Message, Table};
