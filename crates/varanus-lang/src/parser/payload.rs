//! `payload[I]` and `payload[I..=J]`.

use ofpp_wire::{Field, Type, Value};

use super::{Parsed, Parser};
use crate::Diagnostic;
use crate::syntax::Text;
use crate::token::Kind;

const SHAPE: &str = "name one byte as `payload[0]`, or up to 4 as `payload[0..=3]`";

impl Parser<'_> {
    /// The bytes, as the name of their field.
    pub(super) fn payload(&mut self) -> Parsed<Text> {
        let start = self.advance();
        if !self.eat("[") {
            return Err(self.expected("`[` after `payload`").help(SHAPE));
        }
        let first = self.byte_offset()?;
        let last = if self.eat("..=") { self.byte_offset()? } else { first };
        let span = start.to(self.expect("]")?);
        if let Some(field) = Field::payload(first..=last) {
            return Ok(Text { text: field.name().into(), span });
        }
        Err(if last < first {
            Diagnostic::error(span, "this range of `payload` ends before it begins").help(SHAPE)
        } else if last >= Field::PAYLOAD_BYTES {
            let last = Field::PAYLOAD_BYTES - 1;
            Diagnostic::error(span, format!("`payload` has only the bytes 0 to {last}"))
        } else {
            Diagnostic::error(span, "a range of `payload` has at most 4 bytes")
                .help("test the rest in another condition")
        })
    }

    fn byte_offset(&mut self) -> Parsed<usize> {
        match Value::parse(Type::Number(32), self.text_at(0)) {
            Ok(Value::Number(offset)) if self.kind_at(0) == Some(Kind::Literal) => {
                self.advance();
                Ok(offset as usize)
            }
            _ => Err(self.expected("the number of a byte of `payload`").help(SHAPE)),
        }
    }
}
