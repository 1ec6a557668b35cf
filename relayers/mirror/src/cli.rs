//! The `ducat mirror` commands.

use std::path::{Path, PathBuf};

use ducat_net::PeerKey;
use ed25519_dalek::SigningKey;

use crate::config::bad_file;
use crate::{Comparison, Config, Mirror, Result, failed};

#[derive(Debug, clap::Args)]
#[group(skip)]
pub struct Run {
    /// The file that describes both sites
    #[arg(long, value_name = "FILE")]
    pub config: PathBuf,
    /// This mirror's key, from `ducat mirror key`
    #[arg(long, value_name = "FILE")]
    pub key: PathBuf,
}

impl Run {
    /// Runs until an error that trying again cannot cure.
    pub async fn run(self) -> Result {
        let mut mirror = Mirror::start(&Config::load(&self.config)?, read_key(&self.key)?).await?;
        Err(mirror.failure().await)
    }
}

#[derive(Debug, clap::Args)]
pub struct Verify {
    /// The file that describes both sites
    #[arg(long, value_name = "FILE")]
    pub config: PathBuf,
}

impl Verify {
    pub async fn run(self) -> Result<Comparison> {
        crate::verify(&Config::load(&self.config)?).await
    }
}

#[derive(Debug, clap::Args)]
pub struct Key {
    /// The secret key, which is made if the file does not exist
    pub file: PathBuf,
}

impl Key {
    /// Gives the public key.
    pub fn run(self) -> Result<PeerKey> {
        if !self.file.exists() {
            let mut secret = [0; 32];
            getrandom::fill(&mut secret).map_err(failed)?;
            ducat_files::create(&self.file, &(hex::encode(secret) + "\n"), 0o600)?;
        }
        Ok(PeerKey::from(&read_key(&self.file)?))
    }
}

/// Reads a key that [`Key`] made.
pub fn read_key(path: &Path) -> Result<SigningKey> {
    let secret = ducat_files::seed(&ducat_files::read(path, ducat_files::LONGEST_SECRET)?);
    let secret = secret.ok_or_else(|| bad_file(path, "it is not a mirror's key, which has 64 hex digits"))?;
    ducat_files::check_private(path)?;
    Ok(SigningKey::from_bytes(&secret))
}
