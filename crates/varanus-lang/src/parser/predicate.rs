//! Predicates and their conditions.

use super::{Parsed, Parser};
use crate::Diagnostic;
use crate::diagnostic::did_you_mean;
use crate::limits::{MAX_CONDITIONS, MAX_NESTING};
use crate::syntax::{Condition, Form, Offset, Operator, Reference, Term};
use crate::token::Kind;

const OPERATORS: [(&str, Operator); 7] = [
    ("=", Operator::Equal),
    ("==", Operator::Equal),
    ("!=", Operator::Unequal),
    ("<", Operator::Less),
    ("<=", Operator::AtMost),
    (">", Operator::Greater),
    (">=", Operator::AtLeast),
];

impl Parser<'_> {
    /// The conditions that must all hold.
    pub(super) fn predicate(&mut self) -> Parsed<Vec<Condition>> {
        self.conjuncts(0)
    }

    fn conjuncts(&mut self, depth: usize) -> Parsed<Vec<Condition>> {
        let start = self.span();
        let mut conditions = vec![self.condition(depth)?];
        let (joiner, other) = if self.at("or") { ("or", ",") } else { (",", "or") };
        while self.eat(joiner) {
            conditions.push(self.condition(depth)?);
        }
        if self.at(other) {
            let message = "commas and `or` mix only through parentheses";
            let help = "write `a, (b or c)` or `(a, b) or c`";
            return Err(Diagnostic::error(self.span(), message).help(help));
        }
        Ok(match joiner {
            "or" => {
                vec![Condition { span: start.to(self.previous()), form: Form::Any(conditions) }]
            }
            _ => conditions,
        })
    }

    fn condition(&mut self, depth: usize) -> Parsed<Condition> {
        let start = self.span();
        self.conditions += 1;
        if self.conditions == MAX_CONDITIONS + 1 {
            let message = format!("a query may have at most {MAX_CONDITIONS} conditions");
            return Err(
                Diagnostic::error(start, message).help("list the values in a set, with `in`")
            );
        }
        if depth > MAX_NESTING {
            let message = format!("parentheses and `not` may nest at most {MAX_NESTING} deep");
            return Err(Diagnostic::error(start, message));
        }
        if self.at_pattern_end() {
            return Err(self.expected("a condition"));
        }
        let form = if self.is_keyword(0, "not") {
            self.advance();
            Form::Not(Box::new(self.condition(depth + 1)?))
        } else if self.is_keyword(0, "has") {
            self.advance();
            Form::Has(self.reference()?)
        } else if self.eat("(") {
            let mut inside = self.conjuncts(depth + 1)?;
            if !self.eat(")") {
                return Err(self.unexpected_after_condition("`)`").related(start, "to close this"));
            }
            if inside.len() == 1 { inside.remove(0).form } else { Form::All(inside) }
        } else {
            self.comparison()?
        };
        Ok(Condition { span: start.to(self.previous()), form })
    }

    fn comparison(&mut self) -> Parsed<Form> {
        let start = self.span();
        let left = self.term()?;
        if let Some(operator) = self.operator() {
            self.advance();
            return Ok(Form::Compare(left, operator, self.term()?));
        }
        let negated = self.is(1, "in") && self.eat("not");
        if !self.eat("in") {
            return Ok(Form::Bare(left));
        }
        let form = Form::In(left, self.constant()?);
        Ok(match negated {
            true => Form::Not(Box::new(Condition { span: start.to(self.previous()), form })),
            false => form,
        })
    }

    fn operator(&self) -> Option<Operator> {
        let symbol = OPERATORS.iter().find(|(symbol, _)| self.at(symbol));
        let word = self.is_keyword(0, "before").then_some(Operator::Before);
        symbol.map(|&(_, operator)| operator).or(word)
    }

    pub(super) fn at_operator_symbol(&self, ahead: usize) -> bool {
        OPERATORS.iter().any(|(symbol, _)| self.is(ahead, symbol))
    }

    fn term(&mut self) -> Parsed<Term> {
        if !self.at_reference() {
            return self.constant().map(Term::Constant);
        }
        let reference = self.reference()?;
        let subtract = self.at("-");
        if !subtract && !self.at("+") {
            return Ok(Term::Field(reference, None));
        }
        self.advance();
        Ok(Term::Field(reference, Some(Offset { subtract, amount: self.atom("a number")? })))
    }

    pub(super) fn at_reference(&self) -> bool {
        self.kind_at(0) == Some(Kind::Word) && self.is(1, ".")
    }

    pub(super) fn reference(&mut self) -> Parsed<Reference> {
        if !self.at_reference() {
            return Err(self.expected("a field, such as `p.nwSrc`"));
        }
        let identifier = self.name("an identifier")?;
        self.advance();
        if self.at_boundary() {
            return Err(self.expected("a field's name"));
        }
        let is_payload = self.at("payload");
        let field = if is_payload { self.payload()? } else { self.name("a field's name")? };
        Ok(Reference { identifier, field })
    }

    pub(super) fn unexpected_after_condition(&self, wanted: &str) -> Diagnostic {
        let help = if self.at_reference() || self.at("|") {
            Some("conditions are joined by a comma or by `or`".into())
        } else if self.operator().is_some() {
            Some("comparisons do not chain: write two, or use a range with `in`".into())
        } else if self.at("+") || self.at("-") {
            Some("one number may be added to a field, as in `p.tcpSeq + 1`".into())
        } else if ["within", "after", "for", "same"].iter().any(|word| self.at(word)) {
            Some(format!("`{}` goes before the `|`", self.text_at(0)))
        } else if self.habit().is_none() {
            did_you_mean(self.text_at(0), ["see", "not", "until", "before", "count", "report"])
        } else {
            None
        };
        self.expected(wanted).maybe_help(help)
    }
}
