//! The socket's reader, and an application with no disk, for `ducat-formats` and the fuzz targets.

use std::path::Path;

use ducat_contracts::BlsSecret;
use ducat_ledger::{Ledger, Verifiers};
use futures_util::FutureExt;
use redb::{Database, backends::InMemoryBackend};
use tendermint_proto::v0_38::abci::request::Value as Request;

use super::{App, Retention, socket, state::State, store::Store};
use crate::app_hash::Term;

/// Takes one request off the front of a connection's bytes.
pub fn request(bytes: &mut &[u8]) -> Result<Option<Request>, String> {
    let read = socket::read(bytes).now_or_never().expect("a slice never keeps its reader waiting");
    Ok(read.map_err(|error| error.to_string())?.and_then(|request| request.value))
}

/// It starts from a `ledger` of epoch 0, or else waits for a genesis. It keeps no snapshots.
pub fn app(ledger: Option<Ledger>, secret: BlsSecret, verifiers: Verifiers) -> App {
    let database = Database::builder().create_with_backend(InMemoryBackend::new());
    let store = Store::on(database.expect("memory does not fail")).expect("it is new");
    let state = ledger.and_then(|ledger| State::new(ledger, Term::default()));
    state.iter().for_each(|state| store.reset(state).expect("memory does not fail"));
    let retention = Retention { snapshot_interval: 0, ..Retention::default() };
    App::new(Path::new("/dev/null"), (store, state), &[secret], verifiers, retention)
}
