//! The private parsers as plain functions, for `ducat-formats` and the fuzz targets.

use std::path::Path;
use std::sync::Arc;

use ducat_contracts::Lane;
use jsonrpsee::RpcModule;

use crate::bench::{self, stand::Stand};
use crate::identity::Identity;
use crate::keys::sealed::Sealed;
pub use crate::overlay::probe::{Kept, packet as overlay_packet, trust_root};
use crate::rpc::{Api, methods};
pub use crate::store::Record as StoredTransfer;

/// An encrypted key, as far as it is read without its passphrase.
pub fn encrypted_key(text: &str) -> Result<(), String> {
    Sealed::parse(text).map(drop)
}

/// A key's public file.
pub fn public_file(text: &str) -> Result<(), String> {
    Identity::parse(text).map(drop)
}

/// The API's methods with no transport, between the made-up chains `east` and `west`.
pub struct Methods(RpcModule<Api>);

impl Methods {
    /// Opens or creates `store`, and adds `transfers` to it. Each chain gets a copy of `lane` to the other.
    pub async fn open(store: &Path, transfers: u64, lane: &Lane) -> bench::Result<Self> {
        let mut stand = Stand::open(store)?;
        if transfers > 0 {
            stand.add(transfers).await?;
        }
        let chains = &stand.bridge.chains;
        for (chain, other) in chains.iter().zip(chains.iter().rev()) {
            chain.view.send_modify(|view| {
                let lane = Lane { peer: other.id(), name: other.name.clone(), ..lane.clone() };
                view.snapshot.iter_mut().for_each(|it| Arc::make_mut(it).lanes.push(lane.clone()));
            });
        }
        Ok(Self(methods(Api::new(stand.bridge.clone()))))
    }

    /// The reply to one request.
    pub async fn call(&self, request: &str) -> Result<String, String> {
        let (reply, _) = self.0.raw_json_request(request, 1).await.map_err(|error| error.to_string())?;
        Ok(reply.get().into())
    }
}
