//! What anyone may ask of a node.

use std::path::Path;
use std::sync::LazyLock;

use ducat_node::probe::Methods;
use tokio::runtime::{self, Runtime};

use crate::ledger::LEDGER;
use crate::{Outcome, why};

/// The methods over `store`, to which `transfers` are added.
pub async fn methods(store: &Path, transfers: u64) -> Result<Methods, String> {
    Methods::open(store, transfers, &LEDGER.snapshot().lanes[0]).await.map_err(why)
}

/// One JSON-RPC request. It counts as read if it is answered, or comes as far as the chain.
pub fn api_call(bytes: &[u8]) -> Outcome {
    static NODE: LazyLock<(Runtime, Methods)> = LazyLock::new(|| {
        let runtime = runtime::Builder::new_current_thread().enable_all().build().unwrap();
        // The store stays open when its folder has gone.
        let folder = tempfile::tempdir().unwrap();
        let methods = runtime.block_on(methods(&folder.path().join("store.redb"), 3)).unwrap();
        (runtime, methods)
    });
    let (runtime, methods) = &*NODE;
    let reply = runtime.block_on(methods.call(str::from_utf8(bytes).map_err(why)?))?;
    if reply.contains("\"result\":") || reply.contains("this chain is a stand-in") {
        Ok(())
    } else {
        Err(reply)
    }
}
