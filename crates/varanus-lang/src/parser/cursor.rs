//! Stepping through tokens, and saying what was expected.

use super::Parsed;
use crate::diagnostic::quoted;
use crate::lexer::PRIMES;
use crate::limits::MAX_NAME;
use crate::syntax::Text;
use crate::token::{Kind, Span, Token, Tokens};
use crate::{Diagnostic, Diagnostics};

pub(super) struct Parser<'a> {
    source: &'a Tokens,
    tokens: &'a [Token],
    position: usize,
    pub diagnostics: &'a mut Diagnostics,
    /// How many the current query has so far.
    pub conditions: usize,
}

impl<'a> Parser<'a> {
    pub fn new(source: &'a Tokens, tokens: &'a [Token], diagnostics: &'a mut Diagnostics) -> Self {
        Parser { source, tokens, position: 0, diagnostics, conditions: 0 }
    }

    pub fn kind_at(&self, ahead: usize) -> Option<Kind> {
        self.tokens.get(self.position + ahead).map(|token| token.kind)
    }

    pub fn text_at(&self, ahead: usize) -> &'a str {
        let token = self.tokens.get(self.position + ahead);
        token.map_or("", |token| &self.source.text[token.span.range()])
    }

    /// Whether a token is this symbol, or this word in any letter case.
    pub fn is(&self, ahead: usize, text: &str) -> bool {
        self.text_at(ahead).eq_ignore_ascii_case(text)
            && matches!(self.kind_at(ahead), Some(Kind::Word | Kind::Symbol))
    }

    /// Whether a token is this word, and not an identifier that is spelt the same.
    pub fn is_keyword(&self, ahead: usize, word: &str) -> bool {
        self.is(ahead, word) && !self.is(ahead + 1, ".")
    }

    pub fn at(&self, text: &str) -> bool {
        self.is(0, text)
    }

    pub fn at_end(&self) -> bool {
        self.position >= self.tokens.len()
    }

    /// The next token's span; at the end, the empty span after the last token.
    pub fn span(&self) -> Span {
        let end = self.previous().end;
        self.tokens.get(self.position).map_or(Span { start: end, end }, |token| token.span)
    }

    pub fn previous(&self) -> Span {
        self.tokens[..self.position].last().map_or(Span::default(), |token| token.span)
    }

    pub fn advance(&mut self) -> Span {
        let span = self.span();
        self.position = (self.position + 1).min(self.tokens.len());
        span
    }

    pub fn skip_while(&mut self, skips: impl Fn(&Self) -> bool) {
        while !self.at_end() && skips(self) {
            self.advance();
        }
    }

    pub fn eat(&mut self, text: &str) -> bool {
        let found = self.at(text);
        self.position += usize::from(found);
        found
    }

    pub fn expect(&mut self, text: &str) -> Parsed<Span> {
        if self.at(text) { Ok(self.advance()) } else { Err(self.expected(&quoted(text))) }
    }

    pub fn name(&mut self, what: &str) -> Parsed<Text> {
        if self.kind_at(0) != Some(Kind::Word) {
            return Err(self.expected(what));
        }
        let text = self.text_at(0).replace(PRIMES, "'");
        let span = self.advance();
        if text.len() > MAX_NAME {
            return Err(Diagnostic::error(
                span,
                format!("a name may have at most {MAX_NAME} bytes"),
            ));
        }
        Ok(Text { text: text.into(), span })
    }

    /// The lines of the `///` comment before the next token.
    pub fn docs(&self) -> Vec<String> {
        let docs = &self.source.docs;
        let first = docs.partition_point(|(token, _)| *token < self.position);
        let lines = docs[first..].iter().take_while(|(token, _)| *token == self.position);
        lines.map(|(_, span)| self.source.text[span.range()].into()).collect()
    }

    pub fn is_rust(&self) -> bool {
        self.source.from_rust
    }

    pub fn expected(&self, what: &str) -> Diagnostic {
        let found = if self.at_end() { "nothing more".into() } else { quoted(self.text_at(0)) };
        Diagnostic::error(self.span(), format!("expected {what}, found {found}"))
            .maybe_help(self.habit().map(String::from))
    }

    /// Advice for a token that other languages would accept here.
    pub fn habit(&self) -> Option<&'static str> {
        Some(match self.text_at(0).to_ascii_lowercase().as_str() {
            "and" | "&&" | "&" => "a comma means \"and\"",
            "||" => "write `or`",
            "!" | "~" => "write `not`",
            "<>" | "≠" => "write `!=`",
            "=<" | "≤" => "write `<=`",
            "=>" | "≥" => "write `>=`",
            ".." | "..." => "a range includes both ends, and is written `1..=9`",
            "where" | "if" | "when" | "with" => "a predicate begins with `|`",
            "/*" => "a comment begins with `//` and ends with its line",
            "\"" => "this quote is not closed on its line",
            "'" | "“" => "a port's name is quoted with `\"`, and an address may be",
            "#" => "a comment in the macro begins with `//`",
            "{" => "a list goes in `[ ]`; `{expr}` works only in the Rust macro",
            _ => return None,
        })
    }
}
