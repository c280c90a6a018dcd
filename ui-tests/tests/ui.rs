//! Each file in `fail/` is named after a mistake. `TRYBUILD=overwrite` records new messages.

#[test]
fn each_mistake_gets_its_message() {
    trybuild::TestCases::new().compile_fail("tests/fail/*.rs");
}
