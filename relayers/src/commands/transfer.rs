use std::path::PathBuf;
use std::time::Duration;

use ducat_api::{
    AssetInfo, Client, GetAssets, GetBalance, GetTransfer, PrepareTransfer, RouteInfo, Transfer,
    TransferStatus, Units, amount,
};
use ducat_node::keys;

use super::{Rpc, options, status};
use crate::pins::Pins;
use crate::shell::{self, Failure, Outcome, Output};
use crate::user::{self, Remote};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    rpc: Rpc,
    /// The sender's key. It signs here, and is never sent
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// The chain that the asset leaves
    #[arg(long, value_name = "CHAIN")]
    from: String,
    /// The chain where it arrives
    #[arg(long, value_name = "CHAIN")]
    to: String,
    /// The asset's symbol on the source. Leave it out to send a memo alone
    #[arg(long, value_name = "SYMBOL", requires = "amount", required_unless_present_any = ["memo", "memo_hex"])]
    asset: Option<String>,
    /// How much arrives, such as 1.5
    #[arg(long, requires = "asset", allow_hyphen_values = true)]
    amount: Option<String>,
    /// An address on the destination
    #[arg(long, value_name = "ADDRESS")]
    recipient: String,
    /// Text for the recipient
    #[arg(long, value_name = "TEXT", conflicts_with = "memo_hex")]
    memo: Option<String>,
    /// Bytes for the recipient
    #[arg(long, value_name = "HEX")]
    memo_hex: Option<String>,
    /// Refund it if it has not arrived after this long
    #[arg(long, value_name = "SECONDS")]
    expires_in: Option<u64>,
    /// Keep it on the destination until the recipient takes it
    #[arg(long)]
    pull: bool,
    /// The highest relayer's fee to accept [default: the amount]. A memo alone pays in the lane's postage asset
    #[arg(long, value_name = "AMOUNT")]
    max_fee: Option<String>,
    /// Remember here which contracts, routes and decimals the node names, and sign nothing if they change
    #[arg(long, env = "DUCAT_PINS", value_name = "FILE")]
    pins: Option<PathBuf>,
    /// Follow it until it has arrived. Fails if it is refunded or must be claimed
    #[arg(long)]
    wait: bool,
    /// How long --wait follows it
    #[arg(long, value_name = "SECONDS", default_value_t = 1800)]
    timeout: u32,
}

pub async fn run(args: Args, output: Output) -> Outcome {
    // What is wrong with the call itself is said before any node is asked.
    for text in args.amount.iter().chain(&args.max_fee) {
        amount::digits(text).map_err(Failure::usage)?;
    }
    let (key, client) = (keys::read(&args.key)?, args.rpc.client()?);
    let mut pins = args.pins.map(Pins::open).transpose()?.unwrap_or_default();
    let (mut units, mut max_fee) = (0, 0);
    if let Some((asset, text)) = args.asset.clone().zip(args.amount.as_ref()) {
        let account = Remote::find(&client, &args.from).await?.address(&key);
        let balance = GetBalance { chain: args.from.clone(), account, asset };
        let decimals = client.call(&balance).await?.decimals;
        pins.check(&["decimals of", &balance.asset, "on", &args.from], decimals)?;
        units = amount::parse(text, decimals).map_err(Failure::usage)?;
        max_fee = amount::parse(args.max_fee.as_ref().unwrap_or(text), decimals).map_err(Failure::usage)?;
    } else if let Some((asset, route)) = postage(&client, &args.from, &args.to).await? {
        pins.check(&["decimals of postage from", &asset.chain, "to", &route.to], asset.decimals)?;
        let bytes = args.memo_hex.as_ref().map(|hex| hex.len() / 2).or(args.memo.as_ref().map(String::len));
        let quote = route.byte_fee.0.saturating_mul(bytes.unwrap_or(0) as u64).saturating_add(route.fee.0);
        max_fee =
            amount::parse(args.max_fee.as_deref().unwrap_or("0"), asset.decimals).map_err(Failure::usage)?;
        if quote > max_fee {
            let (quote, symbol) = (amount::format(quote, asset.decimals), asset.symbol);
            return Err(Failure::failed(format!(
                "the postage is {quote} {symbol}; allow it with --max-fee {quote}"
            )));
        }
    }
    let now = options::now();
    let request = PrepareTransfer {
        from: args.from,
        to: args.to,
        asset: args.asset,
        amount: Units(units),
        sender: String::new(),
        recipient: args.recipient,
        memo: args.memo,
        memo_hex: args.memo_hex,
        deadline: args.expires_in.map(|seconds| now.saturating_add(seconds)),
        pull: args.pull,
    };
    let id = user::transfer_pinned(&client, &key, request, max_fee, &mut pins).await?;
    // From here on the money is on its way, so every error names the transfer.
    let transfer = follow(&client, &id, args.wait.then_some(args.timeout)).await;
    let transfer =
        transfer.map_err(|error| Failure::failed(format!("transfer {id} was sent, but: {error}")))?;
    let arrived = transfer.status == TransferStatus::Delivered
        || (args.pull && transfer.status == TransferStatus::Claimable);
    output.verdict(arrived || !args.wait, &transfer, status::describe(&transfer))
}

/// The asset and the route in which a memo alone pays, if the lane asks postage.
async fn postage(client: &Client, from: &str, to: &str) -> Outcome<Option<(AssetInfo, RouteInfo)>> {
    let is_called = |name: &str, typed: &str| name.eq_ignore_ascii_case(typed.trim());
    let assets = client.call(&GetAssets {}).await?.assets;
    Ok(assets.into_iter().filter(|asset| is_called(&asset.chain, from)).find_map(|asset| {
        let route = asset.routes.iter().find(|route| route.postage && is_called(&route.to, to))?.clone();
        Some((asset, route))
    }))
}

/// The transfer as it stands once it is at rest, or after `seconds`.
async fn follow(client: &Client, id: &str, seconds: Option<u32>) -> Outcome<Transfer> {
    if let Some(seconds) = seconds {
        let spinner = shell::spinner();
        let show = |transfer: &Transfer| {
            spinner.set_message(format!(
                "{}: {}",
                transfer.status,
                transfer.reason.as_deref().unwrap_or_default()
            ));
        };
        let rested = tokio::time::timeout(Duration::from_secs(seconds.into()), client.wait(id, show)).await;
        spinner.finish_and_clear();
        if let Ok(transfer) = rested {
            return Ok(transfer?);
        }
    }
    Ok(client.call(&GetTransfer { id: id.into() }).await?)
}
