//! ducat's protocols, as state machines with no I/O. They know no chain and no asset.
//!
//! A [`link::Link`] carries numbered entries between two weighted clusters, one copy across, and
//! [`broadcast`] spreads them inside a cluster. Payloads are opaque, and travel in [`Run`]s. [`groupcast`]
//! and [`ring`] order messages for the two fast transports, and [`causal`] floods them to observers.
//! Each machine is told the time and what happened, and is then polled for what to do.

pub mod broadcast;
pub mod causal;
pub mod groupcast;
pub mod link;
pub mod ring;

mod contact;
mod holdings;
mod run;
mod wire;

pub use contact::Timing;
pub use holdings::{Holdings, MAX_PHI};
pub use run::{MAX_RUN, MAX_SEQUENCE, Run, RunBuilder};
pub use wire::DecodeError;
