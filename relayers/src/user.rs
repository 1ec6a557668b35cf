//! A user's side of the API: the node prepares, and the key signs here, only what was asked for.

use data_encoding::BASE64;
use ducat_adapter::{SigningKey, Wallet};
use ducat_api::{
    Client, GetInfo, GetTransaction, PrepareCall, PrepareTransfer, SubmitCall, SubmitTransfer, Unsigned,
    UserCall,
};
use ducat_contracts::{Account, Call, ChainId, Deposit, RouteId};

use crate::pins::Pins;
use crate::shell::{Failure, Outcome};

/// A chain as a node describes it.
pub(crate) struct Remote {
    pub name: String,
    pub id: ChainId,
    pub wallet: &'static dyn Wallet,
}

impl Remote {
    /// Asks the node about the chain called `name`.
    pub async fn find(client: &Client, name: &str) -> Outcome<Self> {
        let chains = client.call(&GetInfo {}).await?.chains;
        let Some(chain) = chains.iter().find(|chain| chain.id.eq_ignore_ascii_case(name.trim())) else {
            let names: Vec<_> = chains.iter().map(|chain| chain.id.as_str()).collect();
            return Err(Failure::usage(format!(
                "no chain is called {name:?}; there are: {}",
                names.join(", ")
            )));
        };
        let mut id = ChainId::default();
        hex::decode_to_slice(&chain.contract, &mut id.0).map_err(|_| mismatch())?;
        Ok(Self { name: chain.id.clone(), id, wallet: ducat_chains::wallet(&chain.kind)? })
    }

    pub fn address(&self, key: &SigningKey) -> String {
        self.wallet.format(&key.into())
    }

    /// Signs what the node prepared, if `is_wanted` agrees with the call in it.
    fn sign(
        &self,
        key: &SigningKey,
        prepared: &Unsigned,
        is_wanted: impl FnOnce(&Call) -> bool,
    ) -> Outcome<String> {
        let call = call_in(prepared).filter(|call| is_wanted(call)).ok_or_else(mismatch)?;
        let signed = self.wallet.sign(key, &self.id, &call, &prepared.unsigned).map_err(Failure::failed)?;
        Ok(BASE64.encode(&signed))
    }

    /// Makes a call other than a deposit, and waits for its block. Returns the transaction's id.
    pub async fn call(&self, client: &Client, key: &SigningKey, call: UserCall) -> Outcome<String> {
        let (chain, me) = (self.name.clone(), Account::from(key));
        let prepared =
            client.call(&PrepareCall { chain: chain.clone(), sender: self.address(key), call }).await?;
        let takes_nothing = |call: &Call| match call {
            Call::Withdraw { account, .. } => *account == me,
            other => matches!(other, Call::Settle { .. } | Call::Take { .. } | Call::OptIn { .. }),
        };
        let signed = self.sign(key, &prepared, takes_nothing)?;
        let tx = client.call(&SubmitCall { chain: chain.clone(), signed }).await?.tx;
        for _ in 0..1200 {
            let found = client.call(&GetTransaction { chain: chain.clone(), tx: tx.clone() }).await?;
            match (found.height, found.reason) {
                (Some(_), _) => return Ok(tx),
                (_, Some(reason)) => return Err(Failure::Failed(reason)),
                _ => tokio::time::sleep(std::time::Duration::from_millis(100)).await,
            }
        }
        Err(Failure::failed(format!("transaction {tx} is in no block after two minutes")))
    }
}

fn call_in(prepared: &Unsigned) -> Option<Call> {
    ducat_lane::decode(&hex::decode(&prepared.call).ok()?).ok()
}

fn mismatch() -> Failure {
    Failure::failed("the node prepared something other than what was asked; nothing was signed")
}

/// Deposits what `request` describes, from `key`'s account. Returns the transfer's id.
///
/// It takes the node's word for which contracts and which route the names in `request` mean.
pub async fn transfer(
    client: &Client,
    key: &SigningKey,
    request: PrepareTransfer,
    max_fee: u64,
) -> Outcome<String> {
    transfer_pinned(client, key, request, max_fee, &mut Pins::default()).await
}

/// Like [`transfer`], but only if the names mean what they did before.
pub(crate) async fn transfer_pinned(
    client: &Client,
    key: &SigningKey,
    mut request: PrepareTransfer,
    max_fee: u64,
    pins: &mut Pins,
) -> Outcome<String> {
    let (source, destination) =
        (Remote::find(client, &request.from).await?, Remote::find(client, &request.to).await?);
    for chain in [&source, &destination] {
        pins.check(&["contract of", &chain.name], chain.id)?;
    }
    let recipient = destination.wallet.parse(&request.recipient);
    let recipient = recipient
        .map_err(|error| Failure::usage(format!("not an address on {}: {error}", destination.name)))?;
    request.sender = source.address(key);
    let prepared = client.call(&request).await?;
    if prepared.fee.0 > max_fee {
        return Err(Failure::failed(format!(
            "the fee is {} base units of {}, over the --max-fee of {max_fee}",
            prepared.fee,
            prepared.fee_asset.as_deref().unwrap_or("the asset")
        )));
    }
    let memo = match &request.memo_hex {
        Some(memo) => hex::decode(memo).map_err(Failure::usage)?,
        None => request.memo.clone().unwrap_or_default().into_bytes(),
    };
    let route = match (&request.asset, call_in(&prepared)) {
        (Some(asset), Some(Call::Deposit(Deposit { route, .. }))) => {
            pins.check(&["route of", asset, "from", &source.name, "to", &destination.name], route)?;
            route
        }
        (None, Some(Call::Deposit(Deposit { route, .. }))) if route != RouteId::NONE => {
            pins.check(&["postage route from", &source.name, "to", &destination.name], route)?;
            route
        }
        _ => RouteId::NONE,
    };
    let wanted = Call::Deposit(Deposit {
        destination: destination.id,
        route,
        amount: request.amount.0,
        fee: prepared.fee.0,
        recipient,
        deadline: request.deadline.unwrap_or(0),
        pull: request.pull,
        memo,
    });
    let signed = source.sign(key, &prepared, |call| *call == wanted)?;
    pins.save()?;
    Ok(client.call(&SubmitTransfer { chain: source.name, signed }).await?.id)
}
