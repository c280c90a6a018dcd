//! The catalogue, from the command line.

use crate::desk::{Desk, handshakes};

#[test]
fn each_listed_property_prints_as_a_file_that_compiles_to_the_same_tree() {
    let desk = Desk::new();
    let list = desk.run("catalogue").exits(0).out;
    assert_eq!(list.lines().count(), varanus::catalogue::entries().count());
    for name in list.lines().map(|line| line.split(' ').next().unwrap()) {
        desk.write(&format!("{name}.sq"), desk.run(&format!("catalogue {name}")).exits(0).out);
        let tree = |file| desk.run(&format!("compile --json {file}")).exits(0).out;
        assert_eq!(tree(format!("catalogue:{name}")), tree(format!("{name}.sq")));
        desk.run(&format!("explain catalogue:{name}")).exits(0);
    }
}

#[test]
fn a_property_runs_by_name_with_its_parameters_set() {
    let desk = Desk::new();
    desk.write("in", handshakes());
    let ran = desk.run("replay --json catalogue:syn_unanswered in --set patience=3");
    assert_eq!(ran.exits(1).prints(r#""query": "syn_unanswered""#).matches(), ["2@14"]);
    let stages =
        |k| desk.run(&format!("check catalogue:vlan_too_many_tags --set k={k}")).exits(0).out;
    assert_ne!(stages(2), stages(4));
    desk.run("explain catalogue:vlan_too_many_tags --set k=100").exits(0).prints("count 101");
}

#[test]
fn an_unknown_property_gets_a_suggestion() {
    let desk = Desk::new();
    desk.run("check catalogue:SYN-unanswerd").exits(2).says("did you mean `syn_unanswered`?");
    desk.run("catalogue zzz").exits(2).says("`varanus catalogue` lists them");
}

#[test]
fn every_command_warns_of_a_parameter_that_must_be_set() {
    let desk = Desk::new();
    desk.run("catalogue").prints("outside port. Set: outside.");
    desk.write("copy.sq", desk.run("catalogue private_source_leaked").out);
    for command in ["check FILE", "compile FILE", "explain FILE", "replay FILE loss.jsonl"] {
        for file in ["catalogue:private_source_leaked", "copy.sq"] {
            let command = command.replace("FILE", file);
            desk.run(&command).says("`outside` must be set").says("--set outside=");
            let set = desk.run(&format!("{command} --set outside=2"));
            assert!(!set.err.contains("warning"), "{}", set.err);
        }
    }
}

#[test]
fn a_parameter_out_of_range_names_the_range() {
    let check = |arguments| Desk::new().run(&format!("check catalogue:{arguments}")).exits(2);
    check("vlan_too_many_tags --set k=0").says("from 1 to 4093");
    check("vlan_leak --set tag=5000").says("the largest value, 4095");
    check("knock_forwarded --set knocks=70000").says("the largest value, 65535");
}
