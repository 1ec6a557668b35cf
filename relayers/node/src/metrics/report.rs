//! The figures of the node, its chains and its peers.

use ducat_net::link::LinkStats;
use ducat_net::lock;

use super::page::Page;
use crate::bridge::Bridge;

/// The whole page.
pub fn render(bridge: &Bridge) -> String {
    bridge.meters.scraped.notify_one();
    let page = &mut Page::default();
    node(page, bridge);
    chains(page, bridge);
    super::lanes::lanes(page, bridge);
    super::lanes::contracts(page, bridge);
    peers(page, bridge);
    links(page, bridge);
    overlay(page, bridge);
    super::transport::sequencers(page, bridge);
    super::transport::rdma(page, bridge);
    std::mem::take(&mut page.text)
}

fn node(page: &mut Page, bridge: &Bridge) {
    let relays = bridge.home.as_ref().map_or("", |home| &home.name);
    page.metric("info", "The node's release, its network, and the chain that it relays for.").sample(
        &[("version", env!("CARGO_PKG_VERSION")), ("network", &bridge.network), ("relays", relays)],
        1,
    );
    page.metric("uptime_seconds", "Time since the node started.")
        .sample(&[], bridge.started.elapsed().as_secs());
    page.metric("problems", "Problems that need the operator.").sample(&[], bridge.problems.borrow().len());
    page.metric("audit_mismatch", "1 if the node's last audit did not balance.");
    if let Some(balanced) = *bridge.audit.borrow() {
        page.sample(&[], u8::from(!balanced));
    }
    page.metric("submissions_total", "Calls that this relayer tried on its chain.");
    for ([call, outcome], count) in lock(&bridge.meters.submissions).iter() {
        page.sample(&[("call", call), ("outcome", outcome)], count);
    }
    page.metric("wallet_balance_base_units", "What the relayer's account holds of the coin that pays fees.");
    if let Some(balance) = *lock(&bridge.meters.balance) {
        page.sample(&[("chain", relays)], balance);
    }
}

fn chains(page: &mut Page, bridge: &Bridge) {
    let views = Vec::from_iter(bridge.chains.iter().map(|chain| (&chain.name, chain.view.borrow().clone())));
    let mut each = |name, help, read: fn(&crate::bridge::View) -> u64| {
        page.metric(name, help);
        views.iter().for_each(|(chain, view)| page.sample(&[("chain", chain)], read(view)));
    };
    each("chain_ready", "1 if the chain is read up to its tip.", |view| view.is_current().into());
    each("chain_read_height", "The last height read.", |view| view.next.saturating_sub(1));
    each("chain_tip_height", "The newest height that the chain's nodes have.", |view| view.tip);
    page.metric("chain_check_ok", "1 if a chain's nodes pass this check of `ducat doctor`.");
    for (chain, checks) in lock(&bridge.meters.checks).iter() {
        checks
            .iter()
            .for_each(|(check, ok)| page.sample(&[("chain", chain), ("check", check)], u8::from(*ok)));
    }
}

fn overlay(page: &mut Page, bridge: &Bridge) {
    let Some(meters) = bridge.meters.overlay.get() else { return };
    for (name, help, meter) in [
        ("overlay_links", "Connections to other members of the overlay.", &meters.links),
        ("overlay_safe_links", "Those on which this node floods.", &meters.safe_links),
        ("overlay_sent_bytes_total", "All that it has sent on them.", &meters.sent_bytes),
        ("overlay_items_total", "Verified items that it has flooded.", &meters.delivered),
        ("overlay_refused_total", "Peers dropped for something false.", &meters.refused),
    ] {
        page.metric(name, help).sample(&[], meter.load(std::sync::atomic::Ordering::Relaxed));
    }
}

fn peers(page: &mut Page, bridge: &Bridge) {
    let Some(mesh) = bridge.meters.mesh.get() else { return };
    let peers = Vec::from_iter(mesh.peers().into_iter().map(|peer| (hex::encode(&peer.key.0[..8]), peer)));
    page.metric("peer_up", "1 if the peer is connected.");
    peers.iter().for_each(|(key, peer)| page.sample(&[("peer", key)], u8::from(peer.up)));
    page.metric("peer_queued_bytes", "Bytes that wait to be sent to the peer.");
    peers.iter().for_each(|(key, peer)| page.sample(&[("peer", key)], peer.queued_bytes));

    page.metric(
        "relayers_connected_ratio",
        "The share of a chain's relayers, by weight, that this node is or reaches.",
    );
    for (chain, snapshot) in bridge.chains.iter().filter_map(|chain| Some((chain, chain.snapshot()?))) {
        let members = snapshot.roster.members.iter();
        let reached = members.clone().filter(|it| it.key.0 == mesh.key().0 || mesh.is_up(&it.key.0.into()));
        let (reached, total): (f64, f64) =
            (reached.fold(0.0, |sum, it| sum + it.weight as f64), members.map(|it| it.weight as f64).sum());
        page.sample(&[("chain", &chain.name)], reached / total.max(1.0));
    }

    let stats = mesh.stats();
    page.metric("mesh_bytes_total", "Bytes exchanged with peers, before encryption.");
    page.sample(&[("direction", "sent")], stats.bytes_sent);
    page.sample(&[("direction", "received")], stats.bytes_received);
    page.metric("mesh_faults_total", "Connections and frames that failed.");
    for (kind, count) in [
        ("handshake", stats.handshakes_failed),
        ("timeout", stats.timeouts),
        ("violation", stats.violations),
        ("queue_full", stats.frames_refused),
    ] {
        page.sample(&[("kind", kind)], count);
    }
}

fn links(page: &mut Page, bridge: &Bridge) {
    let links = lock(&bridge.meters.links).clone();
    let mut each = |name, help, read: fn(&LinkStats) -> u64| {
        page.metric(name, help);
        links.iter().for_each(|(peer, stats)| page.sample(&[("peer", &bridge.name_of(peer))], read(stats)));
    };
    each("link_sent_total", "Copies of entries sent to the other cluster.", |link| link.sent);
    each("link_resent_total", "Copies sent because an earlier attempt failed.", |link| link.resent);
    each("link_fetched_total", "Entries fetched from this node's own cluster.", |link| link.fetched);
    each("link_invalid_total", "Entries that failed verification.", |link| link.invalid);
    each("link_bad_frames_total", "Frames that were malformed or not allowed.", |link| link.bad_frames);
    each("link_fast_received_total", "Frames that a fast path brought.", |link| link.fast_received);
    each("link_fast_suspensions_total", "Times that the fast path was set aside.", |link| {
        link.fast_suspensions
    });
    each("link_writes_total", "Forced writes of the link's log.", |link| link.writes);
    each("link_buffered_bytes", "Incoming entries in memory.", |link| link.buffered_bytes as u64);
    each("link_unacknowledged_entries", "Outgoing entries that no quorum has acknowledged.", |link| {
        link.announced.saturating_sub(link.quacked)
    });
}
