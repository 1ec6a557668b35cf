#[test]
fn the_ring_delivers_in_order_under_every_fault_and_then_falls_silent() {
    let report = ducat_sim::run("ring", 0, 500).unwrap();
    assert!(report.passed(), "{report}");
    let of_rings =
        ["silent sender", "slow sender", "pause", "full ring", "torn counters", "failed member", "nonsense"];
    let of_topics =
        ["crash", "restart", "long pause", "partition", "lost packet", "failed ring", "too far behind"];
    for fault in of_rings.into_iter().chain(of_topics) {
        assert!(report.faults.contains_key(fault), "no {fault}: {report}");
    }
    for work in [
        "deliveries",
        "nulls",
        "batches that wrap",
        "acks ahead of a batch",
        "messages over one slot",
        "rings",
        "entries of topics",
    ] {
        assert!(report.counts[work] > 0, "no {work}: {report}");
    }
}

#[test]
fn a_seed_replays() {
    assert_eq!(ducat_sim::run("ring", 7, 5), ducat_sim::run("ring", 7, 5));
}
