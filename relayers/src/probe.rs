//! The private parsers as plain functions, for `ducat-formats` and the fuzz targets.

use crate::commands::{govern::file::Document, keys};

/// A proposal. Its action is put into words before any signature is judged.
pub fn proposal(text: &str) -> Result<(), String> {
    Document::parse(text).map(|document| drop(document.to_text()))
}

/// What `ducat keys import` is given.
pub fn secret(text: &str) -> Result<(), String> {
    keys::parse(text.trim()).map(drop)
}
