//! A program's view of a namespace, and the catalogue there.

use std::net::IpAddr;
use std::time::Duration;

use varanus::runtime::{Event, Monitor, Options, Switch};
use varanus::{Port, Query, catalogue, varanus};
use varanus_lab::Site;

use crate::{needs_root, udp};

varanus! {
    query Translated {
        see inner: arrival ipv4 | inner.inPt = "p1", has inner.nwSrc;
        see outer: egress same | has outer.nwSrc, outer.nwSrc != inner.nwSrc, outer.outPt != drop
    }
}

async fn connect(site: &Site) -> Switch {
    let options = Options::default().keep_alive(Duration::from_secs(60));
    Monitor::new(options).connect(&site.net.target()).await.unwrap()
}

/// The matches that a query makes of some traffic.
async fn matches<M>(switch: &Switch, query: Query<M>, traffic: impl FnOnce()) -> Vec<M> {
    let (mut events, mut found) = (switch.install(query).await.unwrap(), Vec::new());
    traffic();
    events.stop();
    while let Some(event) = events.next().await {
        if let Event::Match(it) = event {
            found.push(it);
        }
    }
    found
}

#[tokio::test]
async fn matches_are_typed_and_are_of_the_packets_between_installing_and_stopping() {
    needs_root!();
    let site = Site::router(2);
    site.net.sh(crate::router::MASQUERADE);
    let switch = connect(&site).await;
    site.route(1, &udp(1, 2));
    let found = matches(&switch, Translated::query(), || site.route(1, &udp(1, 2))).await;
    let [Translated { inner, outer, .. }] = &found[..] else { panic!("{found:?}") };
    assert_eq!(
        (inner.nw_src, outer.nw_src),
        (IpAddr::from([10, 0, 1, 2]), IpAddr::from([10, 0, 2, 1]))
    );
    assert_eq!(outer.out_pt, Port::new(12));
}

#[tokio::test]
async fn only_the_properties_that_ask_about_floods_are_refused() {
    needs_root!();
    let site = Site::bridge(2);
    let (switch, mut refused) = (connect(&site).await, Vec::new());
    for entry in catalogue::entries().filter(|it| !it.is_network_wide()) {
        let checked = varanus_lang::check_text(entry.source(), entry.name(), &[]).unwrap();
        if let Err(error) = switch.install(Query::from(checked.queries[0].compile())).await {
            assert!(error.to_string().contains("which copies a flood made"), "{error}");
            refused.push(entry.name());
        }
    }
    assert_eq!(
        refused,
        ["learning_flood_after_learned", "learning_wrong_port", "moved_host_sent_to_old_port"]
    );
}

#[tokio::test]
async fn their_siblings_catch_a_bridge_that_does_not_learn_or_follow_a_move() {
    needs_root!();
    let site = Site::bridge(3);
    let switch = connect(&site).await;
    let grace = Duration::from_micros(1);
    let leaked = || catalogue::LearnedFrameLeaked::builder().grace(grace).query().unwrap();
    let missed = || catalogue::LearnedHostMissed::builder().grace(grace).query().unwrap();
    let exchange = || {
        [(1, udp(1, 2)), (2, udp(2, 1))].iter().for_each(|(host, packet)| site.send(*host, packet))
    };
    assert!(matches(&switch, leaked(), exchange).await.is_empty());
    assert!(matches(&switch, missed(), exchange).await.is_empty());

    site.net.sh(
        "bridge link set dev p1 learning off; bridge fdb delete 02:00:0a:00:01:02 dev p1 master",
    );
    assert_eq!(matches(&switch, leaked(), exchange).await.len(), 1);
    assert!(matches(&switch, missed(), exchange).await.is_empty());
    site.net.sh("bridge fdb add 02:00:0a:00:01:02 dev p3 master static");
    assert_eq!(matches(&switch, missed(), exchange).await.len(), 1);
}
