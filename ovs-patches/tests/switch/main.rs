//! The patched switch, run for real.

mod actions;
mod agreement;
mod batches;
mod build_script;
mod changes;
mod controller;
mod deadlines;
mod drivers;
mod fragments;
mod harmless;
mod injected;
mod names;
mod operation;
mod packet_ins;
mod patch_ports;
mod reasons;
mod recorder;
mod rig;
mod tunnels;
