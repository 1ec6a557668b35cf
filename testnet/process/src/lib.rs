//! What the launchers of test networks share: a [`Process`] that outlives its launcher and can be found
//! again, and a [`free_address`] for it to listen on. [`retry`] and [`until`] wait for it.

mod ports;
mod process;
mod wait;

pub use ports::free_address;
pub use process::Process;
pub use wait::{retry, until};
