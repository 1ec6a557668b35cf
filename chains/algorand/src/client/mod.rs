//! An asynchronous client of algod's REST API, over one or more nodes of a chain.
//!
//! A node that is down, lags or sends a malformed reply is passed over for the next. Blocks are checked
//! against their own headers; accounts, apps and boxes are the node's word.

mod blocks;
mod error;
mod model;
mod simulate;
mod state;
mod submit;

use std::time::Duration;

use ducat_http::{ConfigError, Endpoint, Fault, Options, Reply, Request, StatusCode};
pub use error::{Error, Rejection};
use futures_util::future::join_all;
pub use model::{
    Account, Application, Asset, BoxValue, Holding, Outcome, Params, Participation, StateEntry, StateValue,
    Status, Supply,
};
use serde::Deserialize;
use serde::de::DeserializeOwned;
pub use simulate::{BoxName, Resources, SimulateOptions, Simulated, Simulation};
use tokio::time::{Instant, timeout};

/// The header in which algod takes its token.
pub const TOKEN_HEADER: &str = "X-Algo-API-Token";

/// How long one node may keep a long poll open before the others are asked. Rounds take about 3 s.
const POLL_SLICE: Duration = Duration::from_secs(8);
/// The pause after a long poll that came back early with nothing.
const POLL_PAUSE: Duration = Duration::from_millis(200);
/// An error can quote a whole group. Parsed, JSON can take many times its length.
const LONGEST_PROBLEM: usize = 1 << 20;

/// The nodes of one Algorand chain. Clones share connections and health.
#[derive(Debug, Clone)]
pub struct Algod {
    http: ducat_http::Client,
}

impl Algod {
    /// A client of one node. An empty token is not sent.
    pub fn new(url: &str, token: &str) -> Result<Self, ConfigError> {
        ducat_http::Client::new([Self::endpoint(url, token)], Options::default()).map(Self::over)
    }

    /// A node for [`ducat_http::Client::new`].
    fn endpoint(url: &str, token: &str) -> Endpoint {
        if token.is_empty() { Endpoint::new(url) } else { Endpoint::new(url).with_token(TOKEN_HEADER, token) }
    }

    /// A client of several nodes, or of one with its own options.
    pub fn over(http: ducat_http::Client) -> Self {
        Self { http }
    }

    /// The transport, for the nodes' health and for requests that have no method here.
    pub fn http(&self) -> &ducat_http::Client {
        &self.http
    }

    /// The status of the first fit node.
    pub async fn status(&self) -> Result<Status, Error> {
        self.get("/v2/status").await
    }

    /// What a new transaction needs, and the chain's genesis.
    pub async fn params(&self) -> Result<Params, Error> {
        self.get("/v2/transactions/params").await
    }

    /// The chain's totals.
    pub(crate) async fn supply(&self) -> Result<Supply, Error> {
        self.get("/v2/ledger/supply").await
    }

    /// Waits until some node has `round`, but not much longer than `patience`. Returns the best status either
    /// way, so compare its round.
    pub async fn wait_for_round(&self, round: u64, patience: Duration) -> Result<Status, Error> {
        let Some(before) = round.checked_sub(1) else { return self.status().await };
        let poll = Request::get(format!("/v2/status/wait-for-block-after/{before}")).timeout(2 * POLL_SLICE);
        let started = Instant::now();
        loop {
            let slice = POLL_SLICE.min(patience.saturating_sub(started.elapsed()));
            match timeout(slice, self.http.send_checked(&poll, json::<Status>)).await {
                Ok(Ok(status)) if status.last_round >= round => return Ok(status),
                Ok(_) => tokio::time::sleep(POLL_PAUSE).await,
                Err(_) => {}
            }
            let status = self.best_status().await?;
            if status.last_round >= round || started.elapsed() >= patience {
                return Ok(status);
            }
        }
    }

    /// The status of the node that is furthest ahead. Nodes that trail it by over a round are rested.
    pub(crate) async fn best_status(&self) -> Result<Status, Error> {
        let ask = |node| async move {
            let request = Request::get("/v2/status").only(node).timeout(POLL_SLICE);
            (node, self.http.send_checked(&request, json::<Status>).await)
        };
        let (mut statuses, mut faults) = (Vec::new(), Vec::new());
        for (node, reply) in join_all(self.http.nodes().map(ask)).await {
            match reply {
                Ok(status) => statuses.push((node, status)),
                Err(ducat_http::Error::Unavailable(found)) => faults.extend(found),
                Err(error) => return Err(error.into()),
            }
        }
        let best = statuses.iter().map(|(_, status)| status).max_by_key(|status| status.last_round);
        let best = best.ok_or(ducat_http::Error::Unavailable(faults))?;
        for (node, status) in statuses.iter().filter(|(_, status)| best.last_round - status.last_round > 1) {
            let lag = format!("it has round {}, and another node has {}", status.last_round, best.last_round);
            self.http.report(*node, Fault::Behind(lag));
        }
        Ok(best.clone())
    }

    async fn get<T: DeserializeOwned>(&self, target: impl Into<String>) -> Result<T, Error> {
        Ok(self.http.send_checked(&Request::get(target), json).await?)
    }

    /// `None` if the node says that there is no such thing.
    async fn find<T: DeserializeOwned>(&self, target: String) -> Result<Option<T>, Error> {
        let check = |reply: Reply| if is_absent(&reply) { Ok(None) } else { json(reply).map(Some) };
        Ok(self.http.send_checked(&Request::get(target), check).await?)
    }

    /// For what one node may have and another lack. `None` if all that answered lack it.
    async fn find_anywhere<T>(
        &self,
        target: String,
        mut read: impl FnMut(Reply) -> Result<T, Fault>,
    ) -> Result<Option<T>, Error> {
        let (mut lacking, mut answered, mut pruned) = (0, 0, Vec::new());
        let check = |reply: Reply| {
            answered += 1;
            if let Some(round) = pruned_round(&reply) {
                pruned.push(round);
                lacking += 1;
                return Err(Fault::Lacks(problem(&reply).message));
            }
            // For a round that it has not reached, the node answers some requests with a 500.
            let too_early = reply.status == StatusCode::INTERNAL_SERVER_ERROR
                && problem(&reply).message.contains("greater than the latest round");
            if too_early || is_absent(&reply) {
                lacking += 1;
                return Err(Fault::Lacks(problem(&reply).message));
            }
            read(success(reply)?)
        };
        match self.http.send_checked(&Request::get(target), check).await {
            Ok(found) => Ok(Some(found)),
            Err(_) if answered > 0 && pruned.len() == answered => Err(Error::Pruned { round: pruned[0] }),
            Err(_) if lacking > 0 && lacking == answered => Ok(None),
            Err(error) => Err(error.into()),
        }
    }
}

/// The body of the node's errors.
#[derive(Default, Deserialize)]
struct Problem {
    message: String,
    #[serde(default)]
    data: serde_json::Value,
}

fn problem(reply: &Reply) -> Problem {
    if reply.body.len() > LONGEST_PROBLEM { Problem::default() } else { reply.json().unwrap_or_default() }
}

/// The old block that a node needed for a state proof or a header's path, and no longer has.
fn pruned_round(reply: &Reply) -> Option<u64> {
    let message = (!reply.status.is_success()).then(|| problem(reply).message)?;
    let (round, rest) = message.split_once("ledger does not have entry ")?.1.split_once(" (latest ")?;
    let (round, latest): (u64, u64) = (round.parse().ok()?, rest.split_once(',')?.0.parse().ok()?);
    (round <= latest).then_some(round)
}

/// A 404 about the thing asked for. One about the route means that the URL is not that of an algod.
fn is_absent(reply: &Reply) -> bool {
    reply.status == StatusCode::NOT_FOUND && !matches!(problem(reply).message.as_str(), "" | "Not Found")
}

fn success(reply: Reply) -> Result<Reply, Fault> {
    if reply.status.is_success() {
        return Ok(reply);
    }
    let text = format!("HTTP {} {}", reply.status, problem(&reply).message).trim_end().to_owned();
    Err(if reply.status.is_server_error() { Fault::Down(text) } else { Fault::Invalid(text) })
}

fn json<T: DeserializeOwned>(reply: Reply) -> Result<T, Fault> {
    success(reply)?.json()
}

fn invalid(error: impl std::fmt::Display) -> Fault {
    Fault::Invalid(error.to_string())
}
