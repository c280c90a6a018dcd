//! What each fuzz target checks. A module's `check` takes any bytes, and panics only on a fault of
//! ours; its `seeds` are good inputs to start from. `dev/fuzz/run` runs the targets.
//!
//! | Module | Input |
//! |---|---|
//! | [`query_text`] | a query file |
//! | [`wire`] | OpenFlow messages, for the decoders, the switch's agent and a session |
//! | [`rule_tree`] | an encoded tree, which is validated and then run |
//! | [`packet`] | a packet's headers |
//! | [`input`] | a capture or a trace |
//! | [`pairing`] | captures, which are merged, paired and taken out of tunnels |
//! | [`kernel`] | what the kernel source reads |
//! | [`exports`] | a switch's exported records, which are divided and checked |

pub mod exports;
pub mod input;
pub mod kernel;
pub mod packet;
pub mod pairing;
pub mod query_text;
pub mod rule_tree;
pub mod wire;

use std::path::Path;
use std::{fs, io};

/// Makes a program of a module.
#[macro_export]
macro_rules! target {
    ($module:ident) => {
        #[cfg(fuzzing)]
        libfuzzer_sys::fuzz_target!(|bytes: &[u8]| $crate::$module::check(bytes));

        #[cfg(not(fuzzing))]
        fn main() -> std::io::Result<()> {
            $crate::without_fuzzer($crate::$module::check, $crate::$module::seeds)
        }
    };
}

/// Writes the seeds into each argument that is a folder, and checks each that is a file.
pub fn without_fuzzer(check: fn(&[u8]), seeds: fn() -> Vec<Vec<u8>>) -> io::Result<()> {
    for argument in std::env::args_os().skip(1) {
        let path = Path::new(&argument);
        if path.is_dir() {
            for (index, seed) in seeds().iter().enumerate() {
                fs::write(path.join(format!("seed-{index}")), seed)?;
            }
        } else {
            check(&fs::read(path)?);
        }
    }
    Ok(())
}
