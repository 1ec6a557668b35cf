//! Writes the samples that are missing, in today's formats. It never replaces one: an old sample is
//! what shows that a new release still reads the old format.

mod algorand;
mod app;
mod cluster;
mod consensus;
mod database;
mod ledger;
mod library;
mod text;

use std::fs;

use ducat_formats::step;

fn put(parser: &str, file: &str, bytes: impl AsRef<[u8]>) {
    let folder = ducat_formats::samples(parser);
    fs::create_dir_all(&folder).unwrap();
    if !folder.join(file).exists() {
        fs::write(folder.join(file), bytes).unwrap();
        println!("wrote {parser}/{file}");
    }
}

fn pack(value: &impl serde::Serialize) -> Vec<u8> {
    ducat_codec::encode(value)
}

fn key(seed: u8) -> ed25519_dalek::SigningKey {
    ed25519_dalek::SigningKey::from_bytes(&[seed; 32])
}

#[tokio::main]
async fn main() {
    algorand::write();
    app::write().await;
    cluster::write();
    ledger::write();
    consensus::write();
    database::write().await;
    library::write();
    text::write();
}
