//! `vlan_too_many_tags` has an observation for each tag, so its text depends on its `k`.

use std::borrow::Cow;

use ofpp_wire::Value;
use varanus_lang::query::{Condition, Term};
use varanus_lang::{Checked, Diagnostics};

const MAX_TAGS: u64 = 16;

/// The text of a catalogue property, with as many observations as its parameters call for.
///
/// `check` checks a text with those parameters. If they are faulty, checking the result says how.
pub fn shaped<'a>(
    name: &str,
    source: &'a str,
    check: impl Fn(&str) -> Result<Checked, Diagnostics>,
) -> Cow<'a, str> {
    let ("vlan_too_many_tags", Some((lets, _))) = (name, source.split_once("see first")) else {
        return source.into();
    };
    let range_check = format!("{lets}see first: arrival | k in 1..={MAX_TAGS}\n");
    match check(&range_check).ok().as_ref().and_then(tested_number) {
        Some(k) => (lets.to_owned() + &observations(k)).into(),
        None => range_check.into(),
    }
}

fn tested_number(file: &Checked) -> Option<u64> {
    match file.queries[0].observations[0].trigger.conditions().next()? {
        Condition::In(Term::Value(Value::Number(k)), _) => Some(*k),
        _ => None,
    }
}

fn observations(k: u64) -> String {
    let mut text = format!(
        "see first: arrival | k = {k}, first.inPt not in [trunks, controller], first.vlanId != 0\n"
    );
    let mut earlier = vec![String::from("first")];
    for name in (2..=k).map(|number| format!("tag{number}")).chain(["extra".into()]) {
        let differs: Vec<_> =
            earlier.iter().map(|it| format!("{name}.vlanId != {it}.vlanId")).collect();
        text += &format!(
            "see {name}: arrival within lifetime | {name}.inPt = first.inPt, {name}.vlanId != 0,\n    {}\n",
            differs.join(", ")
        );
        earlier.push(name);
    }
    text
}
