//! Agreeing on a version. `tests/release` has the same against the released switch.

use ofpp_wire::control::{ErrorCode, Features, Refusal, Reply};
use ofpp_wire::tree::Need;

use super::*;

/// Answers as a switch that speaks one version would, and gives the installs that it was sent.
fn converse(session: &mut Session, spoken: u16) -> Vec<Envelope> {
    let mut installs = Vec::new();
    session.handle_connected(4);
    while let Some(request) = session.poll_transmit() {
        let envelope = Envelope::of(&request).unwrap();
        let reply = match Request::decode(&request).unwrap() {
            _ if envelope.version != spoken => {
                Reply::Error(Refusal { request: None, code: ErrorCode::Version, text: "no".into() })
            }
            Request::Features => {
                Reply::Features(Features { incarnation: 1, now: Time::ZERO, obstacle: None })
            }
            _ => {
                installs.push(envelope);
                continue;
            }
        };
        let reply = reply.encode(&Envelope { version: spoken, ..envelope });
        assert!(session.handle_message(&reply, Instant::now()));
    }
    installs
}

fn prepared(need: Need) -> Arc<Prepared> {
    let checked = varanus_lang::check_text("see p: arrival", "q", &[]).unwrap();
    let prepared = Prepared::new(&Query::from(checked.queries[0].compile())).unwrap();
    Arc::new(Prepared { need, ..Arc::into_inner(prepared).unwrap() })
}

#[test]
fn each_connection_is_in_the_newest_version_that_its_switch_speaks() {
    let mut session = Session::default();
    session.install_as(1, prepared(Need { version: 1, feature: "" }));
    for spoken in [1, VERSION, 1] {
        let installs = converse(&mut session, spoken);
        assert!(matches!(installs[..], [Envelope { version, .. }] if version == spoken));
    }
}

#[test]
fn a_switch_with_no_version_in_common_is_an_error() {
    for spoken in [0, VERSION + 1] {
        let mut session = Session::default();
        converse(&mut session, spoken);
        assert_eq!(session.error().map(Error::kind), Some(ErrorKind::Protocol));
    }
}

#[test]
fn a_query_that_needs_more_than_the_switch_speaks_fails_alone_with_the_cause() {
    let mut session = Session::default();
    session.install_as(1, prepared(Need { version: 2, feature: "novelty" }));
    session.install_as(2, prepared(Need { version: 1, feature: "" }));
    let installs = converse(&mut session, 1);
    assert_eq!(installs.iter().map(|sent| sent.key.query).collect::<Vec<_>>(), [2]);
    let event = session.poll_event(QueryHandle { id: 1, convert: Some });
    let Some(Event::Failed(error)) = event else { panic!("{event:?}") };
    let cause = "`novelty` needs version 2 of the protocol, and the switch speaks version 1";
    assert!(error.kind() == ErrorKind::Refused && error.to_string().starts_with(cause), "{error}");
}

#[test]
fn a_switch_of_version_1_is_sent_neither_port_names_nor_drop_reasons() {
    for (condition, cause) in [
        (r#"p.outPt = "wan""#, "a port's name needs version 2"),
        ("has p.dropReason", "`dropReason` needs version 2"),
    ] {
        let file = varanus_lang::check_text(&format!("see p: egress | {condition}"), "q", &[]);
        let mut session = Session::default();
        let handle = session.install(&Query::from(file.unwrap().queries[0].compile())).unwrap();
        assert_eq!(converse(&mut session, 1), []);
        let event = session.poll_event(handle).unwrap().to_string();
        assert!(event.contains(cause), "{event}");
    }
}
