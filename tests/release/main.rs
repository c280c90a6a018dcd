//! The two promises: what was written against the release still works, and what it stored opens.
//! `README.md` says where the files come from.

#![cfg(feature = "runtime")]

#[rustfmt::skip]
mod application;
mod stand_in;
mod stored;
mod versions;
mod wire;

#[path = "../runtime/lab.rs"]
#[allow(dead_code, reason = "only some of the apparatus is shared")]
mod lab;
#[path = "../runtime/program.rs"]
#[allow(dead_code, reason = "only some of the apparatus is shared")]
mod program;

fn from_hex(text: &str) -> Vec<u8> {
    let byte = |at| u8::from_str_radix(&text[at..at + 2], 16).unwrap();
    (0..text.len()).step_by(2).map(byte).collect()
}

#[test]
fn the_application_finds_what_it_did_with_no_switch() {
    assert_eq!(application::offline().unwrap(), include_str!("stored/application-offline.txt"));
}

#[test]
fn the_application_finds_what_it_did_on_a_switch() {
    let found = application::live(Default::default()).unwrap();
    assert_eq!(found, include_str!("stored/application-live.txt"));
}
