//! A client of a node's API.

use std::time::Duration;

use ducat_http::rpc;

use crate::{Code, GetTransfer, ListTransfers, Method, SubscribeTransfers, Subscription, Transfer};

/// A call that gave no reply.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("{0}")]
    Url(String),
    #[error("{0}")]
    Unreachable(String),
    /// The node answered with an error. See [`Code`].
    #[error("{message}")]
    Rpc { code: i64, message: String },
}

impl Error {
    /// Whether the node answered with this code.
    pub fn is(&self, wanted: Code) -> bool {
        matches!(self, Self::Rpc { code, .. } if *code == wanted as i64)
    }

    /// Whether the same call may succeed later.
    pub fn is_transient(&self) -> bool {
        matches!(self, Self::Unreachable(_)) || self.is(Code::Unavailable) || self.is(Code::RateLimited)
    }
}

/// Calls one node over HTTP, and subscribes to it over a WebSocket.
pub struct Client {
    url: String,
    http: ducat_http::Client,
}

impl Client {
    pub fn new(url: &str) -> Result<Self, Error> {
        let options = ducat_http::Options { timeout: Duration::from_secs(60), ..Default::default() };
        let http = ducat_http::Client::new([ducat_http::Endpoint::new(url.trim())], options);
        http.map(|http| Self { url: url.trim().into(), http }).map_err(|error| Error::Url(error.to_string()))
    }

    pub async fn call<M: Method>(&self, params: &M) -> Result<M::Reply, Error> {
        self.http.call(M::NAME, params).await.map_err(|error| match error {
            rpc::Error::Http(error) => Error::Unreachable(error.to_string()),
            rpc::Error::Refused(refusal) => Error::Rpc { code: refusal.code, message: refusal.message },
        })
    }

    /// Streams each new status of the transfers that `filter` names. With no cursor it starts now.
    pub async fn subscribe(&self, mut filter: SubscribeTransfers) -> Result<Subscription, Error> {
        if filter.cursor.is_none() {
            // Else a connection lost before the first change would have nowhere to resume from.
            let newest = ListTransfers { limit: Some(1), ..ListTransfers::default() };
            filter.cursor = Some(self.call(&newest).await?.latest);
        }
        Subscription::open(&self.url, filter).await
    }

    /// Follows a transfer until it is at rest, showing `progress` each state that it finds. It
    /// outlasts a node that restarts or has not seen the transfer yet, so give it a time-out.
    pub async fn wait(&self, id: &str, mut progress: impl FnMut(&Transfer)) -> Result<Transfer, Error> {
        let mut pause = Duration::from_millis(20);
        loop {
            match self.call(&GetTransfer { id: id.into() }).await {
                Ok(transfer) => {
                    progress(&transfer);
                    if transfer.status.is_at_rest() {
                        return Ok(transfer);
                    }
                }
                Err(error) if error.is_transient() || error.is(Code::UnknownTransfer) => {}
                Err(error) => return Err(error),
            }
            tokio::time::sleep(pause).await;
            pause = (pause + pause / 16).min(Duration::from_secs(1));
        }
    }
}
