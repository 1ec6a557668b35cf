use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use data_encoding::BASE64;
use ducat_adapter::SigningKey;
use ducat_algorand::Keypair;
use ducat_files::LONGEST_SECRET;
use ducat_node::identity::Identity;
use ducat_node::keys::{self, passphrase};
use serde_json::{Value, json};

use crate::shell::{Failure, Outcome, Output, table};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make a key
    New(Target),
    /// Make a key file of an Algorand mnemonic, a seed in hex, a priv_validator_key.json or another key file
    Import {
        /// The file that holds the secret [default: standard input, or a prompt]
        #[arg(long, value_name = "FILE")]
        from: Option<PathBuf>,
        #[command(flatten)]
        target: Target,
    },
    /// Show a key's public parts, or check and show a public file
    Show {
        /// A key, or a public file
        file: PathBuf,
        /// Write the public file that other operators need
        #[arg(long, value_name = "FILE")]
        out: Option<PathBuf>,
        /// What others call its holder [default: the name of the public file]
        #[arg(long, requires = "out")]
        name: Option<String>,
        /// Where other relayers reach its node
        #[arg(long, value_name = "HOST:PORT", requires = "out")]
        address: Option<String>,
    },
}

#[derive(clap::Args)]
pub struct Target {
    /// The key file to write. Only its owner can read it
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Encrypt it, with a passphrase from DUCAT_PASSPHRASE_FILE, DUCAT_PASSPHRASE or a prompt
    #[arg(long)]
    encrypt: bool,
}

pub fn run(command: Command, output: Output) -> Outcome {
    let (key, target) = match command {
        Command::New(target) => (keys::generate().map_err(Failure::failed)?, target),
        Command::Import { from, target } => (import(from.as_deref())?, target),
        Command::Show { file, out, name, address } => {
            let mut identity = match ducat_files::read(&file, LONGEST_SECRET)?.contains("\"possession\"") {
                true => Identity::read(&file)?,
                false => Identity::new(&keys::read(&file)?, &stem(out.as_ref().unwrap_or(&file)), None),
            };
            identity.name = name.unwrap_or(identity.name).trim().into();
            identity.address = address.map(|address| address.trim().into()).or(identity.address);
            if let Some(out) = &out {
                identity.check().map_err(Failure::usage)?;
                ducat_files::create(out, &identity.to_text(), 0o666)?;
            }
            return show(&identity, output);
        }
    };
    match target.encrypt {
        true => keys::write_encrypted(&target.out, &key, &passphrase::choose().map_err(Failure::usage)?)?,
        false => keys::write(&target.out, &key)?,
    }
    show(&Identity::new(&key, &stem(&target.out), None), output)
}

fn stem(path: &Path) -> String {
    path.file_stem().unwrap_or_default().to_string_lossy().into_owned()
}

fn show(identity: &Identity, output: Output) -> Outcome {
    let (mut addresses, key) = (serde_json::Map::new(), hex::encode(identity.key.0));
    let mut rows = vec![["key".into(), key]];
    rows.extend(identity.address.clone().map(|address| ["listens at".into(), address]));
    for kind in ducat_chains::kinds() {
        let address = ducat_chains::wallet(kind)?.format(&identity.key);
        rows.push([format!("on {kind}"), address.clone()]);
        addresses.insert(kind.into(), address.into());
    }
    rows.push(["checkpoint key".into(), format!("{}...", hex::encode(&identity.checkpoint_key.0[..16]))]);
    let Identity { name, key, address, checkpoint_key, possession, .. } = identity;
    let value = json!({
        "name": name, "key": key, "address": address, "accounts": addresses,
        "checkpoint_key": checkpoint_key, "possession": possession,
    });
    output.print(&value, table(["name", name], rows))
}

fn import(from: Option<&Path>) -> Outcome<SigningKey> {
    let secret = match from {
        Some(path) => match ducat_files::read(path, LONGEST_SECRET)? {
            secret if secret.contains("\"sealed\"") => return Ok(keys::read(path)?),
            secret => secret,
        },
        None if std::io::stdin().is_terminal() => {
            passphrase::ask("Mnemonic or seed: ").map_err(Failure::usage)?
        }
        None => ducat_files::read_stream(std::io::stdin(), LONGEST_SECRET)
            .map_err(|problem| Failure::usage(format!("standard input: {problem}")))?,
    };
    parse(secret.trim()).map_err(Failure::usage)
}

/// No error repeats any of the secret.
pub(crate) fn parse(secret: &str) -> Result<SigningKey, String> {
    let of_pair = |pair: &[u8]| SigningKey::from_keypair_bytes(pair.try_into().ok()?).ok();
    if secret.starts_with('{') || secret.contains("\"priv_key\"") {
        let file: Value = serde_json::from_str(secret).map_err(|error| {
            format!("this is not valid JSON, from line {}, column {}", error.line(), error.column())
        })?;
        let read = || {
            let key = file.get("priv_key").filter(|key| key["type"] == "tendermint/PrivKeyEd25519")?;
            of_pair(&BASE64.decode(key["value"].as_str()?.trim().as_bytes()).ok()?)
        };
        return read().ok_or_else(|| "this is not a priv_validator_key.json with an Ed25519 key".into());
    }
    // Wallets number the words, or put commas between them.
    let words =
        Vec::from_iter(secret.split(|letter: char| !letter.is_alphabetic()).filter(|word| !word.is_empty()));
    if secret.split(|letter: char| letter.is_whitespace() || letter == ',').count() > 2 {
        let pair = Keypair::from_mnemonic(&words.join(" ")).map_err(|error| error.to_string())?;
        return Ok(SigningKey::from_bytes(&pair.seed()));
    }
    let bytes = hex::decode(secret.to_lowercase().trim_start_matches("0x")).unwrap_or_default();
    SigningKey::try_from(&bytes[..]).ok().or_else(|| of_pair(&bytes)).ok_or_else(|| {
        "expected 25 words, a seed of 64 hex digits, a key pair of 128, or a priv_validator_key.json".into()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_writing_a_secret_gives_the_same_key() {
        let key = SigningKey::from_bytes(&[0xab; 32]);
        let words = Keypair::from_seed(key.to_bytes()).mnemonic();
        let numbered =
            words.split(' ').zip(1..).map(|(word, number)| format!("{number}. {word}\n")).collect();
        let pair = BASE64.encode(&key.to_keypair_bytes());
        for secret in [
            words.to_uppercase(),
            words.replace(' ', ","),
            numbered,
            format!("0x{}", hex::encode_upper(key.to_bytes())),
            hex::encode(key.to_keypair_bytes()),
            json!({"priv_key": {"type": "tendermint/PrivKeyEd25519", "value": pair}}).to_string(),
        ] {
            assert_eq!(parse(&secret).as_ref(), Ok(&key), "{secret}");
        }
        assert!(parse(words.rsplit_once(' ').unwrap().0).unwrap_err().contains("not 24"));
        for damaged in ["// mine\n{\"priv_key\": {}}", "{\"priv_key\": {},}"] {
            assert!(parse(damaged).unwrap_err().contains("not valid JSON, from line 1"), "{damaged}");
        }
        assert!(parse(&"ab".repeat(64)).is_err(), "the halves of a pair must match");
    }
}
