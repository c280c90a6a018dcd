//! How large a file may be. Within these limits every checked query gives a valid rule tree.

use ofpp_wire::tree;

/// The most bytes in a file.
pub const MAX_SOURCE: usize = 4 << 20;
/// The most queries in a file.
pub const MAX_QUERIES: usize = 1000;
/// The most observations in a query.
pub const MAX_OBSERVATIONS: usize = tree::MAX_STAGES;
/// The most conditions in a query. Each `not` and each pair of parentheses counts as one.
pub const MAX_CONDITIONS: usize = 1500;
/// The most fields after one `distinct` or `per`.
pub const MAX_CLAUSE_FIELDS: usize = 64;
/// The highest number after `count`.
pub const MAX_COUNT: u32 = tree::MAX_COUNT;
/// The deepest nesting of parentheses and `not`.
pub const MAX_NESTING: usize = 32;
/// The most set members in a file. Those of a `let` count again wherever it is used.
pub const MAX_MEMBERS: usize = tree::MAX_SET_MEMBERS;
/// The most bytes in a name.
pub const MAX_NAME: usize = tree::MAX_NAME;
/// The most errors, or warnings, shown at a time.
pub const MAX_ERRORS: usize = 50;

// The largest condition without names, `outPt not in [1, flood]`, is four tests on three levels. A protocol
// word is at most eight tests, and an observation has at most two such words.
const _: () = assert!(4 * MAX_CONDITIONS + 16 * MAX_OBSERVATIONS <= tree::MAX_TESTS);
const _: () = assert!(MAX_NESTING + 4 <= tree::MAX_TEST_DEPTH);
