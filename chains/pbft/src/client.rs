//! A light client over several replicas.

use std::{
    sync::{Mutex, MutexGuard, PoisonError},
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use async_trait::async_trait;
use bytes::Bytes;
use ducat_adapter::{ChainError, Check, Result};
use ducat_contracts::ChainId;
use ducat_http::{Client, ConfigError, Endpoint, Fault, NodeId, Options, Reply, Request};
use ducat_ledger::At;
use ducat_ledger_client::{CheckReply, Engine, LedgerChain};
use futures_util::future::join_all;
use serde::{Serialize, de::DeserializeOwned};

use crate::{
    CertifiedHeader, Digest, Ed25519, Epochs, Refusal,
    api::{self, Admission, Read, Reading, Status},
};

/// A live chain has a block every few seconds, so a replica whose newest is older than this is passed over.
/// The local clock only picks the replica: if all seem stale, the most recent answer is used.
const STALE_AFTER: Duration = Duration::from_secs(25);
const TIMEOUT: Duration = Duration::from_secs(10);
/// A run of receipts may hold a few whole blocks.
const MAX_REPLY: usize = 64 << 20;

/// The bridge's adapter for a PBFT chain.
pub type PbftChain = LedgerChain<Replicas>;

/// What names a PBFT chain in a configuration file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    /// The hash of its genesis.
    pub id: ChainId,
}

/// A client of `chain`, through any of its replicas. It trusts none of them: the chain's id is the hash of
/// its genesis, which names the first validators, and each set certifies the next.
pub fn connect(
    chain: ChainId,
    replicas: impl IntoIterator<Item = Endpoint>,
) -> std::result::Result<PbftChain, ConfigError> {
    let http =
        Client::new(replicas, Options { timeout: TIMEOUT, max_reply: MAX_REPLY, ..Options::default() })?;
    Ok(LedgerChain::new(Replicas { chain, http, trusted: Mutex::default() }))
}

/// The replicas of one chain, and what has been verified of it.
pub struct Replicas {
    chain: ChainId,
    http: Client,
    trusted: Mutex<Trusted>,
}

#[derive(Default)]
struct Trusted {
    epochs: Option<Epochs>,
    /// Most replies repeat the last header, which then needs no second check.
    last: Option<CertifiedHeader>,
}

type Judged<T> = std::result::Result<T, Fault>;

fn invalid(problem: impl ToString) -> Fault {
    Fault::Invalid(problem.to_string())
}

fn post(path: &str, body: &impl Serialize) -> Request {
    Request::post(path, api::BINARY, ducat_codec::encode(body))
}

fn decode<T: DeserializeOwned>(reply: &Reply) -> Judged<T> {
    if !reply.status.is_success() {
        return Err(invalid(format!("HTTP {}: {}", reply.status, String::from_utf8_lossy(&reply.body))));
    }
    ducat_codec::decode(&reply.body).map_err(|_| invalid("it is not the reply of a PBFT replica"))
}

fn unavailable(error: ducat_http::Error) -> ChainError {
    ChainError::Unavailable(error.to_string())
}

/// How far a block's time lies behind the local clock; negative if ahead.
fn age_ms(time_ms: u64) -> i128 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_millis() as i128 - i128::from(time_ms)
}

fn show(reading: &Reading, check: CheckReply<'_>) -> Judged<()> {
    let header = &reading.header.header;
    check(&header.results.0, At { height: header.height - 1, time: header.time_ms / 1000 }, &reading.answer)
}

impl Replicas {
    fn trusted(&self) -> MutexGuard<'_, Trusted> {
        self.trusted.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// What the first replica that answers says of itself.
    pub async fn status(&self) -> Result<Status> {
        self.http.send_checked(&Request::get(api::STATUS), |reply| reply.json()).await.map_err(unavailable)
    }

    /// Hands up to [`api::MAX_BATCH`] signed transactions to one replica.
    pub async fn submit_all(&self, signed: &[Bytes]) -> Result<Vec<Admission>> {
        self.submit(post(api::SUBMIT, &signed), signed.len()).await
    }

    async fn submit(&self, request: Request, count: usize) -> Result<Vec<Admission>> {
        let judge = |reply: Reply| match decode::<Vec<Admission>>(&reply)? {
            admissions if admissions.len() != count => Err(invalid("it answers for other transactions")),
            admissions if admissions.first() == Some(&Admission::Full) => {
                Err(Fault::Lacks("room for more transactions".into()))
            }
            admissions => Ok(admissions),
        };
        self.http.send_checked(&request, judge).await.map_err(unavailable)
    }

    /// Verifies a reading's header. Returns `false` if it led part of the way to that header's validators.
    fn verify(&self, reading: &Reading, asked_from: u64) -> Judged<bool> {
        let Trusted { epochs, last } = &mut *self.trusted();
        if last.as_ref() == Some(&reading.header) {
            return Ok(true);
        }
        let epochs = match (epochs, &reading.genesis) {
            (Some(epochs), _) => epochs,
            (unknown, Some(genesis)) if genesis.chain_id() == self.chain => {
                let first = api::validators(&genesis.validators).map_err(invalid)?;
                unknown.insert(Epochs::new(Digest(self.chain.0), first))
            }
            (_, Some(genesis)) => {
                return Err(invalid(format!("it runs another chain, {}", genesis.chain_id())));
            }
            (_, None) => return Err(invalid("it left out the genesis")),
        };
        for change in &reading.changes {
            if change.header.epoch >= epochs.latest() {
                epochs.verify(change, &Ed25519).map_err(invalid)?;
            }
        }
        match epochs.verify(&reading.header, &Ed25519) {
            Err(Refusal::UnknownEpoch { known, .. }) if known > asked_from => Ok(false),
            Err(refusal) => Err(invalid(refusal)),
            Ok(_) => {
                *last = Some(reading.header.clone());
                Ok(true)
            }
        }
    }

    fn read_request(&self, request: &[u8], height: u64) -> (Request, u64) {
        let epoch = self.trusted().epochs.as_ref().map(Epochs::latest);
        (
            post(api::READ, &Read { epoch, height, request: Bytes::copy_from_slice(request) }),
            epoch.unwrap_or(0),
        )
    }

    /// One replica's newest header, verified.
    async fn probe(&self, node: NodeId) -> Result<CertifiedHeader> {
        loop {
            let (request, epoch) = self.read_request(&[], 0);
            let judge = |reply| {
                let reading: Reading = decode(&reply)?;
                Ok(self.verify(&reading, epoch)?.then_some(reading.header))
            };
            if let Some(header) =
                self.http.send_checked(&request.only(node), judge).await.map_err(unavailable)?
            {
                return Ok(header);
            }
        }
    }
}

#[async_trait]
impl Engine for Replicas {
    fn chain(&self) -> ChainId {
        self.chain
    }

    async fn read(&self, request: &[u8], height: u64, check: CheckReply<'_>) -> Result<()> {
        loop {
            let (request, epoch) = self.read_request(request, height);
            let mut stale: Vec<Reading> = Vec::new();
            let judge = |reply| {
                let reading: Reading = decode(&reply)?;
                if !self.verify(&reading, epoch)? {
                    return Ok(false);
                }
                let age = age_ms(reading.header.header.time_ms);
                if age > STALE_AFTER.as_millis() as i128 {
                    stale.push(reading);
                    return Err(Fault::Behind(format!("its newest block is {} s old", age / 1000)));
                }
                show(&reading, check).map(|()| true)
            };
            match self.http.send_checked(&request, judge).await {
                Ok(true) => return Ok(()),
                Ok(false) => {}
                Err(error) => {
                    stale.sort_by_key(|reading| reading.header.header.height);
                    let answered = stale.iter().rev().any(|reading| show(reading, check).is_ok());
                    return if answered { Ok(()) } else { Err(unavailable(error)) };
                }
            }
        }
    }

    async fn broadcast(&self, signed: &[u8], everywhere: bool) -> Result<()> {
        let request = post(api::SUBMIT, &vec![Bytes::copy_from_slice(signed)]);
        if !everywhere && self.submit(request.clone(), 1).await? == [Admission::Accepted] {
            return Ok(());
        }
        // One replica's refusal may be a lie, so it stands only if no other takes the transaction.
        let answers =
            join_all(self.http.nodes().map(|node| self.submit(request.clone().only(node), 1))).await;
        let mut failure = None;
        for answer in answers {
            match answer.as_deref() {
                Ok([Admission::Rejected(why)]) => failure = Some(ChainError::Refused(why.to_string())),
                Ok(_) => return Ok(()),
                Err(error) => failure = failure.or(Some(error.clone())),
            }
        }
        failure.map_or(Ok(()), Err)
    }

    async fn diagnose(&self) -> Vec<Check> {
        let probes = join_all(self.http.nodes().map(|node| self.probe(node))).await;
        let check = |(probe, node): (Result<CertifiedHeader>, ducat_http::NodeHealth)| {
            let (ok, detail) = match probe {
                Err(error) => (false, error.to_string()),
                Ok(CertifiedHeader { header, .. }) => {
                    let age = age_ms(header.time_ms);
                    let fresh = age.unsigned_abs() <= STALE_AFTER.as_millis();
                    let doubt = if fresh { "" } else { "; it is stuck, or a clock is wrong" };
                    (fresh, format!("block {} is certified, and {} s old{doubt}", header.height, age / 1000))
                }
            };
            Check { name: format!("replica {}", node.url), ok, detail }
        };
        probes.into_iter().zip(self.http.health()).map(check).collect()
    }
}
