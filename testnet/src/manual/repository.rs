//! The files and the packages that the manual can name.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde::Deserialize;

use super::Verdict;

/// Folders that tools fill.
const MADE: &[&str] = &[".git", "target", "node_modules", "corpus", "artifacts"];

#[derive(Deserialize)]
pub struct Repository {
    #[serde(rename = "workspace_root")]
    pub root: PathBuf,
    pub packages: Vec<Package>,
    /// Every file and folder, from the root.
    #[serde(skip)]
    paths: BTreeSet<String>,
}

#[derive(Deserialize)]
pub struct Package {
    pub name: String,
    manifest_path: PathBuf,
    targets: Vec<Target>,
}

#[derive(Deserialize)]
struct Target {
    name: String,
    kind: Vec<String>,
}

impl Package {
    pub fn folder(&self) -> &Path {
        self.manifest_path.parent().unwrap()
    }

    /// Whether it has a target of this kind: by this name, or by any.
    pub fn has(&self, kind: &str, name: Option<&str>) -> bool {
        self.targets.iter().any(|it| it.kind == [kind] && name.is_none_or(|name| it.name == name))
    }
}

impl Repository {
    pub fn open() -> Self {
        let mut cargo = Command::new(env!("CARGO"));
        cargo.args(["metadata", "--format-version=1", "--no-deps", "--offline"]);
        let output = cargo.current_dir(env!("CARGO_MANIFEST_DIR")).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let mut repository: Self = serde_json::from_slice(&output.stdout).unwrap();
        repository.list(Path::new(""));
        repository
    }

    fn list(&mut self, folder: &Path) {
        // A network or a fuzzer that runs in the checkout may remove a folder meanwhile.
        for entry in std::fs::read_dir(self.root.join(folder)).into_iter().flatten().flatten() {
            let path = folder.join(entry.file_name());
            if !MADE.iter().any(|name| entry.file_name() == *name) {
                self.paths.insert(path.to_string_lossy().into_owned());
                if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                    self.list(&path);
                }
            }
        }
    }

    pub fn pages(&self) -> impl Iterator<Item = &str> {
        self.paths
            .iter()
            .map(String::as_str)
            .filter(|path| path.starts_with("docs/") && path.ends_with(".md"))
    }

    pub fn read(&self, path: &str) -> String {
        std::fs::read_to_string(self.root.join(path)).unwrap_or_else(|error| panic!("{path}: {error}"))
    }

    /// The Rust of the package in `folder`, without that of the packages inside it.
    pub fn sources(&self, folder: &Path) -> impl Iterator<Item = String> {
        let own = ["src", "tests", "examples"].map(|it| folder.strip_prefix(&self.root).unwrap().join(it));
        let is_own = move |path: &&String| own.iter().any(|it| Path::new(path).starts_with(it));
        self.paths.iter().filter(|path| path.ends_with(".rs")).filter(is_own).map(|path| self.read(path))
    }

    pub fn package(&self, name: &str) -> Result<&Package, String> {
        self.packages.iter().find(|it| it.name == name).ok_or_else(|| format!("there is no package {name}"))
    }

    /// Whether a word is a path into one of the project's top folders, be it there or not.
    ///
    /// Whatever else lies in a checkout, such as a testnet's folder, does not count.
    pub fn is_rooted(&self, word: &str) -> bool {
        word.split_once('/').is_some_and(|(top, _)| {
            [".ci", "deploy", "docs", "examples", "fuzz"].contains(&top)
                || self.packages.iter().any(|it| it.folder() == self.root.join(top) && !top.is_empty())
        })
    }

    pub fn require(&self, path: &str) -> Verdict {
        if self.paths.contains(path.trim_end_matches('/')) {
            Ok(())
        } else {
            Err(format!("there is no {path}"))
        }
    }

    /// As [`require`](Self::require), for a path that may start in any folder.
    pub fn require_anywhere(&self, path: &str) -> Verdict {
        let tail = format!("/{}", path.trim_end_matches('/'));
        if self.paths.iter().any(|it| it.ends_with(&tail)) { Ok(()) } else { self.require(path) }
    }

    pub fn says(&self, path: &str, words: &str) -> Verdict {
        if self.read(path).contains(words) { Ok(()) } else { Err(format!("{path} has no {}", words.trim())) }
    }
}
