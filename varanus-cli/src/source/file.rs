//! Reads what stands for a query file, and no more of it than the limits allow.

use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use ofpp_wire::tree::MAX_NAME;
use varanus_input::{Reader, decode_text, trace};
use varanus_lang::limits::MAX_SOURCE;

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
}

pub fn read(path: &Path) -> Result<File> {
    if path == Path::new("-") {
        let name = String::from("standard input");
        return Ok(File { content: content(&name, io::stdin())?, name, stem: "query".into() });
    }
    let name = printable(&path.to_string_lossy());
    let file = std::fs::File::open(path).with_context(|| format!("cannot read {name}"))?;
    let mut stem = printable(&path.file_stem().unwrap_or_default().to_string_lossy());
    stem.truncate(stem.floor_char_boundary(MAX_NAME));
    Ok(File { content: content(&name, file)?, name, stem })
}

fn content(name: &str, mut source: impl Read) -> Result<Content> {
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

    if !start.starts_with(['{', '[']) {
        ensure!(
            bytes.len() <= MAX_SOURCE,
            "{name}: too large; the limit for a query file is {} MiB",
            MAX_SOURCE >> 20
        );
        return Ok(Content::Text(text));
    }
    if bytes.len() > MAX_SOURCE {
        read_past(MAX_SAVED, &mut bytes)?;
    }
    ensure!(
        bytes.len() <= MAX_SAVED,
        "{name}: too large; the limit for saved trees is {} MiB",
        MAX_SAVED >> 20
    );
    Ok(Content::Saved(decode_text(&bytes)))
}
