//! Whole databases, as the product leaves them when it stops.

use std::fs;

use ducat_cometbft::app::{App, Retention, probe};
use ducat_formats::cast::{LEDGER, methods};
use ducat_formats::{database, samples};
use ducat_node::probe::Kept;
use tendermint_proto::v0_38::abci::request::Value as Ask;

use crate::put;

pub async fn write() {
    let folder = tempfile::tempdir().unwrap();
    let store = folder.path().join("store.redb");
    drop(methods(&store, 3).await.unwrap());
    // The store closes when the task that watches it has ended.
    while redb::Database::open(&store).is_err() {
        tokio::task::yield_now().await;
    }
    put("database", "store-1", database::pack(&store));

    // The sample ledger by state sync, and then a block with a certificate and a deposit.
    let app = App::open(folder.path(), &[], ducat_chains::verifiers(), Retention::default()).unwrap();
    for (file, count) in [("state-sync-1", 2), ("height-1", usize::MAX)] {
        let bytes = fs::read(samples("abci_requests").join(file)).unwrap();
        let mut rest = &bytes[..];
        let requests = std::iter::from_fn(|| probe::request(&mut rest).unwrap());
        for request in requests.take(count).filter(|request| !matches!(request, Ask::ExtendVote(_))) {
            app.handle(request).unwrap();
        }
    }
    drop(app);
    put("database", "ledger-1", database::pack(&folder.path().join("ledger.redb")));
}

pub fn overlay(bulletin: Vec<u8>) {
    let folder = tempfile::tempdir().unwrap();
    Kept::write(folder.path(), LEDGER.id(), bulletin).unwrap();
    put("database", "overlay-1", database::pack(&folder.path().join("overlay.redb")));
}
