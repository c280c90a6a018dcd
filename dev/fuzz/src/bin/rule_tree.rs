//! Fuzzes [`varanus_fuzz::rule_tree`].

#![cfg_attr(fuzzing, no_main)]

varanus_fuzz::target!(rule_tree);
