//! Installs a query from inside the switch, for tests and for the lab's preloading.

use std::time::Duration;

use ofpp_wire::control::{
    Envelope, Install, QueryKey, Request, SessionToken, VERSION, encode_tree,
};
use ofpp_wire::{Limits, RuleTree};

const OPENFLOW_1_3: u8 = 4;

pub fn message(request: &Request, query: u32) -> Vec<u8> {
    let key = QueryKey { session: SessionToken(1), query };
    request.encode(&Envelope { openflow: OPENFLOW_1_3, version: VERSION, xid: 0, key })
}

/// The messages that a runtime would send.
pub fn install(tree: &RuleTree, query: u32, window: u32) -> Vec<Vec<u8>> {
    let install = Install {
        resume: None,
        owner: String::new(),
        lease: Duration::ZERO,
        window,
        limits: Limits::default(),
        why: false,
        export: None,
        tree: encode_tree(tree).expect("the tree is valid"),
    };
    install.chunks(VERSION).iter().map(|chunk| message(chunk, query)).collect()
}
