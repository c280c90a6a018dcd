//! The patched switch, run for real.

mod actions;
mod agreement;
mod batches;
mod build_script;
mod changes;
mod deadlines;
mod fragments;
mod injected;
mod operation;
mod patch_ports;
mod recorder;
mod rig;
mod tunnels;
