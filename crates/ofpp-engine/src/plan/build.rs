//! From drafts to steps.

use ofpp_wire::tree::{Side, Stages};

use super::condition::{Condition, Operand, of_other, of_run};
use super::draft::{Draft, drafts, nanos};
use super::join::{self, Notes};
use super::lower::{Columns, Lowering};
use super::outline::{Searched, outlines};
use super::report::{Wanted, horizon};
use super::row::Row;
use super::search::{Search, primary_key};
use super::shape::Shape;
use super::usage;
use super::variables::Variables;
use super::{Follower, Join, Plan, Role, RowSearch, Rule, Shadows, Step, Veto, Wait};
use crate::Options;
use crate::bits::LANES;
use crate::cell::UNDEFINED;
use crate::chunk::{Point, columns};
use crate::criteria::{Area, Comparison, Criterion, Inequalities, Place};
use crate::state::{AbsenceLayout, KeyId, PRIMARY, TableLayout, WindowLayout};

/// So many comparisons or cells take about as long as examining one run.
const SIZE_OF_A_STEP: usize = 32;

impl Plan {
    /// A `skew` makes it the plan of a network-wide query's checker.
    pub fn new(tree: &Stages, options: Options, skew: Option<u64>) -> Plan {
        let mut variables = Variables::default();
        let mut drafts = drafts(tree, &mut variables);
        let wanted = Wanted::new(tree, &drafts, &variables, options, skew);
        let witness = wanted.values();
        let mut shapes = Shape::all(&drafts, &witness);
        for number in 0..drafts.len() {
            if let Some(values) = join::kept_apart(&drafts[number..], &shapes[number..]) {
                drafts[number + 1].kept_apart = values;
                shapes = Shape::all(&drafts, &witness);
            }
        }
        let candidate = Row::new(&[], &[], &witness);

        let (mut columns, mut steps, mut all_outlines) =
            (Columns::default(), Vec::new(), Vec::new());
        // The first run has no cell but its time.
        let mut incoming = in_outbox(0);
        for (number, shape) in shapes.iter().enumerate() {
            let mut builder = Builder {
                drafts: &drafts[number..],
                shapes: &shapes[number..],
                shape,
                lowering: Lowering { columns: &mut columns, run: &shape.row, shadow: None },
                searched_shadows: None,
            };
            let next = shapes.get(number + 1).map_or(&candidate, |next| &next.row);
            let mut step = builder.step(next, incoming, wanted.headers(), options);
            if let [Step { wait: Wait::Start { .. }, .. }] = steps[..] {
                note_repeats(&mut step);
            }
            all_outlines.extend(outlines(&drafts[number], shape, &step, builder.searched_shadows));
            incoming = match step.wait {
                // Its runs stay in the chunk's columns.
                Wait::Start { .. } => {
                    offsets(&step.onward).into_iter().chain([columns::TIME]).collect()
                }
                _ => in_outbox(step.onward.len()),
            };
            steps.push(step);
        }
        let rules = || steps.iter().flat_map(|step| step.triggers.iter().chain(&step.blockers));
        let filters = rules().flat_map(|rule| rule.unless.iter().chain([&rule.filter]));
        Plan {
            row_cost: 1 + steps.iter().map(size).max().unwrap_or(0) / SIZE_OF_A_STEP,
            block_cost: 2 * filters.map(|filter| filter.size()).sum::<usize>()
                + 4 * columns.derived.len(),
            report: wanted.into_report(tree, &candidate, &incoming),
            steps,
            needs: columns.needs,
            derived: columns.derived,
            name_sets: variables.name_sets,
            outlines: all_outlines,
        }
    }
}

struct Builder<'a> {
    /// This step's draft and shape, and the later ones.
    drafts: &'a [Draft<'a>],
    shapes: &'a [Shape],
    shape: &'a Shape,
    lowering: Lowering<'a>,
    searched_shadows: Option<Searched>,
}

impl Builder<'_> {
    fn step(
        &mut self,
        next: &Row,
        incoming: Vec<usize>,
        headers: Option<Operand>,
        options: Options,
    ) -> Step {
        let (draft, shape, row) = (&self.drafts[0], self.shape, &self.shape.row);
        let onward: Vec<Operand> = next.values.iter().map(|&value| self.onward(value)).collect();
        let notes = Notes::new(self.drafts, self.shapes, &onward);
        let mut wait = self.wait(headers, notes.is_some());
        let mut unused = TableLayout::new(0, 0, None);
        let table = match &mut wait {
            Wait::Start { .. } => &mut unused,
            Wait::Window(layout) => &mut layout.table,
            Wait::Absence(layout) => &mut layout.table,
        };
        // At one event, these come in the order of this list.
        let mut triggers = Vec::new();
        let join = notes.map(|notes| self.join(&notes, table, &mut triggers));
        triggers.extend(shape.triggers.iter().map(|it| self.trigger(it, table)));
        let side = draft.stage.blocker.as_ref().map_or(Side::Ingress, |blocker| blocker.side);
        let blockers = shape.blockers.iter().map(|it| self.rule(it, side, table)).collect();

        // Only a replay's summary is worth an index of the observer's own.
        let observer = Search::new(&draft.trigger, of_run);
        let observers = observer.alternatives(of_run);
        let has_key = |search: &Search| table.find_key(&row.cells(search.stored())).is_some();
        let is_observed =
            draft.follower != Follower::None && (options.counting || observers.iter().all(has_key));
        for search in observers.iter().filter(|_| is_observed) {
            triggers.push(Rule { role: Role::Observer, ..self.rule(search, Side::Ingress, table) });
        }
        if let Wait::Window(layout) = &mut wait {
            layout.required = required(row, if is_observed { &observer } else { &shape.trigger });
        }

        let refutation =
            match (&draft.shadow, draft.stage.negative || draft.stage.blocker.is_some()) {
                (Some(_), _) => Some(draft.shadow_lifetime().unwrap_or(u64::MAX)),
                (None, can_be_refuted) => can_be_refuted.then_some(u64::MAX),
            };
        let doubt = refutation.unwrap_or(0).saturating_add(horizon(&self.drafts[1..]));
        Step {
            wait,
            follower: draft.follower,
            incoming,
            identity: row.identity_width(),
            advances_at: match draft.follower {
                Follower::None => point(draft.stage.side),
                Follower::Positive => Point::Copy,
                Follower::Negative => Point::End,
            },
            triggers,
            blockers,
            shadows: draft.shadow.as_ref().map(|conditions| self.shadows(conditions, side)),
            veto: draft.veto.as_ref().map(|conditions| Veto(self.lowering.program(conditions))),
            join,
            first_suffices: !onward[..next.identity().len()].iter().copied().any(of_run),
            onward: self.lowering.all_places(onward),
            horizon: horizon(self.drafts),
            refutation,
            doubt: doubt.min(horizon(self.drafts)),
        }
    }

    fn wait(&self, headers: Option<Operand>, has_join: bool) -> Wait {
        let (draft, row) = (&self.drafts[0], &self.shape.row);
        let grace = draft.stage.grace.map(nanos);
        if draft.is_start() {
            return Wait::Start { grace };
        }
        if let Some(delay) = draft.window().filter(|_| draft.stage.negative) {
            let headers = headers.and_then(|value| row.find(value));
            return Wait::Absence(AbsenceLayout::new(row.widths[0], row.width(), headers, delay));
        }
        let mut layout = WindowLayout::new(
            row.widths,
            has_join || draft.shadow.is_some(),
            draft.window(),
            grace,
        );
        layout.is_ordered = has_join;
        let dominance = usage::dominance(row, &self.shape.uses, |other| other.stage >= draft.index);
        dominance.into_iter().for_each(|(it, exact)| layout.set_dominance(it, row.cells(exact)));
        Wait::Window(layout)
    }

    fn trigger(&mut self, search: &Search, table: &mut TableLayout) -> Rule {
        let draft = &self.drafts[0];
        let rule = self.rule(search, draft.stage.side, table);
        if draft.follower != Follower::None {
            self.lowering.columns.observe(Side::Egress);
        }
        Rule {
            events: if draft.follower == Follower::Positive { Point::Copy } else { rule.events },
            unless: draft.unless.as_ref().map(|conditions| self.lowering.filter(conditions)),
            ..rule
        }
    }

    fn rule(&mut self, search: &Search, side: Side, table: &mut TableLayout) -> Rule {
        self.lowering.columns.observe(side);
        let (residual, mut filter): (Vec<_>, Vec<_>) =
            search.rest.iter().cloned().partition(|condition| condition.reads(of_run));
        filter.extend(search.key.iter().map(|&(_, wanted)| Condition::Has(wanted)));
        let (key, wanted) = key(search, &self.shape.row, table);
        Rule {
            events: point(side),
            shown_at: point(side),
            filter: self.lowering.filter(&filter),
            unless: None,
            key,
            wanted: offsets(&self.lowering.all_places(wanted)),
            residual: self.lowering.program(&residual),
            inequalities: self.lowering.inequalities(&residual),
            repeats_own_run: None,
            role: Role::Trigger,
        }
    }

    /// Adds the demands and retractions to a list of rules.
    fn join(&mut self, notes: &Notes, table: &mut TableLayout, rules: &mut Vec<Rule>) -> Join {
        let (next, run, row) = (&self.drafts[1], &self.shape.row, &notes.row);
        let mut layout =
            WindowLayout::new(row.widths, true, next.window(), next.stage.grace.map(nanos));
        layout.is_ordered = true;
        for search in &notes.demands {
            rules.push(Rule { role: Role::Demand, ..self.rule(search, next.stage.side, table) });
        }
        let side = next.stage.blocker.as_ref().map_or(Side::Ingress, |blocker| blocker.side);
        for (number, search) in notes.retractions.iter().enumerate() {
            let on_event = search.rest.iter().filter(|it| !it.reads(of_other)).cloned();
            let filter = on_event.chain(search.key.iter().map(|part| Condition::Has(part.1)));
            let events = Search { key: Vec::new(), rest: filter.collect() };
            let rule = self.rule(&events, side, &mut TableLayout::new(0, 0, None));
            rules.push(Rule { role: Role::Retraction(number), ..rule });
        }
        let mut lowering = Lowering { columns: self.lowering.columns, run, shadow: Some(row) };
        let retraction =
            |search: &Search| row_search(search, &search.rest, &mut layout.table, &mut lowering);
        let retractions = notes.retractions.iter().map(retraction).collect();
        let next_identity = &notes.onward[..self.shapes[1].row.identity().len()];
        Join {
            layout,
            noted: kept(row, Side::Ingress, &mut lowering),
            key: notes.key.iter().flat_map(|&value| run.cells(vec![value])).collect(),
            residual: lowering.program(&notes.residual),
            onward: lowering.all_places(notes.onward.iter().copied()),
            newest_suffices: next_identity
                .iter()
                .all(|&it| row.find(it).is_none_or(|cell| cell < row.widths[0])),
            retractions,
        }
    }

    /// How this step reads a value of the next one's runs.
    fn onward(&self, value: Operand) -> Operand {
        let draft = &self.drafts[0];
        match value {
            Operand::Run(variable) if variable.stage >= draft.index => draft.event(variable),
            _ if draft.stage.negative => value,
            // A key is as well read from the event, which makes it the same for every run.
            _ => self.shape.trigger.wanted(value).unwrap_or(value),
        }
    }

    fn shadows(&mut self, conditions: &[Condition], side: Side) -> Shadows {
        let draft = &self.drafts[0];
        let uses = usage::wanted(conditions, of_other, |other| draft.variable(other));
        let (identity, common) = (usage::values(&uses), Search::new(conditions, of_other));
        let searches = common.alternatives(of_other);
        let primary = primary_key(&searches.iter().collect::<Vec<_>>());
        let row = Row::new(primary.as_deref().unwrap_or(&identity), &identity, &[]);
        let mut layout = WindowLayout::new(row.widths, true, draft.shadow_lifetime(), None);
        let dominance = usage::dominance(&row, &uses, |_| true);
        dominance.into_iter().for_each(|(it, exact)| layout.set_dominance(it, row.cells(exact)));
        layout.required = required(&row, &common);

        let mut lowering =
            Lowering { columns: self.lowering.columns, run: self.lowering.run, shadow: Some(&row) };
        let lowered = |search: &Search| {
            // No row lacks a value that all the searches are keyed by, but one may lack another.
            let own = search.key.iter().filter(|part| common.wanted(part.0).is_none());
            let residual: Vec<_> =
                own.map(|part| Condition::Has(part.0)).chain(search.rest.clone()).collect();
            row_search(search, &residual, &mut layout.table, &mut lowering)
        };
        let lowered = searches.iter().map(lowered).collect();
        let kept = kept(&row, side, &mut lowering);
        self.searched_shadows = Some(Searched { row, searches });
        Shadows { layout, kept, searches: lowered }
    }
}

/// For a step whose runs are lanes of the chunk. Many properties compare each packet of a flow with
/// the one before, and a packet that renews a row then needs no second lookup to find that it agrees.
fn note_repeats(step: &mut Step) {
    let Wait::Window(layout) = &step.wait else { return };
    let key = &step.incoming[..layout.table.primary_width()];
    for rule in step.triggers.iter_mut().chain(&mut step.blockers) {
        let Inequalities { offsets, cells, .. } = &rule.inequalities;
        let is_own = |(&offset, &cell): (&usize, &usize)| step.incoming[cell] == offset;
        let is_same_key = layout.table.is_nested(rule.key) && rule.wanted.starts_with(key);
        if is_same_key && !offsets.is_empty() && offsets.iter().zip(cells).all(is_own) {
            let is_defined = |&offset| {
                let place = Place { area: Area::Event, offset };
                Criterion::Compare(Comparison::Within { place, low: 0, span: UNDEFINED - 1 })
            };
            rule.repeats_own_run = Some(Criterion::all(offsets.iter().map(is_defined)));
        }
    }
}

/// A search of the rows that a lowering has for the other packet.
fn row_search(
    search: &Search,
    residual: &[Condition],
    table: &mut TableLayout,
    lowering: &mut Lowering<'_>,
) -> RowSearch {
    let (key, wanted) = key(search, lowering.shadow.unwrap_or(lowering.run), table);
    let wanted = lowering.all_places(wanted);
    RowSearch { key, offsets: offsets(&wanted), wanted, residual: lowering.program(residual) }
}

/// The offsets that such a row is filled from, and then that of the time.
fn kept(row: &Row, side: Side, lowering: &mut Lowering<'_>) -> Vec<usize> {
    let of_event =
        row.values.iter().filter_map(|value| Some(Operand::Event(side, value.source()?)));
    offsets(&lowering.all_places(of_event)).into_iter().chain([columns::TIME]).collect()
}

/// A search's key in a table, and what its values must equal, in the key's order.
fn key(search: &Search, row: &Row, table: &mut TableLayout) -> (KeyId, Vec<Operand>) {
    let stored = row.sorted(search.stored());
    let wanted = stored.iter().filter_map(|&value| search.wanted(value)).collect();
    (if row.values.is_empty() { PRIMARY } else { table.key(row.cells(stored)) }, wanted)
}

/// The cells without which a search cannot find a row.
fn required(row: &Row, search: &Search) -> Vec<usize> {
    let may_lack = |value: &Operand| value.source().is_some_and(|it| !it.is_always_defined());
    search.stored().into_iter().filter(may_lack).map(|value| row.cell(value)).collect()
}

/// The offsets of a run's cells and then its time, in the columns that follow its order.
fn in_outbox(cells: usize) -> Vec<usize> {
    (1..=cells + 1).map(|column| column * LANES).collect()
}

fn point(side: Side) -> Point {
    if side == Side::Ingress { Point::Arrival } else { Point::Copy }
}

fn offsets(places: &[Place]) -> Vec<usize> {
    places.iter().map(|place| place.offset).collect()
}

/// The comparisons and cells that one run can cost at a step.
fn size(step: &Step) -> usize {
    let of_rules = step.triggers.iter().chain(&step.blockers).map(|rule| rule.residual.size());
    let searches = step.shadows.iter().flat_map(|shadows| &shadows.searches);
    let programs =
        searches.map(|search| &search.residual).chain(step.veto.iter().map(|veto| &veto.0));
    of_rules.max().unwrap_or(0)
        + programs.map(|it| it.size()).sum::<usize>()
        + step.incoming.len().max(step.onward.len())
}
