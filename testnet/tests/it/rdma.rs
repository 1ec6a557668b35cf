//! The bridge on `--transport rdma`.

mod real_libfabric {
    use ducat_testnet::Kind::Pbft;
    use ducat_testnet::{Options, Transport};

    use crate::rig::*;
    use crate::sequencers::{deliver, deliver_fast, metric};

    /// Waits until each of the receiving chain's four relayers has a ring with the other three.
    async fn all_rings_are_up(rig: &Rig) {
        until("all rings are up", async || (metric(rig, "ducat_rdma_peers").await == 12).then_some(())).await;
    }

    /// The doctor's finding on RDMA, with a relayer's provider replaced by `settings`.
    async fn examined(rig: &Rig, settings: &str) -> (bool, String) {
        let original = &rig.network.description().relayers[0].config;
        let text = std::fs::read_to_string(original).unwrap();
        let copy = original.with_file_name("examined.toml");
        std::fs::write(&copy, text.replace(r#"provider = "tcp""#, settings)).unwrap();
        let ran = ducat(&format!("doctor --json --config {}", copy.display())).await;
        let report = ran.json(ran.code);
        let found =
            report["checks"].as_array().unwrap().iter().find(|check| check["name"] == "rdma").unwrap();
        (found["ok"] == true, found["detail"].as_str().unwrap().into())
    }

    #[tokio::test(flavor = "multi_thread")]
    #[ignore = "needs libfabric"]
    async fn transfers_arrive_over_rings_while_a_relayer_dies_and_returns() {
        let transport = Some(Transport::Rdma);
        let rig = Rig::with(Options { chains: vec![Pbft, Pbft], transport, ..Options::default() }).await;
        // A link, and with it its rings, may start only with its first entry.
        deliver(&rig).await;
        all_rings_are_up(&rig).await;
        deliver_fast(&rig).await;

        let lightest = &rig.relayers(1)[3..];
        kill(lightest);
        let report = ducat_testnet::demo::run(rig.network.description(), drop).await.unwrap();
        assert!(report.balanced && !report.transfers.is_empty());
        start(lightest);
        let address = rig.network.description().relayers[7].rpc.trim_start_matches("http://");
        until("it listens again", async || tokio::net::TcpStream::connect(address).await.ok()).await;
        deliver(&rig).await;
        all_rings_are_up(&rig).await;
        assert!(metric(&rig, "ducat_rdma_drops_total").await >= 3);
        deliver_fast(&rig).await;
        rig.assert_balanced().await;

        let log = std::fs::read_to_string(lightest[0].process().log()).unwrap();
        assert!(log.contains("tcp provider is for trials only"), "{log}");
        let (ok, detail) = examined(&rig, "provider = 'tcp'").await;
        assert!(ok && detail.contains("for trials only"), "{detail}");
        // Off loopback, this answer also shows that the command has switched libfabric's cache off.
        for settings in ["provider = 'verbs'", "listen = '192.0.2.1:0'"] {
            let (ok, detail) = examined(&rig, settings).await;
            assert!(!ok && detail.contains("verbs provider has no device"), "{detail}");
        }
    }

    #[tokio::test]
    #[ignore = "needs libfabric"]
    async fn the_demo_passes() {
        let report = testnet("demo --json --transport rdma").await.json(0);
        let transfers = report["transfers"].as_array().unwrap();
        assert!(transfers.len() == 6 && transfers.iter().all(|it| it["status"] == "delivered"), "{report}");
        assert_eq!(report["balanced"], true);
    }
}
