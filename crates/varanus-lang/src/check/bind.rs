//! Reads a constant at a type, whether it is written in the query or comes from Rust.
//!
//! Every parameter gets its value here. Each method gives `None` for an expression whose value is
//! not known yet, and notes what that expression must be.

use std::collections::BTreeMap;
use std::time::Duration;

use ofpp_wire::{Member, Time, TimeError, Value};

use super::lets::Scalar;
use super::literal::{self, Target};
use crate::token::Expression;
use crate::{Argument, Diagnostic, Need, Span};

type Bound<T> = Result<Option<T>, Diagnostic>;

pub(super) struct Binder<'a> {
    arguments: &'a BTreeMap<Expression, Argument>,
    pub needs: Vec<(Expression, Need)>,
}

impl<'a> Binder<'a> {
    pub fn new(arguments: &'a BTreeMap<Expression, Argument>) -> Binder<'a> {
        Binder { arguments, needs: Vec::new() }
    }

    pub fn value(&mut self, scalar: &Scalar, target: &Target) -> Bound<Value> {
        match *scalar {
            Scalar::Literal(ref text) => literal::value(text, target).map(Some),
            Scalar::Computed(expression, span) => {
                let given = self.single(expression, span, target)?;
                given.map(|value| literal::fit(value, span, target)).transpose()
            }
        }
    }

    /// The end of a range, or the number added to a field.
    pub fn number(&mut self, scalar: &Scalar, target: &Target) -> Bound<u64> {
        match *scalar {
            Scalar::Literal(ref text) => literal::number(text, target).map(Some),
            Scalar::Computed(expression, span) => {
                let given = self.single(expression, span, target)?;
                given.map(|value| literal::fit_number(value, span, target)).transpose()
            }
        }
    }

    pub fn members(&mut self, scalar: &Scalar, target: &Target) -> Bound<Vec<Member>> {
        let (expression, span) = match *scalar {
            Scalar::Literal(ref text) => return Ok(Some(vec![literal::member(text, target)?])),
            Scalar::Computed(expression, span) => (expression, span),
        };
        match self.argument(expression, Need::Set(target.value_type)) {
            None => Ok(None),
            Some(Argument::Members(members)) => {
                let fit = |&member| literal::fit_member(member, span, target);
                members.iter().map(fit).collect::<Result<_, _>>().map(Some)
            }
            Some(Argument::Duration(_)) => Err(literal::unfit(span, target, "it is a duration")),
        }
    }

    pub fn duration(&mut self, scalar: &Scalar, keyword: &str) -> Bound<Duration> {
        let (expression, span) = match *scalar {
            Scalar::Literal(ref text) => return literal::duration(text, keyword).map(Some),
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

    fn single(&mut self, expression: Expression, span: Span, target: &Target) -> Bound<Value> {
        let Some(argument) = self.argument(expression, Need::Value(target.value_type)) else {
            return Ok(None);
        };
        match argument {
            Argument::Members(members) if let [Member::Value(value)] = members[..] => {
                Ok(Some(value))
            }
            _ => Err(literal::unfit(span, target, "one value is needed")),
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
