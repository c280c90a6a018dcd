//! A builder's parameters, which override the property's `let`s.

use ofpp_wire::{RuleTree, Time};
use varanus_lang::Argument;
use varanus_lang::token::Tokens;

use super::Entry;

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
pub(super) struct Settings(Vec<(&'static str, Argument)>);

impl Settings {
    pub fn set(&mut self, name: &'static str, mut argument: Argument) {
        // A builder takes `Duration::MAX` to mean as long as can be.
        if let Argument::Duration(duration) = &mut argument {
            *duration = (Time::ZERO + *duration).since(Time::ZERO);
        }
        self.0.retain(|(earlier, _)| *earlier != name);
        self.0.push((name, argument));
    }

    pub fn warn_of_unset(&self, entry: Entry) {
        let is_set = |wanted: &str| self.0.iter().any(|(name, _)| *name == wanted);
        for name in entry.site_parameters.iter().filter(|name| !is_set(name)) {
            tracing::warn!("{}: `{name}` must be set: its default is only an example", entry.name);
        }
    }

    pub fn compile(&self, entry: Entry) -> Result<RuleTree, Error> {
        self.warn_of_unset(entry);
        let check = |text: &str| {
            let mut tokens = Tokens::lex(text)?;
            for (name, argument) in &self.0 {
                tokens.override_with_argument(name, argument.clone());
            }
            varanus_lang::check_tokens(&tokens, entry.name)
        };
        let file = check(&varanus_core::tags::shaped(entry.name, entry.source, check));
        let file = file.map_err(|errors| {
            Error(errors.render(entry.name, false).trim().trim_start_matches("error: ").into())
        })?;
        // A set from Rust counts as one member until it is in the tree.
        let tree = file.queries[0].compile();
        tree.stages().map_err(|cause| Error(cause.to_string()))?;
        Ok(tree)
    }
}
