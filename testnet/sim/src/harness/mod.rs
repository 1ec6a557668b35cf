//! What scenarios share: a seeded clock, network and disk, and the record of one run.
//!
//! A scenario builds a `World` on its [`Trial`], takes events from `World::next_event`, and checks
//! its invariants after each with [`ensure!`](crate::ensure). It then calls `World::heal` and demands
//! progress. To stay repeatable it must draw only on the trial's [`Rng`], and never iterate a `HashMap`.

mod disk;
mod network;
mod rng;
mod trial;
mod world;

pub(crate) use disk::Disk;
pub use network::Weather;
pub use rng::Rng;
pub(crate) use trial::Digest;
pub use trial::{Trial, Violation};
pub(crate) use world::{Event, World};
