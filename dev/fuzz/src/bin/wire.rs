//! Fuzzes [`varanus_fuzz::wire`].

#![cfg_attr(fuzzing, no_main)]

varanus_fuzz::target!(wire);
