//! Reads what stands for a query file, and no more of it than the limits allow.

use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use ofpp_wire::tree::MAX_NAME;
use varanus_input::{Reader, decode_text, trace};
use varanus_lang::limits::MAX_SOURCE;

use crate::catalogue;
use crate::terminal::printable;

/// The most bytes in a file of saved trees. It has room for the most set members that a tree may hold.
const MAX_SAVED: usize = 64 << 20;

pub struct File {
    /// What messages call it.
    pub name: String,
    /// What a bare query in it is called.
    pub stem: String,
    pub content: Content,
}

pub enum Content {
    Text(String),
    Saved(String),
    Site(String),
}

/// `overrides` matter here only to a property of the catalogue whose shape depends on one.
pub fn read(path: &Path, overrides: &[(String, String)]) -> Result<File> {
    if let Some(name) = path.to_str().and_then(|path| path.strip_prefix(catalogue::PREFIX)) {
        let entry = catalogue::find(name)?;
        let (name, stem) = (format!("{}{}", catalogue::PREFIX, entry.name()), entry.name().into());
        let check = |text: &str| varanus_lang::check_text(text, entry.name(), overrides);
        let text = varanus_core::tags::shaped(entry.name(), entry.source(), check);
        return Ok(File { name, stem, content: Content::Text(text.into()) });
    }
    if path == Path::new("-") {
        let name = String::from("standard input");
        return Ok(File { content: content(&name, io::stdin(), 0)?, name, stem: "query".into() });
    }
    let name = printable(&path.to_string_lossy());
    let file = std::fs::File::open(path).map_err(|cause| match catalogue::find(&name) {
        Ok(entry) => {
            let property = format!("{}{}", catalogue::PREFIX, entry.name());
            anyhow!("cannot read {name}: {cause}\nhelp: for the ready property, write {property}")
        }
        Err(_) => anyhow!("cannot read {name}: {cause}"),
    })?;
    let mut stem = printable(&path.file_stem().unwrap_or_default().to_string_lossy());
    stem.truncate(stem.floor_char_boundary(MAX_NAME));
    let size = file.metadata().map_or(0, |metadata| metadata.len());
    Ok(File { content: content(&name, file, size)?, name, stem })
}

/// `size` is the file's if it has one, and otherwise 0.
fn content(name: &str, mut source: impl Read, size: u64) -> Result<Content> {
    let mut read_past = |limit: usize, bytes: &mut Vec<u8>| {
        let mut rest = source.by_ref().take((limit + 1 - bytes.len()) as u64);
        rest.read_to_end(bytes).with_context(|| format!("cannot read {name}"))
    };
    let mut bytes = Vec::new();
    read_past(MAX_SOURCE, &mut bytes)?;
    let text = decode_text(&bytes);
    let start = text.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
    let is_capture = Reader::new(name, &bytes[..]).is_ok_and(|reader| reader.is_capture());
    let is_trace = start.lines().next().is_some_and(|line| trace::parse(line).is_ok());
    ensure!(
        !is_capture && !is_trace,
        "{name} holds packets, not queries; the query file comes first"
    );

    let is_site = super::site::is_one(name, start);
    if is_site || !start.starts_with(['{', '[']) {
        ensure!(
            bytes.len() <= MAX_SOURCE,
            "{name}: too large; the limit for a query file is {} MiB",
            MAX_SOURCE >> 20
        );
        // Lines are counted by their line feeds.
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        if is_site {
            return Ok(Content::Site(text.trim_start_matches('\u{feff}').into()));
        }
        refuse_what_is_no_query(name, &text)?;
        return Ok(Content::Text(text));
    }
    let may_fit = size <= MAX_SAVED as u64;
    if may_fit && bytes.len() > MAX_SOURCE {
        read_past(MAX_SAVED, &mut bytes)?;
    }
    ensure!(
        may_fit && bytes.len() <= MAX_SAVED,
        "{name}: too large; the limit for saved trees is {} MiB",
        MAX_SAVED >> 20
    );
    Ok(Content::Saved(decode_text(&bytes)))
}

/// The parser would refuse these too, but would not say what the file is.
fn refuse_what_is_no_query(name: &str, text: &str) -> Result<()> {
    /// A stray one is better shown in its line.
    const MOST_CONTROL_CHARACTERS: usize = 16;

    let text = text.trim_start_matches('\u{feff}');
    ensure!(!text.trim().is_empty(), "{name} is empty; a query begins with `see` or `not see`");
    let start = text.chars().take(256);
    let control = start.filter(|c| c.is_control() && !c.is_whitespace()).count();
    ensure!(control <= MOST_CONTROL_CHARACTERS, "{name} is not text, so it is not a query file");
    if let Some(line) = text.lines().position(|line| line.trim_start().starts_with("{\"")) {
        bail!(
            "{name}:{}: JSON after other text; a saved tree must have its file to itself",
            line + 1
        );
    }
    Ok(())
}
