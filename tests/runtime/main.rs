//! The runtime's public interface against the real switch: the ways in, and what happens under
//! faults. `lab`, `account`, `cable`, `peer` and `program` are the apparatus.

#![cfg(feature = "runtime")]

mod account;
mod bad_messages;
mod bystander;
mod cable;
mod changes;
mod connections;
mod controllers;
mod examples;
mod hostile;
mod lab;
mod openflow;
mod overload;
mod peer;
mod program;
mod queries;
mod restarts;
mod transparency;
mod watches;
mod wide;
