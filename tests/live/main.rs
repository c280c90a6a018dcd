//! The whole catalogue on the real switch, with real clients and servers in namespaces that the
//! tests make. Each network is quiet while it is healthy, and then has faults planted in it.
//!
//! `network`, `programs` and `watch` are the apparatus. The clock runs, since the hosts' does.

#![cfg(feature = "runtime")]

mod campus;
mod faucet;
mod gateway;
mod network;
mod office;
mod ovn;
mod programs;
mod watch;
