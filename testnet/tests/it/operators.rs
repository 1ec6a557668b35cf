//! What operators and governors do, by the commands alone.

mod governance;
mod guide;
mod running;

use std::path::{Path, PathBuf};

/// A file of the repository.
fn path_of(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(name)
}

fn text_of(name: &str) -> String {
    std::fs::read_to_string(path_of(name)).unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn the_guide_bridges_two_emulators_and_its_nodes_can_be_administered() {
    let bridge = guide::follow(guide::South::Algorand).await;
    running::metrics_match_the_rules_and_the_dashboard(&bridge).await;
    running::administration(&bridge).await;
}

mod real_cometbft {
    use super::*;

    #[tokio::test(flavor = "multi_thread")]
    #[ignore = "needs cometbft"]
    async fn the_guide_ends_with_a_transfer() {
        let bridge = guide::follow(guide::South::CometBft).await;
        let page = running::metrics_match_the_rules_and_the_dashboard(&bridge).await;
        assert!(page.contains(r#"ducat_chain_check_ok{chain="south",check="node 1 ledger"} 1"#), "{page}");
        assert!(bridge.alice.dir.join("data/pins/south.json").exists());
    }
}

mod real_promtool {
    use std::process::{Command, Stdio};

    use super::*;
    use crate::rig::Rig;

    fn promtool(words: &str, file: &Path, input: Stdio) {
        let files = (words != "check metrics").then_some(file);
        let output =
            Command::new("promtool").args(words.split(' ')).args(files).stdin(input).output().unwrap();
        assert!(output.status.success(), "{output:?}");
    }

    #[test]
    #[ignore = "needs promtool"]
    fn the_rules_and_the_dashboards_queries_are_valid() {
        promtool("check rules", &path_of("deploy/alerts.yml"), Stdio::null());
        promtool("test rules", &path_of("deploy/alerts.test.yml"), Stdio::null());

        let dashboard: serde_json::Value = serde_json::from_str(&text_of("deploy/dashboard.json")).unwrap();
        let targets =
            dashboard["panels"].as_array().unwrap().iter().filter_map(|panel| panel["targets"].as_array());
        let rules = Vec::from_iter(targets.flatten().enumerate().map(|(index, target)| {
            let query = target["expr"].as_str().unwrap().replace("$__rate_interval", "5m");
            serde_json::json!({ "record": format!("query{index}"), "expr": query })
        }));
        assert!(rules.len() > 10);
        let file = tempfile::NamedTempFile::new().unwrap();
        serde_json::to_writer(
            &file,
            &serde_json::json!({ "groups": [{ "name": "dashboard", "rules": rules }] }),
        )
        .unwrap();
        promtool("check rules", file.path(), Stdio::null());
    }

    #[tokio::test]
    #[ignore = "needs promtool"]
    async fn a_relayers_metrics_pass_the_linter() {
        let rig = Rig::with(ducat_testnet::Options { weights: vec![1], ..Default::default() }).await;
        rig.send(1, 0, "--asset SILVER --amount 1 --wait").await;
        let path = rig.network.dir().join("metrics");
        std::fs::write(&path, running::scrape(&rig.network.description().relayers[0].rpc).await).unwrap();
        promtool("check metrics", &path, std::fs::File::open(&path).unwrap().into());
    }
}
