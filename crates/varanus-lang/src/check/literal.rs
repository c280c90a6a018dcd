//! A literal's text, read as the value, member or duration that its place calls for.

use std::time::Duration;

use ipnet::IpNet;
use ofpp_wire::{Field, Member, Type, Value, parse_duration};

use crate::Diagnostic;
use crate::diagnostic::quoted;
use crate::syntax::Text;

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
    if target.field == Some(Field::VlanId) && Value::parse(Type::Number(16), text) == Ok(NO_VLAN) {
        return Ok(Value::Number(0));
    }
    Value::parse(target.value_type, text).map_err(|cause| {
        let help = match target.value_type {
            Type::Ip if text.parse::<IpNet>().is_ok() => {
                Some("test a prefix with `in` or `not in`")
            }
            Type::Ip => Some("an IP address looks like 10.0.0.1 or 2001:db8::1"),
            Type::Mac => Some("a MAC address looks like aa:bb:cc:00:00:01"),
            Type::Port => Some("a port is a number, `drop`, `controller`, `local` or `flood`"),
            Type::Flag => Some("a flag is a condition by itself, as in `p.syn` or `not p.syn`"),
            _ => None,
        };
        unfit(literal, target, cause).maybe_help(help.map(String::from))
    })
}

pub(super) fn member(literal: &Text, target: &Target) -> Result<Member, Diagnostic> {
    if target.value_type != Type::Ip || !literal.text.contains('/') {
        return value(literal, target).map(Member::Value);
    }
    let prefix = literal.text.parse::<IpNet>().map_err(|_| {
        unfit(literal, target, format!("{} is not a prefix", quoted(&literal.text)))
            .help("a prefix looks like 10.0.0.0/8 or 2001:db8::/32")
    })?;
    Ok(Member::Prefix(prefix.trunc()))
}

/// The end of a range, or the number added to a field.
pub(super) fn number(literal: &Text, target: &Target) -> Result<u64, Diagnostic> {
    let width = if target.value_type == Type::Port { Type::Number(32) } else { target.value_type };
    match Value::parse(width, &literal.text) {
        Ok(Value::Number(number)) => Ok(number),
        Ok(_) => Err(unfit(literal, target, "only numbers and ports have ranges")),
        Err(cause) => Err(unfit(literal, target, cause)),
    }
}

pub(super) fn duration(literal: &Text, keyword: &str) -> Result<Duration, Diagnostic> {
    let error = |message| Diagnostic::error(literal.span, message);
    match parse_duration(&literal.text) {
        Ok(Duration::ZERO) => Err(error(format!("`{keyword}` needs a duration above zero"))),
        Ok(duration) => Ok(duration),
        Err(cause) => {
            let text = quoted(&literal.text);
            Err(error(format!("`{keyword}` cannot take {text} as a duration: {cause}")))
        }
    }
}

fn unfit(literal: &Text, target: &Target, cause: impl std::fmt::Display) -> Diagnostic {
    Diagnostic::error(literal.span, format!("this does not fit {}: {cause}", target.description))
}
