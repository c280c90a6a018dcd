//! Types in conditions. A constant takes the type of the field that it is compared with.

use ofpp_wire::{Field, Member, Port, Set, Type, Value};

use super::bind::{Binder, Single};
use super::lets::{Entry, Scalar, used_at};
use super::literal::{self, Target};
use super::scope::Place;
use super::{Checker, Fault};
use crate::query::{Condition, Conjunct, Reference, Term};
use crate::syntax::{self, Constant, Form, Offset, Operator};
use crate::{Diagnostic, Element, Span};

const FLOOD: Value = Value::Port(Port::FLOOD);

/// A term, before the other side has given a constant its type.
enum Operand {
    Field(Term, Target),
    Constant(Scalar, Span),
}

/// A term that has its type.
enum Typed {
    Term(Term),
    PortName(String),
}

impl Checker<'_> {
    /// The sound conditions of a predicate. Parentheses around commas at its top are dropped.
    pub(super) fn conjuncts(
        &mut self,
        written: &[syntax::Condition],
        here: Place,
    ) -> Vec<Conjunct> {
        let mut conjuncts = Vec::new();
        for one in written {
            if let Form::All(inside) = &one.form {
                conjuncts.extend(self.conjuncts(inside, here));
            } else if let Some(condition) = self.condition(one, here) {
                conjuncts.push(Conjunct { span: one.span, condition });
            }
        }
        conjuncts
    }

    fn condition(&mut self, written: &syntax::Condition, here: Place) -> Option<Condition> {
        if self.diagnostics.is_full() {
            return None;
        }
        let span = written.span;
        let checked = match &written.form {
            Form::Not(inside) => Ok(Condition::Not(Box::new(self.condition(inside, here)?))),
            Form::All(inside) => Ok(Condition::All(self.each(inside, here)?)),
            Form::Any(inside) => Ok(Condition::Any(self.each(inside, here)?)),
            Form::Has(reference) => self.scope.reference(reference, here).map(Condition::Has),
            Form::Bare(term) => self.flag(term, span, here),
            Form::In(term, set) => self.membership(term, set, span, here),
            Form::Compare(left, operator, right) => {
                let operands = [left, right].map(|term| {
                    let operand = self.operand(term, here);
                    self.diagnostics.keep_fault(operand)
                });
                let [left, right] = operands;
                comparison(&mut self.binder, left?, *operator, right?, span).map_err(Fault::New)
            }
        };
        self.diagnostics.keep_fault(checked)
    }

    /// Checks all of them, even after one has failed.
    fn each(&mut self, written: &[syntax::Condition], here: Place) -> Option<Vec<Condition>> {
        let checked: Vec<_> = written.iter().map(|one| self.condition(one, here)).collect();
        checked.into_iter().collect()
    }

    fn flag(&mut self, term: &syntax::Term, span: Span, here: Place) -> Result<Condition, Fault> {
        let error = match self.operand(term, here)? {
            Operand::Field(Term::Field(flag), Target { value_type: Type::Flag, .. }) => {
                return Ok(Condition::Flag(flag));
            }
            Operand::Field(_, Target { description, value_type, .. }) => {
                let message = format!("{description} is {}, not a flag", with_article(value_type));
                Diagnostic::error(span, message).help(
                    "compare it with something, or put `has` before it to ask if it is defined",
                )
            }
            Operand::Constant(..) => Diagnostic::error(span, "a value alone is not a condition")
                .help("to allow several values, write a set: `p.tpDst in [80, 443]`"),
        };
        Err(error.into())
    }

    fn operand(&mut self, term: &syntax::Term, here: Place) -> Result<Operand, Fault> {
        let (written, offset) = match term {
            syntax::Term::Field(written, offset) => (written, offset),
            syntax::Term::Constant(constant) => {
                let error = || {
                    Diagnostic::error(constant.span, "this is a set, but one value is needed")
                        .help("test a set with `in` or `not in`")
                };
                let scalar = self.lets.single(constant)?.ok_or_else(error)?;
                return Ok(Operand::Constant(scalar, constant.span));
            }
        };
        let reference = self.scope.reference(written, here)?;
        let target = Target {
            value_type: reference.field.value_type(),
            field: Some(reference.field),
            description: format!("`{}.{}`", written.identifier.text, written.field.text),
        };
        let term = match offset {
            None => Term::Field(reference),
            Some(offset) => self.shifted(reference, written.span(), offset, &target)?,
        };
        Ok(Operand::Field(term, target))
    }

    fn shifted(
        &mut self,
        base: Reference,
        start: Span,
        offset: &Offset,
        target: &Target,
    ) -> Result<Term, Fault> {
        let Offset { subtract, ref amount } = *offset;
        if target.value_type.max().is_none() {
            return Err(not_a_number(start.to(amount.span()), target, "can be added to").into());
        }
        let size = self.binder.number(&self.lets.scalar(amount)?, target);
        Ok(size.map_err(used_at(amount.span()))?.map_or(Term::UnknownOffset(base), |size| {
            // It fits a field, and no field is wider than 53 bits.
            let size = size as i64;
            Term::Field(Reference { offset: if subtract { -size } else { size }, ..base })
        }))
    }

    fn membership(
        &mut self,
        term: &syntax::Term,
        set: &Constant,
        span: Span,
        here: Place,
    ) -> Result<Condition, Fault> {
        let operand = self.operand(term, here)?;
        let entries = self.lets.entries(set)?;
        let (term, target) = match operand {
            Operand::Field(term, target) => (term, target),
            Operand::Constant(ref scalar, _) => {
                let members = entries.iter().map(|(Entry::One(it) | Entry::Range(it, _))| it);
                let target = constants_target([scalar].into_iter().chain(members), span)?;
                match typed(&mut self.binder, &operand, &target)? {
                    Typed::Term(term) => (term, target),
                    Typed::PortName(_) => return Err(name_without_field(span).into()),
                }
            }
        };
        let (mut members, mut names, mut is_known) = (Vec::new(), Vec::new(), true);
        for entry in &entries {
            let part =
                part(&mut self.binder, entry, &target, set.span).map_err(used_at(set.span))?;
            is_known &= part.is_some();
            for element in part.into_iter().flatten() {
                match element {
                    Element::Member(member) => members.push(member),
                    Element::Text(name) => names.push(name),
                }
            }
        }

        let written = members.len();
        members.retain(|member| *member != Member::Value(FLOOD));
        let mut alternatives = Vec::new();
        if !names.is_empty() {
            alternatives.push(named(term, names, span)?);
        }
        if members.len() < written || term == Term::Value(FLOOD) {
            alternatives.push(flooded(term, span)?);
        }
        if !is_known {
            alternatives.insert(0, Condition::InUnknown(term));
        } else if !members.is_empty() || alternatives.is_empty() {
            alternatives.insert(0, Condition::In(term, Set(members)));
        }
        Ok(if alternatives.len() == 1 {
            alternatives.remove(0)
        } else {
            Condition::Any(alternatives)
        })
    }
}

fn comparison(
    binder: &mut Binder<'_>,
    left: Operand,
    operator: Operator,
    right: Operand,
    span: Span,
) -> Result<Condition, Diagnostic> {
    let target = match (&left, &right) {
        (Operand::Field(_, a), Operand::Field(_, b))
            if !a.value_type.compares_with(b.value_type) =>
        {
            let [a, b] =
                [a, b].map(|it| format!("{} is {}", it.description, with_article(it.value_type)));
            return Err(Diagnostic::error(span, format!("these cannot be compared: {a}, but {b}")));
        }
        (Operand::Field(_, target), _) | (_, Operand::Field(_, target)) => target,
        (Operand::Constant(a, _), Operand::Constant(b, _)) => &constants_target([a, b], span)?,
    };
    if !matches!(operator, Operator::Equal | Operator::Unequal) && target.value_type.max().is_none()
    {
        let help = match target.value_type {
            Type::Ip => Some("test a prefix instead: `in 10.0.0.0/8`".into()),
            Type::Port => Some("test a range instead: `in 1..=8`".into()),
            _ => None,
        };
        return Err(not_a_number(span, target, "have an order").maybe_help(help));
    }
    let (a, b) = match (typed(binder, &left, target)?, typed(binder, &right, target)?) {
        (Typed::Term(a), Typed::Term(b)) => (a, b),
        (Typed::Term(port), Typed::PortName(name)) | (Typed::PortName(name), Typed::Term(port)) => {
            let named = named(port, vec![name], span)?;
            return Ok(if operator == Operator::Equal {
                named
            } else {
                Condition::Not(Box::new(named))
            });
        }
        (Typed::PortName(_), Typed::PortName(_)) => return Err(name_without_field(span)),
    };
    let equal = || match (a, b) {
        (other, Term::Value(FLOOD)) | (Term::Value(FLOOD), other) => flooded(other, span),
        _ => Ok(Condition::Eq(a, b)),
    };
    Ok(match operator {
        Operator::Equal => equal()?,
        Operator::Unequal => Condition::Not(Box::new(equal()?)),
        Operator::Less => Condition::Lt(a, b),
        Operator::AtMost => Condition::Le(a, b),
        Operator::Greater => Condition::Lt(b, a),
        Operator::AtLeast => Condition::Le(b, a),
        Operator::Before => Condition::Before(a, b, wrapping_width(&left, &right, span)?),
    })
}

/// The width at which `before` wraps, which its fields must agree on.
fn wrapping_width(left: &Operand, right: &Operand, span: Span) -> Result<u8, Diagnostic> {
    let widths = [left, right].map(|operand| match operand {
        Operand::Field(_, Target { value_type: Type::Number(bits), description, .. }) => {
            Some((*bits, description))
        }
        _ => None,
    });
    match widths {
        [Some((a_bits, a)), Some((b_bits, b))] if a_bits != b_bits => {
            let message = format!(
                "`before` needs numbers of one width: {a} has {a_bits} bits, but {b} has {b_bits}"
            );
            Err(Diagnostic::error(span, message).help("`<` orders numbers that do not wrap"))
        }
        [Some((bits, _)), _] | [_, Some((bits, _))] => Ok(bits),
        [None, None] => {
            Err(Diagnostic::error(span, "`before` needs a field, to say where its numbers wrap"))
        }
    }
}

fn typed(binder: &mut Binder<'_>, operand: &Operand, target: &Target) -> Result<Typed, Diagnostic> {
    match operand {
        Operand::Field(term, _) => Ok(Typed::Term(*term)),
        Operand::Constant(scalar, span) => {
            let value = binder.value(scalar, target).map_err(used_at(*span))?;
            Ok(match value {
                None => Typed::Term(Term::Unknown),
                Some(Single::Value(value)) => Typed::Term(Term::Value(value)),
                Some(Single::PortName(name)) => Typed::PortName(name),
            })
        }
    }
}

/// The type for a condition with no field in it. A number will do for a port or a flag.
fn constants_target<'s>(
    scalars: impl IntoIterator<Item = &'s Scalar>,
    span: Span,
) -> Result<Target, Diagnostic> {
    let types = scalars.into_iter().filter_map(|scalar| match scalar {
        Scalar::Literal(text) | Scalar::Quoted(text) => literal::natural_type(text),
        Scalar::Computed(..) => None,
    });
    let value_type = types.min_by_key(|value_type| value_type.max().is_some());
    let error = || Diagnostic::error(span, "this condition needs a field, to give it a type");
    Ok(Target {
        value_type: value_type.ok_or_else(error)?,
        field: None,
        description: "the other side".into(),
    })
}

/// The members that one entry of a set stands for, if they are known.
fn part(
    binder: &mut Binder<'_>,
    entry: &Entry,
    target: &Target,
    set: Span,
) -> Result<Option<Vec<Element>>, Diagnostic> {
    let (low, high) = match entry {
        Entry::One(scalar) => return binder.members(scalar, target),
        Entry::Range(low, high) => (low, high),
    };
    if target.value_type != Type::Port && target.value_type.max().is_none() {
        let help =
            (target.value_type == Type::Ip).then(|| "write a prefix, such as 10.0.0.0/8".into());
        return Err(not_a_number(set, target, "and ports have ranges").maybe_help(help));
    }
    let ends = (binder.number(low, target)?, binder.number(high, target)?);
    let (Some(first), Some(last)) = ends else { return Ok(None) };
    if first > last {
        let name = &target.description;
        let message = format!("the range `{first}..={last}` is empty, so {name} is never in it");
        return Err(Diagnostic::error(low.span(), message).help("the lower end comes first"));
    }
    Ok(Some(vec![Element::Member(Member::Range(first, last))]))
}

/// What it means for this port to be `flood`.
fn flooded(port: Term, span: Span) -> Result<Condition, Diagnostic> {
    match port {
        Term::Field(port @ Reference { field: Field::OutPt, .. }) => {
            Ok(Condition::Flag(port.sibling(Field::Flooded)))
        }
        _ => Err(Diagnostic::error(span, "only `outPt` can be `flood`: `inPt` never is")
            .help("a flood shows on its egresses, as `p.outPt = flood` or `p.flooded`")),
    }
}

fn named(port: Term, names: Vec<String>, span: Span) -> Result<Condition, Diagnostic> {
    match port {
        Term::Field(port) => Ok(Condition::Named(port, names)),
        _ => Err(name_without_field(span)),
    }
}

fn name_without_field(span: Span) -> Diagnostic {
    Diagnostic::error(span, "a port's name can be compared only with a field")
        .help("which port bears it depends on the moment, and so on a packet")
}

fn not_a_number(span: Span, target: &Target, what_numbers_do: &str) -> Diagnostic {
    let (name, found) = (&target.description, with_article(target.value_type));
    Diagnostic::error(span, format!("{name} is {found}, and only numbers {what_numbers_do}"))
}

fn with_article(value_type: Type) -> String {
    format!("{} {value_type}", if value_type == Type::Ip { "an" } else { "a" })
}
