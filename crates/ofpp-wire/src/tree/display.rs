//! The readable form of a tree: one rule a line, and `field@deferral` for each reference.

use std::fmt::{self, Display, Formatter};

use super::{
    Action, Count, FieldRef, Once, Role, Rule, RuleTree, Run, Side, Table, Term, Test, Timeout,
};
use crate::DurationText;

impl Display for RuleTree {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "query {}", self.name().escape_debug())?;
        write_rules(f, &self.rules, 1)
    }
}

fn write_rules(f: &mut Formatter<'_>, rules: &[Rule], depth: usize) -> fmt::Result {
    for rule in rules {
        write!(f, "{:1$}{2}", "", 2 * depth, rule.table)?;
        match rule.timeout {
            Timeout::Never => {}
            Timeout::After(duration) => write!(f, " for {}", DurationText(duration))?,
            Timeout::Passage => write!(f, " for this passage")?,
        }
        match &rule.tests[..] {
            [] => write!(f, ": any -> ")?,
            tests => write!(f, ": {} -> ", joined(tests, ", "))?,
        }
        if rule.actions.is_empty() {
            write!(f, "shadow")?;
        }
        write_actions(f, &rule.actions, depth)?;
        if !rule.timeout_actions.is_empty() {
            write!(f, "; on timeout -> ")?;
            write_actions(f, &rule.timeout_actions, depth)?;
        }
        writeln!(f)?;
    }
    Ok(())
}

fn write_actions(f: &mut Formatter<'_>, actions: &[Action], depth: usize) -> fmt::Result {
    for (index, action) in actions.iter().enumerate() {
        if index > 0 {
            write!(f, ", ")?;
        }
        match action {
            Action::Inc => write!(f, "inc")?,
            Action::DeleteAll => write!(f, "delete_all")?,
            Action::Learn(rules) => {
                writeln!(f, "learn {{")?;
                write_rules(f, rules, depth + 1)?;
                write!(f, "{:1$}}}", "", 2 * depth)?;
            }
            Action::Controller { packet, witness, count, once } => {
                let packet = packet.map(|deferral| format!("packet@{}", deferral.0));
                let values = packet.into_iter().chain(witness.iter().map(FieldRef::to_string));
                write!(f, "controller({})", values.collect::<Vec<_>>().join(", "))?;
                count.iter().try_for_each(|count| write_count(f, count, witness))?;
                once.iter().try_for_each(|once| write_once(f, once, witness))?;
            }
        }
    }
    Ok(())
}

fn write_count(f: &mut Formatter<'_>, count: &Count, witness: &[FieldRef]) -> fmt::Result {
    write!(f, " count {}", count.at_least)?;
    write_places(f, "distinct", &count.distinct, witness)?;
    write_places(f, "per", &count.per, witness)?;
    write!(f, " over {}", DurationText(count.over))
}

fn write_once(f: &mut Formatter<'_>, once: &Once, witness: &[FieldRef]) -> fmt::Result {
    write!(f, " once")?;
    write_places(f, "per", &once.per, witness)?;
    once.quiet.map_or(Ok(()), |quiet| write!(f, " for {}", DurationText(quiet)))
}

fn write_places(
    f: &mut Formatter<'_>,
    keyword: &str,
    places: &[usize],
    witness: &[FieldRef],
) -> fmt::Result {
    if places.is_empty() {
        return Ok(());
    }
    // A tree can be printed before it is validated.
    let reference = |&place: &usize| witness.get(place).map_or("?".into(), FieldRef::to_string);
    write!(f, " {keyword} {}", places.iter().map(reference).collect::<Vec<_>>().join(", "))
}

fn joined(tests: &[Test], separator: &str) -> String {
    tests.iter().map(Test::to_string).collect::<Vec<_>>().join(separator)
}

impl Display for Table {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let run = match self.run {
            Run::Next => "NEXT",
            Run::Same => "SAME",
        };
        let side = match self.side {
            Side::Ingress => "ingress",
            Side::Egress => "egress",
        };
        match self.role {
            Role::Trigger => write!(f, "{run}({side})"),
            Role::Blocker => write!(f, "{run}({side}, blocker)"),
        }
    }
}

impl Display for Test {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Test::Eq(a, b) => write!(f, "{a} = {b}"),
            Test::Lt(a, b) => write!(f, "{a} < {b}"),
            Test::Le(a, b) => write!(f, "{a} <= {b}"),
            Test::Before(a, b, _) => write!(f, "{a} before {b}"),
            Test::In(term, set) => write!(f, "{term} in {set}"),
            Test::Named(port, names) => write!(f, "{port} named {names:?}"),
            Test::Has(term) => write!(f, "has {term}"),
            Test::Not(test) => match &**test {
                Test::Eq(a, b) => write!(f, "{a} != {b}"),
                test => write!(f, "not {test}"),
            },
            Test::All(tests) => write!(f, "({})", joined(tests, ", ")),
            Test::Any(tests) => write!(f, "({})", joined(tests, " or ")),
        }
    }
}

impl Display for Term {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Term::Value(value) => value.fmt(f),
            Term::Field(reference) => reference.fmt(f),
        }
    }
}

impl Display for FieldRef {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}@{}", self.field, self.deferral.0)?;
        match self.offset {
            0 => Ok(()),
            1.. => write!(f, " + {}", self.offset),
            _ => write!(f, " - {}", self.offset.unsigned_abs()),
        }
    }
}
