//! The calls to CometBFT's JSON-RPC that the adapter makes. Nothing here is verified.

use std::time::Duration;

use data_encoding::BASE64;
use ducat_http::rpc::{self, Refusal};
use ducat_http::{Client, Error, Fault, NodeId, Reply, Request};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;
use serde_json::{Value, json};
use tendermint::Time;
use tendermint::block::signed_header::SignedHeader;
use tendermint_proto::serializers::from_str;

use crate::light::base64::{self, Signatures};
use crate::light::{MAX_VALIDATORS, Page, ValidatorSet};
use crate::wire::code;

/// A node gives no more, whatever is asked.
const PAGE_SIZE: usize = 100;
/// The limit of every reply but the application's. A commit of [`MAX_VALIDATORS`] takes about 2.5 MB.
const LONGEST_REPLY: usize = 4 << 20;
/// A sender waits for the slowest node when it sends to all.
const BROADCAST_TIMEOUT: Duration = Duration::from_secs(4);

/// What a node says of a height that it has pruned, or skipped by state sync.
const PRUNED: [&str; 3] = ["is not available", "could not find validator set", "couldn't find validators"];

/// The reply of `/status`.
#[derive(Debug, Clone, Deserialize)]
pub struct Status {
    pub(crate) node_info: NodeInfo,
    pub(crate) sync_info: SyncInfo,
}

#[derive(Debug, Clone, Deserialize)]
pub struct NodeInfo {
    pub network: String,
    pub version: String,
}

#[derive(Debug, Clone, Deserialize)]
pub struct SyncInfo {
    #[serde(with = "from_str")]
    pub earliest_block_height: u64,
    #[serde(with = "from_str")]
    pub latest_block_height: u64,
    pub latest_block_time: Time,
    pub catching_up: bool,
}

/// The reply of `/abci_query`.
#[derive(Debug, Clone, Deserialize)]
pub struct Queried {
    pub code: u32,
    pub log: String,
    #[serde(with = "from_str")]
    pub height: u64,
    #[serde(with = "base64")]
    pub key: Vec<u8>,
    #[serde(with = "base64")]
    pub value: Vec<u8>,
}

/// Which nodes may answer.
#[derive(Clone, Copy)]
pub enum Whom<'a> {
    Only(NodeId),
    AnyBut(&'a [NodeId]),
}

impl Whom<'_> {
    pub(crate) const ANY: Self = Self::AnyBut(&[]);

    fn request(self, method: &str, params: &Value) -> Result<Request, Error> {
        let request = rpc::request(method, params)?;
        let request = if method == "abci_query" { request } else { request.max_reply(LONGEST_REPLY) };
        Ok(match self {
            Self::Only(node) => request.only(node),
            Self::AnyBut(nodes) => request.except(nodes),
        })
    }
}

/// Also says who answered.
async fn call<T: DeserializeOwned, U>(
    http: &Client,
    whom: Whom<'_>,
    (method, params): (&str, Value),
    judge: impl Fn(T) -> Result<U, Fault>,
) -> Result<(NodeId, U), Error> {
    let read = |reply: Reply| {
        let result = http.read_rpc::<Option<T>>(&reply)?.map_err(|refusal| match detail(&refusal) {
            text if PRUNED.iter().any(|words| text.contains(words)) => Fault::Lacks(text.into()),
            text if text.contains("must be less than or equal to") => Fault::Behind(text.into()),
            text => too_large(text).unwrap_or_else(|| Fault::Invalid(format!("/{method}: {text}"))),
        });
        // A node gives null for a block that it is pruning just then.
        let result = result?.ok_or_else(|| Fault::Lacks(format!("/{method} gave no result")))?;
        Ok((reply.node, judge(result)?))
    };
    http.send_checked(&whom.request(method, &params)?, read).await
}

/// The height of a node's newest block.
pub async fn tip(http: &Client, whom: Whom<'_>) -> Result<(NodeId, u64), Error> {
    let judge = |Status { sync_info, .. }| match sync_info.catching_up {
        true => Err(Fault::Behind(format!("catching up, at height {}", sync_info.latest_block_height))),
        false => Ok(sync_info.latest_block_height),
    };
    call(http, whom, ("status", json!({})), judge).await
}

/// Asks a node's application.
pub async fn query(
    http: &Client,
    whom: Whom<'_>,
    path: &str,
    data: &[u8],
) -> Result<(NodeId, Queried), Error> {
    #[derive(Deserialize)]
    struct Wrapped {
        response: Queried,
    }
    let judge = |Wrapped { response }| match response.code {
        0 if response.height < i64::MAX.cast_unsigned() => Ok(response),
        0 => Err(Fault::Invalid(format!("no chain has a height of {}", response.height))),
        code::NOT_READY => Err(Fault::Behind(response.log)),
        _ => Err(Fault::Invalid(format!("its application says: {}", response.log))),
    };
    call(http, whom, ("abci_query", json!({"path": path, "data": hex::encode(data)})), judge).await
}

/// Offers a transaction to a node. One that rejects it may be
/// behind or lying, so that counts as [`Fault::Lacks`], and the next is asked.
pub async fn broadcast(http: &Client, whom: Whom<'_>, signed: &[u8]) -> Result<(), Error> {
    #[derive(Deserialize)]
    struct Checked {
        code: u32,
        log: String,
    }
    let read = |reply: Reply| match http.read_rpc(&reply)? {
        Ok(Checked { code: 0 | code::REPLAY, .. }) => Ok(()),
        Ok(Checked { code: code::NOT_READY, log }) => Err(Fault::Behind(log)),
        Ok(Checked { log, .. }) => Err(Fault::Lacks(log)),
        Err(refusal) if detail(&refusal).contains("already exists in cache") => Ok(()),
        Err(refusal) => {
            Err(too_large(detail(&refusal)).unwrap_or_else(|| Fault::Down(detail(&refusal).into())))
        }
    };
    let request = whom.request("broadcast_tx_sync", &json!({"tx": BASE64.encode(signed)}))?;
    http.send_checked(&request.timeout(BROADCAST_TIMEOUT), read).await
}

/// Nearly all of a node's errors have one code, so they can be told apart only by this text.
fn detail(refusal: &Refusal) -> &str {
    refusal.data.as_ref().and_then(Value::as_str).unwrap_or(&refusal.message)
}

/// A request over one of the node's own limits. The node is sound, and another may allow more.
fn too_large(text: &str) -> Option<Fault> {
    let limits = [("request body too large", "rpc.max_body_bytes"), ("Tx too large", "mempool.max_tx_bytes")];
    let (_, setting) = limits.iter().find(|(words, _)| text.contains(words))?;
    Some(Fault::Lacks(format!("{text}; raise the node's {setting}")))
}

/// One node. A read of several steps keeps to one, so that it is plain who lied.
#[derive(Clone, Copy)]
pub struct Node<'a> {
    pub http: &'a Client,
    pub id: NodeId,
}

impl Node<'_> {
    /// Counts `fault` against the node, and returns it as an error.
    pub(crate) fn blame(&self, fault: Fault) -> Error {
        self.http.refuse(self.id, fault)
    }

    async fn call<T: DeserializeOwned>(&self, method: &str, params: Value) -> Result<T, Error> {
        call(self.http, Whom::Only(self.id), (method, params), Ok).await.map(|(_, result)| result)
    }

    pub async fn status(&self) -> Result<Status, Error> {
        self.call("status", json!({})).await
    }

    /// The header at `height` and its commit.
    pub(crate) async fn commit(&self, height: u64) -> Result<SignedHeader, Error> {
        #[derive(Deserialize)]
        struct Commit {
            signed_header: Box<RawValue>,
        }
        let Commit { signed_header } = self.call("commit", json!({"height": height.to_string()})).await?;
        let text = signed_header.get();
        let signed_header = serde_json::from_str::<Signatures>(text)
            .and_then(|_| serde_json::from_str::<SignedHeader>(text))
            .map_err(|error| self.blame(Fault::Invalid(format!("header {height}: {error}"))))?;
        match signed_header.header.height.value() {
            given if given == height => Ok(signed_header),
            given => Err(self.blame(Fault::Invalid(format!("header {given} in place of {height}")))),
        }
    }

    pub(crate) async fn validators(&self, height: u64) -> Result<ValidatorSet, Error> {
        let mut pages = Vec::new();
        for number in 1..=MAX_VALIDATORS / PAGE_SIZE {
            let [height, page, per_page] = [height.to_string(), number.to_string(), PAGE_SIZE.to_string()];
            let page: Page = self
                .call("validators", json!({"height": height, "page": page, "per_page": per_page}))
                .await?;
            let last = page.validators.len() != PAGE_SIZE || number * PAGE_SIZE >= page.total;
            pages.push(page);
            if last {
                break;
            }
        }
        ValidatorSet::from_pages(pages).map_err(|refusal| self.blame(Fault::Invalid(refusal.to_string())))
    }
}

#[cfg(test)]
mod tests {
    use ducat_http::{Server, StatusCode, server};

    use super::*;

    async fn answering(reply: Value) -> (Server, Client) {
        let handler = move |_: server::Request| std::future::ready(server::json(StatusCode::OK, &reply));
        let server = Server::bind("127.0.0.1:0", server::Limits::default(), handler).await.unwrap();
        let client = Client::single(server.url()).unwrap();
        (server, client)
    }

    fn error(data: &str) -> Value {
        json!({"error": {"code": -32603, "message": "Internal error", "data": data}})
    }

    fn fault<T>(result: Result<T, Error>) -> Fault {
        let Err(Error::Unavailable(mut faults)) = result else { panic!("no node was passed over") };
        faults.remove(0).1
    }

    #[tokio::test]
    async fn a_node_that_lacks_a_height_is_not_taken_for_a_liar() {
        for reply in [
            json!({"result": null}),
            error("height 5 is not available, lowest height is 9"),
            error("could not find validator set for height #5"),
            error("couldn't find validators at height 1 (height 5 was originally requested): empty"),
        ] {
            let (_server, http) = answering(reply.clone()).await;
            let node = Node { http: &http, id: NodeId(0) };
            assert_eq!(fault(node.commit(5).await).kind(), "lacks", "{reply}");
            assert_eq!(fault(node.validators(5).await).kind(), "lacks", "{reply}");
        }
    }

    #[tokio::test]
    async fn a_request_over_a_nodes_limit_names_the_setting() {
        for (text, setting) in [
            ("error reading request body: http: request body too large", "rpc.max_body_bytes"),
            ("Tx too large. Max size is 10, but got 11", "mempool.max_tx_bytes"),
        ] {
            let (_server, http) = answering(error(text)).await;
            let expected = Fault::Lacks(format!("{text}; raise the node's {setting}"));
            assert_eq!(fault(broadcast(&http, Whom::ANY, &[0; 11]).await), expected);
            assert_eq!(fault(query(&http, Whom::ANY, "/", &[0; 11]).await), expected);
        }
    }

    #[tokio::test]
    async fn malformed_base64_is_a_wrong_reply_and_no_panic() {
        let recorded: Value = serde_json::from_str(include_str!("../../tests/data/commit/12.json")).unwrap();
        for text in ["AAAA=", "AAAA====", "AAA=A", "AA==AA==", "="] {
            let mut reply = recorded.clone();
            let result = &mut reply["result"];
            result["signed_header"]["commit"]["signatures"][0]["signature"] = text.into();
            result["response"] = json!({"code": 0, "log": "", "height": "1", "key": text, "value": text});
            result["validators"] = json!([{"pub_key": {"type": "", "value": text}, "voting_power": "1"}]);
            let (_server, http) = answering(reply.clone()).await;
            let node = Node { http: &http, id: NodeId(0) };
            for fault in [
                fault(node.commit(12).await),
                fault(node.validators(12).await),
                fault(query(&http, Whom::Only(node.id), "/", &[]).await),
            ] {
                assert!(
                    matches!(&fault, Fault::Invalid(why) if why.contains("invalid base64")),
                    "{text}: {fault}"
                );
            }
            let error = crate::light::verify_files(reply.to_string().as_bytes(), &[""]).unwrap_err();
            assert!(error.to_string().contains("invalid base64"), "{text}: {error}");
        }
    }

    #[tokio::test]
    async fn only_the_application_may_answer_at_length() {
        let (_server, http) = answering(error(&"a".repeat(LONGEST_REPLY))).await;
        assert_eq!(fault(tip(&http, Whom::ANY).await), Fault::TooLarge(LONGEST_REPLY));
        let dropped = Fault::Invalid("/abci_query: Internal error".into());
        assert_eq!(fault(query(&http, Whom::ANY, "/", &[]).await), dropped);
    }
}
