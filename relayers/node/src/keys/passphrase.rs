//! Where a passphrase comes from: the first line of the file that `DUCAT_PASSPHRASE_FILE` names, or
//! `DUCAT_PASSPHRASE`, or the terminal. No flag takes one, since other users can read a command line.

use std::path::Path;

use console::Term;

fn from_environment() -> Result<Option<String>, String> {
    let Some(path) = std::env::var_os("DUCAT_PASSPHRASE_FILE") else {
        return Ok(std::env::var("DUCAT_PASSPHRASE").ok());
    };
    let text = ducat_files::read(path.as_ref(), ducat_files::LONGEST_SECRET)
        .map_err(|error| format!("DUCAT_PASSPHRASE_FILE: {error}"))?;
    Ok(Some(text.lines().next().unwrap_or_default().into()))
}

/// Asks at the terminal, with no echo.
pub fn ask(question: &str) -> Result<String, String> {
    let terminal = Term::stderr();
    if !terminal.is_term() {
        return Err(
            "it needs a passphrase: set DUCAT_PASSPHRASE_FILE or DUCAT_PASSPHRASE, or use a terminal".into(),
        );
    }
    let answer = terminal.write_str(question).and_then(|()| terminal.read_secure_line());
    answer.map_err(|error| format!("cannot read the terminal: {error}"))
}

pub(super) fn existing(key: &Path) -> Result<String, String> {
    from_environment()?.map_or_else(|| ask(&format!("Passphrase of {}: ", key.display())), Ok)
}

/// The passphrase for a new file. At a terminal it is typed twice.
pub fn choose() -> Result<String, String> {
    let passphrase = match from_environment()? {
        Some(passphrase) => passphrase,
        None => match (ask("New passphrase: ")?, ask("Again: ")?) {
            (first, second) if first == second => first,
            _ => return Err("the two passphrases differ".into()),
        },
    };
    if passphrase.is_empty() { Err("the passphrase is empty".into()) } else { Ok(passphrase) }
}
