//! What only `ovs-patches/build --lab` puts into the switch, for benchmarks and tests.
//!
//! | Variable | Effect |
//! |---|---|
//! | `VARANUS_PROTOTYPE` | the paper's interpreter, which has no caps, takes the engine's place |
//! | `VARANUS_PRELOAD` | every bridge is born with this folder's saved trees installed |

use std::fs::{self, File};
use std::io::Write;
use std::path::PathBuf;

use ofpp_agent::{Agent, ConnectionId};
use ofpp_engine::Prototype;
use ofpp_wire::{RuleTree, Time};

/// The switch numbers its connections from 1.
const NOBODY: ConnectionId = ConnectionId(0);

fn preload_folder() -> Option<PathBuf> {
    std::env::var_os("VARANUS_PRELOAD").map(PathBuf::from)
}

pub fn new_agent(seed: u64) -> Agent {
    let mut agent = match std::env::var_os("VARANUS_PROTOTYPE") {
        Some(_) => Agent::with_executor(seed, Box::new(Prototype::default())),
        None => Agent::new(seed),
    };
    let files = preload_folder().into_iter().flat_map(|folder| fs::read_dir(folder).unwrap());
    let paths = files.map(|file| file.unwrap().path());
    for (path, query) in paths.filter(|path| path.extension() == Some("json".as_ref())).zip(1..) {
        let tree = RuleTree::from_json(&fs::read_to_string(path).unwrap()).unwrap();
        for message in crate::local::install(&tree, query, 1) {
            agent.handle_message(NOBODY, &message, Time::ZERO);
        }
    }
    agent
}

pub fn discard_output(agent: &mut Agent) {
    while agent.poll_transmit(NOBODY).is_some() {}
}

/// Adds a bridge's last counters to the file `seen`, as proof that its queries ran.
pub fn leave_counters(agent: &mut Agent) {
    if let Some(folder) = preload_folder() {
        let mut seen = File::options().create(true).append(true).open(folder.join("seen")).unwrap();
        seen.write_all(agent.show().as_bytes()).unwrap();
    }
}
