//! The HTTP API of [`ducat_pbft::api`].

use std::{ops::RangeInclusive, sync::Arc};

use ducat_codec::encode;
use ducat_contracts::{Certificate, ChainId};
use ducat_http::{
    Method, StatusCode,
    server::{Request, Response, json, response, text},
};
use ducat_ledger::TxId;
use ducat_ledger_client::node::{History, PackedLog, answer};
use ducat_net::lock;
use ducat_pbft::{
    Digest,
    api::{self, Read, Reading, Status},
};
use tokio::{
    task::spawn_blocking,
    time::{Instant, sleep_until},
};

use super::{forwarding, receipts, shared::Shared};

/// The most changes of validators in one reply.
const MAX_CHANGES: usize = 64;

pub(super) async fn handle(shared: Arc<Shared>, request: Request) -> Response {
    let served = match (request.method(), request.uri().path()) {
        (&Method::GET, api::STATUS) => Ok(json(StatusCode::OK, &status(&shared))),
        (&Method::POST, api::READ) => match ducat_codec::decode(request.body()) {
            Ok(question) => read(shared, question).await,
            Err(_) => Ok(text(StatusCode::BAD_REQUEST, "the body is not a read request")),
        },
        (&Method::POST, api::SUBMIT) => spawn_blocking(move || submit(&shared, request.body())).await,
        _ => Ok(text(StatusCode::NOT_FOUND, format!("this is a PBFT replica; try GET {}", api::STATUS))),
    };
    served.unwrap_or_else(|error| text(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))
}

fn status(shared: &Shared) -> Status {
    let published = shared.published.borrow().clone();
    let progress = published.progress;
    Status {
        chain: Digest(shared.chain.0),
        key: shared.key,
        height: progress.height,
        time_ms: progress.time_ms,
        epoch: progress.epoch,
        view: progress.view,
        primary: progress.primary,
        validators: published.validators.clone(),
        connected_peers: shared.peers.iter().filter(|peer| shared.mesh.is_up(&peer.0.into())).count(),
        waiting_transactions: lock(&shared.mempool).len(),
        open_handovers: published.open.iter().filter(|open| open.due.handover).count(),
    }
}

fn submit(shared: &Shared, body: &[u8]) -> Response {
    match forwarding::decode_batch(body) {
        Some(batch) => response(StatusCode::OK, api::BINARY, encode(&forwarding::submit(shared, &batch))),
        None => text(
            StatusCode::BAD_REQUEST,
            format!("the body is not a list of up to {} transactions", api::MAX_BATCH),
        ),
    }
}

/// Holds the request until the state is high enough and the answer exists, or the long poll is over.
async fn read(shared: Arc<Shared>, question: Read) -> Result<Response, tokio::task::JoinError> {
    let until = Instant::now() + api::LONG_POLL;
    let (mut published, mut certificates) = (shared.published.subscribe(), shared.certificates.subscribe());
    loop {
        let (now, expired) = (published.borrow_and_update().clone(), Instant::now() >= until);
        if let Some(state) =
            now.certified.clone().filter(|state| expired || state.0.at().height >= question.height)
        {
            let (node, request, asked) = (shared.clone(), question.request.clone(), state.clone());
            let answered = spawn_blocking(move || answer(&request, &asked.0, &*node)).await?;
            if expired || !answered.premature {
                let known = usize::try_from(question.epoch.unwrap_or(0)).unwrap_or(usize::MAX);
                let reading = Reading {
                    genesis: question.epoch.is_none().then(|| shared.genesis.clone()),
                    changes: now.changes.iter().skip(known).take(MAX_CHANGES).cloned().collect(),
                    header: state.1.clone(),
                    answer: answered.bytes.into(),
                };
                return Ok(response(StatusCode::OK, api::BINARY, encode(&reading)));
            }
        } else if expired {
            return Ok(text(StatusCode::SERVICE_UNAVAILABLE, "the replica has no certified state yet"));
        }
        tokio::select! {
            _ = published.changed() => {}
            _ = certificates.changed() => {}
            () = sleep_until(until) => {}
        }
    }
}

impl History for Shared {
    fn logs(&self, heights: RangeInclusive<u64>) -> Result<Vec<PackedLog>, String> {
        let stored = lock(&self.receipts).read(heights).map_err(|error| {
            tracing::error!("{error}");
            "the replica cannot read its receipts"
        })?;
        stored.into_iter().map(receipts::packed).collect()
    }

    fn height_of(&self, tx: &TxId) -> Option<u64> {
        lock(&self.receipts).height_of(tx)
    }

    fn is_pending(&self, tx: &TxId) -> bool {
        lock(&self.mempool).contains(tx)
    }

    fn certificate(&self, destination: &ChainId) -> Option<Certificate> {
        self.certificates.borrow().get(destination).cloned()
    }
}
