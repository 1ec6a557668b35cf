//! Checks that a `cargo` command names packages, targets and tests that the workspace has.

use std::path::Path;

use clap::Parser;

use super::commands::first_line;
use super::repository::Package;
use super::shell::ANYTHING;
use super::{Repository, Verdict};

/// The part of cargo that the manual may use.
#[derive(Parser)]
enum Cargo {
    Build(Selection),
    Run(Selection),
    Test(Selection),
    Bench(Selection),
    Package(Selection),
    Install {
        #[arg(long)]
        locked: bool,
        #[arg(long)]
        path: Option<String>,
        #[arg(long)]
        git: Option<String>,
        crates: Vec<String>,
    },
    #[command(subcommand)]
    Fuzz(Fuzz),
}

#[derive(clap::Subcommand)]
enum Fuzz {
    List,
    Run {
        #[arg(long)]
        sanitizer: Option<String>,
        target: String,
        corpora_and_flags: Vec<String>,
    },
}

#[derive(clap::Args)]
struct Selection {
    #[arg(short, long)]
    package: Vec<String>,
    #[arg(long)]
    workspace: bool,
    #[arg(long)]
    release: bool,
    #[arg(long)]
    locked: bool,
    #[arg(long)]
    tests: bool,
    #[arg(long)]
    example: Option<String>,
    #[arg(long)]
    test: Option<String>,
    #[arg(long)]
    bin: Option<String>,
    #[arg(long)]
    bench: Option<String>,
    filter: Option<String>,
    #[arg(last = true)]
    rest: Vec<String>,
}

pub fn check(repository: &Repository, arguments: &[&str]) -> Verdict {
    let installs = |is_it: &dyn Fn(&Package) -> bool| {
        ensure(repository.packages.iter().any(|it| is_it(it) && it.has("bin", None)), "that is no program")
    };
    match Cargo::try_parse_from(["cargo"].iter().chain(arguments)).map_err(|error| first_line(&error))? {
        Cargo::Build(selection) | Cargo::Run(selection) | Cargo::Package(selection) => {
            selection.packages(repository).map(drop)
        }
        Cargo::Bench(selection) => {
            ensure(selection.packages(repository)?.iter().any(|it| it.has("bench", None)), "it has no bench")
        }
        Cargo::Test(selection) => {
            let packages = selection.packages(repository)?;
            let mut words = selection.filter.iter().chain(&selection.rest);
            words.try_for_each(|word| harness_word(repository, &packages, word))
        }
        Cargo::Install { path: Some(path), .. } => installs(&|it| it.folder() == repository.root.join(&path)),
        Cargo::Install { git: Some(_), crates, .. } => {
            ensure(!crates.is_empty(), "the repository has several programs, so it must name one")?;
            crates.iter().try_for_each(|name| installs(&|it| it.name == *name))
        }
        Cargo::Install { crates, .. } => ensure(crates == ["cargo-fuzz"], "our crates are not published"),
        Cargo::Fuzz(Fuzz::Run { target, .. }) if target != ANYTHING => {
            repository.says("fuzz/Cargo.toml", &format!("\"{target}\""))
        }
        Cargo::Fuzz(_) => repository.require("fuzz/Cargo.toml"),
    }
}

fn ensure(holds: bool, otherwise: impl Into<String>) -> Verdict {
    if holds { Ok(()) } else { Err(otherwise.into()) }
}

impl Selection {
    /// The packages that it selects, if they have the targets that it names.
    fn packages<'a>(&self, repository: &'a Repository) -> Result<Vec<&'a Package>, String> {
        let packages = match self.package.is_empty() {
            true => Vec::from_iter(&repository.packages),
            false => self.package.iter().map(|name| repository.package(name)).collect::<Result<_, _>>()?,
        };
        for (kind, name) in
            [("example", &self.example), ("test", &self.test), ("bin", &self.bin), ("bench", &self.bench)]
        {
            let Some(name) = name else { continue };
            ensure(packages.iter().any(|it| it.has(kind, Some(name))), format!("there is no {kind} {name}"))?;
        }
        Ok(packages)
    }
}

/// A flag of the test harness, or a filter, each part of which must begin the name of a module or a function.
fn harness_word(repository: &Repository, packages: &[&Package], word: &str) -> Verdict {
    if word.starts_with('-') {
        let known = ["--ignored", "--include-ignored", "--nocapture", "--exact"];
        return ensure(known.contains(&word), format!("the test harness has no {word}"));
    }
    let folders = Vec::from_iter(packages.iter().map(|it| it.folder()));
    let is_named = |folder: &&Path, part: &str| {
        let names = [format!("mod {part}"), format!("fn {part}")];
        repository.sources(folder).any(|source| names.iter().any(|name| source.contains(name)))
    };
    let mut parts = word.split("::").filter(|part| !part.is_empty());
    ensure(parts.all(|part| folders.iter().any(|it| is_named(it, part))), format!("no test matches {word}"))
}
