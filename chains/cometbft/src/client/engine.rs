//! Reads of the ledger, tied to verified headers.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use async_trait::async_trait;
use ducat_adapter::{ChainError, Check};
use ducat_contracts::{ChainId, Hash};
use ducat_http::{Client, Endpoint, Error, Fault, NodeId, Options};
use ducat_ledger::At;
use ducat_ledger_client::{CheckReply, Engine};
use futures_util::future::join_all;
use tendermint::Time;

use super::follower::now;
use super::rpc::{self, Node, Queried, Whom};
use super::{FollowError, Follower, Settings};
use crate::app_hash::AppHash;
use crate::genesis::{chain_name, time_at};
use crate::light::{Policy, Trusted, Validator, ValidatorSet};
use crate::lock;
use crate::wire::LEDGER_PATH;

pub(super) const CLOCK_DRIFT: Duration = Duration::from_secs(60);
/// How long a read waits for a block that may not come.
const NEWS_WAIT: Duration = Duration::from_secs(2);
/// How long it waits for the header after a change, which CometBFT makes at once: a few failed rounds.
const PROOF_WAIT: Duration = Duration::from_secs(15);
/// CometBFT holds no HTTP request, so waiting is polling, ever slower.
const POLL_FIRST: Duration = Duration::from_millis(15);
const POLL_LAST: Duration = Duration::from_millis(120);
/// An answer this old is compared with the other nodes, which get this long, this often.
const STALE: Duration = Duration::from_secs(8);
const SECOND_OPINION: Duration = Duration::from_secs(3);

/// The nodes of one CometBFT chain, behind a light client.
pub struct CometBft {
    id: ChainId,
    pub(super) http: Client,
    pub(super) follower: Follower,
    compared: Mutex<Option<Instant>>,
}

impl CometBft {
    /// It contacts no node yet.
    pub fn new(endpoints: Vec<Endpoint>, settings: &Settings) -> Result<Self, ChainError> {
        let invalid = |why: &dyn ToString| ChainError::Invalid(why.to_string());
        if settings.validators.is_empty() || settings.trusting_period == 0 {
            return Err(invalid(&"`validators` cannot be empty, nor `trusting_period` 0"));
        }
        let validators = settings.validators.iter().map(|it| Validator { key: it.key.0, power: it.weight });
        let validators = ValidatorSet::new(validators.collect()).map_err(|why| invalid(&why))?;
        let time = time_at(settings.genesis_time).map_err(|why| invalid(&why))?;
        let genesis = Trusted::genesis(chain_name(&settings.id), time, validators);
        let policy = Policy {
            trusting_period: Duration::from_secs(settings.trusting_period),
            clock_drift: CLOCK_DRIFT,
        };
        // A run of receipts is a few blocks at most, and base64 adds a third.
        let options = Options { timeout: Duration::from_secs(10), max_reply: 64 << 20, ..Options::default() };
        let http = Client::new(endpoints, options).map_err(|why| invalid(&why))?;
        let follower = Follower::new(http.clone(), policy, genesis, settings.pin, settings.pin_file.clone());
        Ok(Self {
            id: settings.id,
            http,
            follower: follower.map_err(|why| invalid(&why))?,
            compared: Mutex::default(),
        })
    }

    /// What past requests showed of each node.
    pub fn health(&self) -> Vec<ducat_http::NodeHealth> {
        self.http.health()
    }

    fn verified_height(&self) -> u64 {
        self.follower.newest().map_or(0, |newest| newest.height)
    }

    /// Returns the node's tip once that is above `height`, or after `patience`.
    async fn wait_above(
        &self,
        whom: Whom<'_>,
        height: u64,
        patience: Duration,
    ) -> Result<(NodeId, u64), Error> {
        let (started, mut pause) = (Instant::now(), POLL_FIRST);
        loop {
            let (node, tip) = rpc::tip(&self.http, whom).await?;
            if tip > height || started.elapsed() >= patience {
                return Ok((node, tip));
            }
            tokio::time::sleep(pause).await;
            pause = (pause * 5 / 4).min(POLL_LAST);
        }
    }

    /// Verifies the state that a node says it answered from. `tip` is a height that it said it has.
    pub(super) async fn vouch(
        &self,
        node: Node<'_>,
        reply: &Queried,
        tip: u64,
    ) -> Result<(Hash, At, Time), FollowError> {
        let state_in = |header: &Trusted| {
            let root = AppHash::decode(&header.app_hash)?.root;
            // A header proves the state after the block before it, and nothing of its own block.
            let at = At { height: header.height - 1, time: header.time.unix_timestamp().try_into().ok()? };
            (root[..] == reply.key).then_some((root, at, header.time))
        };
        let height = reply.height;
        if height >= self.verified_height().max(tip) {
            // After an idle block the next header may be far off, but the root is the same as before.
            if let Some(state) = state_in(&*self.follower.header(node.id, height).await?) {
                return Ok(state);
            }
            if self.wait_above(Whom::Only(node.id), height, PROOF_WAIT).await?.1 <= height {
                return Err(node
                    .blame(Fault::Behind(format!("no header proves its state of height {height}")))
                    .into());
            }
        }
        let header = self.follower.header(node.id, height + 1).await?;
        let other =
            || Fault::Invalid(format!("its state of height {height} is not the one in the next header"));
        state_in(&header).ok_or_else(|| node.blame(other()).into())
    }

    /// Whether a verified header shows that the chain has gone well past `at`. Only another node can
    /// tell an idle or halted chain from a node that holds blocks back.
    async fn is_outdated(&self, source: NodeId, at: At, time: Time) -> bool {
        if !now().duration_since(time).is_ok_and(|age| age > STALE) {
            return false;
        }
        let is_due = {
            let mut compared = lock(&self.compared);
            let is_due = compared.is_none_or(|at| at.elapsed() > SECOND_OPINION * 2);
            *compared = compared.filter(|_| !is_due).or(Some(Instant::now()));
            is_due
        };
        let others = self
            .http
            .health()
            .into_iter()
            .filter(|other| is_due && other.node != source && other.resting.is_none());
        let ask = async |other| {
            let (_, tip) = rpc::tip(&self.http, Whom::Only(other))
                .await
                .ok()
                .filter(|(_, tip)| *tip > self.verified_height())?;
            self.follower.header(other, tip).await.ok()
        };
        join_all(others.map(|other| tokio::time::timeout(SECOND_OPINION, ask(other.node)))).await;
        // `at` is a height below its header, and a node may be one block late.
        self.verified_height() > at.height + 2
    }

    async fn read_once(
        &self,
        id: NodeId,
        reply: &Queried,
        tip: u64,
        check: CheckReply<'_>,
    ) -> Result<(), FollowError> {
        let node = Node { http: &self.http, id };
        let (root, at, time) = self.vouch(node, reply, tip).await?;
        if self.is_outdated(id, at, time).await {
            let gap =
                format!("it is at height {}, and the chain at {}", reply.height, self.verified_height());
            return Err(node.blame(Fault::Behind(gap)).into());
        }
        check(&root, at, &reply.value).map_err(|fault| node.blame(fault).into())
    }
}

#[async_trait]
impl Engine for CometBft {
    fn chain(&self) -> ChainId {
        self.id
    }

    async fn read(&self, request: &[u8], height: u64, check: CheckReply<'_>) -> Result<(), ChainError> {
        let mut waited = None;
        if height > 0 && self.verified_height() <= height {
            waited =
                Some(self.wait_above(Whom::ANY, height, NEWS_WAIT).await.map_err(|error| failure(&[error]))?);
        }
        let (mut tried, mut errors) = (Vec::new(), Vec::new());
        while tried.len() < self.http.nodes().len() {
            let (id, reply) = match rpc::query(&self.http, Whom::AnyBut(&tried), LEDGER_PATH, request).await {
                Ok(answered) => answered,
                Err(error) => {
                    errors.push(error);
                    break;
                }
            };
            tried.push(id);
            let tip = waited.filter(|(node, _)| *node == id).map_or(0, |(_, tip)| tip);
            match self.read_once(id, &reply, tip, check).await {
                Ok(()) => return Ok(()),
                Err(FollowError::Node(error)) => errors.push(error),
                Err(FollowError::Pruned(height)) => {
                    return Err(ChainError::Pruned { first: height, last: height });
                }
                Err(expired @ FollowError::Expired(_)) => {
                    return Err(ChainError::Unverified(expired.to_string()));
                }
            }
        }
        Err(failure(&errors))
    }

    async fn broadcast(&self, signed: &[u8], everywhere: bool) -> Result<(), ChainError> {
        let nodes = self.http.health().into_iter();
        let willing =
            nodes.filter(|it| it.resting.is_none() || !matches!(it.fault, Some(Fault::RateLimited { .. })));
        let mut targets: Vec<_> = willing.map(|it| Whom::Only(it.node)).collect();
        if !everywhere || targets.is_empty() {
            targets = vec![Whom::ANY];
        }
        let results =
            join_all(targets.into_iter().map(|whom| rpc::broadcast(&self.http, whom, signed))).await;
        if results.iter().any(Result::is_ok) {
            return Ok(());
        }
        let errors: Vec<_> = results.into_iter().filter_map(Result::err).collect();
        // Only if every node said no can the caller be told that the transaction is nowhere.
        let all_rejected = faults(&errors).all(|fault| matches!(fault, Fault::Lacks(_)));
        Err(match faults(&errors).next() {
            Some(Fault::Lacks(why)) if all_rejected => ChainError::Refused(why.clone()),
            _ => failure(&errors),
        })
    }

    async fn diagnose(&self) -> Vec<Check> {
        super::diagnose::diagnose(self).await
    }
}

fn faults(errors: &[Error]) -> impl Iterator<Item = &Fault> {
    let lists = errors.iter().filter_map(|error| match error {
        Error::Unavailable(faults) => Some(faults),
        Error::Request(_) => None,
    });
    lists.flatten().map(|(_, fault)| fault)
}

fn failure(errors: &[Error]) -> ChainError {
    let text = errors.iter().map(Error::to_string).collect::<Vec<_>>().join("; ");
    match faults(errors).any(|fault| matches!(fault, Fault::Invalid(_))) {
        true => ChainError::Unverified(text),
        false => ChainError::Unavailable(text),
    }
}
