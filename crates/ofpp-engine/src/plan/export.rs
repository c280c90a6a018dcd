//! A switch's part of a network-wide query: a filter for each mark, and where the fields are.

use ofpp_wire::network::{Part, Split};
use ofpp_wire::tree::{Deferral, FieldRef, Side, Stages, Test, TreeError};
use ofpp_wire::{Field, SwitchName};

use super::condition::{Operand, Source};
use super::lower::{Columns, Lowering};
use super::row::Row;
use super::variables::{AtHand, Variables, View};
use crate::chunk::{Derived, Needs};
use crate::criteria::Criterion;

/// An export is never shed, since the other switches would lose by it. So its cost has a limit.
const MAX_COMPARISONS: usize = 1024;

pub(crate) struct Export {
    pub split: Split,
    /// One for each part, unless no event on this switch can have its mark.
    pub filters: Vec<Option<Criterion>>,
    /// For arrivals and then for copies: the marks of port names, with their tests.
    pub names: [Vec<(u64, Criterion)>; 2],
    /// For the same two: the offsets of the first and last cells of each of the split's fields.
    pub cells: [Vec<[usize; 2]>; 2],
    pub with_headers: bool,
    pub needs: Needs,
    pub derived: Vec<Derived>,
    pub name_sets: Vec<Vec<String>>,
}

impl Export {
    pub fn new(
        query: &Stages,
        switch: Option<SwitchName>,
        with_headers: bool,
    ) -> Result<Export, TreeError> {
        let split = Split::new(query)?;
        let (mut variables, mut columns) = (Variables::default(), Columns::default());
        let no_run = Row::new(&[], &[], &[]);
        let mut lowering = Lowering { columns: &mut columns, run: &no_run, shadow: None };
        let mut filter = |tests: &[Test], first: usize, sides: &[Side]| {
            let packets: Vec<_> = sides.iter().map(|&side| AtHand::Event(side)).collect();
            sides.iter().for_each(|&side| _ = lowering.columns.observe(side));
            lowering.filter(&variables.conditions(tests, View { first, packets: &packets }))
        };
        let of_part = |part: &Part| {
            let tests = split.conditions(part, switch)?;
            match (part.follows, part.side) {
                (None, side) => Some(filter(&tests, part.observation, &[side])),
                // No arrival lies between a packet's own and its copies.
                (Some(_), Side::Ingress) => None,
                (Some(_), side) => {
                    Some(filter(&tests, part.observation - 1, &[Side::Ingress, side]))
                }
            }
        };
        let filters: Vec<_> = split.parts.iter().map(of_part).collect();
        let marks_of = |side| -> u64 {
            let here = split.parts.iter().zip(&filters).filter(|(_, filter)| filter.is_some());
            here.filter(|(part, _)| part.side == side).map(|(part, _)| part.mark).sum()
        };
        let names = [Side::Ingress, Side::Egress].map(|side| {
            let has = |field: Field| {
                marks_of(side) != 0 && (side == Side::Egress || !field.is_of_egress())
            };
            let test = |(field, names, mark): &(Field, Vec<String>, u64)| {
                let named = Test::Named(FieldRef::new(*field, Deferral(0)), names.clone());
                (*mark, filter(&[named], 0, &[side]))
            };
            split.names.iter().filter(|it| has(it.0)).map(test).collect::<Vec<_>>()
        });
        let cells = [Side::Ingress, Side::Egress].map(|side| {
            let offsets = |&(field, marks): &(Field, u64)| {
                let is_wanted = marks & marks_of(side) != 0;
                let places = is_wanted
                    .then(|| lowering.places(Operand::Event(side, Source::Field(field, 0))));
                places.map_or([0; 2], |it| [it[0].offset, it[it.len() - 1].offset])
            };
            split.fields.iter().map(offsets).collect()
        });
        if filters.iter().flatten().map(Criterion::size).sum::<usize>() > MAX_COMPARISONS {
            return Err(TreeError::new(format!(
                "a network-wide query may have a switch make at most {MAX_COMPARISONS} comparisons; \
                 a set counts as a few"
            )));
        }
        let (Columns { needs, derived }, name_sets) = (columns, variables.name_sets);
        Ok(Export { split, filters, names, cells, with_headers, needs, derived, name_sets })
    }
}
