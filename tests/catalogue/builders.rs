//! Parameters and typed matches, from Rust.

use std::time::Duration;

use varanus::catalogue::{
    FirewallReplyLost, KnockSequenceIgnored, PrivateSourceLeaked, VlanTooManyTags,
};
use varanus::offline::{Packet, Replay};
use varanus::{Field, IpNet, Port};

#[test]
fn a_builder_with_nothing_set_gives_the_default_query() {
    assert_eq!(
        KnockSequenceIgnored::builder().query().unwrap().tree(),
        KnockSequenceIgnored::query().tree()
    );
}

#[test]
fn parameters_replace_the_defaults() {
    let private: IpNet = "100.64.0.0/10".parse().unwrap();
    let query = PrivateSourceLeaked::builder().outside(1).outside([7, 8]).private(private).query();
    let mut replay = Replay::new(&query.unwrap()).unwrap();
    for (source, port) in [("10.0.0.1", 8), ("100.64.0.1", 1), ("100.64.0.2", 8)] {
        replay
            .packet(Packet::new(Duration::ZERO, 3).with(Field::NwSrc, source).leaves(port))
            .unwrap();
    }
    let found: Vec<_> = replay.finish().0.iter().map(|it| (it.out.nw_src, it.out.out_pt)).collect();
    assert_eq!(found, [([100, 64, 0, 2].into(), Port::new(8))]);
}

#[test]
fn the_tag_after_the_kth_is_reported_for_each_k() {
    for k in [1, 2, 3, 7, 16, 100, 4093] {
        let mut replay = Replay::new(&VlanTooManyTags::builder().k(k).query().unwrap()).unwrap();
        for tag in 1..=k + 1 {
            replay.packet(Packet::new(Duration::ZERO, 1).with(Field::VlanId, tag)).unwrap();
        }
        let tags: Vec<_> = replay.finish().0.iter().map(|it| it.extra.vlan_id).collect();
        assert_eq!(tags, [k + 1]);
    }
}

#[test]
fn a_parameter_that_cannot_work_is_an_error_that_says_why() {
    let zero = FirewallReplyLost::builder().window(Duration::ZERO).query().unwrap_err();
    assert!(zero.to_string().contains("above zero"), "{zero}");
    let nowhere = FirewallReplyLost::builder().outside(Vec::<Port>::new()).query().unwrap_err();
    assert!(nowhere.to_string().contains("never"), "{nowhere}");
    for k in [0, 4094] {
        let refused = VlanTooManyTags::builder().k(k).query().unwrap_err();
        assert!(refused.to_string().contains("must be from 1 to 4093"), "{refused}");
    }
}

#[test]
fn the_file_of_too_many_tags_is_what_its_own_k_gives() {
    assert_eq!(
        VlanTooManyTags::builder().k(2).query().unwrap().tree(),
        VlanTooManyTags::query().tree()
    );
}

#[test]
fn every_port_parameter_takes_a_name() {
    let query = PrivateSourceLeaked::builder().outside("wan").query().unwrap();
    assert!(query.to_string().contains(r#"named ["wan"]"#), "{query}");

    let mut tried = 0;
    for entry in varanus::catalogue::entries() {
        let check = |set: &[_]| varanus_lang::check_text(entry.source(), entry.name(), set);
        for parameter in check(&[]).unwrap().lets {
            let set = |value: &str| check(&[(parameter.name.clone(), value.to_owned())]);
            let takes_port = |file: varanus_lang::Checked| {
                let ports = file.queries[0].compile().stages().unwrap().ports();
                ports.iter().any(|port| port.to_string() == "77")
            };
            if set("77").is_ok_and(takes_port) {
                assert!(set("tap-77").is_ok(), "{} of {}", parameter.name, entry.name());
                tried += 1;
            }
        }
    }
    assert!(tried > 20, "{tried}");
}

#[test]
fn a_parameter_that_must_be_set_is_warned_of_until_it_is() {
    let logged = |work: &dyn Fn()| {
        let file = tempfile::NamedTempFile::new().unwrap();
        let subscriber = tracing_subscriber::fmt().with_writer(file.reopen().unwrap());
        tracing::subscriber::with_default(subscriber.finish(), work);
        std::fs::read_to_string(file.path()).unwrap()
    };
    let defaults = logged(&|| drop(FirewallReplyLost::query()));
    assert!(defaults.contains("firewall_reply_lost: `inside` must be set"), "{defaults}");
    let half = logged(&|| drop(FirewallReplyLost::builder().inside(1).query()));
    assert!(half.contains("`outside`") && !half.contains("`inside`"), "{half}");
    assert_eq!(logged(&|| drop(FirewallReplyLost::builder().inside(1).outside(2).query())), "");
}

#[test]
fn every_default_that_names_a_numbered_port_must_be_set() {
    for entry in varanus::catalogue::entries() {
        let value = |name: &str, number: u32| match name {
            "blocked" | "sources" | "destinations" => "10.0.0.1".into(),
            "uplinks" => "[98, 99]".into(),
            _ => number.to_string(),
        };
        let numbered = entry.site_parameters().iter().zip(77..);
        let settings: Vec<_> =
            numbered.map(|(name, number)| (name.to_string(), value(name, number))).collect();
        let file = varanus_lang::check_text(entry.source(), entry.name(), &settings).unwrap();
        assert!(file.unset.is_empty(), "{}", file.unset);
        let ports = file.queries[0].compile().stages().unwrap().ports();
        let is_example = |port: String| port.parse().is_ok_and(|number: u32| number < 77);
        assert!(
            !ports.iter().any(|port| is_example(port.to_string())),
            "{}: {ports:?}",
            entry.name()
        );
    }
}
