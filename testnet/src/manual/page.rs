//! Takes a page of Markdown apart.

pub struct Block {
    pub language: String,
    pub text: String,
}

#[derive(Default)]
pub struct Page {
    /// From the repository's root.
    pub path: String,
    /// Fenced blocks, and indented ones, which count as `sh`.
    pub blocks: Vec<Block>,
    /// Code within sentences and tables.
    pub spans: Vec<String>,
    pub links: Vec<String>,
    pub anchors: Vec<String>,
}

impl Page {
    pub fn parse(path: &str, text: &str) -> Self {
        let (mut page, mut prose) = (Self { path: path.into(), ..Self::default() }, String::new());
        let (mut lines, mut follows_blank) = (text.lines().peekable(), true);
        while let Some(line) = lines.next() {
            if let Some(language) = line.trim().strip_prefix("```") {
                let body = Vec::from_iter(std::iter::from_fn(|| lines.next_if(|line| line.trim() != "```")));
                let language = if lines.next().is_some() { language } else { "(unclosed)" };
                page.blocks.push(Block { language: language.into(), text: body.join("\n") });
            } else if follows_blank && line.starts_with("    ") {
                let rest = std::iter::from_fn(|| lines.next_if(|line| line.starts_with("    ")));
                let text = Vec::from_iter([line].into_iter().chain(rest)).join("\n");
                page.blocks.push(Block { language: "sh".into(), text });
            } else {
                page.anchors.extend(line.starts_with('#').then(|| anchor(line)));
                prose += if line.is_empty() { "\n" } else { line.trim() };
                prose += " ";
            }
            follows_blank = line.is_empty();
        }
        // By paragraph, so that a stray backtick cannot hide the rest of the page.
        for (index, part) in prose.lines().flat_map(|paragraph| paragraph.split('`').enumerate()) {
            if index % 2 == 1 {
                page.spans.push(part.into());
            } else {
                page.links
                    .extend(part.split("](").skip(1).filter_map(|it| Some(it.split_once(')')?.0.into())));
            }
        }
        page
    }
}

/// The name by which a link reaches a heading.
fn anchor(heading: &str) -> String {
    let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
    words.chars().filter(|letter| letter.is_alphanumeric() || "-_".contains(*letter)).collect()
}
