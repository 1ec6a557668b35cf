//! What is said over TLS.

use bytes::Bytes;
use ducat_core::groupcast::Message;
use ducat_net::{MeshConfig, PeerKey};
use ed25519_dalek::SigningKey;
use ring::aead::{AES_256_GCM, LessSafeKey, Nonce, UnboundKey};
use ring::rand::{SystemRandom, generate};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub const VERSION: u8 = 1;
/// The one channel of the mesh between a sequencer and its members.
pub const WELCOME: u16 = 0;

/// A key that one party seals with. Its counter is the nonce, so it is never used by a second.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Secret {
    pub id: u64,
    bytes: [u8; 32],
}

impl Secret {
    pub fn new() -> Self {
        Self { id: u64::from_le_bytes(random()), bytes: random() }
    }

    pub fn key(&self) -> LessSafeKey {
        LessSafeKey::new(UnboundKey::new(&AES_256_GCM, &self.bytes).expect("the key has 32 bytes"))
    }
}

pub fn random<const N: usize>() -> [u8; N] {
    generate(&SystemRandom::new()).expect("the system gave TLS its randomness").expose()
}

pub fn nonce(counter: u64) -> Nonce {
    let mut bytes = [0; 12];
    bytes[..8].copy_from_slice(&counter.to_le_bytes());
    Nonce::assume_unique_for_key(bytes)
}

/// From a sequencer to a member that has connected.
#[derive(Serialize, Deserialize)]
pub struct Welcome {
    pub port: u16,
    /// For this member and this connection alone.
    pub up: Secret,
    /// The same for all members, so that one datagram serves them all.
    pub down: Secret,
}

/// From one member to another.
#[derive(Serialize, Deserialize)]
pub enum Control {
    Hello(Hello),
    Agreement { epoch: u64, message: Message },
}

#[derive(Serialize, Deserialize)]
pub struct Hello {
    /// What the sender encrypts its payloads with.
    pub secret: Secret,
    /// The id of the addressee's secret, if the sender has it.
    pub holds: Option<u64>,
    /// Whether groupcasts reach the sender now.
    pub flowing: bool,
}

pub fn encode(value: &impl Serialize) -> Bytes {
    ducat_codec::encode_versioned(VERSION, value).into()
}

pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, String> {
    decode_within(MAX_CONTROL, bytes)
}

pub fn decode_within<T: DeserializeOwned>(limit: usize, bytes: &[u8]) -> Result<T, String> {
    if bytes.len() > limit {
        return Err("it is too long".into());
    }
    ducat_codec::decode_versioned(VERSION, bytes).map_err(|error| error.to_string())
}

const MAX_CONTROL: usize = 16 << 10;

pub fn mesh_config(network: &str, key: SigningKey) -> MeshConfig {
    MeshConfig { max_frame: MAX_CONTROL, ..MeshConfig::new(network, key) }
}

/// Every member derives a sequencer's name from its key, so none can speak under another's.
pub fn name_of(key: &PeerKey) -> u64 {
    let [a, b, c, d, e, f, g, h, ..] = key.0;
    u64::from_le_bytes([a, b, c, d, e, f, g, h])
}
