//! A contract's state, as governors need to see it.

use ducat_api::Units;
use ducat_contracts::{Member, Mode, RouteId, Snapshot};
use serde_json::{Value, json};

use super::describe::{self, Writer, plain};
use super::draft::state_name;
use super::site::Site;
use crate::commands::options::{ConfigFile, Seconds, now, quorum};
use crate::shell::{Outcome, Output};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigFile,
    /// Show only this chain
    #[arg(long)]
    chain: Option<String>,
}

pub async fn run(args: Args, output: Output) -> Outcome {
    let config = args.config.load_with_chains()?;
    let names = args
        .chain
        .map_or_else(|| config.chains.iter().map(|it| it.name.clone()).collect(), |name| vec![name]);
    let (mut values, mut texts) = (Vec::new(), Vec::new());
    for name in names {
        let site = Site::named(config.clone(), &name).await?;
        values.push(value(&site.own.name, &site.snapshot));
        texts.push(text(&site));
    }
    output.print(&json!({ "chains": values }), texts.join("\n"))
}

fn text(site: &Site) -> String {
    let (snapshot, writer) = (&site.snapshot, Writer::new(&site.labels));
    let now = snapshot.time.max(now());
    let section = |title: String, lines: Vec<String>| {
        lines.iter().fold(format!("  {title}\n"), |text, line| format!("{text}    {line}\n"))
    };
    let mut text =
        format!("{}, whose next proposal is number {}\n", writer.id(&snapshot.id.0), snapshot.nonce);
    text += &section("governors".into(), writer.governors(&snapshot.governors));
    text += &section(
        describe::committees(&snapshot.committees()),
        writer.members("relayer", &snapshot.roster.members),
    );
    for lane in &snapshot.lanes {
        let (inbound, sent) = (&lane.inbound, lane.outbound.count);
        let left = Seconds(inbound.expires.saturating_sub(now));
        let counts = format!(
            "{sent} sent, {} consumed, {} waiting; trusted for {left} more",
            inbound.cursor, inbound.waiting
        );
        let lines = [
            vec![counts],
            describe::lane_terms(&lane.terms),
            describe::trust(&inbound.committees, &inbound.trust),
        ];
        text += &section(
            format!("lane with {}: {}", writer.id(&lane.peer.0), state_name(lane.state)),
            lines.concat(),
        );
        for route in snapshot.routes.iter().filter(|route| route.peer == lane.peer) {
            let symbol = snapshot.asset(route.asset).map_or("", |asset| &asset.symbol);
            let verb = if route.mode == Mode::Lock { "locks" } else { "mints" };
            let [outstanding, owed, available] =
                [route.outstanding, route.owed, route.available].map(|units| writer.amount(route.id, units));
            let mut lines = writer.route_terms(route.id, &route.terms);
            lines.push(format!("{outstanding} outstanding, {owed} owed"));
            lines
                .extend((route.terms.limit != u64::MAX).then(|| format!("the limit allows {available} now")));
            text += &section(
                format!("route {}: {verb} {} (asset {})", route.id, plain(symbol), route.asset),
                lines,
            );
        }
    }
    for scheduled in &snapshot.scheduled {
        let when = match scheduled.due.saturating_sub(now) {
            0 => "now".into(),
            left => format!("in {}", Seconds(left)),
        };
        text += &format!("  scheduled action {}, due {when}\n", hex::encode(scheduled.action));
    }
    text
}

fn members(members: &[Member]) -> Vec<Value> {
    members.iter().map(|member| json!({ "key": member.key, "weight": Units(member.weight) })).collect()
}

fn value(name: &str, snapshot: &Snapshot) -> Value {
    let lanes = snapshot.lanes.iter().map(|lane| {
        json!({
            "peer": lane.name, "contract": lane.peer, "state": lane.state,
            "trust_period": lane.terms.trust_period, "slots": lane.terms.slots, "expires": lane.inbound.expires,
            "sent": lane.outbound.count, "consumed": lane.inbound.cursor, "waiting": lane.inbound.waiting,
            "postage": Some(lane.terms.postage).filter(|route| *route != RouteId::NONE).map(|route| route.to_string()),
            "peer_epoch": lane.inbound.committees.epoch,
        })
    });
    let routes = snapshot.routes.iter().map(|route| {
        let (asset, terms) = (snapshot.asset(route.asset), &route.terms);
        let limited = |units| (terms.limit != u64::MAX).then_some(Units(units));
        json!({
            "id": route.id.to_string(), "peer": snapshot.lane(&route.peer).map(|lane| &lane.name), "mode": route.mode,
            "asset": Units(route.asset), "symbol": asset.map(|it| &it.symbol), "decimals": asset.map(|it| it.decimals),
            "limit": limited(terms.limit), "available": limited(route.available), "window": terms.window,
            "minimum": Units(terms.minimum), "fee": Units(terms.fee), "assurance": terms.assurance,
            "byte_fee": Units(terms.byte_fee), "dust": Units(terms.dust),
            "outstanding": Units(route.outstanding), "owed": Units(route.owed),
        })
    });
    let scheduled =
        snapshot.scheduled.iter().map(|it| json!({ "action": hex::encode(it.action), "due": it.due }));
    let governors = &snapshot.governors;
    json!({
        "id": name, "contract": snapshot.id, "nonce": snapshot.nonce,
        "governors": members(&governors.members), "quorum": Units(quorum(&governors.members)),
        "pause_weight": Units(governors.pause_weight), "delay": governors.delay,
        "guardian": Some(governors.guardian).filter(|key| key.0 != [0; 32]),
        "epoch": snapshot.roster.epoch, "relayers": members(&snapshot.roster.members),
        "lanes": Vec::from_iter(lanes), "routes": Vec::from_iter(routes), "scheduled": Vec::from_iter(scheduled),
    })
}
