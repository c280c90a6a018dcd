//! The paper's switch: every run has tables of its own, and every event goes through them all.
//!
//! This is what a rule tree means. It is also the baseline whose cost grows with the live runs.

mod clauses;
mod prototype;
mod rules;

use std::collections::{HashSet, VecDeque};
use std::sync::Arc;

use clauses::Clauses;
use ofpp_wire::tree::{Role, Run, Side, Timeout, TreeError};
use ofpp_wire::{Passage, Ports, RawMatch, RuleTree, Time};
pub use prototype::Prototype;
use rules::{Action, Event, Rule};

/// The literal interpreter, running one tree.
pub struct Literal {
    /// Each run's rules, in priority order. `NEXT` is the last run.
    runs: Vec<Vec<Installed>>,
    now: Time,
    packets: u64,
    ports: Arc<Ports>,
    reported: HashSet<u64>,
    clauses: Clauses,
    matches: VecDeque<RawMatch>,
}

struct Installed {
    rule: Rule,
    deadline: Option<Time>,
}

impl Literal {
    /// Installs a tree's first rules.
    pub fn new(tree: &RuleTree, now: Time) -> Result<Literal, TreeError> {
        let clauses = Clauses::new(tree.stages()?);
        let (ports, reported, matches) = Default::default();
        let mut literal =
            Literal { runs: vec![Vec::new()], now, packets: 0, ports, reported, clauses, matches };
        tree.rules().iter().for_each(|rule| literal.install(0, rule.into()));
        Ok(literal)
    }

    /// Shows a passage's events to every table.
    pub fn handle_passage(&mut self, passage: &Passage) {
        self.handle_time(passage.time);
        self.packets += 1;
        let (packet, ports) = (self.packets, &Arc::clone(&self.ports));
        self.submit(Side::Ingress, Event { fields: &passage.arrival, packet, ports });
        for fields in &passage.egress {
            self.submit(Side::Egress, Event { fields, packet, ports });
        }
        self.expire(|installed| installed.rule.timeout == Timeout::Passage);
    }

    /// Gives the ports their names, for the passages that follow.
    pub fn handle_ports(&mut self, ports: &Ports) {
        self.ports = Arc::new(ports.clone());
    }

    /// Moves the clock, timing out the rules whose deadlines are before `now`.
    pub fn handle_time(&mut self, now: Time) {
        let now = now.max(self.now);
        self.pass_deadlines(|deadline| deadline < now);
        self.now = now;
    }

    /// Ends the input, so that deadlines at the clock's own instant pass too.
    pub fn finish(&mut self) {
        let end = self.now;
        self.pass_deadlines(|deadline| deadline <= end);
    }

    /// The next match, in time order. It has no header bytes, and no remarks.
    pub fn poll_match(&mut self) -> Option<RawMatch> {
        self.matches.pop_front()
    }

    /// How many candidates `report once` has held back.
    pub fn suppressed(&self) -> u64 {
        self.clauses.suppressed
    }

    /// The earliest timeout of any rule.
    fn next_deadline(&self) -> Option<Time> {
        self.runs.iter().flatten().filter_map(|installed| installed.deadline).min()
    }

    fn pass_deadlines(&mut self, is_past: impl Fn(Time) -> bool) {
        while let Some(deadline) = self.next_deadline().filter(|&deadline| is_past(deadline)) {
            self.now = deadline;
            self.expire(|installed| installed.deadline == Some(deadline));
        }
    }

    /// Gathers the first applying rule's actions from every table, and only then performs them.
    fn submit(&mut self, side: Side, event: Event<'_>) {
        let mut action_set = Vec::new();
        for (run, rules) in self.runs.iter().enumerate() {
            for role in [Role::Trigger, Role::Blocker] {
                let applying = (rules.iter().map(|installed| &installed.rule))
                    .filter(|rule| (rule.table.side, rule.table.role) == (side, role))
                    .find(|rule| rule.tests.iter().all(|test| test.holds(event)));
                action_set.extend(applying.map(|rule| (run, rule.actions.clone())));
            }
        }
        self.perform(action_set, Some(event));
    }

    fn expire(&mut self, is_due: impl Fn(&Installed) -> bool) {
        let mut action_set = Vec::new();
        for (run, rules) in self.runs.iter_mut().enumerate() {
            let due = rules.extract_if(.., |installed| is_due(installed));
            action_set.extend(due.map(|installed| (run, installed.rule.timeout_actions)));
        }
        self.perform(action_set, None);
    }

    fn perform(&mut self, action_set: Vec<(usize, Vec<Action>)>, event: Option<Event<'_>>) {
        for (run, actions) in action_set {
            for action in actions {
                match action {
                    Action::Inc => self.runs.push(Vec::new()),
                    Action::DeleteAll => self.runs[run].clear(),
                    Action::Learn(rules) => {
                        for mut rule in rules {
                            rule.defer(event);
                            self.install(run, rule);
                        }
                    }
                    Action::Controller(packet, witness) => {
                        let witness = witness.iter().map(|term| term.value(event)).collect();
                        self.report(packet.number(event), witness);
                    }
                }
            }
        }
        self.runs.retain(|rules| !rules.is_empty());
    }

    fn install(&mut self, learner: usize, rule: Rule) {
        let deadline = match rule.timeout {
            Timeout::After(duration) => Some(self.now + duration),
            _ => None,
        };
        let (run, priority) = match rule.table.run {
            Run::Same => (learner, 0),
            Run::Next => (self.runs.len() - 1, self.runs[self.runs.len() - 1].len()),
        };
        self.runs[run].insert(priority, Installed { rule, deadline });
    }

    fn report(&mut self, packet: Option<u64>, witness: Vec<Option<ofpp_wire::Value>>) {
        if packet.is_none_or(|packet| self.reported.insert(packet)) {
            let (time, sightings) = (self.now, Vec::new());
            let candidate = RawMatch {
                time,
                packet,
                witness,
                headers: None,
                uncertain: false,
                sightings,
                remarks: None,
                counted: None,
            };
            self.matches.extend(self.clauses.admit(candidate));
        }
    }
}
