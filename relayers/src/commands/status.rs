use ducat_api::{GetStatus, GetTransfer, Status, Transfer, amount};

use super::Rpc;
use crate::shell::{Outcome, Output, table};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    rpc: Rpc,
    /// A transfer to show, in place of the lanes
    id: Option<String>,
}

pub async fn run(args: Args, output: Output) -> Outcome {
    let client = args.rpc.client()?;
    if let Some(id) = args.id {
        let transfer = client.call(&GetTransfer { id }).await?;
        return output.print(&transfer, describe(&transfer));
    }
    let status = client.call(&GetStatus {}).await?;
    output.print(&status, overview(&status))
}

fn known(value: Option<impl ToString>) -> String {
    value.map_or_else(|| "-".into(), |value| value.to_string())
}

pub fn overview(status: &Status) -> String {
    let chains = status
        .chains
        .iter()
        .map(|chain| [chain.id.clone(), chain.height.to_string(), chain.tip.to_string(), known(chain.epoch)]);
    let lanes = status.lanes.iter().map(|lane| {
        let [committed, relayed, delivered] = [lane.committed, lane.relayed, lane.delivered].map(known);
        [
            format!("{} -> {}", lane.from, lane.to),
            lane.state.clone(),
            committed,
            relayed,
            delivered,
            known(lane.waiting),
        ]
    });
    let relayers = status.relayers.iter().map(|relayer| {
        let link = if relayer.connected { "connected" } else { "not connected" };
        [format!("{:.8}", relayer.key), relayer.chain.clone(), relayer.weight.to_string(), link.into()]
    });
    let mut parts = vec![
        table(["chain", "read to", "tip", "epoch"], chains),
        table(["lane", "state", "committed", "relayed", "delivered", "waiting"], lanes),
    ];
    // An observer lists none.
    if !status.relayers.is_empty() {
        parts.push(table(["relayer", "chain", "weight", "to this node"], relayers));
    }
    parts.push(status.warnings.iter().map(|warning| format!("warning: {warning}\n")).collect());
    parts.join("\n")
}

/// A transfer and its stages, for people.
pub fn describe(transfer: &Transfer) -> String {
    let units = |units: ducat_api::Units| {
        format!(
            "{} {}",
            amount::format(units.0, transfer.decimals),
            transfer.asset.as_deref().unwrap_or_default()
        )
    };
    let facts = [
        ("status", Some(transfer.status.to_string())),
        ("reason", transfer.reason.clone()),
        ("amount", (transfer.amount.0 > 0).then(|| units(transfer.amount))),
        ("fee", (transfer.fee.0 > 0).then(|| units(transfer.fee))),
        ("unpaid", transfer.remaining.map(units)),
        ("from", Some(format!("{} on {}", transfer.sender, transfer.from))),
        ("to", Some(format!("{} on {}", transfer.recipient, transfer.to))),
        ("memo", transfer.memo.as_ref().map(|memo| format!("{memo:?}"))),
    ];
    let facts = facts.into_iter().filter_map(|(name, value)| Some([name.into(), value?]));
    let first = transfer.stages.first().map_or(0, |stage| stage.time);
    let stages = transfer.stages.iter().map(|stage| {
        let after = format!("{} s", amount::format(stage.time.saturating_sub(first), 3));
        [stage.status.to_string(), after, known(stage.chain.as_ref()), known(stage.height)]
    });
    [table(["transfer", &transfer.id], facts), table(["stage", "after", "chain", "height"], stages)]
        .join("\n")
}
