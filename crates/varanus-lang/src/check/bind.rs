//! Reads a constant at a type, whether it is written in the query or comes from Rust.
//!
//! Every parameter gets its value here. Each method gives `None` for an expression whose value is
//! not known yet, and notes what that expression must be.

use std::collections::BTreeMap;
use std::time::Duration;

use ofpp_wire::{Member, Time, TimeError, Type, Value};

use super::lets::Scalar;
use super::literal::{self, Target};
use crate::limits::MAX_COUNT;
use crate::syntax::Text;
use crate::token::Expression;
use crate::{Argument, Diagnostic, Element, Need};

type Bound<T> = Result<Option<T>, Diagnostic>;

/// One constant, before its place has given it a type.
enum Given {
    Bare(Text),
    Quoted(Text),
    Member(Member),
}

/// One value, read at its type.
pub(super) enum Single {
    Value(Value),
    PortName(String),
}

pub(super) struct Binder<'a> {
    arguments: &'a BTreeMap<Expression, Argument>,
    pub needs: Vec<(Expression, Need)>,
}

impl<'a> Binder<'a> {
    pub fn new(arguments: &'a BTreeMap<Expression, Argument>) -> Binder<'a> {
        Binder { arguments, needs: Vec::new() }
    }

    pub fn value(&mut self, scalar: &Scalar, target: &Target) -> Bound<Single> {
        let value = match self.single(scalar, target)? {
            None => return Ok(None),
            Some(Given::Quoted(text)) if let Some(name) = literal::port_name(&text, target)? => {
                return Ok(Some(Single::PortName(name)));
            }
            Some(Given::Bare(text) | Given::Quoted(text)) => literal::value(&text, target),
            Some(Given::Member(Member::Value(value))) => literal::fit(value, scalar.span(), target),
            Some(Given::Member(_)) => Err(not_one(scalar, target)),
        };
        value.map(|value| Some(Single::Value(value)))
    }

    /// The end of a range, or the number added to a field.
    pub fn number(&mut self, scalar: &Scalar, target: &Target) -> Bound<u64> {
        let number = |given| match given {
            Given::Bare(text) | Given::Quoted(text) => literal::number(&text, target),
            Given::Member(Member::Value(value)) => {
                literal::fit_number(value, scalar.span(), target)
            }
            Given::Member(_) => Err(not_one(scalar, target)),
        };
        self.single(scalar, target)?.map(number).transpose()
    }

    /// Text in the result is a port's name.
    pub fn members(&mut self, scalar: &Scalar, target: &Target) -> Bound<Vec<Element>> {
        let element = |given| match given {
            Given::Quoted(text) if let Some(name) = literal::port_name(&text, target)? => {
                Ok(Element::Text(name))
            }
            Given::Bare(text) | Given::Quoted(text) => {
                literal::member(&text, target).map(Element::Member)
            }
            Given::Member(member) => {
                literal::fit_member(member, scalar.span(), target).map(Element::Member)
            }
        };
        let all = self.given(scalar, target, Need::Set(target.value_type))?;
        all.map(|all| all.into_iter().map(element).collect()).transpose()
    }

    /// The number after `count`.
    pub fn threshold(&mut self, scalar: &Scalar) -> Bound<u32> {
        let target =
            Target { value_type: Type::Number(32), field: None, description: "`count`".into() };
        match self.number(scalar, &target) {
            Ok(None) => Ok(None),
            Ok(Some(number)) if (1..=MAX_COUNT.into()).contains(&number) => Ok(Some(number as u32)),
            _ => {
                let message = format!("`count` needs a whole number from 1 to {MAX_COUNT}");
                Err(Diagnostic::error(scalar.span(), message))
            }
        }
    }

    pub fn duration(&mut self, scalar: &Scalar, keyword: &str) -> Bound<Duration> {
        let (expression, span) = match *scalar {
            Scalar::Literal(ref text) | Scalar::Quoted(ref text) => {
                return literal::duration(text, keyword).map(Some);
            }
            Scalar::Computed(expression, span) => (expression, span),
        };
        let cause = match self.argument(expression, Need::Duration) {
            None => return Ok(None),
            Some(&Argument::Duration(duration)) if duration <= Time::MAX.since(Time::ZERO) => {
                return literal::above_zero(duration, span, keyword).map(Some);
            }
            Some(Argument::Duration(_)) => TimeError::TooLarge,
            Some(Argument::Members(_)) => TimeError::NotANumber,
        };
        Err(Diagnostic::error(span, format!("`{keyword}` cannot take this duration: {cause}")))
    }

    fn single(&mut self, scalar: &Scalar, target: &Target) -> Bound<Given> {
        match self.given(scalar, target, Need::Value(target.value_type))? {
            Some(all) if all.len() != 1 => Err(not_one(scalar, target)),
            all => Ok(all.and_then(|mut all| all.pop())),
        }
    }

    fn given(&mut self, scalar: &Scalar, target: &Target, need: Need) -> Bound<Vec<Given>> {
        let (expression, span) = match *scalar {
            Scalar::Literal(ref text) => return Ok(Some(vec![Given::Bare(text.clone())])),
            Scalar::Quoted(ref text) => return Ok(Some(vec![Given::Quoted(text.clone())])),
            Scalar::Computed(expression, span) => (expression, span),
        };
        let given = |element: &Element| match element {
            Element::Member(member) => Given::Member(*member),
            Element::Text(text) => Given::Quoted(Text { text: text.as_str().into(), span }),
        };
        match self.argument(expression, need) {
            None => Ok(None),
            Some(Argument::Members(elements)) => Ok(Some(elements.iter().map(given).collect())),
            Some(Argument::Duration(_)) => Err(literal::unfit(span, target, "it is a duration")),
        }
    }

    fn argument(&mut self, expression: Expression, need: Need) -> Option<&'a Argument> {
        let known = self.arguments.get(&expression);
        if known.is_none() && !self.needs.contains(&(expression, need)) {
            self.needs.push((expression, need));
        }
        known
    }
}

fn not_one(scalar: &Scalar, target: &Target) -> Diagnostic {
    literal::unfit(scalar.span(), target, "one value is needed")
}
