//! Rust's tokens as the language's.
//!
//! Rust splits `10.0.0.1` into `10.0`, a dot and `0.1`, and `..=` into three marks, so these are
//! joined again. Headers and `{expr}`s are Rust's own, and are set aside.

use proc_macro2::{Delimiter, Group, Spacing, Span, TokenStream, TokenTree};
use syn::ext::IdentExt;
use syn::parse::{ParseStream, Parser};
use varanus_lang::token::{Expression, Kind, OPERATORS, Tokens};

use crate::header::Header;
use crate::tree::Computed;

pub struct Feed {
    pub tokens: Tokens,
    /// One for each named query.
    pub headers: Vec<Header>,
    /// By the number in each [`Expression`].
    pub expressions: Vec<Computed>,
    /// Each token's span in the language, with those of its first and last Rust tokens.
    places: Vec<(varanus_lang::Span, Span, Span)>,
}

impl Feed {
    pub fn new(input: TokenStream) -> Feed {
        let tokens = Tokens::from_rust();
        let mut feed =
            Feed { tokens, headers: Vec::new(), expressions: Vec::new(), places: Vec::new() };
        let trees = flatten(input);
        let mut rest = match &trees[..] {
            [first, inside @ .., last] if is_mark(first, '<') && is_mark(last, '>') => inside,
            all => all,
        };
        while !rest.is_empty() {
            rest = feed.named_query(rest).unwrap_or_else(|| feed.token(rest));
        }
        feed
    }

    /// The first and last Rust tokens of a span in the language.
    pub fn locate(&self, span: varanus_lang::Span) -> (Span, Span) {
        let at = |offset: usize| {
            let following = self.places.partition_point(|(token, ..)| token.start <= offset);
            self.places[..following].last()
        };
        match (at(span.start), at(span.end.saturating_sub(1).max(span.start))) {
            (Some(&(_, first, _)), Some(&(_, _, last))) => (first, last),
            _ => (Span::call_site(), Span::call_site()),
        }
    }

    /// Takes `HEADER { ... }`, if that is what comes next.
    fn named_query<'a>(&mut self, trees: &'a [TokenTree]) -> Option<&'a [TokenTree]> {
        let begins_header = |tree: &TokenTree| match tree {
            TokenTree::Ident(word) => {
                word == "pub" || word.to_string().eq_ignore_ascii_case("query")
            }
            other => is_mark(other, '#'),
        };
        trees.first().filter(|tree| begins_header(tree))?;
        let (at, body) = trees.iter().enumerate().find_map(|(at, tree)| match tree {
            TokenTree::Group(group) if group.delimiter() == Delimiter::Brace => Some((at, group)),
            _ => None,
        })?;
        let written = trees[..at].iter().cloned().collect();
        let header = (|input: ParseStream| Header::parse(input)).parse2(written).ok()?;
        let name = header.name.as_ref()?;
        self.push(Kind::Word, "query", header.keyword.span());
        self.push(Kind::Word, &name.unraw().to_string(), name.span());
        self.group(body, "{", "}");
        self.headers.push(header);
        Some(&trees[at + 1..])
    }

    /// Takes one token of the language, or a whole group, and gives what is left.
    fn token<'a>(&mut self, trees: &'a [TokenTree]) -> &'a [TokenTree] {
        let mut taken = 1;
        match trees {
            [mark, TokenTree::Group(attribute), ..] if is_mark(mark, '#') && is_doc(attribute) => {
                taken = 2
            }
            [TokenTree::Ident(word), ..] => {
                self.push(Kind::Word, &word.unraw().to_string(), word.span())
            }
            [TokenTree::Literal(literal), ..] => match syn::Lit::new(literal.clone()) {
                syn::Lit::Str(text) => {
                    self.push(Kind::Quoted, &format!("\"{}\"", text.value()), text.span())
                }
                _ => taken = self.joined(Kind::Literal, &trees[..dotted_length(trees)]),
            },
            [TokenTree::Punct(_), ..] => {
                taken = self.joined(Kind::Symbol, &trees[..operator_length(trees)])
            }
            [TokenTree::Group(group), ..] => match group.delimiter() {
                Delimiter::Brace => self.expression(group),
                Delimiter::Bracket => self.group(group, "[", "]"),
                Delimiter::Parenthesis | Delimiter::None => self.group(group, "(", ")"),
            },
            [] => taken = 0,
        }
        &trees[taken..]
    }

    fn group(&mut self, group: &Group, open: &str, close: &str) {
        self.push(Kind::Symbol, open, group.span_open());
        let trees = flatten(group.stream());
        let mut rest = &trees[..];
        while !rest.is_empty() {
            rest = self.token(rest);
        }
        self.push(Kind::Symbol, close, group.span_close());
    }

    fn expression(&mut self, group: &Group) {
        let expression = Expression(self.expressions.len() as u32);
        self.push(Kind::Expression(expression), &format!("{{{}}}", group.stream()), group.span());
        self.expressions.push(Computed { code: group.stream(), span: group.span() });
    }

    fn joined(&mut self, kind: Kind, trees: &[TokenTree]) -> usize {
        let text: String = trees.iter().map(TokenTree::to_string).collect();
        let span = self.tokens.push(kind, &text);
        self.places.push((span, trees[0].span(), trees[trees.len() - 1].span()));
        trees.len()
    }

    fn push(&mut self, kind: Kind, text: &str, place: Span) {
        let span = self.tokens.push(kind, text);
        self.places.push((span, place, place));
    }
}

/// Opens the invisible groups that `macro_rules!` puts around what it substitutes.
fn flatten(stream: TokenStream) -> Vec<TokenTree> {
    let opened = stream.into_iter().flat_map(|tree| match tree {
        TokenTree::Group(group) if group.delimiter() == Delimiter::None => flatten(group.stream()),
        tree => vec![tree],
    });
    opened.collect()
}

/// How many tokens make up literals with single dots between them.
fn dotted_length(trees: &[TokenTree]) -> usize {
    let continues =
        |pair: &&[TokenTree]| matches!(pair, [dot, TokenTree::Literal(_)] if is_mark(dot, '.'));
    1 + 2 * trees[1..].chunks(2).take_while(continues).count()
}

fn operator_length(trees: &[TokenTree]) -> usize {
    let mut marks = String::new();
    for tree in trees.iter().take(OPERATORS[0].len()) {
        let TokenTree::Punct(mark) = tree else { break };
        marks.push(mark.as_char());
        if mark.spacing() == Spacing::Alone {
            break;
        }
    }
    OPERATORS
        .iter()
        .find(|&operator| marks.starts_with(operator))
        .map_or(1, |operator| operator.len())
}

fn is_mark(tree: &TokenTree, wanted: char) -> bool {
    matches!(tree, TokenTree::Punct(mark) if mark.as_char() == wanted)
}

/// A `///` comment that is not on a query is just a comment.
fn is_doc(attribute: &Group) -> bool {
    matches!(attribute.stream().into_iter().next(), Some(TokenTree::Ident(word)) if word == "doc")
}
