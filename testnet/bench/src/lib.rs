//! Benchmarks over real sockets, one module each: [`link`], [`groupcast`] and [`ring`].
//!
//! Each has a `run` that turns its `Args` into a `Report`. [`measure`] has what they share.

pub mod groupcast;
pub mod link;
pub mod measure;
pub mod ring;

mod sequencer;
