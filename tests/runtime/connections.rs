//! Connections that drop or go silent, while the switch runs on.

use std::time::{Duration, Instant};

use ofpp_wire::openflow::kind;
use tokio::net::UnixListener;
use varanus::runtime::{ErrorKind, Event, Monitor, Options, StateLoss, Switch};

use crate::account::Account;
use crate::cable::{Cable, State};
use crate::lab::{Lab, datagram, every_packet, patient, soon};
use crate::peer::Peer;

pub async fn connect(cable: &Cable, options: Options) -> Switch {
    Monitor::new(options).connect(&cable.target()).await.unwrap()
}

/// Gives the cause.
pub async fn expect_disconnection(account: &mut Account) -> varanus::runtime::Error {
    match account.news().await {
        Event::Disconnected(cause) => cause,
        other => panic!("not a disconnection: {other}"),
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn after_a_dropped_connection_every_match_comes_once() {
    let lab = Lab::new();
    let cable = Cable::to(&lab);
    let mut account = Account::open(&connect(&cable, patient()).await).await;
    for round in 1..=3 {
        // The cut comes with matches read, unread, on their way, and not yet made.
        lab.start_sending("p1", 5);
        cable.set(State::Cut);
        assert_eq!(expect_disconnection(&mut account).await.kind(), ErrorKind::Connection);
        lab.finish_replay("p1").unwrap();
        lab.send(0..100);
        cable.set(State::Sound);
        assert_eq!(account.news().await, Event::Resumed);
        account.balance(&lab, round * 5100).await;
    }
    assert_eq!((account.lost, lab.forwarded()), (0, 15_300));
    account.close().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn what_a_long_absence_could_not_keep_is_counted() {
    let lab = Lab::new();
    let cable = Cable::to(&lab);
    let mut account = Account::open(&connect(&cable, patient()).await).await;
    cable.set(State::Cut);
    expect_disconnection(&mut account).await;
    lab.send_thousands(100);
    cable.set(State::Sound);
    assert_eq!(account.reach(&lab, 100_000).await, [Event::Resumed]);
    assert!(account.delivered > 10_000 && account.lost > 10_000, "{} lost", account.lost);
    assert_eq!(account.lost, lab.counter("every_packet", "lost"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_run_begun_before_a_drop_matches_after_it() {
    let lab = Lab::new();
    let cable = Cable::to(&lab);
    let twice = varanus::varanus! { see a: arrival; see b: arrival within 1h | b.tpSrc = a.tpSrc };
    let mut events = connect(&cable, patient()).await.install(twice).await.unwrap();
    lab.send(7..8);
    cable.set(State::Cut);
    assert!(matches!(soon(events.next()).await, Some(Event::Disconnected(_))));
    cable.set(State::Sound);
    assert_eq!(soon(events.next()).await, Some(Event::Resumed));
    lab.inject("p1", [8, 7].map(|number| datagram(number).bytes())).unwrap();
    assert_eq!(soon(events.next()).await.unwrap().map(|it| it.packet()), Event::Match(Some(3)));
}

#[tokio::test(flavor = "multi_thread")]
async fn attempts_to_reconnect_back_off() {
    let lab = Lab::new();
    let cable = Cable::to(&lab);
    let mut account = Account::open(&connect(&cable, patient()).await).await;
    let cut = Instant::now();
    cable.set(State::Cut);
    lab.wait_for("the fourth attempt", |_| cable.record().connections.len() > 4);
    // A slow machine can only make it later.
    assert!(cable.record().connections[4] - cut >= Duration::from_millis(100 + 200 + 400 + 800));
    cable.set(State::Sound);
    expect_disconnection(&mut account).await;
    assert_eq!(account.news().await, Event::Resumed, "failed attempts are no news");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_silent_connection_is_given_up_and_every_match_comes_once() {
    let lab = Lab::new();
    let cable = Cable::to(&lab);
    let watchful = Options::default().keep_alive(Duration::from_secs(2));
    let mut account = Account::open(&connect(&cable, watchful).await).await;
    lab.send(0..100);
    account.balance(&lab, 100).await;

    cable.set(State::Silent);
    lab.send_thousands(10);
    let cause = expect_disconnection(&mut account).await;
    assert!(cause.to_string().contains("went silent"), "{cause}");
    assert!(!lab.show().contains("owner absent"), "the switch has noticed nothing");
    cable.set(State::Sound);
    assert_eq!(account.reach(&lab, 10_100).await.last(), Some(&Event::Resumed));
    assert_eq!((account.lost, lab.forwarded()), (0, 10_100));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_query_is_removed_when_its_lease_ends_and_an_owner_that_returns_late_is_told() {
    let lab = Lab::new();
    lab.stop_clock().unwrap();
    let cable = Cable::to(&lab);
    let lease = Duration::from_secs(30);
    let mut account = Account::open(&connect(&cable, patient().lease(lease)).await).await;
    cable.set(State::Cut);
    expect_disconnection(&mut account).await;
    lab.wait_until_shown("owner absent: removed in 30 s");
    lab.warp(lease - Duration::from_millis(1)).unwrap();
    let listed = lab.connect().await.list().await.unwrap();
    assert_eq!(listed[0].expires_in, Some(Duration::from_millis(1)));
    lab.warp(Duration::from_millis(1)).unwrap();
    lab.wait_until_shown("no queries");

    cable.set(State::Sound);
    assert_eq!(account.news().await, Event::StateLost(StateLoss::Removed));
    lab.send(0..10);
    assert_eq!(account.close().await, 10);
}

#[tokio::test(flavor = "multi_thread")]
async fn when_the_controller_behind_the_proxy_goes_away_so_does_the_switchs_connection() {
    let (lab, monitor) = (Lab::new(), Monitor::new(patient()));
    let path = lab.path("controller");
    let listener = UnixListener::bind(&path).unwrap();
    let (listen, to) = (lab.listening_address("proxy"), format!("unix:{}", path.display()));
    lab.set_controller("br0", &monitor.proxy(&listen, &to).await.unwrap()).unwrap();
    let controller = Peer::accept(&listener, 4).await;
    let switch = soon(monitor.accept()).await.unwrap();
    let mut account = Account::of(switch.install(every_packet()).await.unwrap(), "every_packet");
    lab.forward();
    lab.send(0..100);

    drop((listener, controller));
    let cause = expect_disconnection(&mut account).await;
    assert!(cause.to_string().starts_with("the controller: "), "{cause}");
    lab.wait_until_shown("owner absent");
    lab.send(0..100);

    std::fs::remove_file(&path).unwrap();
    let _controller = Peer::accept(&UnixListener::bind(&path).unwrap(), 4).await;
    assert_eq!(account.reach(&lab, 200).await, [Event::Resumed]);
    assert_eq!((account.lost, lab.forwarded(), monitor.switches().len()), (0, 200, 1));
}

/// The switch takes any message for a sign of life, and acknowledgements of matches are messages.
#[tokio::test(flavor = "multi_thread")]
async fn a_hung_controller_is_not_hidden_from_the_switch_by_the_proxys_own_messages() {
    let lab = Lab::on_loopback();
    let monitor = Monitor::new(Options::default().keep_alive(Duration::from_secs(2)));
    let path = lab.path("controller");
    let listener = UnixListener::bind(&path).unwrap();
    let target = monitor.proxy("ptcp:0", &format!("unix:{}", path.display())).await.unwrap();
    lab.stop_clock().unwrap();
    lab.set_controller("br0", &target).unwrap();
    let mut hung = Peer::accept(&listener, 4).await;
    let mut account = Account::open(&soon(monitor.accept()).await.unwrap()).await;

    let mut sent = 0;
    let keep_busy = async {
        while !lab.log().contains("no response to inactivity probe") {
            lab.warp(Duration::from_secs(1)).unwrap();
            lab.send(0..1);
            sent += 1;
            // Asking for more is what acknowledges the match.
            let _ = tokio::time::timeout(Duration::from_millis(200), account.news()).await;
        }
    };
    soon(keep_busy).await;
    while hung.receive().await.is_some() {}
    assert!(hung.received[2..].iter().all(|message| message[1] == kind::ECHO_REQUEST));
    assert!(hung.received.len() > 2, "it was given its chance");

    lab.warp(Duration::from_secs(2)).unwrap();
    let _restarted = Peer::accept(&listener, 4).await;
    lab.send(0..1);
    assert_eq!(account.reach(&lab, sent + 1).await.last(), Some(&Event::Resumed));
}
