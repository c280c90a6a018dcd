//! Fuzzes [`varanus_fuzz::pairing`].

#![cfg_attr(fuzzing, no_main)]

varanus_fuzz::target!(pairing);
