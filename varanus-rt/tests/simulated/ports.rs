//! Ports that come and go, and sources that do not know everything.

use ofpp_engine::{Arrival, Batch, DropCause, Frame};
use ofpp_wire::{DropReason, Field, Port, PortRef, Ports};
use varanus_rt::{ErrorKind, Event, Options};

use crate::world::{Bridge, Program, query};

fn plug(bridge: &mut Bridge, all: &[(u32, &[&str])]) {
    let mut ports = Ports::default();
    all.iter().for_each(|(port, names)| ports.add(Port::new(*port), names.iter().copied()));
    bridge.agent.handle_ports(&ports, bridge.now);
}

fn texts(events: Vec<Event>) -> Vec<String> {
    events.iter().map(Event::to_string).collect()
}

#[test]
fn a_name_and_a_number_that_no_port_has_are_told_at_installation() {
    let bridge = &mut Bridge::new();
    plug(bridge, &[(1, &["lan"]), (2, &[])]);
    let source =
        r#"see p: egress | p.inPt in ["lan", "wna", 2, 50..=60], p.outPt not in [77, drop, local]"#;
    let (mut program, handle) = Program::watching(bridge, Options::default(), &query(source));
    let missing = [PortRef::Name("wna".into()), PortRef::Number(Port::new(77))];
    assert_eq!(program.events(bridge, handle), missing.map(Event::PortMissing));
}

#[test]
fn a_name_follows_its_port_and_the_owner_hears_it_go_and_come() {
    let bridge = &mut Bridge::new();
    plug(bridge, &[(7, &["tap0", "vm"])]);
    let watched = query(r#"see p: arrival | p.inPt = "vm""#);
    let (mut program, handle) = Program::watching(bridge, Options::default(), &watched);
    plug(bridge, &[(1, &["other"])]);
    bridge.packets(1);
    assert_eq!(texts(program.events(bridge, handle)), [r#"there is no port "vm""#]);
    plug(bridge, &[(1, &["tap\n1", "vm"])]);
    bridge.packets(1);
    let events = program.events(bridge, handle);
    let Event::Match(found) = &events[1] else { panic!("{events:?}") };
    assert_eq!(found.port_names("p", Field::InPt).collect::<Vec<_>>(), ["tap\n1", "vm"]);
    let expected =
        [r#"there is now a port "vm""#, "q at 0, packet 2: p.inPt = 1 (tap\u{fffd}1, vm)"];
    assert_eq!(texts(events), expected);
}

#[test]
fn after_a_reconnection_only_what_has_changed_is_told() {
    let bridge = &mut Bridge::new();
    plug(bridge, &[(1, &["a"])]);
    let watched = query(r#"see p: arrival | p.inPt in ["a", "b", "c"]"#);
    let (mut program, handle) = Program::watching(bridge, Options::default(), &watched);
    assert_eq!(program.events(bridge, handle).len(), 2);
    program.disconnect(bridge);
    plug(bridge, &[(2, &["b"])]);
    program.reconnect(bridge);
    let told = texts(program.events(bridge, handle));
    assert_eq!(told[2..], [r#"there is no port "a""#, r#"there is now a port "b""#]);

    program.disconnect(bridge);
    bridge.agent = ofpp_agent::Agent::new(2);
    plug(bridge, &[(1, &["a", "b", "c"])]);
    program.reconnect(bridge);
    let told = texts(program.events(bridge, handle));
    assert_eq!(told[2..], [r#"there is now a port "a""#, r#"there is now a port "c""#]);
}

#[test]
fn a_query_that_needs_what_the_source_does_not_know_is_refused_with_the_cause() {
    let bridge = &mut Bridge::new();
    bridge.agent.set_unknown(Field::Flooded, "floods cannot be seen here");
    let mut program = Program::start(bridge, Options::default());
    for (source, cause) in [
        (r#"not see b | b.inPt = "wan" until see p: arrival"#, "does not give them"),
        ("see a: arrival; not see e: egress same | has e.dropReason", "does not say why"),
        ("see e: egress | e.outPt in [1, flood]", "it reads `flooded`, but floods cannot be seen"),
    ] {
        let handle = program.install(bridge, &query(source));
        let events = program.events(bridge, handle);
        let [Event::Failed(error)] = &events[..] else { panic!("{events:?}") };
        assert!(error.kind() == ErrorKind::Refused && error.to_string().contains(cause), "{error}");
    }
    let handle = program.install(bridge, &query("see e: egress | e.outPt = 77"));
    assert_eq!(program.events(bridge, handle), [Event::Installed]);
}

#[test]
fn a_drop_comes_with_its_reason_and_the_sources_words() {
    let bridge = &mut Bridge::new();
    bridge.agent.set_known(Field::DropReason);
    let watched = query(r#"see e: egress | e.dropReason != "meter""#);
    let (mut program, handle) = Program::watching(bridge, Options::default(), &watched);
    let mut batch = Batch::new();
    let [metered, ruled, _unexplained] = [(); 3]
        .map(|()| batch.arrival(Arrival::new(bridge.now, Port::new(1)), Frame::ethernet(&[0; 14])));
    batch.dropped(metered, DropCause::new(DropReason::Meter, "meter 1"));
    let words = |[table, cookie]: [u64; 2]| format!("table {table}, cookie {cookie:#x}");
    batch.dropped(ruled, DropCause::numbered(DropReason::Rule, [3, 42], words));
    bridge.agent.handle_batch(&batch);
    let expected = [
        "q at 0, packet 2: e.dropReason = rule; dropped: rule (table 3, cookie 0x2a)",
        "q at 0, packet 3: e.dropReason = other",
    ];
    assert_eq!(texts(program.events(bridge, handle)), expected);
}

#[test]
fn a_query_without_names_hears_of_missing_ports_only_if_the_program_asks() {
    let told = |options| {
        let bridge = &mut Bridge::new();
        plug(bridge, &[(1, &["lan"])]);
        let watched = query("see p: arrival | p.inPt = 77");
        let (mut program, handle) = Program::watching(bridge, options, &watched);
        texts(program.events(bridge, handle))
    };
    assert_eq!(told(Options::default()), [""; 0]);
    assert_eq!(told(Options::default().report_missing_ports()), ["there is no port 77"]);
}
