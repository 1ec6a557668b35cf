//! The ledger on CometBFT, from both sides.
//!
//! [`app`] serves the ledger to a node over ABCI, on a chain that starts from a [`genesis::document`].
//! [`client::connect`] gives the adapter, which believes a node only as far as the [`light`] client's
//! rules prove it right. [`light::verify_files`] is `ducat verify cometbft`.

pub mod app;
mod app_hash;
pub mod client;
pub mod genesis;
pub mod light;
mod wire;

/// Whether a node of this version speaks the application's ABCI. Version 0.40.1 calls itself 0.39.0.
pub fn is_supported(version: &str) -> bool {
    ["0.38.", "0.39.", "0.40."].iter().any(|series| version.trim_start_matches('v').starts_with(series))
}

use std::sync::{Mutex, MutexGuard, PoisonError};

/// No critical section in this crate can leave its data half changed, so poison is ignored.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
