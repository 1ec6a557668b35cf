//! Parses TOML, and finds the line that a problem belongs to.

use serde::Deserialize;
use serde::de::DeserializeOwned;
use toml::de::{DeTable, DeValue};

use crate::hint;
use crate::version::check_version;

/// Listing every slip of a text can take hundreds of times its length, so a longer one gets the first found.
const LONGEST_RECOVERED: usize = 64 << 10;

/// The text of a configuration.
#[derive(Clone, Copy)]
pub struct Toml<'a>(pub &'a str);

impl Toml<'_> {
    /// Reads it as a `T`.
    pub fn parse<T: DeserializeOwned>(self) -> Result<T, String> {
        toml::from_str(self.0).map_err(|error| self.parser_error(&error))
    }

    /// As [`parse`](Self::parse), for a file that must say `version = known`.
    pub fn versioned<T: DeserializeOwned>(self, known: u32) -> Result<T, String> {
        #[derive(Deserialize)]
        struct Versioned {
            version: Option<u32>,
        }
        let Versioned { version } = self.parse()?;
        let version =
            version.ok_or_else(|| format!("it has no `version = {known}` before its first section"))?;
        check_version(version, known).map_err(|problem| self.at("version", problem))?;
        self.parse()
    }

    /// `problem`, after the line of the value at a path such as `chains.0.name`, or of its nearest parent.
    pub fn at(self, path: &str, problem: impl std::fmt::Display) -> String {
        let Ok(table) = DeTable::parse(self.0) else { return problem.to_string() };
        let root = DeValue::Table(table.into_inner());
        let (mut value, mut offset) = (&root, None);
        for step in path.split('.') {
            let Some(next) = step.parse::<usize>().map_or_else(|_| value.get(step), |index| value.get(index))
            else {
                break;
            };
            (value, offset) = (next.get_ref(), Some(next.span().start));
        }
        offset.map_or_else(|| problem.to_string(), |offset| format!("line {}: {problem}", self.line(offset)))
    }

    fn line(self, offset: usize) -> usize {
        self.0.as_bytes().iter().take(offset).filter(|byte| **byte == b'\n').count() + 1
    }

    fn parser_error(self, error: &toml::de::Error) -> String {
        // The parser may report first what only follows from an earlier slip, such as an open quote.
        let slips =
            if self.0.len() <= LONGEST_RECOVERED { DeTable::parse_recoverable(self.0).1 } else { Vec::new() };
        let start = |error: &&toml::de::Error| error.span().map_or(usize::MAX, |span| span.start);
        let error = slips.iter().min_by_key(start).unwrap_or(error);
        let message = match error.message() {
            text if text.starts_with("cannot recurse") || text == "recursion limit" => {
                "it is nested over 80 levels deep".into()
            }
            text => hint::suggest(text),
        };
        let Some(span) = error.span().filter(|span| span.end > 0) else { return message };
        let line = self.line(span.start);
        hint::pasted(self.0, line).unwrap_or_else(|| format!("line {line}: {message}"))
    }
}
