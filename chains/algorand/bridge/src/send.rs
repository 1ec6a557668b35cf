//! Building a call's group, sending it, and learning what it did.

use ducat_adapter::{ChainError, Origin, Receipt, Result, SigningKey};
use ducat_algorand::client::{Error, Outcome, Params};
use ducat_algorand::{Algod, Keypair, SignedTransaction, TxType};
use ducat_contracts::{Account, Call, Event};

use crate::errors::from_node;
use crate::plan::Plan;
use crate::{Algorand, abi, fees, logs};

/// The rounds for which a group is valid when we send it at once. A lost one is given up after them.
pub(crate) const SHORT_LIFE: u64 = 200;
/// What a note starts with. The app's id follows, so that a wallet can tell the chain of any call.
pub(crate) const NOTE: &[u8] = b"ducat:b";

/// How much a group allows for the state changing between its simulation and its block.
#[derive(Clone, Copy)]
pub(crate) enum Provision {
    Least,
    /// One more inner transaction, if the call can make one. Time alone can make it a few opcodes dearer.
    Margin,
    /// Fees and references for whatever could happen. Otherwise a recipient who kept opting in and out
    /// could make every attempt fail.
    Ample,
}

/// Whether the app's state keeps the call from being done twice, should a refused attempt commit after all.
fn is_repeatable(call: &Call) -> bool {
    use Call::{Deliver, Evidence, Govern, Retrace, Settle, Take, Withdraw};
    matches!(
        call,
        Deliver(_) | Evidence(_) | Govern(_) | Retrace { .. } | Settle { .. } | Take { .. } | Withdraw { .. }
    )
}

/// Gives every transaction a note of its own, so that two equal calls are two transactions.
pub(crate) fn salt(txns: &mut [SignedTransaction], app: u64) -> Result<()> {
    let mut salt = [0; 8];
    getrandom::fill(&mut salt).map_err(|error| ChainError::Unavailable(error.to_string()))?;
    for (index, signed) in txns.iter_mut().enumerate() {
        signed.txn.note = [NOTE, &app.to_be_bytes(), &salt, &[index as u8]].concat();
    }
    Ok(())
}

/// Signs all that the verifier does not.
pub(crate) fn sign(key: &SigningKey, txns: Vec<SignedTransaction>) -> Vec<SignedTransaction> {
    let key = Keypair::from_seed(key.to_bytes());
    txns.into_iter().map(|signed| if signed.lsig.is_some() { signed } else { key.sign(signed.txn) }).collect()
}

/// Hands a group to a node, unless one has it already.
pub(crate) async fn broadcast(algod: &Algod, group: &[SignedTransaction]) -> Result<()> {
    match algod.send(group).await {
        Err(Error::Rejected(rejection)) if rejection.is_duplicate() => Ok(()),
        sent => sent.map(drop).map_err(from_node),
    }
}

/// Waits for a sent transaction's block.
pub(crate) async fn confirm(algod: &Algod, signed: &SignedTransaction) -> Result<Outcome> {
    algod.confirm(&signed.id(), signed.txn.last_valid).await.map_err(from_node)
}

/// Whether the group ran out of references, logs or inner transactions.
fn is_overfull(reason: &str) -> bool {
    ["invalid Box reference", "logs too large", "too many log calls", "too many inner transactions"]
        .iter()
        .any(|words| reason.contains(words))
}

impl Algorand {
    pub(crate) async fn params(&self) -> Result<Params> {
        let params = self.algod().params().await.map_err(from_node)?;
        if params.genesis_hash != self.settings().genesis {
            return Err(ChainError::Unverified(format!(
                "the node is on another network, {:?}",
                params.genesis_id
            )));
        }
        Ok(params)
    }

    /// The simulated group for a call, ready to sign.
    pub(crate) async fn assemble(
        &self,
        sender: &Account,
        call: &Call,
        life: u64,
        provision: Provision,
    ) -> Result<Vec<SignedTransaction>> {
        let params = self.params().await?;
        let Plan { mut group, surely_fits } = self.plan(sender, call, params.fee_per_byte > 0).await?;
        match (provision, surely_fits) {
            (Provision::Least, _) => {}
            (Provision::Margin, _) => group.spare = 1,
            (Provision::Ample, Some(fits @ 1..)) => return Err(ChainError::TooLarge { fits }),
            (Provision::Ample, _) => group.spare = group.inner,
        }
        // A delivery's notes are its path, and it cannot be made twice anyway.
        if !matches!(call, Call::Deliver(_)) {
            salt(&mut group.txns, self.app())?;
        }
        let principal = match call {
            Call::Pay { asset: 0, amount, .. } => *amount,
            Call::Deposit(_) => group.txns.iter().rev().nth(1).map_or(0, |funds| funds.txn.amount),
            _ => 0,
        };
        let priced = fees::price(self.algod(), &params, group, life, principal).await;
        match (priced, surely_fits) {
            (Err(ChainError::Refused(reason)), Some(fits @ 1..)) if is_overfull(&reason) => {
                Err(ChainError::TooLarge { fits })
            }
            (priced, _) => priced,
        }
    }

    pub(crate) async fn run(&self, key: &SigningKey, call: &Call) -> Result<Receipt> {
        let attempt = async |provision| {
            self.commit(&sign(key, self.assemble(&key.into(), call, SHORT_LIFE, provision).await?)).await
        };
        let mut result = attempt(Provision::Least).await;
        for provision in [Provision::Margin, Provision::Ample] {
            match &result {
                Err(ChainError::Refused(reason))
                    if is_repeatable(call) && (fees::is_underpaid(reason) || is_overfull(reason)) => {}
                _ => break,
            }
            result = attempt(provision).await;
        }
        result
    }

    /// Sends a group, and gathers the events of all its calls under its last transaction.
    pub(crate) async fn commit(&self, group: &[SignedTransaction]) -> Result<Receipt> {
        broadcast(self.algod(), group).await?;
        let silent = [abi::ATTEST, abi::PAD, abi::FUND, abi::OPEN_CREDIT];
        let (mut events, mut origin) = (Vec::new(), Origin { height: 0, tx: String::new() });
        for (index, signed) in group.iter().enumerate() {
            let txn = &signed.txn;
            let logs = txn.kind == TxType::AppCall && !silent.iter().any(|method| method.is_called_by(txn));
            if !logs && index + 1 < group.len() {
                continue;
            }
            let outcome = confirm(self.algod(), signed).await?;
            origin = Origin { height: outcome.confirmed_round, tx: signed.id().to_string() };
            let logged = logs::events(Account(txn.sender.0), &txn.app_args, &outcome.logs);
            events.extend(logged.ok_or_else(|| unreadable(&origin))?);
            if txn.kind == TxType::AssetConfig {
                events.extend(outcome.asset_index.map(|asset| Event::AssetCreated { asset }));
            }
        }
        // One delivery can take several calls, and each names its caller.
        let mut named = None;
        events.retain(|event| match event {
            Event::Carried { source, caller } => {
                named.replace((*source, *caller)) != Some((*source, *caller))
            }
            _ => true,
        });
        Ok(Receipt { time: self.time_of(origin.height).await?, origin, events })
    }
}

pub(crate) fn unreadable(Origin { height, tx }: &Origin) -> ChainError {
    ChainError::Unverified(format!(
        "transaction {tx} of round {height} has a log that this release cannot read; upgrade ducat"
    ))
}
