//! A stage in plain words, with the query's own names in place of deferrals.

use ofpp_wire::tree::{Deferral, FieldRef, Side, Stage, Term, Test, Timeout};
use ofpp_wire::{DurationText, Protocol, Value};

use super::Subject;
use crate::text::printable;

/// A saved tree does not keep a blocker's identifier.
const BLOCKER: &str = "blocker";
/// A larger set is counted, not listed.
const LONGEST_SET: usize = 12;

/// The wording of one stage.
#[derive(Clone)]
pub struct Words<'a> {
    stage: &'a Stage,
    /// What each deferral is called here.
    names: Vec<String>,
    blocker: &'a str,
}

impl<'a> Words<'a> {
    /// For the stage with this index.
    pub fn new(query: impl Into<Subject<'a>>, index: usize) -> Words<'a> {
        let query = query.into();
        let observations = &query.names.observations[..=index];
        let names = observations.iter().map(|name| printable(name)).collect();
        let blocker = query.written.get(index).and_then(|written| written.blocker.as_deref());
        Words { stage: &query.stages.stages[index], names, blocker: blocker.unwrap_or(BLOCKER) }
    }

    /// `see p`, as the query begins it.
    pub fn heading(&self) -> String {
        let name = &self.names[self.names.len() - 1];
        match self.stage {
            Stage { blocker: Some(_), .. } => format!("not see {} until see {name}", self.blocker),
            Stage { negative: true, .. } => format!("not see {name}"),
            _ => format!("see {name}"),
        }
    }

    /// What this stage counts its time from.
    pub fn previous(&self) -> &str {
        self.names.iter().nth_back(1).map_or("the start", String::as_str)
    }

    /// The trigger's kind of event, and when it must come.
    pub fn event(&self) -> String {
        let (kind, previous) = (kind(self.stage.side), self.previous());
        match (self.stage.grace.map(DurationText), self.stage.timeout) {
            (_, Timeout::Passage) => format!("an egress of {previous}'s packet"),
            (Some(grace), Timeout::After(limit)) => {
                let limit = DurationText(limit);
                format!("{kind} more than {grace} and at most {limit} after {previous}")
            }
            (None, Timeout::After(limit)) => {
                format!("{kind} at most {} after {previous}", DurationText(limit))
            }
            (Some(grace), _) => format!("{kind} more than {grace} after {previous}"),
            (None, _) => format!("{kind} at any time after {previous}"),
        }
    }

    /// The trigger's.
    pub fn conditions(&self) -> Vec<String> {
        self.stage.tests.iter().map(|test| self.test(test)).collect()
    }

    /// The blocker's kind of event and when it counts, and its conditions.
    pub fn blocker(&self) -> Option<(String, Vec<String>)> {
        let blocker = self.stage.blocker.as_ref()?;
        let inside = self.inside_blocker();
        let (previous, trigger) = (self.previous(), &self.names[self.names.len() - 1]);
        let when = match blocker.lifetime.map(DurationText) {
            Some(lifetime) => format!("after {previous} and at most {lifetime} before {trigger}"),
            None => format!("between {previous} and {trigger}"),
        };
        let tests = blocker.tests.iter().chain(&blocker.shadow).map(|test| inside.test(test));
        Some((format!("{} {when}", kind(blocker.side)), tests.collect()))
    }

    /// The wording for a blocker's tests, where it has the stage's deferral and the trigger the next.
    pub fn inside_blocker(&self) -> Words<'a> {
        let mut inside = self.clone();
        inside.names.insert(self.names.len() - 1, self.blocker.into());
        inside
    }

    /// Each field once, whatever is added to it; `None` if there are none.
    pub fn fields(&self, references: impl IntoIterator<Item = FieldRef>) -> Option<String> {
        let mut fields = Vec::new();
        for reference in references {
            let field = self.reference(FieldRef { offset: 0, ..reference });
            if !fields.contains(&field) {
                fields.push(field);
            }
        }
        (!fields.is_empty()).then(|| fields.join(", "))
    }

    /// `p.tcpSeq + 1`.
    pub fn reference(&self, reference: FieldRef) -> String {
        let field = format!("{}.{}", self.name(reference.deferral), reference.field);
        match reference.offset {
            0 => field,
            1.. => format!("{field} + {}", reference.offset),
            _ => format!("{field} - {}", reference.offset.unsigned_abs()),
        }
    }

    fn name(&self, deferral: Deferral) -> &str {
        &self.names[usize::from(deferral.0)]
    }

    fn term(&self, term: &Term) -> String {
        match term {
            Term::Field(reference) => self.reference(*reference),
            constant => constant.to_string(),
        }
    }

    /// The identifier that has this deferral here.
    pub fn name_at(&self, deferral: usize) -> &str {
        &self.names[deferral]
    }

    /// One condition.
    pub fn test(&self, test: &Test) -> String {
        self.claim(test, true)
    }

    /// That a test holds, or that it does not.
    fn claim(&self, test: &Test, holds: bool) -> String {
        let is = if holds { "is" } else { "is not" };
        let list = |tests: &[Test], joint| {
            let parts: Vec<_> = tests.iter().map(|test| self.test(test)).collect();
            format!("{}({})", if holds { "" } else { "not " }, parts.join(joint))
        };
        if let Some((deferral, protocol)) = protocol(test) {
            return format!("{} {is} {protocol}", self.name(deferral));
        }
        match test {
            Test::Eq(flag, Term::Value(Value::Flag(true))) => {
                format!("{} {is} set", self.term(flag))
            }
            Test::Eq(a, b) => format!("{} {is} {}", self.term(a), self.term(b)),
            Test::Before(a, b, bits) => {
                format!("{} {is} before {}, wrapping at {bits} bits", self.term(a), self.term(b))
            }
            Test::Lt(a, b) => format!("{} {is} below {}", self.term(a), self.term(b)),
            Test::Le(a, b) => format!("{} {is} at most {}", self.term(a), self.term(b)),
            Test::In(term, set) if set.0.len() > LONGEST_SET => {
                format!("{} {is} in a set of {} members", self.term(term), set.0.len())
            }
            Test::In(term, set) => format!("{} {is} in {set}", self.term(term)),
            Test::Named(port, names) if names.len() > LONGEST_SET => {
                format!("{} {is} called by one of {} names", self.reference(*port), names.len())
            }
            Test::Named(port, names) => {
                let names: Vec<_> = names.iter().map(|name| format!("{name:?}")).collect();
                format!("{} {is} called {}", self.reference(*port), names.join(" or "))
            }
            Test::Has(term) => format!("{} {is} defined", self.term(term)),
            Test::Not(test) => self.claim(test, !holds),
            Test::All(tests) => list(tests, " and "),
            Test::Any(tests) => list(tests, " or "),
        }
    }
}

fn kind(side: Side) -> &'static str {
    match side {
        Side::Ingress => "an arrival",
        Side::Egress => "an egress",
    }
}

/// The protocol word that a test stands for, and whose packet it narrows.
fn protocol(test: &Test) -> Option<(Deferral, Protocol)> {
    let deferral = test.references().first()?.deferral;
    let word = Protocol::WORDS.iter().find(|(_, protocol)| protocol.test(deferral) == *test);
    word.map(|&(_, protocol)| (deferral, protocol))
}
