//! Finds the simple commands in a script.

use std::iter::Peekable;
use std::process::Command;
use std::str::Chars;

use super::Verdict;

/// What every variable stands for: it does as a path, a name and an address.
pub const ANYTHING: &str = "127.0.0.1:1";

/// Has `sh` read the script, and run none of it.
pub fn syntax(script: &str) -> Verdict {
    let output = Command::new("sh").args(["-n", "-c", script]).output().unwrap();
    let complaint = String::from_utf8_lossy(&output.stderr);
    if output.status.success() { Ok(()) } else { Err(format!("{script}: {}", complaint.trim())) }
}

/// The words of each command from its program on, those inside `$(…)` included.
pub fn commands(script: &str) -> Vec<Vec<String>> {
    let mut found = Vec::new();
    split(&mut script.replace("\\\n", " ").chars().peekable(), &mut found);
    found.iter().map(|words| without_prefixes(words).to_vec()).filter(|words| !words.is_empty()).collect()
}

/// Reads up to the end, or to the bracket that closes a substitution.
fn split(letters: &mut Peekable<Chars>, found: &mut Vec<Vec<String>>) {
    let (mut words, mut word, mut quote, mut redirected) = (Vec::new(), None::<String>, None, false);
    loop {
        match (letters.next(), quote) {
            (Some(letter @ ('"' | '\'')), None) => quote = Some(letter),
            (Some(letter), Some(open)) if letter == open => {
                word.get_or_insert_default();
                quote = None;
            }
            (Some('$'), None | Some('"')) => {
                match letters.next() {
                    Some('(') => split(letters, found),
                    Some('{') => drop(letters.find(|letter| *letter == '}')),
                    _ => while letters.next_if(|it| it.is_ascii_alphanumeric() || *it == '_').is_some() {},
                }
                word.get_or_insert_default().push_str(ANYTHING);
            }
            (Some('#'), None) if word.is_none() => while letters.next_if(|it| *it != '\n').is_some() {},
            (Some(letter), _) if quote.is_some() || !" \t\n;&|<>)".contains(letter) => {
                word.get_or_insert_default().push(letter);
            }
            (end, _) => {
                let is_descriptor = end == Some('>') && word.as_deref() == Some("2");
                words.extend(word.take().filter(|_| !std::mem::take(&mut redirected) && !is_descriptor));
                match end {
                    Some(' ' | '\t') => {}
                    Some('<' | '>') => {
                        redirected = true;
                        letters.next_if_eq(&'&');
                    }
                    None | Some(')') => return found.push(words),
                    _ => found.push(std::mem::take(&mut words)),
                }
            }
        }
    }
}

fn without_prefixes(words: &[String]) -> &[String] {
    match words.first().map(String::as_str) {
        Some("for" | "done" | "fi") => &[],
        Some("sudo") if words.len() > 2 && words[1] == "-u" => without_prefixes(&words[3..]),
        Some("sudo" | "time" | "export" | "do" | "if" | "then" | "else") => without_prefixes(&words[1..]),
        Some(first) if first.contains('=') => without_prefixes(&words[1..]),
        _ => words,
    }
}
