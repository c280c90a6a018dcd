//! A constant as the value, member or duration that its place calls for.

use std::time::Duration;

use ipnet::IpNet;
use ofpp_wire::{Field, Member, Port, Type, Value, parse_duration};

use crate::diagnostic::quoted;
use crate::limits::MAX_NAME;
use crate::syntax::Text;
use crate::{Diagnostic, Span};

/// How OpenFlow 1.0 says "untagged".
const NO_VLAN: Value = Value::Number(0xffff);

/// What a constant is compared with.
pub(super) struct Target {
    pub value_type: Type,
    /// `None` if both sides are constants.
    pub field: Option<Field>,
    /// For messages.
    pub description: String,
}

/// The type that a literal has by its looks alone.
pub(super) fn natural_type(literal: &Text) -> Option<Type> {
    let types = [Type::Number(64), Type::Ip, Type::Mac, Type::Port, Type::Flag];
    types.into_iter().find(|&value_type| Value::parse(value_type, &literal.text).is_ok())
}

/// Checks that a `let` holds something, though only its uses will say what.
pub(super) fn recognise(literal: &Text) -> Result<(), Diagnostic> {
    let text = &*literal.text;
    if text.parse::<IpNet>().is_ok() || natural_type(literal).is_some() {
        return Ok(());
    }
    parse_duration(text).map(drop).map_err(|cause| {
        let message =
            format!("{} is not a number, an address, a prefix or a duration", quoted(text));
        let has_unit = text.ends_with(char::is_alphabetic) && !text.contains(':');
        Diagnostic::error(literal.span, message).maybe_help(has_unit.then(|| cause.to_string()))
    })
}

pub(super) fn value(literal: &Text, target: &Target) -> Result<Value, Diagnostic> {
    let text = &*literal.text;
    // A number's width is for `fit` to check.
    let any_width =
        if target.value_type.max().is_some() { Type::Number(64) } else { target.value_type };
    let value = Value::parse(any_width, text).map_err(|cause| {
        let help = match target.value_type {
            Type::Ip if text.parse::<IpNet>().is_ok() => {
                Some("test a prefix with `in` or `not in`")
            }
            Type::Ip => Some("an IP address looks like 10.0.0.1 or 2001:db8::1"),
            Type::Mac => Some("a MAC address looks like aa:bb:cc:00:00:01"),
            Type::Port => Some(
                "a port is a number, a name in quotes, `drop`, `controller`, `local` or `flood`",
            ),
            Type::Flag => Some("a flag is a condition by itself, as in `p.syn` or `not p.syn`"),
            _ => None,
        };
        unfit(literal.span, target, cause).maybe_help(help.map(String::from))
    })?;
    fit(value, literal.span, target)
}

/// The port's name that this quoted text is. Text that reads as a port, such as "2" or "local",
/// is that port.
pub(super) fn port_name(literal: &Text, target: &Target) -> Result<Option<String>, Diagnostic> {
    let text = &*literal.text;
    let is_number = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    if target.value_type != Type::Port || is_number || text.parse::<Port>().is_ok() {
        return Ok(None);
    }
    if !(1..=MAX_NAME).contains(&text.len()) || text.contains(char::is_control) {
        let cause = format!("a port's name has 1 to {MAX_NAME} bytes, and no control character");
        return Err(unfit(literal.span, target, cause));
    }
    Ok(Some(text.into()))
}

pub(super) fn member(literal: &Text, target: &Target) -> Result<Member, Diagnostic> {
    if target.value_type != Type::Ip || !literal.text.contains('/') {
        return value(literal, target).map(Member::Value);
    }
    let prefix = literal.text.parse::<IpNet>().map_err(|_| {
        unfit(literal.span, target, format!("{} is not a prefix", quoted(&literal.text)))
            .help("a prefix looks like 10.0.0.0/8 or 2001:db8::/32")
    })?;
    Ok(Member::Prefix(prefix.trunc()))
}

/// The end of a range, or the number added to a field.
pub(super) fn number(literal: &Text, target: &Target) -> Result<u64, Diagnostic> {
    let number = Value::parse(Type::Number(64), &literal.text);
    fit_number(number.map_err(|cause| unfit(literal.span, target, cause))?, literal.span, target)
}

pub(super) fn duration(literal: &Text, keyword: &str) -> Result<Duration, Diagnostic> {
    let duration = parse_duration(&literal.text).map_err(|cause| {
        let text = quoted(&literal.text);
        let message = format!("`{keyword}` cannot take {text} as a duration: {cause}");
        Diagnostic::error(literal.span, message)
    })?;
    above_zero(duration, literal.span, keyword)
}

pub(super) fn above_zero(
    duration: Duration,
    span: Span,
    keyword: &str,
) -> Result<Duration, Diagnostic> {
    if duration.is_zero() {
        return Err(Diagnostic::error(span, format!("`{keyword}` needs a duration above zero")));
    }
    Ok(duration)
}

/// A value as the target holds it: a number may stand for a port, or for no VLAN.
pub(super) fn fit(value: Value, span: Span, target: &Target) -> Result<Value, Diagnostic> {
    let value = match (value, target.value_type) {
        (NO_VLAN, _) if target.field == Some(Field::VlanId) => Value::Number(0),
        (Value::Number(number), Type::Port) => {
            u32::try_from(number).map_or(value, |number| Port::new(number).into())
        }
        _ => value,
    };
    value.check(target.value_type).map(|()| value).map_err(|cause| unfit(span, target, cause))
}

pub(super) fn fit_number(value: Value, span: Span, target: &Target) -> Result<u64, Diagnostic> {
    let width = if target.value_type == Type::Port { Type::Number(32) } else { target.value_type };
    match value {
        Value::Port(port) => Ok(port.number().into()),
        Value::Number(number) => {
            value.check(width).map(|()| number).map_err(|cause| unfit(span, target, cause))
        }
        _ => Err(unfit(span, target, "only numbers and ports have ranges")),
    }
}

pub(super) fn fit_member(
    member: Member,
    span: Span,
    target: &Target,
) -> Result<Member, Diagnostic> {
    match member {
        Member::Value(value) => fit(value, span, target).map(Member::Value),
        _ => member
            .check(target.value_type)
            .map(|()| member)
            .map_err(|cause| unfit(span, target, cause)),
    }
}

pub(super) fn unfit(span: Span, target: &Target, cause: impl std::fmt::Display) -> Diagnostic {
    Diagnostic::error(span, format!("this does not fit {}: {cause}", target.description))
}
