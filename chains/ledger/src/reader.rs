//! Reads that are checked against a verified root.

use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use ducat_adapter::{ChainError, Result};
use ducat_contracts::{Certificate, ChainId, Hash, Signer, SignerSet};
use ducat_http::Fault;
use ducat_ledger::{At, BlockLog, Query, Response, StateProof, TxId};

use crate::{
    Engine,
    wire::{self, Answer, Request},
};

/// All logs from some height to `next - 1`, read from the state `at`.
pub(crate) struct Run {
    pub logs: Vec<BlockLog>,
    pub next: u64,
    pub at: At,
}

pub(crate) enum Fate {
    Executed(BlockLog),
    NotExecuted { pending: bool },
}

/// A verified state.
struct State<'a> {
    root: &'a Hash,
    at: At,
}

type Judged<T> = std::result::Result<T, Fault>;

fn invalid(problem: impl ToString) -> Fault {
    Fault::Invalid(problem.to_string())
}

fn off_topic() -> Fault {
    invalid("it answers another question")
}

impl State<'_> {
    fn answer(&self, proof: &StateProof, query: &Query) -> Judged<Response> {
        proof.answer(self.root, self.at, query).map_err(invalid)
    }

    fn run(&self, from: u64, seal: &StateProof, logs: Vec<Bytes>) -> Judged<Run> {
        let logs = logs.iter().map(|log| ducat_codec::decode(log).map_err(invalid));
        let logs = logs.collect::<Judged<Vec<BlockLog>>>()?;
        let Response::Seal(seal) = self.answer(seal, &Query::Seal { from })? else { return Err(off_topic()) };
        BlockLog::verify_run(from, &logs, &seal).map_err(invalid)?;
        let last = if logs.is_empty() { self.at.height } else { seal.height };
        Ok(Run { logs, next: from.max(last + 1), at: self.at })
    }

    fn check_signers(&self, certificate: &Certificate, signers: &StateProof) -> Judged<()> {
        let query = Query::Validators { epoch: certificate.checkpoint.epoch };
        let Response::Validators(Some(validators)) = self.answer(signers, &query)? else {
            return Err(invalid("the certificate is of an epoch that the chain has not reached"));
        };
        let members =
            validators.iter().map(|member| Signer { key: member.checkpoint_key, weight: member.weight });
        let set = SignerSet::try_from(members.collect::<Vec<_>>()).map_err(invalid)?;
        certificate.verify(&set.commitment()).map_err(invalid)
    }
}

pub(crate) struct Reader<E> {
    pub engine: E,
    /// The highest state read so far. No later read goes below it, so a caller sees its own writes.
    height: AtomicU64,
}

impl<E: Engine> Reader<E> {
    pub fn new(engine: E) -> Self {
        Self { engine, height: AtomicU64::new(0) }
    }

    pub fn height(&self) -> u64 {
        self.height.load(Ordering::Relaxed)
    }

    async fn read<T: Send>(
        &self,
        request: &Request,
        wait_for: u64,
        judge: impl Fn(State<'_>, Answer) -> Judged<T> + Sync,
    ) -> Result<T> {
        let (floor, mut value, mut pruned, mut forged) = (self.height(), None, None, false);
        let mut check = |root: &Hash, at: At, reply: &[u8]| {
            if at.height < floor {
                return Err(Fault::Behind(format!("it has block {}, and the chain has {floor}", at.height)));
            }
            let judged = match wire::decode(reply).map_err(invalid)? {
                Answer::Failed(problem) => Err(Fault::Down(problem)),
                Answer::Pruned { first, last } => {
                    pruned = Some(ChainError::Pruned { first, last });
                    Err(Fault::Lacks(format!("the receipts of heights {first} to {last}")))
                }
                answer => judge(State { root, at }, answer).inspect_err(|_| forged = true),
            };
            value = Some(judged?);
            self.height.fetch_max(at.height, Ordering::Relaxed);
            Ok(())
        };
        let outcome = self.engine.read(&wire::encode(request), wait_for.max(floor), &mut check).await;
        match (outcome, value) {
            (Ok(()), Some(value)) => Ok(value),
            (Ok(()), None) => Err(ChainError::Unavailable("no node answered".into())),
            (Err(ChainError::Unavailable(why)), _) if forged => Err(ChainError::Unverified(why)),
            (Err(error), _) => Err(pruned.unwrap_or(error)),
        }
    }

    /// Asks `query`, and has `pick` take the response apart.
    pub async fn query<T: Send>(&self, query: Query, pick: fn(Response) -> Option<T>) -> Result<T> {
        let judge = |state: State<'_>, answer| {
            let response = match (answer, &query) {
                (Answer::Simulated(response), Query::Simulate { .. }) => response,
                (Answer::Proof(proof), _) => state.answer(&proof, &query)?,
                _ => return Err(off_topic()),
            };
            pick(response).ok_or_else(off_topic)
        };
        self.read(&Request::Query(Box::new(query.clone())), 0, judge).await
    }

    pub async fn logs(&self, from: u64) -> Result<Run> {
        let judge = |state: State<'_>, answer| match answer {
            Answer::Logs { seal, logs, .. } => state.run(from, &seal, logs),
            _ => Err(off_topic()),
        };
        self.read(&Request::Logs { from }, from, judge).await
    }

    /// What became of a transaction. With `wait_for`, nodes get some seconds to reach that height and execute it.
    pub async fn fate(&self, tx: TxId, wait_for: Option<u64>) -> Result<Fate> {
        let judge = |state: State<'_>, answer| match answer {
            Answer::NotExecuted { pending } => Ok(Fate::NotExecuted { pending }),
            Answer::Logs { from, seal, logs } => {
                let first = state.run(from, &seal, logs)?.logs.into_iter().next();
                let log = first.filter(|log| log.receipts.iter().any(|receipt| receipt.tx == tx));
                log.map(Fate::Executed).ok_or_else(|| invalid("the block lacks the transaction"))
            }
            _ => Err(off_topic()),
        };
        self.read(&Request::Transaction { tx, wait: wait_for.is_some() }, wait_for.unwrap_or(0), judge).await
    }

    pub async fn certificate(
        &self,
        destination: ChainId,
        seq: u64,
        wait_for: u64,
    ) -> Result<Option<Certificate>> {
        let judge = |state: State<'_>, answer| {
            let Answer::Certificate { kept, gathered } = answer else { return Err(off_topic()) };
            if let Response::Certificate(Some(kept)) =
                state.answer(&kept, &Query::Certificate { destination, seq })?
            {
                return Ok(Some(*kept));
            }
            let Some((certificate, signers)) = gathered.map(|boxed| *boxed) else { return Ok(None) };
            let checkpoint = &certificate.checkpoint;
            if (checkpoint.source, checkpoint.destination) != (self.engine.chain(), destination)
                || checkpoint.count <= seq
            {
                return Err(invalid("the certificate does not cover the message"));
            }
            state.check_signers(&certificate, &signers).map(|()| Some(certificate))
        };
        self.read(&Request::Certificate { destination, seq }, wait_for, judge).await
    }
}
