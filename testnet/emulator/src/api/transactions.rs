//! Sending transactions, and following them.

use data_encoding::BASE64;
use ducat_algorand::msgpack::DecodeError;
use ducat_algorand::msgpack::Value;
use ducat_algorand::txn::{StateDelta, decode_group};
use ducat_algorand::{Address, AppliedTransaction, TxId, Wire};

use super::doc::{doc, embed, list};
use super::request::{Query, Refusal, Reply, json};
use crate::chain::Chain;
use crate::ledger::{Rejection, RejectionKind};

pub(super) const NOT_FOUND: &str =
    "could not find the transaction in the transaction pool or in the last 1000 confirmed rounds";

pub(super) fn submit(chain: &mut Chain, body: &[u8]) -> Reply {
    if body.is_empty() {
        return Err(Refusal::bad("empty txgroup"));
    }
    let group = decode_group(body).map_err(|error| match error {
        // The node reads an empty transaction, and refuses it at its first check.
        DecodeError::MissingField("txn") => Refusal::bad("unknown tx type"),
        _ => Refusal::bad(format!("msgpack decode error: {error}")),
    })?;
    chain.submit(&group)?.map_err(refusal)?;
    json(doc! { "txId": group[0].id() })
}

fn refusal(Rejection { kind, message, path, site }: Rejection) -> Refusal {
    let stage = if kind == RejectionKind::Refused { "TransactionPool.Remember: " } else { "" };
    let index = path.first().map(|index| *index as u64);
    let data = site.map(|site| doc! { "app-index": site.app, "group-index": index, "pc": site.pc as u64 });
    Refusal { data, ..Refusal::bad(format!("{stage}{message}")) }
}

pub(super) fn pending(chain: &Chain, id: TxId, query: &Query) -> Reply {
    let (txn, round) = chain.find(&id).ok_or_else(|| Refusal::missing(NOT_FOUND))?;
    query.reply(match round {
        Some(_) => result(txn, round),
        None => doc! { "pool-error": "", "txn": embed(&txn.signed) },
    })
}

pub(super) fn pool(chain: &Chain, of: Option<Address>, query: &Query) -> Reply {
    let most = query.number("max")?.filter(|most| *most > 0).unwrap_or(u64::MAX);
    let concerned = chain.pool().iter().map(|each| &each.signed).filter(|signed| {
        let txn = &signed.txn;
        let parties = [
            txn.sender,
            txn.receiver,
            txn.close_to,
            txn.asset_sender,
            txn.asset_receiver,
            txn.asset_close_to,
        ];
        of.is_none_or(|address| parties.contains(&address))
    });
    let top = concerned.take(most.try_into().unwrap_or(usize::MAX)).map(embed);
    query.reply(doc! { "top-transactions": list(top), "total-transactions": chain.pool().len() as u64 })
}

/// A transaction with its effects, as confirmations and simulations show it.
pub(super) fn result(applied: &AppliedTransaction, round: Option<u64>) -> Value {
    let (txn, effects) = (&applied.signed.txn, &applied.apply);
    let delta = &effects.delta;
    let accounts = || [&txn.sender].into_iter().chain(&txn.accounts).chain(&delta.shared_accounts);
    let locals = delta.local.iter().map(|(position, changes)| {
        doc! { "address": accounts().nth(*position as usize).copied(), "delta": state_delta(changes) }
    });
    // A node's confirmation overlooks an asset that was created with no parameters at all.
    let overlooked = round.is_some() && txn.asset_params.is_zero();
    doc! {
        "pool-error": "",
        "txn": embed(&applied.signed),
        "confirmed-round": round,
        "asset-index"? (!overlooked).then_some(effects.created_asset),
        "application-index"? effects.created_app,
        "closing-amount"? effects.closing_amount,
        "asset-closing-amount"? effects.asset_closing_amount,
        "global-state-delta"? state_delta(&delta.global),
        "local-state-delta"? list(locals),
        "logs"? list(delta.logs.iter().map(|line| &line[..])),
        "inner-txns"? list(delta.inner.iter().map(|inner| result(inner, None))),
    }
}

/// Keys and values are base64 text even in msgpack.
fn state_delta(changes: &StateDelta) -> Value {
    list(changes.iter().map(|(key, change)| {
        let value =
            doc! { "action": change.action, "bytes"? BASE64.encode(&change.bytes), "uint"? change.uint };
        doc! { "key": BASE64.encode(key), "value": value }
    }))
}
