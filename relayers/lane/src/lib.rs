//! A relayer's decisions about a lane, with no I/O and no clock. The node and the simulator drive
//! the same code.
//!
//! At the source, an [`Outbox`] groups a lane's messages into [`Entry`]s, and [`pack`] makes a parcel
//! of one. At the destination, a [`Lineage`] says whose proofs count, and a [`Courier`] holds the
//! verified parcels and decides when this relayer submits them. Relayers keep each other informed
//! by [`Control`] messages, and believe only what a [`Cluster`] vouches for by weight. From
//! those, a [`ForgeryWatch`] and a [`Starvation`] tell the source when the destination is in trouble.

mod cluster;
mod control;
mod courier;
mod inbox;
mod lineage;
mod outbox;
mod turn;
mod watch;

pub use cluster::Cluster;
pub use control::{Control, LaneReport, Report, WireError, choose_holder, decode, encode};
pub use courier::{Courier, Outlook, Pace, Step, Submitted};
pub use lineage::{Lineage, LineageError};
pub use outbox::{Entry, History, Outbox, OutboxError, pack};
pub use turn::{Moment, Turn};
pub use watch::{ForgeryWatch, Starvation};
