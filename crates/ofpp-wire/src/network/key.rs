//! The values that all the events of any one match have in common.
//!
//! Events with different keys never meet in a run or a count, so they can go to different checkers.

use super::split::{MARKS, Split};
use crate::Field;
use crate::tree::{Deferral, FieldRef, Side, Term, Test};

impl Split {
    /// The mark of each part that follows no other, with its fields that hold the common key.
    /// `None` if there is no such key.
    pub fn common_key(&self) -> Option<Vec<(u64, Vec<Field>)>> {
        let first = self.parts.first().filter(|first| !first.refutes)?;
        let fields = self.fields.iter().filter(|(_, marks)| marks & first.mark != 0);
        let chains: Vec<_> = fields.filter_map(|&(field, _)| self.chain(field)).collect();
        let leaders = self.parts.iter().filter(|part| part.follows.is_none()).enumerate();
        let key =
            leaders.map(|(place, part)| (part.mark, chains.iter().map(|it| it[place]).collect()));
        (!chains.is_empty()).then(|| key.collect())
    }

    /// For each of those parts, a field that must equal this one of the first observation.
    fn chain(&self, first: Field) -> Option<Vec<Field>> {
        let (mut equal, mut chain) = (Vec::<FieldRef>::new(), Vec::new());
        for part in self.parts.iter().filter(|part| part.follows.is_none()) {
            let (stage, own) =
                (&self.rest.stages[part.observation], Deferral(part.observation as u8));
            let field = match stage.blocker.as_ref().filter(|_| part.is_blocker) {
                // Here the trigger has the next deferral, and its own is the blocker's.
                Some(blocker) => {
                    let seen = equal.iter().map(|&it| match it.deferral == own {
                        true => FieldRef { deferral: Deferral(own.0 + 1), ..it },
                        false => it,
                    });
                    tied(
                        blocker.tests.iter().chain(&blocker.shadow),
                        own,
                        &seen.collect::<Vec<_>>(),
                    )?
                }
                None if part.observation == 0 => first,
                None => tied(&stage.tests, own, &equal)?,
            };
            equal.extend((!part.refutes).then(|| FieldRef::new(field, own)));
            chain.push(field);
        }
        self.keeps_groups_whole(*equal.last()?).then_some(chain)
    }

    /// Whether the candidates of one group of each clause all have one value in this field.
    fn keeps_groups_whole(&self, last: FieldRef) -> bool {
        let query = &self.rest;
        let of_count = query.count.iter().map(|count| &count.per);
        let mut groups = of_count.chain(query.once.iter().map(|once| &once.per));
        // Two copies of a packet can differ in the key, and then each would be a candidate.
        let is_one_for_a_packet = query.stages[usize::from(last.deferral.0)].side == Side::Ingress;
        groups.all(|per| is_one_for_a_packet && per.iter().any(|&it| query.witness[it] == last))
    }
}

/// A field of one packet that these tests make equal to one of some others.
fn tied<'a>(
    tests: impl IntoIterator<Item = &'a Test>,
    own: Deferral,
    others: &[FieldRef],
) -> Option<Field> {
    tests.into_iter().find_map(|test| {
        let Test::Eq(Term::Field(a), Term::Field(b)) = *test else { return None };
        let is_own = |it: FieldRef| (it.deferral, it.offset) == (own, 0) && it.field != MARKS;
        let pair = [(a, b), (b, a)].into_iter().find(|(a, b)| is_own(*a) && others.contains(b));
        pair.map(|(own, _)| own.field)
    })
}
