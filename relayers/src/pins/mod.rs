//! What a user's names stand for, kept where no node can change it.
//!
//! A node says which contract a chain's name means, and which route and decimals an asset's symbol
//! means. A wallet that checks a transaction against those answers alone would sign a payment to any
//! app, in any asset and of any size.

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::path::PathBuf;

use ducat_files::FileError;
use serde::{Deserialize, Serialize};

use crate::shell::{Failure, Outcome};

const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Stored {
    version: u32,
    pins: BTreeMap<String, String>,
}

/// The first answer to each question. The default has no file, and so lasts for one command.
#[derive(Default)]
pub struct Pins {
    path: Option<PathBuf>,
    answers: BTreeMap<String, String>,
    is_changed: bool,
}

impl Pins {
    /// Reads the file if it exists.
    pub fn open(path: PathBuf) -> Outcome<Self> {
        let answers = match path.try_exists().map_err(|error| FileError::new(&path, error))? {
            true => {
                let stored = ducat_files::versioned_json::<Stored>(
                    &ducat_files::read(&path, ducat_files::LONGEST_CONFIG)?,
                    VERSION,
                    "a file of pins",
                );
                stored.map_err(|problem| FileError::new(&path, problem))?.pins
            }
            false => BTreeMap::new(),
        };
        Ok(Self { path: Some(path), answers, is_changed: false })
    }

    /// Fails if `question` has another answer than before. Its names match in any case, as on a node.
    pub fn check(&mut self, question: &[&str], answer: impl ToString) -> Outcome {
        let question: Vec<_> = question.iter().map(|word| word.trim().to_lowercase()).collect();
        let (question, answer) = (question.join(" "), answer.to_string());
        let pinned = self.answers.entry(question.clone()).or_insert_with(|| {
            self.is_changed = true;
            answer.clone()
        });
        if *pinned == answer {
            return Ok(());
        }
        let place = self.path.as_ref().map(|path| format!(" in {}", path.display())).unwrap_or_default();
        Err(Failure::failed(format!(
            "the node gives {answer} for the {question}, and {pinned} is pinned{place}; nothing was signed"
        )))
    }

    /// Keeps the new answers. A crash leaves the old file whole.
    pub fn save(&mut self) -> Outcome {
        let Some(path) = self.path.as_ref().filter(|_| self.is_changed) else { return Ok(()) };
        let stored = Stored { version: VERSION, pins: self.answers.clone() };
        let json = serde_json::to_string_pretty(&stored).map_err(Failure::failed)? + "\n";
        self.is_changed = false;
        Ok(ducat_files::replace(path, &json, 0o666)?)
    }
}
