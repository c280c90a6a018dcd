//! What the macros' expansions call. Nothing here is promised to programs.
//!
//! `argument` says which types a `{expr}` may have.
#![allow(missing_docs)]

mod argument;

use ofpp_wire::FromValue;
pub use serde;
pub use varanus_lang::Argument;
use varanus_lang::token::{Expression, Tokens};

use crate::{Field, Match, Query, RuleTree};
pub use argument::*;

/// The text of a query that has parameters. It passed the checks at build time.
pub enum Source {
    /// The input of `varanus!`, packed.
    Macro(&'static str),
    /// A file, and the `let`s that are overridden.
    File(&'static str, &'static [&'static str]),
}

/// A query that has no parameters, and so was compiled at build time.
pub fn compiled(name: &str, saved: &str) -> RuleTree {
    match RuleTree::from_json(saved) {
        Ok(tree) => tree.named(name),
        Err(cause) => RuleTree::refused(name, cause.to_string()),
    }
}

/// Compiles the source's query with this index. A value that does not fit gives a tree that is
/// refused when it is installed.
pub fn bound(name: &str, source: &Source, index: usize, arguments: &[(u32, Argument)]) -> RuleTree {
    let tokens = match *source {
        Source::Macro(packed) => Ok(Tokens::unpack(packed)),
        Source::File(text, overridden) => Tokens::lex(text).map(|mut tokens| {
            for name in overridden {
                tokens.override_with_expression(name);
            }
            tokens
        }),
    };
    let query = tokens.and_then(|mut tokens| {
        for (expression, argument) in arguments {
            tokens.bind(Expression(*expression), argument.clone());
        }
        varanus_lang::check_bound(&tokens, index)
    });
    match query {
        Ok(query) => query.compile().named(name),
        Err(errors) => RuleTree::refused(name, errors.in_brief()),
    }
}

pub fn untyped(tree: RuleTree) -> Query {
    tree.into()
}

pub fn read<T: FromValue>(found: &Match, observation: &str, field: Field) -> Option<T> {
    T::from_value(found.get(observation, field)?)
}

/// Lets a typed match stand for the plain one inside it.
#[doc(hidden)]
#[macro_export]
macro_rules! __forward_to_match {
    ($name:ident) => {
        impl ::core::ops::Deref for $name {
            type Target = $crate::Match;

            fn deref(&self) -> &$crate::Match {
                self.as_match()
            }
        }

        impl ::core::fmt::Debug for $name {
            fn fmt(&self, f: &mut ::core::fmt::Formatter<'_>) -> ::core::fmt::Result {
                ::core::fmt::Debug::fmt(self.as_match(), f)
            }
        }

        impl ::core::fmt::Display for $name {
            fn fmt(&self, f: &mut ::core::fmt::Formatter<'_>) -> ::core::fmt::Result {
                ::core::fmt::Display::fmt(self.as_match(), f)
            }
        }
    };
}
