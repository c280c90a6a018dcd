//! What the macros' expansions call. Nothing here is promised to programs.
//!
//! `template` is a rule tree as a constant, and `argument` says which types a `{expr}` may have.
#![allow(missing_docs)]

mod argument;
pub mod template;

use ofpp_wire::FromValue;

use crate::{Field, Match, Query, RuleTree};
pub use argument::*;
pub use template::Template;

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
