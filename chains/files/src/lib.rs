//! The files that people write, however their editor saved them.
//!
//! [`read`] gives clean text, or a [`FileError`] that names the file and the cause. Every read has a
//! limit. [`Toml`] and [`versioned_json`] parse that text, and judge its version before the rest.
//! No message quotes a line, which may hold a secret.

#![warn(missing_docs)]

mod disk;
mod hint;
mod text;
mod toml;
mod version;

pub use disk::{FileError, check_private, create, read, read_bytes, read_stream, replace};
pub use hint::{closest, suggest};
pub use text::{decode, seed};
pub use version::versioned_json;

pub use self::toml::Toml;

/// The limit of a configuration, or of certificates, in bytes.
pub const LONGEST_CONFIG: u64 = 1 << 20;
/// The limit of a file that holds one key, token or password, in bytes.
pub const LONGEST_SECRET: u64 = 64 << 10;
