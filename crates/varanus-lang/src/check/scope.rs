//! What `ID.FIELD` names, and whether it may be named there.

use std::collections::HashMap;

use ofpp_wire::tree::{Label, MAX_WITNESS, Side};
use ofpp_wire::{Field, Protocol};

use super::Fault;
use crate::diagnostic::{closest, did_you_mean, quoted};
use crate::query::{Reference, Subject, resolve};
use crate::syntax::{self, Text};
use crate::{Diagnostic, Diagnostics, Span};

/// Names from OpenFlow, Open vSwitch and Wireshark that no spelling distance would lead home.
const FOREIGN_NAMES: [(&str, Field); 8] = [
    ("ethSrc srcMac macSrc", Field::DlSrc),
    ("ethDst dstMac macDst", Field::DlDst),
    ("ethType etherType", Field::DlTyp),
    ("src srcIp ipv4Src ipv6Src", Field::NwSrc),
    ("dst dstIp ipv4Dst ipv6Dst", Field::NwDst),
    ("sport srcPort tcpSrc udpSrc", Field::TpSrc),
    ("dport dstPort tcpDst udpDst", Field::TpDst),
    ("port", Field::LocPt),
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Positive,
    Negative,
    Blocker,
}

/// An identifier's place in its query.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Place {
    pub observation: usize,
    pub role: Role,
}

struct Declaration {
    place: Place,
    span: Span,
    /// `None` if an error leaves the kind or the role in doubt.
    kind: Option<Side>,
}

pub(super) struct Scope<'a> {
    identifiers: HashMap<&'a str, Declaration>,
    pub witness: Vec<Label>,
}

impl<'a> Scope<'a> {
    pub fn declare(query: &'a syntax::Query, diagnostics: &mut Diagnostics) -> Scope<'a> {
        let mut scope = Scope { identifiers: HashMap::new(), witness: Vec::new() };
        for (index, observation) in query.observations.iter().enumerate() {
            let trigger = &observation.trigger;
            let blocker = observation.blocker.iter().map(|blocker| (blocker, Role::Blocker));
            for (pattern, role) in blocker.chain([(trigger, trigger_role(observation))]) {
                let place = Place { observation: index, role };
                let kind = pattern.kind.or(trigger.kind).filter(|_| !pattern.broken);
                if let Some(name) = &pattern.name {
                    diagnostics.keep(scope.add(name, Declaration { place, span: name.span, kind }));
                }
            }
        }
        let patterns =
            query.observations.iter().flat_map(|it| it.blocker.iter().chain([&it.trigger]));
        for name in patterns.flat_map(|pattern| &pattern.skipped_names) {
            let place = Place { observation: 0, role: Role::Positive };
            let doubtful = Declaration { place, span: name.span, kind: None };
            scope.identifiers.entry(&name.text).or_insert(doubtful);
        }
        scope
    }

    fn add(&mut self, name: &'a Text, declaration: Declaration) -> Result<(), Diagnostic> {
        let Some(first) = self.identifiers.get_mut(&*name.text) else {
            self.identifiers.insert(&name.text, declaration);
            return Ok(());
        };
        first.kind = None;
        Err(Diagnostic::error(
            name.span,
            format!("the identifier {} is used twice", quoted(&name.text)),
        )
        .related(first.span, "first used here")
        .help("give each packet an identifier of its own"))
    }

    /// Resolves a reference in the predicate at `here`, and adds it to the witness if it belongs.
    pub fn reference(
        &mut self,
        written: &syntax::Reference,
        here: Place,
    ) -> Result<Reference, Fault> {
        let syntax::Reference { identifier, field } = written;
        let declaration = self.identifiers.get(&*identifier.text);
        let declaration = declaration.ok_or_else(|| self.unknown(identifier, here))?;
        let kind = declaration.kind.ok_or(Fault::Reported)?;
        let place = declaration.place;
        visible(identifier, declaration, here)?;

        let named = Field::from_name(&field.text).ok_or_else(|| unknown_field(field))?;
        if named.is_of_egress() && kind == Side::Ingress {
            let name = quoted(&identifier.text);
            let message = format!("{name} is an arrival, and only an egress has `{named}`");
            let help = format!("to see where {name} leaves, follow it with `see out: egress same`");
            return Err(Diagnostic::error(field.span, message).help(help).into());
        }
        let label = Label { observation: place.observation as u8, field: named };
        if place.role == Role::Positive && !self.witness.contains(&label) {
            if self.witness.len() == MAX_WITNESS {
                let message = format!("a query may name at most {MAX_WITNESS} different fields");
                return Err(Diagnostic::error(field.span, message).into());
            }
            self.witness.push(label);
        }
        let subject = match place.role {
            Role::Blocker => Subject::Blocker,
            _ => Subject::Observation(place.observation),
        };
        Ok(Reference::new(subject, resolve(named, kind)))
    }

    /// Resolves a field after `per` or `distinct`, which must be of one of the `allowed`
    /// observations, and gives its place in the witness.
    pub fn clause_field(
        &mut self,
        written: &syntax::Reference,
        keyword: &str,
        allowed: Option<&[usize]>,
    ) -> Result<usize, Fault> {
        let (name, allowed) = (&written.identifier, allowed.ok_or(Fault::Reported)?);
        let is_allowed = |it: &Declaration| {
            it.place.role == Role::Positive && allowed.contains(&it.place.observation)
        };
        let place = match self.identifiers.get(&*name.text) {
            Some(Declaration { kind: None, .. }) => return Err(Fault::Reported),
            Some(declaration) if is_allowed(declaration) => declaration.place,
            other => {
                let mut names: Vec<_> =
                    self.identifiers.iter().filter(|it| is_allowed(it.1)).collect();
                names.sort_by_key(|(_, declaration)| declaration.span);
                let names: Vec<_> = names.into_iter().map(|(name, _)| quoted(name)).collect();
                return Err(not_last(name, keyword, other, &names).into());
            }
        };
        let resolved = self.reference(written, place)?.field;
        // `locPt` keeps its own label, beside that of the field which it stands for.
        let field = if Field::from_name(&written.field.text) == Some(Field::LocPt) {
            Field::LocPt
        } else {
            resolved
        };
        let label = Label { observation: place.observation as u8, field };
        self.witness.iter().position(|it| *it == label).ok_or(Fault::Reported)
    }

    fn unknown(&self, name: &Text, here: Place) -> Diagnostic {
        let mut known: Vec<_> = self.identifiers.iter().collect();
        known.retain(|(_, declaration)| visible(name, declaration, here).is_ok());
        known.sort_by_key(|(_, declaration)| declaration.span);
        let known: Vec<&str> = known.into_iter().map(|(name, _)| *name).collect();
        let help = did_you_mean(&name.text, known.iter().copied())
            .unwrap_or_else(|| format!("this predicate may name `{}`", known.join("`, `")));
        Diagnostic::error(name.span, format!("no observation is called {}", quoted(&name.text)))
            .help(help)
    }
}

pub(super) fn trigger_role(observation: &syntax::Observation) -> Role {
    let negative = observation.trigger.negated && observation.blocker.is_none();
    if negative { Role::Negative } else { Role::Positive }
}

fn visible(name: &Text, declaration: &Declaration, here: Place) -> Result<(), Diagnostic> {
    let (cause, remark, help) = match declaration.place {
        place if place == here => return Ok(()),
        Place { role: Role::Positive, observation } if observation <= here.observation => {
            return Ok(());
        }
        Place { role: Role::Positive, .. } => (
            "has not been seen yet",
            "it is seen here",
            "move this condition to that observation's predicate",
        ),
        Place { role: Role::Negative, .. } => (
            "is a packet that never came, so it has no fields",
            "this waits for an absence",
            "name an earlier positive observation instead",
        ),
        Place { role: Role::Blocker, .. } => (
            "is a blocker, so only its own predicate may name it",
            "this is the blocker",
            "move this condition before the `until`: a blocker may name its trigger",
        ),
    };
    let error = Diagnostic::error(name.span, format!("{} {cause}", quoted(&name.text)));
    Err(error.related(declaration.span, remark).help(help))
}

fn not_last(
    name: &Text,
    keyword: &str,
    declaration: Option<&Declaration>,
    allowed: &[String],
) -> Diagnostic {
    let what = match declaration.map(|it| it.place.role) {
        Some(Role::Positive) => "is an earlier one",
        Some(Role::Negative) => "is a packet that never came",
        Some(Role::Blocker) => "is a blocker",
        None => "names nothing",
    };
    let message = format!(
        "`{keyword}` takes fields of the last positive observation, but {} {what}",
        quoted(&name.text)
    );
    Diagnostic::error(name.span, message).help(match allowed {
        [] => format!("this query has no positive observation, so remove `{keyword}`"),
        _ => format!("use a field of {}", allowed.join(" or ")),
    })
}

fn unknown_field(name: &Text) -> Diagnostic {
    let plain = name.text.replace('_', "").to_ascii_lowercase();
    let help = match Protocol::WORDS.iter().find(|(word, _)| *word == plain) {
        Some((word, _)) => Some(format!("a protocol goes after the kind: `see p: arrival {word}`")),
        None => intended_field(&plain).map(|field| format!("did you mean `{field}`?")),
    };
    Diagnostic::error(name.span, format!("there is no field {}", quoted(&name.text)))
        .maybe_help(help)
}

fn intended_field(plain: &str) -> Option<Field> {
    let has = |names: &str| names.split(' ').any(|name| name.eq_ignore_ascii_case(plain));
    let foreign = FOREIGN_NAMES.iter().find(|(names, _)| has(names)).map(|&(_, field)| field);
    let names = Field::ALL.iter().flat_map(|it| it.aliases().iter().copied().chain([it.name()]));
    let containing = |field: &Field| {
        let name = field.name().to_ascii_lowercase();
        plain.len() >= 3 && (name.contains(plain) || plain.contains(&name))
    };
    foreign
        .or_else(|| Field::from_name(closest(plain, names)?))
        .or_else(|| Field::ALL.iter().copied().find(containing))
}
