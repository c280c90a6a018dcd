//! The catalogue, through the shipping engine.

mod builders;
mod captures;
mod traces;
