//! CometBFT's commits and light-client rules, with no I/O and no clock.
//!
//! [`verify_commit`] checks a header against its own validators, and [`Trusted::verify`] against an
//! earlier header. Unlike the reference light clients, these check every signature of a commit and
//! derive each address from its key, so a [`Tally`] proves who signed.

pub(crate) mod base64;
mod commit;
mod files;
mod refusal;
mod trust;
mod validators;

pub use commit::{Tally, verify_commit, vote_bytes};
pub use files::{InputError, Verdict, verify_files};
pub use refusal::Refusal;
pub use trust::{Policy, Trusted};
pub use validators::{MAX_TOTAL_POWER, Validator, ValidatorSet, address_of};
pub(crate) use validators::{MAX_VALIDATORS, Page};
