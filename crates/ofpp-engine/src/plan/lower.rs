//! Turns conditions on values into criteria on cells, and notes which columns they read.

use ofpp_wire::network::MARKS;
use ofpp_wire::tree::Side;

use super::condition::{Condition, Operand, Source};
use super::row::Row;
use crate::bits::LANES;
use crate::cell::{Cells, UNDEFINED};
use crate::chunk::{Derived, Needs, columns};
use crate::criteria::{Area, Comparison, Criterion, Inequalities, Pair, Place, Program};
use crate::packet::FieldSet;

/// Up to so many ranges, a pass down the column for each beats a search for each lane.
const FEW_RANGES: usize = 6;

/// The columns that a plan reads.
#[derive(Default)]
pub(super) struct Columns {
    pub needs: Needs,
    pub derived: Vec<Derived>,
}

impl Columns {
    /// Notes that a rule looks at this side, even if it reads none of its fields.
    pub fn observe(&mut self, side: Side) -> &mut FieldSet {
        match side {
            Side::Ingress => &mut self.needs.arrival,
            Side::Egress => self.needs.egress.get_or_insert_default(),
        }
    }

    fn offset(&mut self, side: Side, source: Source) -> usize {
        let field = match source {
            Source::Field(field, _) | Source::Bears(field, _) => Some(field),
            Source::Mark(_) | Source::Origin => Some(MARKS),
            _ => None,
        };
        if let Some(field) = field {
            let fields = self.observe(side);
            *fields = fields.union(FieldSet::only(field));
        }
        let derived = match source {
            Source::Time => return columns::TIME,
            Source::Packet => return columns::PACKET,
            Source::Origin => return columns::origin_offset(side),
            Source::Mark(bit) => Derived::Mark(side, bit),
            Source::Event => return columns::event_offset(side),
            Source::Field(field, 0) if field.payload_bytes().is_none() => {
                return columns::field_offset(side, field);
            }
            Source::Field(field, offset) => Derived::Plus(side, field, offset),
            Source::Bears(field, names) => Derived::Bears(side, field, names),
            Source::Head(cell) => Derived::Head(side, cell),
        };
        let known = self.derived.iter().position(|&known| known == derived);
        columns::derived_offset(known.unwrap_or_else(|| {
            self.derived.push(derived);
            self.needs.derived = self.derived.len();
            self.derived.len() - 1
        }))
    }
}

pub(super) struct Lowering<'a> {
    pub columns: &'a mut Columns,
    pub run: &'a Row,
    /// The row of a shadow or a note. Without one, the other packet is a copy.
    pub shadow: Option<&'a Row>,
}

impl Lowering<'_> {
    /// The places of a value's cells. A constant has none.
    pub fn places(&mut self, operand: Operand) -> Vec<Place> {
        let (area, first, stride) = match (operand, self.shadow) {
            (Operand::Constant(_), _) => return Vec::new(),
            (Operand::Event(side, source), _) => {
                (Area::Event, self.columns.offset(side, source), LANES)
            }
            (Operand::Other(source), None) => {
                (Area::Other, self.columns.offset(Side::Egress, source), LANES)
            }
            (Operand::Other(_), Some(shadow)) => (Area::Other, shadow.cell(operand), 1),
            (Operand::Run(_), _) => {
                match self.run.cell(operand).checked_sub(self.run.identity_width()) {
                    Some(in_version) => (Area::Version, in_version, 1),
                    None => (Area::Run, self.run.cell(operand), 1),
                }
            }
        };
        (0..operand.width()).map(|part| Place { area, offset: first + part * stride }).collect()
    }

    pub fn all_places(&mut self, operands: impl IntoIterator<Item = Operand>) -> Vec<Place> {
        operands.into_iter().flat_map(|operand| self.places(operand)).collect()
    }

    pub fn program(&mut self, conditions: &[Condition]) -> Program {
        Program::new(Criterion::all(conditions.iter().map(|it| self.criterion(it, false))))
    }

    /// The last condition comes first, since that is where authors put what has gone wrong.
    pub fn inequalities(&mut self, conditions: &[Condition]) -> Inequalities {
        Inequalities::new(conditions.iter().rev().filter_map(|it| self.differing(it)).collect())
    }

    /// Pairs of cells of which one must differ for a condition to hold, if there are such.
    fn differing(&mut self, condition: &Condition) -> Option<Vec<Pair>> {
        match condition {
            Condition::All(parts) => parts.iter().find_map(|part| self.differing(part)),
            Condition::Any(parts) => {
                let lists = parts.iter().map(|part| self.differing(part));
                lists.collect::<Option<Vec<_>>>().map(|lists| lists.concat())
            }
            Condition::Not(inner) => match **inner {
                Condition::Eq(event @ Operand::Event(..), run @ Operand::Run(_))
                | Condition::Eq(run @ Operand::Run(_), event @ Operand::Event(..)) => {
                    let pairs = self.places(event).into_iter().zip(self.places(run)).rev();
                    Some(pairs.map(|(event, run)| [event.offset, run.offset]).collect())
                }
                _ => None,
            },
            _ => None,
        }
    }

    /// For conditions on the event alone.
    pub fn filter(&mut self, conditions: &[Condition]) -> Criterion {
        // The first to rule out every lane ends the filter, so the likeliest to do so go first.
        let mut conditions: Vec<&Condition> = conditions.iter().collect();
        conditions.sort_by_key(|condition| match condition {
            Condition::Eq(..) => 0,
            Condition::Not(_) | Condition::Has(_) => 2,
            _ => 1,
        });
        Criterion::all(conditions.into_iter().map(|it| self.criterion(it, true)))
    }

    fn criterion(&mut self, condition: &Condition, in_filter: bool) -> Criterion {
        use Operand::Constant;
        let mut each = |parts: &[Condition]| -> Vec<Criterion> {
            parts.iter().map(|part| self.criterion(part, in_filter)).collect()
        };
        match *condition {
            Condition::All(ref parts) => Criterion::all(each(parts)),
            Condition::Any(ref parts) => Criterion::any(each(parts)),
            Condition::Not(ref inner) => self.criterion(inner, in_filter).negated(),
            Condition::Has(operand) => self.has(operand),
            Condition::In(operand, ref set) => match (set.ranges(), &self.places(operand)[..]) {
                (ranges, &[first, ref second @ ..]) if ranges.len() > FEW_RANGES => {
                    Criterion::Compare(Comparison::Member(
                        first,
                        second.first().copied(),
                        set.clone(),
                    ))
                }
                (_, []) => truth(matches!(operand, Constant(value) if set.contains(value))),
                (ranges, _) => Criterion::any(
                    ranges.iter().map(|&(low, high)| self.between(operand, low, high)).collect(),
                ),
            },
            Condition::Eq(Operand::Event(side, Source::Bears(field, names)), _) if in_filter => {
                Criterion::Named(self.columns.offset(side, Source::Field(field, 0)), names)
            }
            Condition::Eq(operand, Constant(value)) | Condition::Eq(Constant(value), operand) => {
                self.between(operand, value, value)
            }
            Condition::Eq(a, b) => {
                // An address's second cell is the likelier to differ.
                let pairs = self.places(a).into_iter().zip(self.places(b)).rev();
                let same = pairs.map(|(a, b)| Criterion::Compare(Comparison::Same(a, b)));
                Criterion::all(same.chain([self.has(a)]))
            }
            Condition::Lt(a, b) => self.ordered(a, b, 1),
            Condition::Le(a, b) => self.ordered(a, b, 0),
            Condition::Before(a, b, bits) => self.before(a, b, bits),
        }
    }

    fn has(&mut self, operand: Operand) -> Criterion {
        match operand.source() {
            Some(source) if source.is_always_defined() => Criterion::ALWAYS,
            _ => self.between(operand, [0, 0], [UNDEFINED - 1, u64::MAX]),
        }
    }

    /// A range in which the first cell varies has every second cell.
    fn between(&mut self, operand: Operand, low: Cells, high: Cells) -> Criterion {
        let high = high.min([UNDEFINED - 1, u64::MAX]);
        if let Operand::Constant(value) = operand {
            return truth((low..=high).contains(&value));
        }
        if low > high {
            return Criterion::NEVER;
        }
        let parts = self.places(operand).into_iter().zip(low.into_iter().zip(high));
        let ranges = parts.filter(|&(_, range)| range != (0, u64::MAX));
        let within = |(place, (low, high))| Comparison::Within { place, low, span: high - low };
        Criterion::all(ranges.rev().map(within).map(Criterion::Compare))
    }

    /// `a + gap <= b`, where the gap is 0 or 1.
    fn ordered(&mut self, a: Operand, b: Operand, gap: u64) -> Criterion {
        match (a, b) {
            (_, Operand::Constant([most, _])) => match most.checked_sub(gap) {
                Some(most) => self.between(a, [0, 0], [most, 0]),
                None => Criterion::NEVER,
            },
            (Operand::Constant([least, _]), _) => {
                self.between(b, [least.saturating_add(gap), 0], [UNDEFINED, 0])
            }
            _ => {
                let (left, right) = (self.places(a)[0], self.places(b)[0]);
                let holds = match gap {
                    0 => Criterion::Compare(Comparison::Less(right, left)).negated(),
                    _ => Criterion::Compare(Comparison::Less(left, right)),
                };
                Criterion::all([holds, self.has(a), self.has(b)])
            }
        }
    }

    fn before(&mut self, a: Operand, b: Operand, bits: u8) -> Criterion {
        let max = u64::MAX >> (64 - bits);
        let reach = max / 2;
        let (operand, first) = match (a, b) {
            (Operand::Constant([earlier, _]), Operand::Constant([later, _])) => {
                return truth((1..=reach).contains(&(later.wrapping_sub(earlier) & max)));
            }
            (Operand::Constant([earlier, _]), _) => (b, earlier.wrapping_add(1) & max),
            (_, Operand::Constant([later, _])) => (a, later.wrapping_sub(reach) & max),
            _ => {
                let holds = Comparison::Before(self.places(a)[0], self.places(b)[0], bits);
                return Criterion::all([Criterion::Compare(holds), self.has(a), self.has(b)]);
            }
        };
        let ranges = match first + reach {
            _ if reach == 0 => Vec::new(),
            end if end <= max + 1 => vec![(first, end - 1)],
            end => vec![(first, max), (0, end - max - 2)],
        };
        Criterion::any(
            ranges
                .into_iter()
                .map(|(low, high)| self.between(operand, [low, 0], [high, 0]))
                .collect(),
        )
    }
}

fn truth(holds: bool) -> Criterion {
    if holds { Criterion::ALWAYS } else { Criterion::NEVER }
}
