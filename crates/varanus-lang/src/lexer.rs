//! Text to tokens. Any character makes some token, so that only the parser has to complain.

use ofpp_wire::{Type, Value, parse_duration};

use crate::limits::MAX_SOURCE;
use crate::token::{Kind, OPERATORS, Span, Token, Tokens};
use crate::{Diagnostic, Diagnostics};

/// The last two are what a prime becomes when a listing is copied from a typeset page.
pub(crate) const PRIMES: [char; 3] = ['\'', '’', '′'];

const BYTE_ORDER_MARK: char = '\u{feff}';

/// An address shows its second colon within this many bytes.
const COLON_LOOKAHEAD: usize = 16;

impl Tokens {
    /// The tokens of a query file.
    pub fn lex(source: &str) -> Result<Tokens, Diagnostics> {
        let mut tokens = Tokens::default();
        if source.len() > MAX_SOURCE {
            let mut diagnostics = Diagnostics::new(&tokens);
            let message = format!("the file is larger than the limit of {} MiB", MAX_SOURCE >> 20);
            diagnostics.push(Diagnostic::error(Span::default(), message));
            return Err(diagnostics);
        }
        tokens.text = source.trim_start_matches(BYTE_ORDER_MARK).into();
        tokens.file_length = tokens.text.len();
        tokens.file = tokens.lex_from(0);
        Ok(tokens)
    }

    /// Replaces the value of a `let`, as `--set NAME=VALUE` does.
    pub fn override_with_text(&mut self, name: &str, value: &str) {
        let start = self.text.len();
        self.text.push_str(&format!("\n{name}={value}"));
        let tokens = self.lex_from(start);
        self.overrides.push(tokens);
    }

    fn lex_from(&mut self, mut start: usize) -> Vec<Token> {
        let mut tokens = Vec::new();
        while let Some(first) = self.text[start..].chars().next() {
            let rest = &self.text[start..];
            if first.is_whitespace() || first == BYTE_ORDER_MARK {
                start += first.len_utf8();
            } else if first == '#' || rest.starts_with("//") {
                let end = start + length_of(rest, |c| c != '\n' && c != '\r');
                let doc = Span { start: start + "///".len(), end };
                if rest.starts_with("//!") {
                    self.file_docs.push(doc);
                } else if rest.starts_with("///") && start < self.file_length {
                    self.docs.push((tokens.len(), doc));
                }
                start = end;
            } else {
                let bare_name =
                    (start > self.file_length).then(|| bare_name_length(rest)).flatten();
                let (kind, length) = bare_name
                    .map_or_else(|| token_at(rest, first), |length| (Kind::Quoted, length));
                tokens.push(Token { kind, span: Span { start, end: start + length } });
                start += length;
            }
        }
        tokens
    }
}

fn token_at(rest: &str, first: char) -> (Kind, usize) {
    if starts_with_colon_address(rest) {
        (Kind::Literal, literal_length(rest, |c| c == ':' || is_word_part(c)))
    } else if first.is_ascii_digit() {
        (Kind::Literal, literal_length(rest, is_word_part))
    } else if first.is_alphabetic() || first == '_' {
        let letters = length_of(rest, is_word_part);
        (Kind::Word, letters + length_of(&rest[letters..], |c| PRIMES.contains(&c)))
    } else if let Some(length) = quoted_length(rest) {
        (Kind::Quoted, length)
    } else {
        let operator = OPERATORS.iter().find(|&operator| rest.starts_with(operator));
        (Kind::Symbol, operator.map_or(first.len_utf8(), |operator| operator.len()))
    }
}

/// A shell takes quotes away, so an override may give a port's name without them: `eth0.100`,
/// `veth-a`, or a UUID. A plain word is left to the checks, since it may be the name of a `let`.
fn bare_name_length(rest: &str) -> Option<usize> {
    let length = length_of(rest, |c| is_word_part(c) || matches!(c, '.' | '-' | '@'));
    let (text, after) = rest.split_at(length);
    let is_word = text.chars().all(is_word_part) && !text.starts_with(|c: char| c.is_ascii_digit());
    let digits = text.replace('_', "");
    let is_literal =
        parse_duration(&digits).is_ok() || Value::parse(Type::Number(64), &digits).is_ok();
    let is_name = text.starts_with(is_word_part)
        && text.contains(char::is_alphabetic)
        && !(is_word || is_literal || text.contains("..") || after.starts_with([':', '/', '=']));
    is_name.then_some(length)
}

/// `see a:arrival` has one colon, but a MAC or IPv6 address has at least two.
fn starts_with_colon_address(rest: &str) -> bool {
    let run = rest.bytes().take(COLON_LOOKAHEAD);
    let run = run.take_while(|&byte| byte == b':' || byte.is_ascii_alphanumeric());
    run.filter(|&byte| byte == b':').count() >= 2
}

/// A literal takes in single dots, but not those of a range.
fn literal_length(rest: &str, is_part: impl Fn(char) -> bool) -> usize {
    let ends = |&(at, c): &(usize, char)| match c {
        '.' => rest[at..].starts_with(".."),
        _ => !is_part(c),
    };
    rest.char_indices().find(ends).map_or(rest.len(), |(at, _)| at)
}

fn quoted_length(rest: &str) -> Option<usize> {
    let inside = rest.strip_prefix('"')?;
    let length = length_of(inside, |c| c != '"' && c != '\n');
    inside[length..].starts_with('"').then_some(length + 2)
}

fn is_word_part(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

fn length_of(text: &str, belongs: impl Fn(char) -> bool) -> usize {
    text.find(|c| !belongs(c)).unwrap_or(text.len())
}
