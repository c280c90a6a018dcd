//! Fuzzes [`varanus_fuzz::input`].

#![cfg_attr(fuzzing, no_main)]

varanus_fuzz::target!(input);
