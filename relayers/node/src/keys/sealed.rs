//! A seed under a passphrase: PBKDF2-HMAC-SHA256, then ChaCha20-Poly1305.

use std::num::NonZeroU32;

use ducat_adapter::SigningKey;
use ducat_contracts::Account;
use ring::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, Nonce, UnboundKey};
use ring::pbkdf2;
use serde::{Deserialize, Serialize};

const VERSION: u32 = 1;
const ITERATIONS: NonZeroU32 = NonZeroU32::new(600_000).unwrap();
/// Keeps a damaged file from costing hours.
const MOST_ITERATIONS: u32 = 20_000_000;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Sealed {
    version: u32,
    /// The public key, which tells files apart. The cipher authenticates it.
    key: Account,
    iterations: NonZeroU32,
    #[serde(with = "hex")]
    salt: [u8; 16],
    #[serde(with = "hex")]
    nonce: [u8; 12],
    #[serde(with = "hex")]
    sealed: Vec<u8>,
}

impl Sealed {
    pub fn new(key: &SigningKey, passphrase: &str) -> std::io::Result<Self> {
        let (salt, nonce) = (super::random()?, super::random()?);
        let sealed = key.to_bytes().to_vec();
        let mut file =
            Self { version: VERSION, key: key.into(), iterations: ITERATIONS, salt, nonce, sealed };
        file.cipher(passphrase)
            .seal_in_place_append_tag(
                Nonce::assume_unique_for_key(nonce),
                Aad::from(file.key.0),
                &mut file.sealed,
            )
            .map_err(|_| std::io::Error::other("cannot encrypt the key"))?;
        Ok(file)
    }

    pub fn parse(text: &str) -> Result<Self, String> {
        let file: Self = ducat_files::versioned_json(text, VERSION, "an encrypted key")?;
        match file.iterations.get() <= MOST_ITERATIONS {
            true => Ok(file),
            false => Err(format!("it asks for over {MOST_ITERATIONS} iterations")),
        }
    }

    pub fn to_text(&self) -> String {
        serde_json::to_string_pretty(self).expect("plain data always serialises") + "\n"
    }

    pub fn open(mut self, passphrase: &str) -> Result<SigningKey, String> {
        let (cipher, nonce) = (self.cipher(passphrase), Nonce::assume_unique_for_key(self.nonce));
        let seed = cipher.open_in_place(nonce, Aad::from(self.key.0), &mut self.sealed).ok();
        let key = seed.and_then(|seed| SigningKey::try_from(&*seed).ok());
        key.ok_or_else(|| "the passphrase is wrong, or the file is damaged".into())
    }

    fn cipher(&self, passphrase: &str) -> LessSafeKey {
        let mut key = [0; 32];
        pbkdf2::derive(
            pbkdf2::PBKDF2_HMAC_SHA256,
            self.iterations,
            &self.salt,
            passphrase.as_bytes(),
            &mut key,
        );
        LessSafeKey::new(UnboundKey::new(&CHACHA20_POLY1305, &key).expect("the cipher's keys have 32 bytes"))
    }
}
