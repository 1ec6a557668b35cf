//! [`Chain`] over any [`Engine`].

use std::time::Duration;

use async_trait::async_trait;
use ducat_adapter::{
    Chain, ChainError, Check, Origin, Prepared, Receipt, Result, Scan, SigningKey, TxStatus,
};
use ducat_contracts::{Account, Anchor, AssetId, Call, ChainId, Proof, RouteId, Snapshot, Waiting};
use ducat_ledger::{BlockLog, Query, Response, Transaction, TxId, Verified};
use tokio::time::Instant;

use crate::{
    Engine,
    reader::{Fate, Reader},
    wallet,
};

/// How long a certificate is waited for, and how long a transaction's block.
const CERTIFICATE_WAIT: Duration = Duration::from_secs(10);
const BLOCK_WAIT: Duration = Duration::from_secs(60);
/// A transaction that is not executed after this long is sent to every node.
const RESEND_AFTER: Duration = Duration::from_secs(2);
/// Keeps a loop from spinning on a node that does not hold requests.
const PAUSE: Duration = Duration::from_millis(20);

/// Asks the query of this name, and unwraps the response of the same name.
macro_rules! ask {
    ($chain:expr, $name:ident $($fields:tt)?) => {
        $chain.reader.query(Query::$name $($fields)?, |response| match response {
            Response::$name(value) => Some(value),
            _ => None,
        })
    };
}

/// A client of a ledger's bridge contract.
pub struct LedgerChain<E> {
    reader: Reader<E>,
}

impl<E: Engine> LedgerChain<E> {
    pub fn new(engine: E) -> Self {
        Self { reader: Reader::new(engine) }
    }

    pub fn engine(&self) -> &E {
        &self.reader.engine
    }

    /// What to put in [`Transaction::nonce`], for a caller that builds transactions itself.
    pub async fn nonce(&self) -> Result<u64> {
        ask!(self, Nonce).await
    }

    /// The transaction for a call that passes simulation.
    async fn build(&self, sender: Account, call: &Call) -> Result<Transaction> {
        let mut salt = [0; 8];
        getrandom::fill(&mut salt).map_err(|error| ChainError::Unavailable(error.to_string()))?;
        let (nonce, salt) = (self.nonce().await?, u64::from_le_bytes(salt));
        let transaction = Transaction { chain: self.id(), sender, nonce, salt, call: call.clone() };
        check_size(&transaction)?;
        let simulated = ask!(self, Simulate { sender, call: call.clone() }).await?;
        simulated.map(|_| transaction).map_err(|refusal| ChainError::Refused(refusal.0))
    }
}

fn check_size(transaction: &Transaction) -> Result<()> {
    let (size, most) = (transaction.encode().len() + 64, Transaction::MAX_LEN);
    match &transaction.call {
        _ if size <= most => Ok(()),
        Call::Deliver(delivery) if delivery.messages.len() > 1 => {
            Err(ChainError::TooLarge { fits: (delivery.messages.len() * most / size * 9 / 10).max(1) })
        }
        _ => Err(ChainError::Invalid(format!("a transaction has at most {most} bytes, not {size}"))),
    }
}

/// The receipts of a block that have events.
fn receipts(log: BlockLog) -> impl Iterator<Item = Receipt> {
    let BlockLog { height, time, receipts, closing, .. } = log;
    let calls =
        receipts.into_iter().filter_map(|receipt| Some((receipt.tx.to_string(), receipt.result.ok()?)));
    let eventful = calls.chain([(String::new(), closing)]).filter(|(_, events)| !events.is_empty());
    eventful.map(move |(tx, events)| Receipt { origin: Origin { height, tx }, time, events })
}

/// The receipt of a transaction that is in `log`, or why it was refused.
fn receipt_of(tx: TxId, log: BlockLog) -> std::result::Result<Receipt, String> {
    let receipt =
        log.receipts.into_iter().find(|receipt| receipt.tx == tx).ok_or("it is not in its block")?;
    let events = receipt.result.map_err(|refusal| refusal.0)?;
    Ok(Receipt { origin: Origin { height: log.height, tx: tx.to_string() }, time: log.time, events })
}

#[async_trait]
impl<E: Engine> Chain for LedgerChain<E> {
    fn id(&self) -> ChainId {
        self.engine().chain()
    }

    fn first_height(&self) -> u64 {
        1
    }

    async fn scan(&self, from: u64) -> Result<Scan> {
        let run = self.reader.logs(from).await?;
        let time = run.logs.last().map_or(if run.next > from { run.at.time } else { 0 }, |log| log.time);
        let receipts = run.logs.into_iter().flat_map(receipts).collect();
        Ok(Scan { receipts, next: run.next, tip: run.at.height, time })
    }

    async fn snapshot(&self) -> Result<Snapshot> {
        Ok(*ask!(self, Snapshot).await?)
    }

    async fn waiting(&self, source: &ChainId, from: u64, limit: usize) -> Result<Vec<Waiting>> {
        ask!(self, Waiting { source: *source, from, limit }).await
    }

    async fn credit(&self, route: RouteId, account: &Account) -> Result<Option<u64>> {
        ask!(self, Credit { route, account: *account }).await
    }

    async fn balance(&self, account: &Account, asset: AssetId) -> Result<u64> {
        ask!(self, Balance { account: *account, asset }).await
    }

    async fn prove(&self, destination: &ChainId, seq: u64, origin: &Origin) -> Result<(Proof, Anchor)> {
        let (started, mut height) = (Instant::now(), origin.height);
        while started.elapsed() < CERTIFICATE_WAIT {
            if let Some(certificate) = self.reader.certificate(*destination, seq, height).await? {
                let anchor = certificate.checkpoint.anchor();
                return Ok((Proof::Checkpoint(Box::new(certificate)), anchor));
            }
            height = self.reader.height() + 1;
            tokio::time::sleep(PAUSE).await;
        }
        Err(ChainError::Unavailable(format!("the validators have not certified message {seq} yet")))
    }

    async fn prepare(&self, sender: &Account, call: &Call) -> Result<Prepared> {
        let transaction = self.build(*sender, call).await?;
        Ok(Prepared {
            tx: transaction.id().to_string(),
            unsigned: wallet::unsigned(&transaction),
            network_fee: 0,
        })
    }

    async fn submit(&self, signed: &[u8]) -> Result<String> {
        let verified =
            Verified::check(&self.id(), signed).map_err(|why| ChainError::Invalid(why.to_string()))?;
        self.engine().broadcast(signed, false).await?;
        Ok(verified.id().to_string())
    }

    async fn status(&self, tx: &str) -> Result<TxStatus> {
        let malformed =
            |_| ChainError::Invalid("a transaction's id on this chain has 64 hexadecimal digits".into());
        let tx = tx.parse().map_err(malformed)?;
        Ok(match self.reader.fate(tx, None).await? {
            Fate::NotExecuted { pending: true } => TxStatus::Pending,
            Fate::NotExecuted { pending: false } => TxStatus::Unknown,
            Fate::Executed(log) => match receipt_of(tx, log) {
                Ok(receipt) => TxStatus::Committed { height: receipt.origin.height },
                Err(reason) => TxStatus::Failed { reason },
            },
        })
    }

    async fn execute(&self, key: &SigningKey, call: &Call) -> Result<Receipt> {
        let transaction = self.build(key.into(), call).await?;
        let (tx, signed, started) = (transaction.id(), transaction.sign(key), Instant::now());
        let (mut sent, mut height) = (started, self.reader.height() + 1);
        // From here on a node may have the transaction, so an outage is waited out rather than reported.
        let mut trouble = match self.engine().broadcast(&signed, false).await {
            Err(refused @ ChainError::Refused(_)) => return Err(refused),
            outcome => outcome.err(),
        };
        while started.elapsed() < BLOCK_WAIT {
            match self.reader.fate(tx, Some(height)).await {
                Ok(Fate::Executed(log)) => return receipt_of(tx, log).map_err(ChainError::Refused),
                Ok(Fate::NotExecuted { .. }) => height = self.reader.height() + 1,
                Err(error) => trouble = Some(error),
            }
            if sent.elapsed() >= RESEND_AFTER {
                trouble = self.engine().broadcast(&signed, true).await.err().or(trouble);
                sent = Instant::now();
            }
            tokio::time::sleep(PAUSE).await;
        }
        let cause = trouble.map(|error| format!(": {error}")).unwrap_or_default();
        Err(ChainError::Unavailable(format!(
            "transaction {tx} is in no block yet, and may still be executed{cause}"
        )))
    }

    async fn diagnose(&self) -> Vec<Check> {
        self.engine().diagnose().await
    }
}
