//! Checks a command by the best means that its program has.

use std::os::unix::fs::PermissionsExt;

use clap::Parser;
use clap::error::ErrorKind;

use super::shell::{self, ANYTHING};
use super::{Repository, Verdict, cargo};

/// Other people's programs. Only the syntax, and the files of ours that they are given, are checked.
const OUTSIDE: &[&str] = &[
    "cat",
    "cd",
    "chmod",
    "chown",
    "cometbft",
    "cp",
    "curl",
    "go",
    "jq",
    "mkdir",
    "node",
    "npm",
    "pip",
    "python",
    "sed",
    "systemctl",
    "useradd",
];

/// A verdict for each command. One that is not `whole` may leave out what its program requires.
pub fn script(repository: &Repository, text: &str, whole: bool) -> Vec<Verdict> {
    if let Err(fault) = shell::syntax(text) {
        return vec![Err(fault)];
    }
    let check = |words: Vec<String>| {
        let words = Vec::from_iter(words.iter().map(String::as_str));
        command(repository, &words, whole).map_err(|fault| format!("{}: {fault}", words.join(" ")))
    };
    shell::commands(text).into_iter().map(check).collect()
}

/// As [`script`], for text that is a command only if it starts with a program and gives it something.
pub fn mention(repository: &Repository, text: &str) -> Vec<Verdict> {
    let commands = shell::commands(text);
    let Some([program, _, ..]) = commands.first().map(Vec::as_slice) else { return Vec::new() };
    let is_program = ["ducat", "cargo"].iter().chain(OUTSIDE).any(|name| name == program)
        || program.starts_with("ducat-")
        || repository.is_rooted(program);
    if is_program { script(repository, text, false) } else { Vec::new() }
}

fn command(repository: &Repository, words: &[&str], whole: bool) -> Verdict {
    for word in words.iter().filter(|word| repository.is_rooted(word) && !word.contains(ANYTHING)) {
        repository.require(word)?;
    }
    match words {
        ["testnet/run.sh"] => parse::<crate::Cli>(&["demo"], whole),
        ["ducat-testnet" | "testnet/run.sh", "ducat", rest @ ..] | ["ducat", rest @ ..] => {
            parse::<ducat::Cli>(rest, whole)
        }
        ["ducat-testnet" | "testnet/run.sh", rest @ ..] => parse::<crate::Cli>(rest, whole),
        ["cargo", rest @ ..] => cargo::check(repository, rest),
        [".ci/run", steps @ ..] => {
            steps.iter().try_for_each(|step| repository.says(".ci/run", &format!("\nstep_{step}()")))
        }
        ["npm", "run", name, ..] => repository.says("package.json", &format!("\"{name}\":")),
        ["python", path, rest @ ..] if repository.is_rooted(path) => flags(repository, path, rest),
        [path, rest @ ..] if repository.is_rooted(path) => {
            let mode = repository.root.join(path).metadata().map_or(0, |it| it.permissions().mode());
            if mode & 0o100 == 0 { Err("it is not executable".into()) } else { flags(repository, path, rest) }
        }
        [program, ..] if OUTSIDE.contains(program) => Ok(()),
        _ => Err("no check knows this program".into()),
    }
}

/// A script's source must name each flag that it is given.
fn flags(repository: &Repository, path: &str, arguments: &[&str]) -> Verdict {
    let flags = arguments.iter().take_while(|word| **word != "--").filter(|word| word.starts_with("--"));
    flags.into_iter().try_for_each(|flag| repository.says(path, &format!("\"{flag}\"")))
}

fn parse<Cli: Parser>(arguments: &[&str], whole: bool) -> Verdict {
    let filled = arguments.iter().filter(|word| **word != "ARGS").map(|word| fill(word));
    let Err(error) = Cli::try_parse_from(["program".into()].into_iter().chain(filled)) else { return Ok(()) };
    let pardoned = match error.kind() {
        ErrorKind::DisplayHelp | ErrorKind::DisplayVersion => true,
        ErrorKind::MissingRequiredArgument
        | ErrorKind::MissingSubcommand
        | ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand => !whole,
        _ => false,
    };
    if pardoned { Ok(()) } else { Err(first_line(&error)) }
}

/// Gives a value to each blank that must have a certain form.
fn fill(word: &str) -> String {
    let parts = word.split(',').map(|part| match part {
        "KEY" => super::examples::key(1),
        "N" => "1".into(),
        other => other.into(),
    });
    Vec::from_iter(parts).join(",")
}

pub fn first_line(error: &clap::Error) -> String {
    error.to_string().lines().next().unwrap_or_default().into()
}
