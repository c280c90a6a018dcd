//! Each target holds on its seeds, and on those seeds cut short or with a byte changed.

use varanus_fuzz::{exports, input, kernel, packet, pairing, query_text, rule_tree, wire};

fn exercise(check: fn(&[u8]), seeds: Vec<Vec<u8>>) {
    assert!(!seeds.is_empty());
    for (index, mut seed) in seeds.into_iter().enumerate() {
        check(&seed);
        let at = index * 31 % seed.len();
        check(&seed[..at]);
        seed[at] ^= 1;
        check(&seed);
    }
}

macro_rules! each {
    ($($test:ident: $target:ident,)*) => {$(
        #[test]
        fn $test() {
            exercise($target::check, $target::seeds());
        }
    )*};
}

each! {
    text_is_refused_or_gives_a_valid_tree: query_text,
    messages_are_refused_or_answered_readably: wire,
    a_valid_tree_runs_as_the_literal_interpreter_runs_it: rule_tree,
    shortcuts_read_what_the_parser_does: packet,
    a_pause_in_an_input_changes_nothing: input,
    any_captures_give_passages_in_order_with_frames_of_their_own: pairing,
    any_records_give_passages_in_order_and_leave_none_over: kernel,
    any_exported_records_are_checked_to_the_end: exports,
}
