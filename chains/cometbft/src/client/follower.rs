//! The light client: headers fetched from nodes, and believed only once verified.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, SystemTime};

use ducat_http::{Client, Error, Fault, NodeId};
use tendermint::block::signed_header::SignedHeader;
use tendermint::{Hash, Time};

use super::Pin;
use super::rpc::Node;
use crate::light::{Policy, Refusal, Trusted, ValidatorSet};
use crate::lock;

/// Enough for reads that overtake each other. A node that is further back is behind.
const KEPT_HEADERS: usize = 64;
/// How many times in a trusting period the newest header is saved.
const SAVES_PER_PERIOD: u32 = 1000;

/// Why a header could not be verified.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum FollowError {
    /// Another node may do better.
    #[error(transparent)]
    Node(#[from] Error),
    #[error(
        "no node has block {0}, which the light client needs; add a node that keeps it, or pin a later header"
    )]
    Pruned(u64),
    #[error(transparent)]
    Expired(Refusal),
}

/// Follows one chain's headers, skipping as far as its validators stay the same.
pub struct Follower {
    http: Client,
    policy: Policy,
    chain_id: String,
    pin_file: Option<PathBuf>,
    state: Mutex<State>,
}

struct State {
    headers: BTreeMap<u64, Arc<Trusted>>,
    /// Stands in for the headers until its own is fetched.
    pin: Option<Pin>,
    saved: Option<Time>,
}

/// The local clock. It bounds only how long this client believes old validators, never a lane's trust.
pub fn now() -> Time {
    let since_epoch = SystemTime::now().duration_since(SystemTime::UNIX_EPOCH).unwrap_or(Duration::ZERO);
    Time::unix_epoch().checked_add(since_epoch).unwrap_or(Time::unix_epoch())
}

impl Follower {
    /// Starts from the later of `pin` and the header saved in `pin_file`, or else from `genesis`.
    pub fn new(
        http: Client,
        policy: Policy,
        genesis: Trusted,
        pin: Option<Pin>,
        pin_file: Option<PathBuf>,
    ) -> Result<Self, String> {
        let chain_id = genesis.chain_id.to_string();
        let load = |path: &PathBuf| {
            Pin::load(path, &chain_id).map_err(|error| format!("cannot use {}: {error}", path.display()))
        };
        let saved = pin_file.as_ref().map(load).transpose()?.flatten();
        let pin = saved.into_iter().chain(pin).max_by_key(|pin| pin.height);
        let headers = pin.is_none().then(|| (0, Arc::new(genesis))).into_iter().collect();
        Ok(Self { http, policy, chain_id, pin_file, state: Mutex::new(State { headers, pin, saved: None }) })
    }

    /// The highest header verified so far.
    pub(crate) fn newest(&self) -> Option<Arc<Trusted>> {
        self.state().headers.values().next_back().cloned()
    }

    /// Verifies the header at `height`, which `node` claims to have.
    pub async fn header(&self, node: NodeId, height: u64) -> Result<Arc<Trusted>, FollowError> {
        let node = Node { http: &self.http, id: node };
        let pin = self.state().pin;
        if let Some(pin) = pin {
            self.anywhere(node, pin.height, |node| self.fetch_pinned(node, pin)).await?;
        }
        let below = self.state().headers.range(..=height).next_back().map(|(_, trusted)| trusted.clone());
        let mut trusted = below.ok_or_else(|| node.blame(Fault::Behind(format!("at height {height}"))))?;

        // Where too few of the trusted validators are left, go half as far first. The very next
        // height never lacks trust, so the list stays shorter than a height has bits.
        let mut goals = vec![height];
        while let Some(&goal) = goals.last().filter(|_| trusted.height < height) {
            let reached = match goal == height {
                true => self.step(node, &trusted, goal).await?,
                false => self.anywhere(node, goal, |node| self.step(node, &trusted, goal)).await?,
            };
            match reached {
                Some(header) => {
                    trusted = header;
                    goals.pop();
                }
                None => goals.push(trusted.height.midpoint(goal)),
            }
        }
        self.save(&trusted).await;
        Ok(trusted)
    }

    /// Runs `fetch` on `first`, then on the other nodes: `first` need not have kept an older block.
    async fn anywhere<'a, T, F: Future<Output = Result<T, FollowError>>>(
        &'a self,
        first: Node<'a>,
        height: u64,
        fetch: impl Fn(Node<'a>) -> F,
    ) -> Result<T, FollowError> {
        let lacks = |error: &Error| matches!(error, Error::Unavailable(faults) if matches!(faults[..], [(_, Fault::Lacks(_))]));
        match fetch(first).await {
            Err(FollowError::Node(error)) if lacks(&error) => {}
            result => return result,
        }
        let mut failure = FollowError::Pruned(height);
        for id in self.http.nodes().filter(|id| *id != first.id) {
            match fetch(Node { id, ..first }).await {
                Err(FollowError::Node(error)) if lacks(&error) => {}
                Err(FollowError::Node(error)) => failure = error.into(),
                result => return result,
            }
        }
        Err(failure)
    }

    /// Moves trust to `height` in one step, or gives `None` if that is too far.
    async fn step(
        &self,
        node: Node<'_>,
        from: &Trusted,
        height: u64,
    ) -> Result<Option<Arc<Trusted>>, FollowError> {
        let signed = node.commit(height).await?;
        let validators = set_of(node, height, signed.header.validators_hash, &from.next_validators).await?;
        match from.verify(&signed, &validators, &self.policy, now()) {
            Ok(()) => {}
            Err(Refusal::NotEnoughTrust { .. }) => return Ok(None),
            Err(refusal @ Refusal::Expired { .. }) => return Err(FollowError::Expired(refusal)),
            Err(refusal) => return Err(false_header(node, height, &refusal)),
        }
        let next = set_of(node, height + 1, signed.header.next_validators_hash, &validators).await?;
        self.keep(node, &signed, next).map(Some)
    }

    async fn fetch_pinned(&self, node: Node<'_>, pin: Pin) -> Result<(), FollowError> {
        let signed = node.commit(pin.height).await?;
        let (hash, chain_id) = (signed.header.hash(), &signed.header.chain_id);
        if hash != pin.hash || chain_id.as_str() != self.chain_id {
            let why = format!("it is {hash} of {chain_id}, but {} of {} is pinned", pin.hash, self.chain_id);
            return Err(false_header(node, pin.height, &why));
        }
        self.keep(node, &signed, node.validators(pin.height + 1).await?).map(drop)
    }

    fn keep(
        &self,
        node: Node<'_>,
        signed: &SignedHeader,
        next: ValidatorSet,
    ) -> Result<Arc<Trusted>, FollowError> {
        let height = signed.header.height.value();
        let trusted =
            Trusted::new(&signed.header, next).map_err(|refusal| false_header(node, height, &refusal))?;
        let mut state = self.state();
        state.pin = None;
        let trusted = state.headers.entry(height).or_insert(Arc::new(trusted)).clone();
        if state.headers.len() > KEPT_HEADERS {
            state.headers.pop_first();
        }
        Ok(trusted)
    }

    /// Lets the next run start from here, after the genesis has left the trusting period.
    async fn save(&self, trusted: &Trusted) {
        let Some(path) = self.pin_file.clone().filter(|_| trusted.height > 0) else { return };
        {
            let mut state = self.state();
            let due =
                state.saved.and_then(|at| at.checked_add(self.policy.trusting_period / SAVES_PER_PERIOD));
            if due.is_some_and(|due| trusted.time < due) {
                return;
            }
            state.saved = Some(trusted.time);
        }
        let (pin, chain_id) =
            (Pin { height: trusted.height, hash: trusted.block_hash }, self.chain_id.clone());
        let save = move || {
            if let Err(error) = pin.save(&path, &chain_id) {
                tracing::warn!("cannot save the newest trusted header in {}: {error}", path.display());
            }
        };
        let _only_at_shutdown = tokio::task::spawn_blocking(save).await;
    }

    fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }
}

/// The validators at `height`, fetched only if they are not those `known`.
async fn set_of(
    node: Node<'_>,
    height: u64,
    hash: Hash,
    known: &ValidatorSet,
) -> Result<ValidatorSet, Error> {
    if known.hash() == hash { Ok(known.clone()) } else { node.validators(height).await }
}

fn false_header(node: Node<'_>, height: u64, why: &dyn std::fmt::Display) -> FollowError {
    node.blame(Fault::Invalid(format!("header {height} is false: {why}"))).into()
}
