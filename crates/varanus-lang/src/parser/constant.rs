//! Values, durations and sets. Their text is kept, to be read once its type is known.

use super::{Parsed, Parser};
use crate::Diagnostic;
use crate::limits::MAX_MEMBERS;
use crate::syntax::{Atom, Constant, Item, Text};
use crate::token::Kind;

/// The words that are values.
pub(super) const VALUE_WORDS: [&str; 6] = ["drop", "controller", "local", "flood", "true", "false"];

/// The units of time, and the slips for them, which the checks refuse with a list of the units.
const UNIT_WORDS: &str = "us ms s min h \
    ns m d sec secs second seconds msec millis milliseconds mins minute minutes hr hour hours days";

impl Parser<'_> {
    pub(super) fn constant(&mut self) -> Parsed<Constant> {
        let start = self.span();
        let mut items = Vec::new();
        if self.eat("[") {
            while !self.eat("]") {
                if items.len() == MAX_MEMBERS {
                    let message = format!("a set may have at most {MAX_MEMBERS} members");
                    return Err(Diagnostic::error(self.span(), message));
                }
                items.push(self.item()?);
                if !self.eat(",") && !self.at("]") {
                    return Err(self.expected("`,` or `]`"));
                }
            }
        } else if self.at("(") {
            return Err(self.expected("a value").help("a list goes in brackets: `[1, 2]`"));
        } else {
            items.push(self.item()?);
        }
        Ok(Constant { span: start.to(self.previous()), items })
    }

    fn item(&mut self) -> Parsed<Item> {
        let first = self.atom("a value")?;
        if self.eat("..=") {
            return Ok(Item::Range(first, self.atom("the range's last number")?));
        }
        Ok(Item::One(first))
    }

    pub(super) fn atom(&mut self, wanted: &str) -> Parsed<Atom> {
        let (start, text) = (self.span(), self.text_at(0));
        if self.is_rust() && (self.at(":") || self.is(1, ":")) && !self.at_boundary() {
            return Err(Diagnostic::error(
                start,
                "a MAC or IPv6 address needs quotes in the macro",
            )
            .help("write it as \"aa:bb:cc:00:00:01\" or \"2001:db8::1\""));
        }
        if self.at_reference() {
            let error = Diagnostic::error(start, format!("expected {wanted}, found a field"));
            return Err(error.help("a field can only be compared, as in `b.tpDst = a.tpSrc`"));
        }
        let is_quoted = self.kind_at(0) == Some(Kind::Quoted);
        let mut text = match self.kind_at(0) {
            Some(Kind::Expression(expression)) => {
                return Ok(Atom::Expression(expression, self.advance()));
            }
            Some(Kind::Quoted) => text
                .strip_prefix('"')
                .and_then(|text| text.strip_suffix('"'))
                .unwrap_or(text)
                .to_owned(),
            Some(Kind::Literal) => text.replace('_', ""),
            Some(Kind::Word) if VALUE_WORDS.iter().any(|word| self.at(word)) => text.to_owned(),
            Some(Kind::Word) if !self.at_boundary() => return self.name(wanted).map(Atom::Name),
            _ if self.at("-") => {
                return Err(self.expected(wanted).help("nothing here is negative"));
            }
            _ => return Err(self.expected(wanted)),
        };
        self.advance();
        if self.eat("/") {
            if self.kind_at(0) != Some(Kind::Literal) {
                return Err(self.expected("the prefix's length"));
            }
            text = format!("{text}/{}", self.text_at(0));
            self.advance();
        } else if self.at_unit() {
            text = format!("{text} {}", self.text_at(0));
            self.advance();
        } else if is_quoted {
            return Ok(Atom::Quoted(Text { text: text.into(), span: start }));
        }
        Ok(Atom::Literal(Text { text: text.into(), span: start.to(self.previous()) }))
    }

    fn at_unit(&self) -> bool {
        self.kind_at(0) == Some(Kind::Word)
            && UNIT_WORDS.split(' ').any(|unit| self.is_keyword(0, unit))
    }
}
