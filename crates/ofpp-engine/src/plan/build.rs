//! From stages to a plan.

use std::time::Duration;

use ofpp_wire::Type;
use ofpp_wire::tree::{self, Stages, Timeout};

use super::search::{blocker_cell, equality, run_cell};
use super::usage::{self, Use};
use super::variables::{Variable, Variables, View, source};
use super::watch::{guard, needs, require_defined, take_foresight, unaided, watch};
use super::{
    Blocker, Condition, Keeping, Operand, Plan, Report, ReportedPort, Search, Shadows, Stage,
};
use crate::Options;
use crate::cell::Addresses;
use crate::chunk::{HEADER_CELLS, PACKET, TIME};
use crate::names::NameSets;
use crate::store::Layout;

/// A stage's conditions, over variables that have no cells yet.
struct Draft {
    trigger: Vec<Condition>,
    /// The blocker's conditions that do not name the trigger, with the blocker as the event.
    blocker: Vec<Condition>,
    /// Those that tie a remembered blocker to the run or the trigger, unless blockers end runs.
    shadow: Option<Vec<Condition>>,
}

struct Planner<'a> {
    tree: &'a Stages,
    counting: bool,
    variables: Variables<'a>,
    uses: Vec<Use>,
    /// The variables in a match, without the header bytes.
    reported: Vec<usize>,
    /// The variable for the last packet's number.
    packet: Option<usize>,
}

/// The variables in a stage's cells.
struct Cells {
    variables: Vec<usize>,
    identity: usize,
}

impl Cells {
    fn of(&self, variable: usize) -> usize {
        let cell = self.variables.iter().position(|&stored| stored == variable);
        cell.expect("a variable is carried until its last use")
    }

    fn place(&self, operand: Operand) -> Operand {
        run_cell(operand).map_or(operand, |variable| Operand::Run(self.of(variable)))
    }
}

impl Plan {
    pub fn new(
        tree: &Stages,
        options: Options,
        addresses: &mut Addresses,
        names: &mut NameSets,
    ) -> Plan {
        let variables = Variables::new(addresses, names);
        let mut planner = Planner {
            tree,
            counting: options.counting,
            variables,
            uses: Vec::new(),
            reported: Vec::new(),
            packet: None,
        };
        let mut drafts: Vec<Draft> =
            (0..tree.stages.len()).map(|index| planner.draft(index)).collect();
        planner.look_ahead(&mut drafts);
        let report = planner.report(options.sightings);
        let stages: Vec<Stage> = drafts
            .into_iter()
            .enumerate()
            .map(|(index, draft)| planner.stage(index, draft))
            .collect();
        let Variables { interned, name_sets, .. } = planner.variables;
        Plan {
            needs: needs(&stages),
            stages,
            report,
            interned,
            name_sets: name_sets.into_values().collect(),
        }
    }
}

impl Planner<'_> {
    fn draft(&mut self, index: usize) -> Draft {
        let stage = &self.tree.stages[index];
        let trigger = self.variables.conditions(&stage.tests, index, View::Event);
        let mut draft = Draft { trigger, blocker: Vec::new(), shadow: None };
        if let Some(blocker) = &stage.blocker {
            let names_trigger = |test: &tree::Test| {
                test.references().iter().any(|reference| usize::from(reference.deferral.0) > index)
            };
            let (tied, free): (Vec<_>, Vec<_>) =
                blocker.tests.iter().chain(&blocker.shadow).cloned().partition(names_trigger);
            draft.blocker = self.variables.conditions(&free, index, View::Event);
            if !tied.is_empty() || blocker.lifetime.is_some() {
                let mut shadow = self.variables.conditions(&free, index, View::Shadow);
                shadow.retain(|condition| {
                    condition.operands().into_iter().any(|o| run_cell(o).is_some())
                });
                shadow.extend(self.variables.conditions(&tied, index, View::Shadow));
                self.uses.extend(usage::exact(&shadow, index, run_cell));
                draft.shadow = Some(shadow);
            }
            self.uses.extend(usage::exact(&draft.blocker, index, run_cell));
        }
        if stage.negative {
            self.uses.extend(usage::exact(&draft.trigger, index, run_cell));
        } else {
            self.uses.extend(usage::wanted(&draft.trigger, index, run_cell));
            self.variables.pin(index, &draft.trigger);
        }
        draft
    }

    /// Adds to each arrival's conditions those of the `egress same` that must follow it.
    fn look_ahead(&self, drafts: &mut [Draft]) {
        for (next, stage) in self.tree.stages.iter().enumerate().skip(1) {
            if stage.timeout == Timeout::Passage && !stage.negative {
                let tied = drafts[next].trigger.iter().filter(|it| it.reads_stored());
                let mut foreseen: Vec<_> =
                    tied.filter_map(|it| self.variables.foreseen(it, next - 1)).collect();
                if self.counting {
                    // Counting takes a second search, which only a key repays. A blocker's count
                    // depends on the runs that would be passed over.
                    foreseen
                        .retain(|it| stage.blocker.is_none() && equality(it, run_cell).is_some());
                }
                drafts[next - 1].trigger.extend(foreseen);
            }
        }
    }

    fn report(&mut self, with_sightings: bool) -> Report {
        let tree = self.tree;
        let mut witness = Vec::new();
        for &reference in &tree.witness {
            let operand = self.variables.carried(reference.deferral.0.into(), source(reference));
            let placed = run_cell(operand).map(|variable| Operand::Run(self.report_cell(variable)));
            witness.push((placed.unwrap_or(operand), reference.field.value_type()));
        }
        let packet = tree.packet.map(|stage| self.report_column(stage.0.into(), PACKET));
        self.packet = packet.map(|cell| self.reported[cell]);
        let ports = reported_ports(tree);
        // A port's names are looked up by its packet. Only a query that uses names pays to keep that.
        let uses_names = !self.variables.name_sets.is_empty();
        let has_port = |stage| {
            ports.iter().any(|it| usize::from(it.observation) == stage && !it.is_of_last_packet)
        };
        let sightings = (0..tree.stages.len())
            .filter(|&stage| !tree.stages[stage].negative)
            .filter(|&stage| with_sightings || (uses_names && has_port(stage)))
            .map(|stage| {
                (stage as u8, self.report_column(stage, PACKET), self.report_column(stage, TIME))
            })
            .collect();
        Report { witness, packet, sightings, ports }
    }

    fn report_column(&mut self, stage: usize, column: usize) -> usize {
        let variable = run_cell(self.variables.carried(stage, Operand::Event(column)));
        self.report_cell(variable.expect("only fields are pinned"))
    }

    fn report_cell(&mut self, variable: usize) -> usize {
        self.reported.iter().position(|&known| known == variable).unwrap_or_else(|| {
            self.reported.push(variable);
            self.reported.len() - 1
        })
    }

    /// What a run carries on reaching a stage; past the last stage, what a match does.
    fn cells(&self, index: usize) -> Cells {
        let bound = |variable: &usize| self.variables.get(*variable).stage < index;
        let mut variables = usage::variables(self.uses.iter().filter(|used| used.stage >= index));
        variables.retain(bound);
        let identity = variables.len();
        for variable in self.reported.iter().filter(|variable| bound(variable)) {
            if !variables[..identity].contains(variable) {
                variables.push(*variable);
            }
        }
        Cells { variables, identity }
    }

    fn header_cells(&self, index: usize) -> usize {
        let taken = self.tree.packet.is_some_and(|stage| usize::from(stage.0) < index);
        if taken { HEADER_CELLS } else { 0 }
    }

    fn layout(&self, variables: &[usize], identity: usize) -> Layout {
        let is_address = |&cell: &usize| self.variables.get(variables[cell]).is_address();
        let addresses = (0..variables.len()).filter(is_address).collect();
        Layout { cells: variables.len(), identity, addresses, ..Layout::default() }
    }

    fn stage(&self, index: usize, mut draft: Draft) -> Stage {
        let stage = &self.tree.stages[index];
        let cells = self.cells(index);
        let shadow = draft.shadow.iter_mut().flatten();
        for condition in draft.trigger.iter_mut().chain(&mut draft.blocker).chain(shadow) {
            condition.rewrite(&|operand| cells.place(operand));
        }
        let ends_runs = stage.blocker.is_some() && draft.shadow.is_none();
        let keeping = match stage.timeout {
            Timeout::Passage => Keeping::Passage,
            Timeout::Never if index == 0 && stage.grace.is_none() && !ends_runs => Keeping::Always,
            _ => Keeping::Table,
        };
        let mut layout = self.run_layout(index, &cells, draft.shadow.is_some());
        let unaided = self.counting.then(|| unaided(&draft.trigger, &mut layout)).flatten();
        let mut trigger = watch(stage.side, draft.trigger, keeping, &mut layout);
        let foresight = take_foresight(&mut trigger, unaided);
        let blocker = stage.blocker.as_ref().map(|blocker| match draft.shadow {
            None => Blocker {
                watch: watch(blocker.side, draft.blocker, keeping, &mut layout),
                shadows: None,
            },
            Some(shadow) => {
                let mut watch = guard(blocker.side, draft.blocker, keeping, &mut layout);
                let lifetime = blocker.lifetime.map(nanos).into_iter().chain(window(stage)).min();
                let shadows = self.shadows(index, shadow, lifetime);
                require_defined(
                    &mut watch.filter,
                    shadows.search.shared.iter().map(|key| shadows.values[key.0]),
                );
                Blocker { watch, shadows: Some(shadows) }
            }
        });

        let next = self.cells(index + 1);
        let read = |&variable: &usize| match self.variables.get(variable) {
            Variable { stage, source } if stage == index => source,
            _ => {
                let cell = cells.of(variable);
                // A key is as well read from the event, which makes it the same for every run.
                let key = trigger.runs.shared.iter().find(|key| key.0 == cell && !stage.negative);
                key.map_or(Operand::Run(cell), |key| key.1)
            }
        };
        let headers = (cells.variables.len()..layout.cells).map(Operand::Run);
        let onward: Vec<Operand> = next.variables.iter().map(read).chain(headers).collect();
        let later_windows = self.tree.stages[index..].iter().map(|stage| match stage.timeout {
            Timeout::Passage => 0,
            _ => window(stage).unwrap_or(u64::MAX),
        });
        Stage {
            keeping,
            takes_headers: self.header_cells(index) < self.header_cells(index + 1),
            first_suffices: !onward[..next.identity].iter().any(|operand| operand.is_stored()),
            required: (foresight.unaided.as_ref().unwrap_or(&trigger.runs))
                .shared
                .iter()
                .filter(|_| !stage.negative)
                .map(|key| key.0)
                .collect(),
            horizon: later_windows.fold(0, u64::saturating_add),
            fields: cells
                .variables
                .iter()
                .map(|&variable| self.variables.get(variable).reference())
                .collect(),
            layout,
            trigger,
            foresight,
            blocker,
            onward,
        }
    }

    fn run_layout(&self, index: usize, cells: &Cells, sequenced: bool) -> Layout {
        let stage = &self.tree.stages[index];
        let mut layout = self.layout(&cells.variables, cells.identity);
        layout.cells += self.header_cells(index);
        layout.negative = stage.negative;
        layout.sequenced = sequenced;
        layout.packet = cells.variables.iter().position(|&variable| Some(variable) == self.packet);
        if stage.negative {
            layout.delay = window(stage);
            return layout;
        }
        (layout.lifetime, layout.delay) = (window(stage), stage.grace.map(nanos));
        let later: Vec<Use> =
            self.uses.iter().filter(|used| used.stage >= index).copied().collect();
        let identity = &cells.variables[..cells.identity];
        usage::add_rivalry(&mut layout, identity, &later, |stage, other| match other {
            Operand::Run(variable) => {
                Some(self.variables.get(variable)).filter(|v| v.stage >= index)
            }
            _ => other.column().map(|_| Variable { stage, source: other }),
        });
        layout
    }

    fn shadows(
        &self,
        index: usize,
        mut conditions: Vec<Condition>,
        lifetime: Option<u64>,
    ) -> Shadows {
        let uses = usage::wanted(&conditions, index, blocker_cell);
        let cells = Cells { variables: usage::variables(&uses), identity: 0 };
        let variables = &cells.variables;
        let mut layout =
            Layout { lifetime, sequenced: true, ..self.layout(variables, variables.len()) };
        usage::add_rivalry(&mut layout, variables, &uses, |_, other| {
            blocker_cell(other).is_none().then_some(other)
        });
        for condition in &mut conditions {
            condition.rewrite(&|operand| {
                blocker_cell(operand)
                    .map_or(operand, |variable| Operand::Blocker(cells.of(variable)))
            });
        }
        Shadows {
            values: variables.iter().map(|&variable| self.variables.get(variable).source).collect(),
            search: Search::new(conditions, blocker_cell, &mut layout),
            layout,
        }
    }
}

fn reported_ports(tree: &Stages) -> Vec<ReportedPort> {
    let last = tree.packet.map_or(0, |stage| stage.0);
    let first_of_last = last - u8::from(tree.stages[usize::from(last)].timeout == Timeout::Passage);
    let ports =
        tree.witness.iter().enumerate().filter(|(_, it)| it.field.value_type() == Type::Port);
    let reported = |(place, port): (usize, &tree::FieldRef)| {
        let observation = port.deferral.0;
        ReportedPort { place, observation, is_of_last_packet: observation >= first_of_last }
    };
    ports.map(reported).collect()
}

fn window(stage: &tree::Stage) -> Option<u64> {
    if let Timeout::After(window) = stage.timeout { Some(nanos(window)) } else { None }
}

fn nanos(duration: Duration) -> u64 {
    duration.as_nanos() as u64
}
