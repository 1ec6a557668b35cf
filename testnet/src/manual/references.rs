//! Checks what a page points to: other pages, files, crates and their items.

use std::path::Path;

use super::{Page, Repository, Verdict};

pub fn link(repository: &Repository, page: &Page, link: &str) -> Verdict {
    if link.starts_with("https://") {
        return Ok(());
    }
    let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
    let mut path = Path::new(&page.path).parent().unwrap().to_owned();
    for step in file.split('/') {
        if step != ".." {
            path.push(step);
        } else if !path.pop() {
            return Err(format!("the link {link} leaves the repository"));
        }
    }
    let path = path.to_str().unwrap();
    if !file.is_empty() {
        repository.require(path)?;
    }
    let has_it = |page: &Page| page.anchors.iter().any(|it| it == anchor);
    let found = match file {
        _ if anchor.is_empty() => true,
        "" => has_it(page),
        _ => has_it(&Page::parse(path, &repository.read(path))),
    };
    if found { Ok(()) } else { Err(format!("the link {link} leads to no heading")) }
}

/// The verdict on a span of code, if it names a source file, a crate or a crate's item.
pub fn name(repository: &Repository, span: &str) -> Option<Verdict> {
    if span.starts_with("ducat_") && span.contains("::") {
        return Some(item(repository, span));
    }
    if span.contains(' ') {
        return None;
    }
    if span.starts_with("ducat-") && !span.contains(['/', '.']) {
        let is_program = repository.packages.iter().any(|package| package.has("bin", Some(span)));
        return Some(if is_program { Ok(()) } else { repository.package(span).map(drop) });
    }
    let is_source = [".rs", ".py", ".ts", ".js", ".sh"].iter().any(|end| span.ends_with(end));
    (is_source || repository.is_rooted(span)).then(|| {
        // Of a pattern, only the folder before it can be looked for.
        let is_blank = |step: &str| step.chars().take_while(char::is_ascii_uppercase).count() > 1;
        let is_pattern = |step: &str| step.contains(['*', '{']) || is_blank(step);
        let known = Vec::from_iter(span.split('/').take_while(|step| !is_pattern(step)));
        repository.require_anywhere(&known.join("/"))
    })
}

/// Each word of the path must be one in the crate's source, which catches a name that has gone.
fn item(repository: &Repository, span: &str) -> Verdict {
    let words = |text: &'_ str| -> Vec<String> {
        text.split(|letter: char| !letter.is_alphanumeric() && letter != '_').map(Into::into).collect()
    };
    let mut missing = words(span.split('(').next().unwrap());
    let package = repository.package(&missing.remove(0).replace('_', "-"))?;
    for source in repository.sources(package.folder()) {
        missing.retain(|word| !(source.contains(word) && words(&source).contains(word)));
    }
    missing.first().map_or(Ok(()), |word| Err(format!("{span}: {} has no {word}", package.name)))
}
