//! Sessions against the real agent, with a simulated clock and simulated connections.

mod account;
mod bad_messages;
mod gaps;
mod owners;
mod ports;
mod queries;
mod world;
