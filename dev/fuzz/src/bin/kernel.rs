//! Fuzzes [`varanus_fuzz::kernel`].

#![cfg_attr(fuzzing, no_main)]

varanus_fuzz::target!(kernel);
