//! Queries, ports and bridges that come and go while a forwarding thread is busy.

use varanus::runtime::{Event, StateLoss};

use crate::account::Account;
use crate::connections::expect_disconnection;
use crate::lab::Lab;

/// Sends into a port of its own, for far longer than any test lasts.
fn start_traffic(lab: &Lab) {
    lab.add_port("br0", "busy", 3, &["type=dummy-pmd"]).unwrap();
    lab.set_flows("br0", "actions=output:2").unwrap();
    lab.start_sending("busy", 100_000_000);
}

fn await_traffic(lab: &Lab, query: &str) {
    let before = lab.counter(query, "packets");
    lab.wait_for("more packets are seen", |lab| lab.counter(query, "packets") > before);
}

#[tokio::test(flavor = "multi_thread")]
async fn queries_and_ports_come_and_go_under_traffic_and_every_account_adds_up() {
    let lab = Lab::new();
    let switch = lab.connect().await;
    let steady = Account::open(&switch).await;
    start_traffic(&lab);
    for _ in 0..2 {
        let (stopped, dropped) =
            (Account::named(&switch, "stopped").await, Account::named(&switch, "dropped").await);
        lab.vsctl(&["del-port", "p2"]).unwrap();
        await_traffic(&lab, "stopped");
        lab.add_port("br0", "p2", 2, &["type=dummy"]).unwrap();
        drop(dropped);
        assert!(stopped.close().await > 0);
        assert_eq!(switch.list().await.unwrap().len(), 1);
    }
    lab.vsctl(&["del-port", "busy"]).unwrap();
    let made = lab.counter("every_packet", "matches");
    assert_eq!(steady.close().await, made);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bridge_deleted_under_traffic_is_watched_afresh_when_it_is_made_again() {
    let lab = Lab::new();
    let mut account = Account::open(&lab.connect().await).await;
    start_traffic(&lab);
    await_traffic(&lab, "every_packet");
    lab.vsctl(&["del-br", "br0"]).unwrap();
    expect_disconnection(&mut account).await;
    lab.build_bridge();
    assert_eq!(account.news().await, Event::StateLost(StateLoss::Restarted));
    lab.send(0..10);
    assert_eq!((account.close().await, lab.forwarded()), (10, 10));
}
