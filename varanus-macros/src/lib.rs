//! `varanus!` and `include_varanus!`: tokens in, spans kept, typed code out.
//!
//! An inner part of the `varanus` crate, which documents the macros.
//!
//! | Module | Job |
//! |---|---|
//! | `inline`, `include` | the two macros, from input to expansion |
//! | `catalogue` | the `varanus` crate's ready properties |
//! | `released` | what keeps their types as they were released |
//! | `feed` | Rust's tokens as the language's |
//! | `header` | `pub query Name(parameters)` |
//! | `source` | finding, reading and checking a query file |
//! | `tree` | the code that gives a query's rule tree |
//! | `typed`, `traits` | the struct for a query's matches, and the traits that a program may bring itself |
//! | `errors` | diagnostics as compile errors |

mod catalogue;
mod errors;
mod feed;
mod header;
mod include;
mod inline;
mod released;
mod source;
mod traits;
mod tree;
mod typed;

use proc_macro::TokenStream;

/// It is implemented in the `varanus-macros` crate.
#[proc_macro]
pub fn varanus(input: TokenStream) -> TokenStream {
    inline::expand(input.into()).into()
}

/// It is implemented in the `varanus-macros` crate.
#[proc_macro]
pub fn include_varanus(input: TokenStream) -> TokenStream {
    include::expand(input.into()).into()
}

#[doc(hidden)]
#[proc_macro]
pub fn catalogue_property(input: TokenStream) -> TokenStream {
    catalogue::expand(input.into()).into()
}
