use std::path::Path;

use ducat_adapter::SigningKey;

use super::Config;
use crate::identity::Identity;

const SAMPLE: &str = r#"version = 1
network = "test"
data_dir = "data"
key = "node.key"

[relay]
chain = "north"

[[chains]]
name = "north"
kind = "algorand"
nodes = [{ url = "http://127.0.0.1:1", token = "s3cret" }]

[chains.settings]
genesis = "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA="
app = 7
first_round = 2
"#;

fn load_in(folder: &Path, text: &str) -> Result<Config, String> {
    std::fs::write(folder.join("ducat.toml"), text).unwrap();
    Config::load(&folder.join("ducat.toml")).map_err(|error| error.problem)
}

fn identity(seed: u8, address: &str) -> Identity {
    Identity::new(&SigningKey::from_bytes(&[seed; 32]), "bob", Some(address.into()))
}

#[test]
fn each_mistake_is_named_with_its_line() {
    let folder = tempfile::tempdir().unwrap();
    for (old, new, start, naming) in [
        ("data_dir", "datadir", "line 3:", "did you mean `data_dir`?"),
        ("\"data\"", "\"\"", "line 3:", "`data_dir` is empty"),
        ("chain = ", "zzz = ", "line 7:", "this section has: chain, listen"),
        ("chain = \"north\"", "chain = \"North\"", "line 7:", "did you mean \"north\"?"),
        ("name = \"north\"", "name = \"север\"", "line 10:", "letters, digits"),
        ("version = 1", "version = 2\nnovelty = 1", "line 1:", "version 2"),
        ("\"test\"", "“test”", "line 2:", "U+201C"),
        ("\"algorand\"", "\"algorandd\"", "line 11:", "this release has: algorand"),
        ("http://", "", "line 12:", "http://"),
        ("token = ", "tokn = ", "line 12:", "did you mean `token`?"),
        ("\"s3cret\"", "\"s3cret", "line 12:", ""),
        ("s3cret", "env:DUCAT_SURELY_UNSET", "line 12:", "$DUCAT_SURELY_UNSET"),
        ("s3cret", "file:absent.token", "line 12:", "absent.token"),
        ("app = 7", "app = \"7\"", "line 16:", "expected u64"),
        ("app = 7\n", "", "line 14:", "`app`"),
        ("first_round", "first_rund", "line 17:", "did you mean `first_round`?"),
    ] {
        let problem = load_in(folder.path(), &SAMPLE.replacen(old, new, 1)).unwrap_err();
        assert!(problem.starts_with(start) && problem.contains(naming), "{new}: {problem}");
        assert!(!problem.contains("s3cret"), "{problem}");
    }
}

#[test]
fn secrets_come_from_files_and_the_environment() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("algod.token"), "\u{feff}abc\r\n").unwrap();
    for (source, token) in [("file:algod.token", "abc"), ("env:CARGO_PKG_NAME", "ducat-node")] {
        let config = load_in(folder.path(), &SAMPLE.replace("s3cret", source)).unwrap();
        assert_eq!(config.chains[0].nodes[0].token.as_deref(), Some(token));
    }
}

#[test]
fn paths_are_relative_to_the_file() {
    let folder = tempfile::tempdir().unwrap();
    let key = hex::encode(identity(1, "a:1").key.0);
    let comet = format!(
        "{SAMPLE}[[chains]]\nname = \"south\"\nkind = \"cometbft\"\nnodes = [{{ url = \"http://127.0.0.1:1\" }}]\n\
         [chains.settings]\nid = \"{key}\"\ngenesis_time = 1\nvalidators = [{{ key = \"{key}\", weight = 1 }}]\n"
    );
    for (line, path) in [("", "data/pins/south.json"), ("pin_file = \"pin\"", "pin")] {
        let config = load_in(folder.path(), &format!("{comet}{line}")).unwrap();
        assert_eq!(config.chains[1].settings["pin_file"], folder.path().join(path).to_str().unwrap());
        assert_eq!(config.key, folder.path().join("node.key"));
    }
    let problem =
        load_in(folder.path(), &SAMPLE.replace("token =", "ca_file = \"ca.pem\", token =")).unwrap_err();
    assert!(problem.contains(folder.path().join("ca.pem").to_str().unwrap()), "{problem}");
}

#[test]
fn a_checkpoint_key_is_admitted_only_with_its_proof() {
    let (folder, bob, other) = (tempfile::tempdir().unwrap(), identity(1, "a:1"), identity(2, "a:2"));
    let [key, bls] = [&bob.key.0[..], &bob.checkpoint_key.0].map(hex::encode);
    let peer = format!("{SAMPLE}[[peers]]\nkey = \"{key}\"\ncheckpoint_key = \"{bls}\"\n");
    let proven = |by: &Identity| format!("{peer}possession = \"{}\"", hex::encode(by.possession.0));
    assert!(load_in(folder.path(), &peer).unwrap_err().starts_with("line 19: a checkpoint_key needs"));
    assert!(load_in(folder.path(), &proven(&other)).unwrap_err().contains("does not prove"));
    assert_eq!(
        load_in(folder.path(), &proven(&bob)).unwrap().peers[0].checkpoint_key,
        Some(bob.checkpoint_key)
    );
}

#[test]
fn public_files_add_peers_and_the_configuration_overrides_an_address() {
    let (folder, bob, carol) = (tempfile::tempdir().unwrap(), identity(1, "a:1"), identity(2, "a:2"));
    std::fs::create_dir(folder.path().join("peers")).unwrap();
    for (name, text) in
        [("bob.json", bob.to_text()), ("carol.json", carol.to_text()), ("README", "hi".into())]
    {
        std::fs::write(folder.path().join("peers").join(name), text).unwrap();
    }
    let text = format!(
        "peers_dir = \"peers\"\n{SAMPLE}[[peers]]\nkey = \"{}\"\naddress = \"vpn:1\"",
        hex::encode(bob.key.0)
    );
    let peers = load_in(folder.path(), &text).unwrap().peers;
    let found = Vec::from_iter(peers.iter().map(|peer| (peer.address.as_deref(), peer.checkpoint_key)));
    assert_eq!(found, [(Some("vpn:1"), Some(bob.checkpoint_key)), (Some("a:2"), Some(carol.checkpoint_key))]);
}

#[test]
fn the_manuals_observer_needs_no_key_or_chain_but_a_seed_and_a_trust_root() {
    let (folder, page) = (tempfile::tempdir().unwrap(), include_str!("../../../../docs/observers.md"));
    let sample = page.split_once("```toml\n").unwrap().1.split_once("```").unwrap().0;
    let config = load_in(folder.path(), sample).unwrap();
    assert!(config.is_observer());
    assert_eq!(config.overlay.unwrap().trust_root, Some(folder.path().join("trust-root.json")));
    for (old, new, naming) in [
        ("trust_root", "# ", "needs a `trust_root`"),
        ("seeds", "# ", "needs `seeds`"),
        ("example:7420", "example", "not host:port"),
        ("0.0.0.0:7420", "127.0.0.1:7410", "a port of its own"),
        ("[overlay]", "[overlay]\ngateways = [\"nonsense\"]", "gateway's URL"),
    ] {
        let problem = load_in(folder.path(), &sample.replace(old, new)).unwrap_err();
        assert!(problem.contains(naming), "{problem}");
    }
    assert!(load_in(folder.path(), &SAMPLE.replace("key =", "#")).unwrap_err().contains("`key`"));
}
