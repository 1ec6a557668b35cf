//! Reliable broadcast inside one cluster, for members that crash and recover.
//!
//! A `Stream` spreads entries that already have numbers; the link's receivers run one. In a [`Group`]
//! any member broadcasts, and streams carry the messages. Both take one [`Config`], whose [`Order`] and
//! [`Durability`] choose among the primitives of Boichat and Guerraoui, "Reliable and Total Order
//! Broadcast in the Crash-Recovery Model".
//!
//! Departure from the paper: there every member forwards every message to all, until each acknowledges
//! it. Here only the first holder does, once. What is repeated stubbornly is a summary of what each
//! member holds, and whoever lacks something fetches it. A member that stays down costs no queue.

mod cache;
mod config;
mod gauge;
pub mod group;
mod message;
mod repair;
mod storage;
mod stream;

pub use config::{Config, ConfigError, Durability, Order, Resume};
pub use group::Group;
pub use message::Message;
pub use storage::{Load, Stored, Write};
pub(crate) use stream::{Origin, Output, Stream};
