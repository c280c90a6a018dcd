//! A builder's parameters, kept as the text that `--set` would give.

use ofpp_wire::{DurationText, RuleTree, Set};

use super::Entry;
use crate::__private::Argument;

/// Why a property cannot have the parameters that it was given.
#[derive(Clone, Debug)]
pub struct Error(String);

impl std::fmt::Display for Error {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Error {}

#[derive(Clone, Debug, Default)]
pub(super) struct Settings(Vec<(String, String)>);

impl Settings {
    pub fn set_duration(&mut self, name: &str, argument: &Argument) {
        self.set(name, DurationText(argument.duration).to_string());
    }

    pub fn set_members(&mut self, name: &str, argument: &Argument) {
        match &argument.members[..] {
            [only] => self.set(name, only.to_string()),
            members => self.set(name, Set(members.to_vec()).to_string()),
        }
    }

    fn set(&mut self, name: &str, value: String) {
        self.0.retain(|(earlier, _)| earlier != name);
        self.0.push((name.into(), value));
    }

    pub fn compile(&self, entry: Entry) -> Result<RuleTree, Error> {
        let source = varanus_core::tags::shaped(entry.name, entry.source, &self.0);
        match varanus_lang::check_text(&source, entry.name, &self.0) {
            Ok(file) => Ok(file.queries[0].compile()),
            Err(errors) => Err(Error(
                errors.render(entry.name, false).trim().trim_start_matches("error: ").into(),
            )),
        }
    }
}
