//! The manual's pages, and the examples in them.

use crate::desk::repository;

pub fn page(name: &str) -> String {
    std::fs::read_to_string(repository().join("docs").join(name)).unwrap()
}

pub fn blocks<'a>(page: &'a str, language: &'a str) -> impl Iterator<Item = &'a str> {
    page.split("```").filter_map(move |part| part.strip_prefix(language)?.strip_prefix('\n'))
}

/// The first `code` in the text that starts with these words.
#[track_caller]
pub fn span<'a>(page: &'a str, start: &str) -> &'a str {
    page.split('`').find(|part| part.starts_with(start)).unwrap()
}
