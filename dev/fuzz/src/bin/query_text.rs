//! Fuzzes [`varanus_fuzz::query_text`].

#![cfg_attr(fuzzing, no_main)]

varanus_fuzz::target!(query_text);
