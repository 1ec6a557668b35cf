//! Holds README.md and every page of docs/ against the product: commands, links, paths and examples.
//!
//! What cannot be checked is a fault too. The guide in operating.md is also run, by `tests/it/operators`.

mod cargo;
mod commands;
mod examples;
mod page;
mod references;
mod repository;
mod shell;

use page::Page;
use repository::Repository;

/// What is wrong with one thing in a page, if anything.
type Verdict = Result<(), String>;

/// A verdict for each command, example and reference of a page.
fn judge(repository: &Repository, page: &Page) -> Vec<Verdict> {
    let mut verdicts = Vec::new();
    for block in &page.blocks {
        verdicts.extend(match block.language.as_str() {
            "sh" => commands::script(repository, &block.text, true),
            "text" => block.text.lines().flat_map(|line| commands::mention(repository, line)).collect(),
            "toml" => vec![examples::toml(&block.text)],
            "json" => vec![examples::json(&block.text)],
            "rust" | "rust,ignore" | "yaml" | "ini" => Vec::new(),
            other => {
                vec![Err(format!("a block in the language {other:?} cannot be checked; is it sh or text?"))]
            }
        });
    }
    for span in &page.spans {
        verdicts.extend(commands::mention(repository, span));
        verdicts.extend(references::name(repository, span));
    }
    verdicts.extend(page.links.iter().map(|link| references::link(repository, page, link)));
    verdicts
}

#[test]
fn every_command_example_and_reference_in_the_manual_holds() {
    let (repository, mut count, mut faults) = (Repository::open(), 0, Vec::new());
    for path in repository.pages().chain(["README.md"]) {
        let verdicts = judge(&repository, &Page::parse(path, &repository.read(path)));
        count += verdicts.len();
        faults.extend(verdicts.into_iter().filter_map(Result::err).map(|fault| format!("{path}: {fault}")));
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
    assert!(count > 400, "only {count} things were found to check");
}

#[test]
fn the_readmes_table_lists_every_page() {
    let repository = Repository::open();
    let readme = repository.read("README.md");
    let rows = Vec::from_iter(readme.lines().filter(|line| line.starts_with("| [")));
    let is_listed = |page: &str| rows.iter().any(|row| row.contains(&format!("]({page})")));
    assert!(repository.pages().count() >= 10);
    assert_eq!(Vec::from_iter(repository.pages().filter(|page| !is_listed(page))), [""; 0]);
}

#[test]
fn each_kind_of_mistake_is_caught_wherever_it_stands() {
    let repository = Repository::open();
    let faults = |text: &str| {
        let verdicts = judge(&repository, &Page::parse("docs/sample.md", text));
        assert!(!verdicts.is_empty(), "nothing was found in {text:?}");
        Vec::from_iter(verdicts.into_iter().filter_map(Result::err))
    };
    // Each page is right as it stands, and wrong after the replacement.
    for (page, right, wrong) in [
        ("Run `ducat doctor`.", "doctor", "doctr"),
        ("Run `ducat run\n--config FILE`.", "--config", "--confg"),
        ("Run `ducat status --rpc URL ID`.", "ID", "ID more"),
        ("Run `ducat-testnet ducat keys new`.", "new", "old"),
        ("Run `ducat-testnet sim`.", "ducat-testnet", "ducat-simulator"),
        ("So:\n\n    ducat keys new --out a.key", " --out a.key", ""),
        ("```text\nducat sequencer --key KEY\n```", "--key", "--keys"),
        ("```sh\nA=1 testnet/run.sh up --dir $D \\\n  --chains pbft,pbft | cat\n```", "t,pbft", "t,bft"),
        ("```sh\nsudo -u ducat ducat admin stop # it's done\n```", "stop", "halt"),
        ("```sh\nmkdir a&&ducat keys show \"$(ducat completions bash)\" >out &\n```", "bash", "dash"),
        ("1. So:\n\n   ```sh\n   ducat config check\n   ```", "check", "chek"),
        ("```sh\nducat doctor\n```", "sh\n", "\n"),
        ("```sh\nducat doctor\n```", "\n```", ""),
        ("```sh\ncurl example\n```", "curl", "wget"),
        ("```sh\nfor a in b; do cp $a c; done\n```", "; done", ""),
        ("```sh\ncp deploy/ducat.service /etc\n```", "ducat.service", "ducat.unit"),
        ("`cargo test -p ducat-testnet`", "ducat-testnet", "ducat-tests"),
        ("`cargo test --workspace`", "--workspace", "--everything"),
        ("`cargo test -p ducat-testnet --test it`", " it", " absent"),
        ("`cargo test -p ducat-testnet -- --ignored real_promtool::`", "promtool", "nothing"),
        ("`cargo test -p ducat-testnet -- --ignored`", "--ignored", "--ignore"),
        ("`cargo run -p ducat-sim --example sweep`", "ducat-sim", "ducat-stake"),
        ("`cargo bench -p ducat-algorand`", "ducat-algorand", "ducat-http"),
        ("`cargo install --locked --path relayers`", "relayers", "stake"),
        ("`cargo install --git URL ducat ducat-testnet`", "ducat-testnet", "ducat-core"),
        ("`cargo install --git URL ducat`", "--git URL ", ""),
        ("`cargo fuzz run msgpack`", "msgpack", "nothing"),
        ("`.ci/run lint test`", "test", "tests"),
        ("`testnet/sim/planted.py --dry-run`", "planted", "plant"),
        ("`testnet/sim/planted.py --dry-run`", "--dry-run", "--dry"),
        ("`python contracts/algorand/build.py --check`", "--check", "--verify"),
        ("`npm run lint`", "lint", "tidy"),
        ("[a](api.md)", "api", "rpc"),
        ("[a\nb](api.md#limits-and-cors)", "-and-cors", ""),
        ("## The `a` b\n\n[a](#the-a-b)", "#the-", "#"),
        ("![a](../deploy/alerts.yml)", "../", ""),
        ("`testnet/src/main.rs`", "main", "absent"),
        ("`manual/page.rs`", "page", "absent"),
        ("`testnet/sim/planted/SCENARIO.toml`", "planted", "sown"),
        ("`ducat-stake`", "stake", "steak"),
        ("`ducat_api::Client`", "Client", "Customer"),
        ("```json\n{\"a\": 1}\n```", "1", "1,"),
        ("```toml\n[rpc]\nmax_batch = 5\n```", "max_batch", "batch"),
        ("```toml\n[overlay]\nseeds = [\"a:1\"]\n```", "a:1", "a"),
    ] {
        assert_eq!(faults(page), [""; 0], "{page}");
        assert!(!faults(&page.replacen(right, wrong, 1)).is_empty(), "{wrong:?} passes in {page}");
    }
}
