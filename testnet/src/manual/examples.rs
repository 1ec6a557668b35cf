//! Gives the manual's configurations to the parsers that would read them.

use ducat_adapter::SigningKey;
use toml::{Table, Value};

use super::Verdict;

/// What an example of a few sections is added to.
const RELAYER: &str = r#"
version = 1
network = "example"
data_dir = "data"
key = "node.key"
relay.chain = "north"

[[chains]]
name = "north"
kind = "algorand"
nodes = [{ url = "http://127.0.0.1:1" }]
settings = { genesis = "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=", app = 7, first_round = 2 }
"#;

/// A public key, in hex.
pub fn key(seed: u8) -> String {
    hex::encode(SigningKey::from_bytes(&[seed; 32]).verifying_key())
}

pub fn json(text: &str) -> Verdict {
    serde_json::from_str::<serde_json::Value>(text).map(drop).map_err(|error| format!("{text}: {error}"))
}

pub fn toml(text: &str) -> Verdict {
    let mut text = text.replace("\"64 hex digits\"", "\"KEY\"");
    for seed in 1..=text.matches("\"KEY\"").count() {
        text = text.replacen("\"KEY\"", &format!("\"{}\"", key(seed as u8)), 1);
    }
    load(&text).map_err(|error| format!("{}: {error}", text.lines().next().unwrap_or_default()))
}

fn load(text: &str) -> Result<(), Box<dyn std::error::Error>> {
    let (example, mut whole): (Table, _) = (text.parse()?, Table::new());
    if !example.contains_key("version") {
        whole = RELAYER.parse()?;
    }
    merge(&mut whole, example);
    let file = tempfile::NamedTempFile::new()?;
    std::fs::write(&file, whole.to_string())?;
    if whole.contains_key("sites") {
        ducat_mirror::Config::load(file.path())?;
    } else if whole.contains_key("genesis") {
        ducat_replica::Config::load(file.path())?;
    } else if text.contains("kind = \"mine\"") {
        // The reader has yet to write that kind of chain, so only the form can be checked.
        whole.try_into::<ducat_node::Config>()?;
    } else {
        ducat_node::Config::load(file.path())?;
    }
    Ok(())
}

fn merge(whole: &mut Table, part: Table) {
    for (key, value) in part {
        match (whole.get_mut(&key), value) {
            (Some(Value::Table(whole)), Value::Table(part)) => merge(whole, part),
            (_, value) => drop(whole.insert(key, value)),
        }
    }
}
