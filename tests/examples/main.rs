//! The example applications, as a user runs them, on the real switch.

mod applications;
mod blocklist;
mod firewall;
mod firewall_catalogue;
mod program;
mod scripts;
mod verdicts;
mod witnesses;

// The firewall example but for its properties, for `firewall_catalogue`.
#[path = "../../examples/firewall/controller.rs"]
mod controller;
#[path = "../../examples/firewall/hosts.rs"]
mod hosts;
#[path = "../../examples/firewall/site.rs"]
mod site;
#[path = "../../examples/firewall/traffic.rs"]
mod traffic;
