//! Lets an event rule a match out from anywhere that skew between clocks could have put it.
//!
//! The checker shows such an event three times: at its own time, and as *echoes* the skew before
//! and after. Any window that is wider than the skew, and that the event could lie in, then holds one
//! of the three. An echo counts only against another switch, since a switch knows its own order.

use super::split::{Split, has_mark, mark};
use crate::Field;
use crate::tree::{Deferral, FieldRef, Stages, Term, Test, Timeout};

impl Split {
    /// What the checker runs if it shows echoes.
    pub fn with_echoes(&self) -> Stages {
        let (mut query, mut anchor) = (self.rest.clone(), None);
        for (own, stage) in query.stages.iter_mut().enumerate() {
            let [early, late] = [mark::EARLY, mark::LATE].map(|mark| has_mark(own, mark));
            let itself = Test::Not(Box::new(Test::Any(vec![early.clone(), late.clone()])));
            let from_anchor = anchor.map(|anchor| are_apart(own, anchor));
            if stage.timeout == Timeout::Passage {
                // One passage is on one switch.
            } else if stage.negative {
                stage.tests.extend(from_anchor.map(|apart| Test::Any(vec![itself, apart])));
            } else if let Some(blocker) = &mut stage.blocker {
                // A window that `for` cuts short begins by the trigger's clock.
                let from_trigger = are_apart(own, own + 1);
                let from_start = blocker.lifetime.map(|_| from_trigger.clone());
                let late = [late].into_iter().chain(from_anchor).chain(from_start).collect();
                let early = vec![early, from_trigger];
                blocker.shadow.push(Test::Any(vec![itself, Test::All(early), Test::All(late)]));
            }
            anchor = if stage.negative { anchor } else { Some(own) };
        }
        query
    }
}

/// Whether two packets are on different switches. A trace can have one that has no name.
fn are_apart(first: usize, second: usize) -> Test {
    let [a, b] =
        [first, second].map(|it| Term::Field(FieldRef::new(Field::Switch, Deferral(it as u8))));
    let is_named = Test::Any(vec![Test::Has(a), Test::Has(b)]);
    Test::All(vec![Test::Not(Box::new(Test::Eq(a, b))), is_named])
}
