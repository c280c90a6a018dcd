//! Fuzzes [`varanus_fuzz::exports`].

#![cfg_attr(fuzzing, no_main)]

varanus_fuzz::target!(exports);
