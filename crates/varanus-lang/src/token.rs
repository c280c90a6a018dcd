//! The parser's input. The lexer makes it from text, and the macro from Rust's tokens.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::argument::Argument;

/// A range of bytes in the text of some [`Tokens`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Span {
    /// The first byte.
    pub start: usize,
    /// One past the last byte.
    pub end: usize,
}

impl Span {
    /// From the start of this span to the end of a later one.
    pub fn to(self, last: Span) -> Span {
        Span { start: self.start, end: last.end.max(self.end) }
    }

    /// The span, for slicing.
    pub fn range(self) -> Range<usize> {
        self.start..self.end
    }
}

/// A `{expr}` of the macro, by the number that the macro gave it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Expression(pub u32);

/// What sort of thing a token is. Its text says which one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A keyword or a name.
    Word,
    /// A number, a duration or an address.
    Literal,
    /// Text in double quotes, with the quotes. In an override, a port's name needs none.
    Quoted,
    /// One of [`OPERATORS`], or any other single character.
    Symbol,
    /// Something that Rust code computes.
    Expression(Expression),
}

/// The symbols longer than a character, longest first. Some are here only to be refused whole.
pub const OPERATORS: [&str; 13] =
    ["..=", "...", "..", "==", "!=", "<=", ">=", "=<", "=>", "<>", "&&", "||", "/*"];

#[derive(Clone, Copy, Debug)]
pub(crate) struct Token {
    pub kind: Kind,
    pub span: Span,
}

/// A file as tokens, with any overrides of its `let`s.
#[derive(Clone, Debug, Default)]
pub struct Tokens {
    /// The file, then a line for each override.
    pub(crate) text: String,
    pub(crate) file_length: usize,
    pub(crate) file: Vec<Token>,
    /// Each is `NAME = VALUE`.
    pub(crate) overrides: Vec<Vec<Token>>,
    /// The text of each `//!` comment.
    pub(crate) file_docs: Vec<Span>,
    /// The text of each `///` comment, after the index of the token that follows it.
    pub(crate) docs: Vec<(usize, Span)>,
    /// Whether Rust's lexer made the tokens, which changes some advice.
    pub(crate) from_rust: bool,
    /// The values of the expressions that are known.
    pub(crate) arguments: BTreeMap<Expression, Argument>,
}

/// Parts the tokens in [`Tokens::pack`]. No query that passes the checks has one.
const SEPARATOR: char = '\0';

impl Tokens {
    /// No tokens yet: the macro will [`push`](Tokens::push) them.
    pub fn from_rust() -> Tokens {
        Tokens { from_rust: true, ..Tokens::default() }
    }

    /// Adds a token to the file, and gives the span by which diagnostics will name it.
    pub fn push(&mut self, kind: Kind, text: &str) -> Span {
        let tight = [".", ",", ":", ")", "]", "/"].contains(&text);
        if !tight && !self.text.ends_with(['.', '(', '[', '/']) {
            self.text.push(' ');
        }
        let token = self.append(kind, text);
        self.file.push(token);
        self.file_length = self.text.len();
        token.span
    }

    /// The pushed tokens of a sound file as one string, which a macro's expansion can hold.
    pub fn pack(&self) -> String {
        let texts =
            self.file.iter().map(|token| self.text[token.span.range()].replace(SEPARATOR, " "));
        texts.collect::<Vec<_>>().join(&SEPARATOR.to_string())
    }

    /// Undoes [`Tokens::pack`]. Expressions are numbered from 0, in order.
    pub fn unpack(packed: &str) -> Tokens {
        let (mut tokens, mut expressions) = (Tokens::from_rust(), 0);
        for text in packed.split(SEPARATOR) {
            let kind = match text.as_bytes() {
                [b'"', ..] => Kind::Quoted,
                [b'0'..=b'9', ..] => Kind::Literal,
                [b'{', _, ..] => {
                    expressions += 1;
                    Kind::Expression(Expression(expressions - 1))
                }
                [first, ..] if first.is_ascii_punctuation() && *first != b'_' => Kind::Symbol,
                _ => Kind::Word,
            };
            tokens.push(kind, text);
        }
        tokens
    }

    /// Gives an expression its value.
    pub fn bind(&mut self, expression: Expression, argument: Argument) {
        self.arguments.insert(expression, argument);
    }

    /// Replaces the value of a `let` by a Rust expression, and gives the override's span.
    /// The expression's number is the count of the overrides before it.
    pub fn override_with_expression(&mut self, name: &str) -> Span {
        self.add_override(name, name)
    }

    /// Replaces the value of a `let` by a value from Rust.
    pub fn override_with_argument(&mut self, name: &str, argument: Argument) {
        let expression = self.next_override();
        self.add_override(name, &argument.to_string());
        self.bind(expression, argument);
    }

    fn next_override(&self) -> Expression {
        Expression(self.overrides.len() as u32)
    }

    fn add_override(&mut self, name: &str, shown: &str) -> Span {
        self.text.push('\n');
        let value = Kind::Expression(self.next_override());
        let parts = [(Kind::Word, name), (Kind::Symbol, "="), (value, shown)];
        let tokens = parts.map(|(kind, text)| self.append(kind, text));
        self.overrides.push(tokens.to_vec());
        tokens[0].span.to(tokens[2].span)
    }

    fn append(&mut self, kind: Kind, text: &str) -> Token {
        let start = self.text.len();
        self.text.push_str(text);
        Token { kind, span: Span { start, end: self.text.len() } }
    }
}
