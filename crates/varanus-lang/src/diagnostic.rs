//! Errors and warnings: where, what, and what to do.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};

use crate::limits::MAX_ERRORS;
use crate::token::{Span, Tokens};

/// Whether a diagnostic stops the file from being used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    /// It does.
    Error,
    /// The query is legal, but may surprise.
    Warning,
}

/// One error or warning.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Diagnostic {
    /// Error or warning.
    pub severity: Severity,
    /// What is wrong.
    pub message: String,
    /// Where.
    pub span: Span,
    /// Other places that bear on it, each with a remark.
    pub related: Vec<(Span, String)>,
    /// What to do.
    pub help: Option<String>,
}

impl Diagnostic {
    pub(crate) fn error(span: Span, message: impl Into<String>) -> Diagnostic {
        let message = message.into();
        Diagnostic { severity: Severity::Error, message, span, related: Vec::new(), help: None }
    }

    pub(crate) fn warning(span: Span, message: impl Into<String>) -> Diagnostic {
        Diagnostic { severity: Severity::Warning, ..Diagnostic::error(span, message) }
    }

    pub(crate) fn related(mut self, span: Span, remark: impl Into<String>) -> Diagnostic {
        self.related.push((span, remark.into()));
        self
    }

    pub(crate) fn help(self, help: impl Into<String>) -> Diagnostic {
        self.maybe_help(Some(help.into()))
    }

    pub(crate) fn maybe_help(self, help: Option<String>) -> Diagnostic {
        Diagnostic { help: help.or(self.help), ..self }
    }
}

/// A file's errors, or its warnings, in source order and with the source that they point into.
#[derive(Clone)]
pub struct Diagnostics {
    pub(crate) text: Arc<str>,
    file_length: usize,
    list: Vec<Diagnostic>,
    errors: usize,
}

impl Diagnostics {
    pub(crate) fn new(tokens: &Tokens) -> Diagnostics {
        let text = tokens.text.as_str().into();
        Diagnostics { text, file_length: tokens.file_length, list: Vec::new(), errors: 0 }
    }

    pub(crate) fn push(&mut self, diagnostic: Diagnostic) {
        if diagnostic.severity == Severity::Error {
            self.errors += 1;
            if self.errors > MAX_ERRORS {
                return;
            }
        }
        let place = self.list.partition_point(|other| other.span.start <= diagnostic.span.start);
        self.list.insert(place, diagnostic);
    }

    /// Keeps the error, if that is what the result is.
    pub(crate) fn keep<T>(&mut self, result: Result<T, Diagnostic>) -> Option<T> {
        result.map_err(|error| self.push(error)).ok()
    }

    pub(crate) fn errors(&self) -> usize {
        self.errors
    }

    /// Whether further errors would be left out, so that there is no point in looking for them.
    pub(crate) fn is_full(&self) -> bool {
        self.errors > MAX_ERRORS
    }

    /// Keeps only some of the warnings.
    pub fn retain(&mut self, keep: impl FnMut(&Diagnostic) -> bool) {
        self.list.retain(keep);
    }

    /// Each diagnostic.
    pub fn iter(&self) -> impl Iterator<Item = &Diagnostic> {
        self.list.iter()
    }

    /// The source at a diagnostic's span, or at a related one.
    pub fn text(&self, span: Span) -> &str {
        &self.text[span.range()]
    }

    /// How many there are.
    pub fn len(&self) -> usize {
        self.list.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.list.is_empty()
    }

    /// All of them on one line, each with the text that it is about.
    pub fn in_brief(&self) -> String {
        let brief =
            |one: &Diagnostic| format!("at {}: {}", quoted(self.text(one.span)), one.message);
        self.iter().map(brief).collect::<Vec<_>>().join("; ")
    }

    /// All of them with source snippets, each followed by a blank line. `path` names the file.
    pub fn render(&self, path: &str, colour: bool) -> String {
        let shown = self.iter().take(MAX_ERRORS);
        let mut text: String =
            shown.map(|one| self.render_one(one, path, colour) + "\n\n").collect();
        if self.is_full() || self.len() > MAX_ERRORS {
            let kind = if self.errors > 0 { "errors" } else { "warnings" };
            text.push_str(&format!("note: only the first {MAX_ERRORS} {kind} are shown\n\n"));
        }
        text
    }

    /// One of them with its source snippet, and no final newline.
    pub fn render_one(&self, diagnostic: &Diagnostic, path: &str, colour: bool) -> String {
        let level = match diagnostic.severity {
            Severity::Error => Level::ERROR,
            Severity::Warning => Level::WARNING,
        };
        let mut group = Group::with_title(level.primary_title(&diagnostic.message));
        let primary = (AnnotationKind::Primary, diagnostic.span, None);
        let related = diagnostic.related.iter();
        let related = related.map(|(span, remark)| (AnnotationKind::Context, *span, Some(remark)));
        let marks: Vec<_> = std::iter::once(primary).chain(related).collect();

        let path = path.replace(char::is_control, "\u{fffd}");
        let overrides = (self.file_length + 1).min(self.text.len())..self.text.len();
        let mut sources = [(path.as_str(), 0..self.file_length), ("--set", overrides)];
        if diagnostic.span.start > self.file_length {
            sources.reverse();
        }
        for (origin, bytes) in sources {
            let here =
                marks.iter().filter(|mark| (bytes.start..=bytes.end).contains(&mark.1.start));
            let cover =
                |a: Span, b: Span| Span { start: a.start.min(b.start), end: a.end.max(b.end) };
            let Some(marked) = here.clone().map(|mark| mark.1).reduce(cover) else { continue };
            let is_shown = origin == path || !bytes.is_empty();
            let (bytes, first_line) = self.lines_around(marked, bytes.clone());
            let annotations: Vec<_> = here
                .map(|&(kind, Span { start, end }, remark)| {
                    kind.span(start - bytes.start..end.min(bytes.end) - bytes.start).label(remark)
                })
                .collect();
            if is_shown {
                let snippet =
                    Snippet::source(&self.text[bytes]).line_start(first_line).path(origin);
                group = group.element(snippet.annotations(annotations));
            }
        }
        let group = group.elements(diagnostic.help.iter().map(|help| Level::HELP.message(help)));
        let renderer = if colour { Renderer::styled() } else { Renderer::plain() };
        renderer.render(&[group])
    }

    /// The lines of a source that a span touches, one more on each side, and the first one's number.
    /// The renderer takes time in proportion to all the text that it is given.
    fn lines_around(&self, span: Span, source: Range<usize>) -> (Range<usize>, usize) {
        let before = &self.text[source.start..span.start];
        let start = before.rmatch_indices('\n').nth(1).map_or(0, |(at, _)| at + 1);
        let end = span.end.min(source.end);
        let after = self.text[end..source.end].match_indices('\n').nth(1);
        let end = after.map_or(source.end, |(at, _)| end + at + 1);
        (source.start + start..end, 1 + before[..start].matches('\n').count())
    }
}

impl fmt::Display for Diagnostics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.render("query", false).trim_end())
    }
}

impl fmt::Debug for Diagnostics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\n{self}\n")
    }
}

impl std::error::Error for Diagnostics {}

/// A user's text in backquotes: on one line, not too long, and harmless to a terminal.
pub(crate) fn quoted(text: &str) -> String {
    const LONGEST: usize = 60;
    let mut shown = String::from("`");
    for c in text.chars().take(LONGEST) {
        match c {
            '\'' | '"' | '\\' => shown.push(c),
            _ => shown.extend(c.escape_debug()),
        }
    }
    shown + if text.chars().nth(LONGEST).is_some() { "...`" } else { "`" }
}

/// The known word that this one is most likely a slip for.
pub(crate) fn closest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let plain = |word: &str| word.replace('_', "").to_lowercase();
    let word = plain(word);
    let tolerance = (word.len() / 3).clamp(1, 3);
    let alike = known.into_iter().filter(|known| known.len().abs_diff(word.len()) <= 2 * tolerance);
    let scored = alike.map(|known| (strsim::osa_distance(&word, &plain(known)), known));
    let close = scored.filter(|&(distance, _)| distance <= tolerance && distance < word.len());
    close.min_by_key(|&(distance, _)| distance).map(|(_, known)| known)
}

/// Advice to write the closest known word, if any is close.
pub(crate) fn did_you_mean<'a>(
    word: &str,
    known: impl IntoIterator<Item = &'a str>,
) -> Option<String> {
    closest(word, known).map(|known| format!("did you mean `{known}`?"))
}
