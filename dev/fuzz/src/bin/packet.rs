//! Fuzzes [`varanus_fuzz::packet`].

#![cfg_attr(fuzzing, no_main)]

varanus_fuzz::target!(packet);
