//! `let` names, their overrides, and constants with the names replaced.

use std::collections::HashMap;
use std::rc::Rc;

use ofpp_wire::{DropReason, Field};

use super::{Fault, literal};
use crate::diagnostic::{did_you_mean, quoted};
use crate::limits::MAX_MEMBERS;
use crate::syntax::{self, Atom, Constant, Item, Text};
use crate::token::{Expression, Span};
use crate::{Diagnostic, Diagnostics};

/// A `let`, as the file has it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Let {
    /// Its name.
    pub name: String,
    /// The text of its value.
    pub value: String,
    /// The lines of its `///` comment.
    pub docs: Vec<String>,
}

impl Let {
    /// Whether its comment says that its value is only an example, with the line `Must be set.`
    pub fn must_be_set(&self) -> bool {
        has_mark(&self.docs)
    }
}

fn has_mark(docs: &[String]) -> bool {
    docs.iter().any(|line| line.trim().eq_ignore_ascii_case("Must be set."))
}

/// A warning for each `let` that must be set and has no override.
pub(super) fn unset(file: &syntax::File) -> impl Iterator<Item = Diagnostic> {
    let is_set = |name: &Text| file.overrides.iter().any(|it| it.name.text == name.text);
    let unset = file.lets.iter().filter(move |it| has_mark(&it.docs) && !is_set(&it.name));
    unset.map(|syntax::Let { name, docs, .. }| {
        let message = format!("{} must be set: its default is only an example", quoted(&name.text));
        let meaning = docs[0].trim().replace(char::is_control, " ");
        let help = format!("add `--set {}=VALUE`. {meaning}", name.text);
        Diagnostic::warning(name.span, message).help(help)
    })
}

/// An atom that is not a name.
#[derive(Clone)]
pub(super) enum Scalar {
    Literal(Text),
    Quoted(Text),
    Computed(Expression, Span),
}

impl Scalar {
    pub fn span(&self) -> Span {
        match self {
            Scalar::Literal(text) | Scalar::Quoted(text) => text.span,
            Scalar::Computed(_, span) => *span,
        }
    }
}

#[derive(Clone)]
pub(super) enum Entry {
    One(Scalar),
    Range(Scalar, Scalar),
}

pub(super) struct Lets {
    pub written: Vec<Let>,
    /// `None` for a `let` whose error is reported.
    values: HashMap<Rc<str>, Option<Rc<[Entry]>>>,
    /// Counted against [`MAX_MEMBERS`], since lists of lists could multiply without end.
    members: usize,
}

impl Lets {
    pub fn define(file: &syntax::File, diagnostics: &mut Diagnostics) -> Lets {
        let mut lets = Lets { written: Vec::new(), values: HashMap::new(), members: 0 };
        let mut places = HashMap::new();
        for syntax::Let { docs, name, value } in &file.lets {
            if diagnostics.is_full() {
                break;
            }
            if let Some(first) = places.insert(&name.text, name.span) {
                let message = format!("{} is defined twice", quoted(&name.text));
                diagnostics
                    .push(Diagnostic::error(name.span, message).related(first, "first here"));
            }
            let mut entries = diagnostics.keep_fault(lets.evaluate(value.as_ref()));
            if let Some(setting) = file.overrides.iter().rfind(|it| it.name.text == name.text) {
                let value = setting.value.as_ref().map(|value| with_bare_names(value, file));
                entries = diagnostics.keep_fault(lets.evaluate(value.as_ref()));
            }
            lets.values.insert(name.text.clone(), entries);
            let value = value.as_ref().map_or("", |value| &diagnostics.text[value.span.range()]);
            let (name, value) = (name.text.to_string(), value.to_owned());
            lets.written.push(Let { name, value, docs: docs.clone() });
        }
        for setting in file.overrides.iter().filter(|it| !places.contains_key(&it.name.text)) {
            diagnostics.push(lets.nothing_to_override(&setting.name));
        }
        lets
    }

    fn evaluate(&mut self, value: Option<&Constant>) -> Result<Rc<[Entry]>, Fault> {
        let value = value.ok_or(Fault::Reported)?;
        for item in &value.items {
            let (Item::One(first @ last) | Item::Range(first, last)) = item;
            for atom in [first, last] {
                if let Atom::Literal(text) = atom {
                    literal::recognise(text)?;
                }
            }
        }
        self.entries(value).map(Rc::from)
    }

    /// A constant as a set. A name in a list brings in all of its own members.
    pub fn entries(&mut self, constant: &Constant) -> Result<Vec<Entry>, Fault> {
        let mut entries = Vec::new();
        for item in &constant.items {
            let more: &[Entry] = match item {
                Item::One(Atom::Name(name)) => &self.lookup(name)?,
                Item::One(atom) => &[Entry::One(self.scalar(atom)?)],
                Item::Range(low, high) => &[Entry::Range(self.scalar(low)?, self.scalar(high)?)],
            };
            if self.members > MAX_MEMBERS {
                return Err(Fault::Reported);
            }
            self.members += more.len();
            if self.members > MAX_MEMBERS {
                let message = format!("a file's sets may have at most {MAX_MEMBERS} members");
                let help = "the members of a `let` count again wherever it is used";
                return Err(Diagnostic::error(constant.span, message).help(help).into());
            }
            entries.extend_from_slice(more);
        }
        Ok(entries)
    }

    /// A constant as one value, or `None` if it is a set.
    pub fn single(&self, constant: &Constant) -> Result<Option<Scalar>, Fault> {
        match &constant.items[..] {
            [Item::One(atom)] => self.single_atom(atom),
            _ => Ok(None),
        }
    }

    pub fn scalar(&self, atom: &Atom) -> Result<Scalar, Fault> {
        let error = || Diagnostic::error(atom.span(), "this is a set, but one number is needed");
        Ok(self.single_atom(atom)?.ok_or_else(error)?)
    }

    fn single_atom(&self, atom: &Atom) -> Result<Option<Scalar>, Fault> {
        Ok(match atom {
            Atom::Literal(text) => Some(Scalar::Literal(text.clone())),
            Atom::Quoted(text) => Some(Scalar::Quoted(text.clone())),
            Atom::Expression(expression, span) => Some(Scalar::Computed(*expression, *span)),
            Atom::Name(name) => match &*self.lookup(name)? {
                [Entry::One(scalar)] => Some(scalar.clone()),
                _ => None,
            },
        })
    }

    fn lookup(&self, name: &Text) -> Result<Rc<[Entry]>, Fault> {
        if let Some(entries) = self.values.get(&name.text) {
            return entries.clone().ok_or(Fault::Reported);
        }
        let Text { text, span } = name;
        let help = match Field::from_name(text) {
            Some(field) => format!("a field needs its packet's identifier, as in `p.{field}`"),
            None if text.parse::<DropReason>().is_ok() => format!("a drop reason goes in quotes: `\"{text}\"`"),
            None => did_you_mean(text, self.names().chain(["drop", "controller", "local", "flood"]))
                .unwrap_or_else(|| {
                    format!("define it first with `let {text} = ...;`, or write `\"{text}\"` for the name of a port or a switch or, in the macro, `{{{text}}}` for a Rust value")
                }),
        };
        Err(Diagnostic::error(*span, format!("nothing is called {}", quoted(text)))
            .help(help)
            .into())
    }

    fn nothing_to_override(&self, name: &Text) -> Diagnostic {
        let help = did_you_mean(&name.text, self.names()).unwrap_or_else(|| {
            match &self.names().take(20).collect::<Vec<_>>()[..] {
                [] => "the file has no `let`".into(),
                names => format!("the file has `{}`", names.join("`, `")),
            }
        });
        let message = format!("there is no `let` called {} to set", quoted(&name.text));
        Diagnostic::error(name.span, message).help(help)
    }

    fn names(&self) -> impl Iterator<Item = &str> {
        self.written.iter().map(|binding| binding.name.as_str())
    }
}

/// In an override, a word that is the name of no `let` is taken to be in quotes.
fn with_bare_names(value: &Constant, file: &syntax::File) -> Constant {
    let item = |item: &Item| match item {
        Item::One(Atom::Name(word)) if file.lets.iter().all(|it| it.name.text != word.text) => {
            Item::One(Atom::Quoted(word.clone()))
        }
        _ => item.clone(),
    };
    Constant { span: value.span, items: value.items.iter().map(item).collect() }
}

/// Moves an error in a literal to the place of use, if a `let` brought the literal there.
pub(super) fn used_at(place: Span) -> impl Fn(Diagnostic) -> Diagnostic {
    move |error| {
        let origin = error.span;
        if place.range().contains(&origin.start) {
            return error;
        }
        Diagnostic { span: place, ..error }.related(origin, "its value comes from here")
    }
}
