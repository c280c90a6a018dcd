//! The text of `vlan_too_many_tags` depends on its `k`.
//!
//! It counts to `k + 1`, and the language has no sums of constants. With the released default and
//! below it keeps an observation for each tag, because those matches name the first tag, which a
//! `count` cannot, and because `lifetime` limits each gap there, where a `count` limits their sum.

use std::borrow::Cow;

use ofpp_wire::Value;
use varanus_lang::query::{Condition, Term};
use varanus_lang::{Checked, Diagnostics};

/// One more is every tag that there is.
const MAX_TAGS: u64 = 4093;

const SECOND_TAG: &str = "\
see first: arrival | k = 1, first.inPt not in [trunks, controller], first.vlanId != 0
see extra: arrival within lifetime | extra.inPt = first.inPt, extra.tunId = first.tunId,
    extra.vlanId != 0, extra.vlanId != first.vlanId
";

/// The text of a catalogue property, in the form that its parameters call for.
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
        None => range_check.into(),
        Some(1) => (lets.to_owned() + SECOND_TAG).into(),
        Some(2) => source.into(),
        Some(k) => (lets.to_owned() + &counted(k)).into(),
    }
}

fn tested_number(file: &Checked) -> Option<u64> {
    match file.queries[0].observations[0].trigger.conditions().next()? {
        Condition::In(Term::Value(Value::Number(k)), _) => Some(*k),
        _ => None,
    }
}

fn counted(k: u64) -> String {
    format!(
        "see extra: arrival | k = {k}, extra.inPt not in [trunks, controller], extra.vlanId != 0\n\
         count {} distinct extra.vlanId per extra.inPt, extra.tunId over lifetime\n",
        k + 1
    )
}
