//! Input past its limits gets a short refusal, from a process whose memory and CPU time are capped.
//! Files and flags are here, and what comes over the network is in [`network`].

mod network;

use std::fs::{self, File};
use std::process::{Command, Stdio};

use tempfile::TempDir;

const MEMORY_KIB: u32 = 256 << 10;
/// CPU time, which other load on the machine does not use up.
const SECONDS: u32 = 10;

const HEAD: &str = "version = 1\nnetwork = \"test\"\ndata_dir = \"data\"\nkey = \"node.key\"\n";

fn chain(node_keys: &str, nodes: usize) -> String {
    let nodes = format!("{{ url = \"http://127.0.0.1:1\"{node_keys} }},").repeat(nodes);
    format!(
        "[[chains]]\nname = \"a\"\nkind = \"pbft\"\nnodes = [{nodes}]\nsettings.id = \"{}\"\n",
        "01".repeat(32)
    )
}

struct Folder(TempDir);

impl Folder {
    /// Holds `huge`, a file of four times the memory that takes no disk.
    fn new() -> Self {
        let folder = TempDir::new().unwrap();
        File::create(folder.path().join("huge")).unwrap().set_len(u64::from(MEMORY_KIB) << 12).unwrap();
        Self(folder)
    }

    fn with(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        fs::write(self.0.path().join(name), content).unwrap();
        self
    }

    fn capped(&self, arguments: &str) -> Command {
        let script = format!("ulimit -d {MEMORY_KIB} && ulimit -t {SECONDS} && exec \"$0\" {arguments}");
        let mut shell = Command::new("sh");
        shell.args(["-c", &script, env!("CARGO_BIN_EXE_ducat")]).current_dir(&self.0).stdin(Stdio::null());
        shell
    }

    #[track_caller]
    fn refuses(&self, arguments: &str, naming: &str) {
        let output = self.capped(arguments).output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        let is_clear = said.lines().count() == 1 && said.len() < 1200 && said.contains(naming);
        assert!(
            output.status.code() == Some(2) && is_clear,
            "{arguments:.80}: {}: {said:.400}",
            output.status
        );
    }
}

#[test]
fn no_file_is_read_past_its_size() {
    let folder = Folder::new();
    folder.with("token.toml", format!("{HEAD}{}", chain(", token = \"file:huge\"", 1)));
    folder.with("ca.toml", format!("{HEAD}{}", chain(", ca_file = \"huge\"", 1)));
    for (arguments, limit) in [
        ("config check --config huge", 1 << 20),
        ("config check --config token.toml", 64 << 10),
        ("config check --config ca.toml", 1 << 20),
        ("init --network test --chain huge", 1 << 20),
        ("keys show huge", 64 << 10),
        ("keys import --out key --from huge", 64 << 10),
        ("keys import --out key < huge", 64 << 10),
        ("deploy cometbft --validator huge --governor huge", 64 << 10),
        ("govern review huge", 8 << 20),
        ("app --dir data --listen unix://app.sock --validator-key huge", 64 << 10),
        ("mirror key huge", 64 << 10),
        ("mirror verify --config huge", 1 << 20),
        ("verify algorand --block huge --seed-block huge --stake huge", 64 << 20),
        ("verify cometbft --commit huge --validators huge", 64 << 20),
    ] {
        folder.refuses(arguments, &format!("over the limit of {limit} bytes"));
    }
}

#[test]
fn deep_nesting_overflows_no_stack() {
    let (folder, deep) = (Folder::new(), 100_000);
    for value in ["[".repeat(deep), "{a=".repeat(deep), format!("{{{}a=1}}", "a.".repeat(deep))] {
        folder.with("deep", format!("{HEAD}a = {value}"));
        folder.refuses("config check --config deep", "nested over 80 levels");
        folder.refuses("mirror verify --config deep", "nested over 80 levels");
    }
    let json = "[".repeat(deep) + &"]".repeat(deep);
    folder.with("deep", format!("{{\"version\": 1, \"contract\": {json}}}"));
    folder.refuses("govern review deep", "not a proposal");
    folder.refuses("verify cometbft --commit deep --validators deep", "not a reply of /commit");
    folder.with("deep", [vec![0x91; deep], vec![0]].concat());
    folder
        .with("stake", "{}")
        .refuses("verify algorand --block deep --seed-block deep --stake stake", "expected a map");
}

#[test]
fn a_file_within_its_size_cannot_swell_in_memory() {
    let folder = Folder::new();
    folder
        .with("slips", "=\n".repeat(500_000))
        .refuses("config check --config slips", "keys cannot be empty");
    folder.with("long", format!("version = \"{}\"", "a".repeat(1_000_000)));
    folder.refuses("config check --config long", "expected u32");
    folder
        .with("wide", format!("{{\"result\": {{\"a\": [{}0]}}}}", "0,".repeat(5_000_000)))
        .with("none", "{}");
    folder.refuses("verify cometbft --commit wide --validators none", "missing field `header`");
    // A list that claims four billion items.
    folder.with("claim", [0xdd, 0xff, 0xff, 0xff, 0xff]);
    folder.refuses("verify algorand --block claim --seed-block claim --stake none", "ends early");
}

#[test]
fn lists_have_an_end() {
    let folder = Folder::new();
    let peer = format!("[[peers]]\nkey = \"{}\"\n", "01".repeat(32));
    for (sections, naming) in [
        (chain("", 129), "129 nodes, and 128 is the most"),
        (chain("", 1).repeat(65), "65 chains, and 64 is the most"),
        (chain("", 1) + &peer.repeat(2001), "2001 peers, and 2000 is the most"),
    ] {
        folder.with("many", format!("{HEAD}{sections}")).refuses("config check --config many", naming);
    }
    for number in 0..=2000 {
        folder.with(&format!("{number}.json"), "");
    }
    folder.with("many", format!("{HEAD}peers_dir = \".\"\n{}", chain("", 1)));
    folder.refuses("config check --config many", "2001 public files, and 2000 is the most");
    folder.refuses(&format!("stake plan --weights 1{}", ",1".repeat(1000)), "1000");
    folder.refuses("stake plan --weights 1 --quantum 4000000000", "1000000");
}

#[test]
fn what_could_be_read_two_ways_is_refused_with_the_reason() {
    let folder = Folder::new();
    folder.refuses("stake plan --weights 1,050", "write 1050, not 1,050");
    folder.refuses(
        "transfer --rpc http://127.0.0.1:1 --key k --from a --to b --asset c --recipient d --amount 1,500",
        "ambiguous",
    );
    folder.with("block", b"\xff\xfe\x82\0").with("stake", "{}");
    folder.refuses("verify algorand --block block --seed-block block --stake stake", "saved as text");
}
