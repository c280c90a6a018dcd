//! The query language: from text or macro tokens to a checked query, and on to a rule tree.
//!
//! An inner part of the `varanus` crate.
//!
//! | Module | Job |
//! |---|---|
//! | [`token`] | the parser's input, which the macro can feed too |
//! | `argument` | values from Rust, which the checks put in the place of each `{expr}` |
//! | `lexer` | text to tokens |
//! | `parser`, `syntax` | tokens to a parsed file |
//! | `check` | names, types and well-formedness: a parsed file to checked queries |
//! | `never` | finds predicates that cannot hold |
//! | [`query`] | the checked query |
//! | `compile` | a checked query to a rule tree |
//! | `diagnostic` | errors and warnings, and their rendering |
//! | [`limits`] | how large a file may be |
//!
//! ```
//! let file = varanus_lang::check_text("see p: arrival tcp | p.tpDst = 23", "telnet", &[])?;
//! assert_eq!(file.queries[0].compile().name(), "telnet");
//! # Ok::<(), varanus_lang::Diagnostics>(())
//! ```

mod argument;
mod check;
mod compile;
mod diagnostic;
mod lexer;
pub mod limits;
mod never;
mod parser;
pub mod query;
mod syntax;
pub mod token;

pub use argument::{Argument, Element, Need};
pub use check::{Checked, Let};
pub use diagnostic::{Diagnostic, Diagnostics, Severity};
pub use query::CheckedQuery;
pub use token::Span;

/// Parses and checks a query file.
///
/// A bare query is called `default_name`. Each override is the name of a `let` and the text of the
/// value that replaces its own.
pub fn check_text(
    source: &str,
    default_name: &str,
    overrides: &[(String, String)],
) -> Result<Checked, Diagnostics> {
    let mut tokens = token::Tokens::lex(source)?;
    for (name, value) in overrides {
        tokens.override_with_text(name, value);
    }
    check_tokens(&tokens, default_name)
}

/// Parses and checks tokens, wherever they came from.
pub fn check_tokens(tokens: &token::Tokens, default_name: &str) -> Result<Checked, Diagnostics> {
    let mut diagnostics = Diagnostics::new(tokens);
    let file = parser::parse(tokens, &mut diagnostics);
    check::check(&file, &tokens.arguments, default_name, diagnostics)
}

/// Checks the query with this index again, now that its expressions have values.
///
/// It does not look for contradictions: a program may well give a set that happens to be empty.
pub fn check_bound(tokens: &token::Tokens, index: usize) -> Result<CheckedQuery, Diagnostics> {
    let mut diagnostics = Diagnostics::new(tokens);
    let file = parser::parse(tokens, &mut diagnostics);
    check::check_one(&file, &tokens.arguments, index, diagnostics)
}
