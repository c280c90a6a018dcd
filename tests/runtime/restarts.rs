//! The switch or the program is killed and started again, or their wall clock jumps.

use std::collections::BTreeSet;
use std::fs;
use std::ops::Range;
use std::time::Duration;

use varanus::runtime::{Event, Monitor, StateLoss};
use varanus_sandbox::{Options, Packet};

use crate::account::Account;
use crate::connections::expect_disconnection;
use crate::lab::{Lab, every_packet, number_after, patient, soon};
use crate::program::{Program, example};

#[tokio::test(flavor = "multi_thread")]
async fn a_killed_switch_gets_its_queries_again_and_the_loss_of_state_is_said() {
    let lab = Lab::new();
    let switch = lab.connect().await;
    let mut account = Account::open(&switch).await;
    for restarts in 1..=2 {
        lab.send(0..100);
        account.balance(&lab, 100).await;
        lab.kill_switch();
        expect_disconnection(&mut account).await;
        assert!(!switch.is_connected());
        lab.restart_switch().unwrap();
        assert_eq!(account.news().await, Event::StateLost(StateLoss::Restarted));
        let status = &switch.statistics().await.unwrap()[0];
        assert_eq!((status.delivered, status.state_losses), (100 * restarts, restarts));
    }
    lab.send(0..7);
    assert_eq!(account.close().await, 7);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_switch_that_is_not_there_yet_is_watched_once_it_is() {
    let (lab, monitor) = (Lab::new(), Monitor::new(patient()));
    lab.kill_switch();
    let mut notices = monitor.install([every_packet()]).unwrap();
    monitor.connect_eventually(&lab.target()).unwrap();
    assert!(matches!(soon(notices.next()).await.unwrap().event(), Event::Disconnected(_)));
    lab.restart_switch().unwrap();
    assert_eq!(soon(notices.next()).await.unwrap().event(), &Event::Installed);
}

fn ping(lab: &Lab, numbers: Range<u16>) {
    let ping = |number| Packet::ping([10, 0, 0, 1], [10, 0, 0, 2], 1, number).bytes();
    lab.inject("p1", numbers.map(ping)).unwrap();
}

/// Lets the deadline of the `beside` example's query pass.
fn give_up(lab: &Lab) {
    lab.warp(Duration::from_millis(2001)).unwrap();
}

/// The pings that the example reported, and how many more it said were lost.
fn reported(output: &str) -> (Vec<u64>, u64) {
    let lines = |text| output.lines().filter(move |line| line.contains(text));
    let pings = lines("ping ").map(|line| number_after("ping ", line));
    (pings.collect(), lines(" lost").map(|line| number_after("br0: ", line)).sum())
}

#[test]
fn a_killed_program_adopts_its_query_with_its_runs_and_the_matches_made_meanwhile() {
    let lab = Lab::new();
    lab.stop_clock().unwrap();
    let first = Program::example(&lab, "beside", &["br0"]);
    first.wait_for("installed");
    ping(&lab, 0..10);
    give_up(&lab);
    first.wait_for("ping 9");
    lab.wait_until_shown("queued=0");
    ping(&lab, 10..20);
    assert_eq!(reported(&first.kill()), ((0..10).collect(), 0));

    lab.wait_until_shown("owner absent");
    give_up(&lab);
    ping(&lab, 20..30);
    let second = Program::example(&lab, "beside", &["br0"]);
    second.wait_for("resumed");
    give_up(&lab);
    second.wait_for("ping 29");
    assert_eq!(lab.counter("unanswered", "matches"), 30);
    assert_eq!(reported(&second.interrupt()), ((10..30).collect(), 0));
}

#[test]
fn a_program_killed_in_mid_stream_sees_no_match_twice_and_misses_none_silently() {
    const MADE: u16 = 20_000;
    let lab = Lab::new();
    lab.stop_clock().unwrap();
    let first = Program::example(&lab, "beside", &["br0"]);
    first.wait_for("installed");
    ping(&lab, 0..MADE);
    give_up(&lab);
    first.wait_for("ping 0");
    let (before, none_lost) = reported(&first.kill());
    lab.wait_until_shown("owner absent");
    // Deadlines that pass together are settled in slices.
    lab.wait_for("every match is made", |lab| {
        lab.counter("unanswered", "matches") == u64::from(MADE)
    });
    let acknowledged = u64::from(MADE) - lab.counter("unanswered", "queued");

    let second = Program::example(&lab, "beside", &["br0"]);
    second.wait_for("resumed");
    second.wait("it has the rest", |output| {
        let (after, lost) = reported(output);
        (acknowledged + lost + after.len() as u64 >= u64::from(MADE)).then_some(())
    });
    let (after, lost) = reported(&second.interrupt());
    assert_eq!(acknowledged + lost + after.len() as u64, u64::from(MADE));
    // What it had printed but not yet acknowledged is in the loss too.
    assert!((acknowledged..=acknowledged + lost).contains(&(before.len() as u64)));
    let distinct: BTreeSet<_> = before.iter().chain(&after).collect();
    assert_eq!((distinct.len(), none_lost), (before.len() + after.len(), 0));
}

#[test]
fn a_jump_of_the_wall_clock_moves_no_deadline_and_ends_no_connection() {
    let date = tempfile::NamedTempFile::new().unwrap();
    let set_year = |year| {
        let next = tempfile::NamedTempFile::new().unwrap();
        fs::write(&next, format!("{year}-06-01 12:00:00")).unwrap();
        next.persist(&date).unwrap();
    };
    let faked = [
        ("LD_PRELOAD", "/usr/$LIB/faketime/libfaketimeMT.so.1"),
        ("FAKETIME_TIMESTAMP_FILE", date.path().to_str().unwrap()),
        ("FAKETIME_NO_CACHE", "1"),
        ("FAKETIME_DONT_FAKE_MONOTONIC", "1"),
        ("ASAN_OPTIONS", "verify_asan_link_order=0"),
    ];
    set_year(2020);
    let set = |options: Options, (name, value): &(&str, &str)| options.variable(name, value);
    let lab = Lab::with(faked.iter().fold(Options::default(), set));
    lab.stop_clock().unwrap();
    let mut command = lab.command(example("beside"));
    command.arg("br0").envs(faked);
    let program = Program::start(command);
    program.wait_for("installed");

    for (number, year) in [(0, 2035), (1, 2001)] {
        ping(&lab, number..number + 1);
        set_year(year);
        lab.add_dummy_port("br0", &format!("in{year}"), year).unwrap();
        lab.wait_for("the switch logs the new date", |lab| {
            lab.log().contains(&format!("\n{year}-"))
        });
        lab.warp(Duration::from_secs(2)).unwrap();
        assert_eq!(lab.counter("unanswered", "matches"), u64::from(number));
        lab.warp(Duration::from_millis(1)).unwrap();
        let line = program.wait_for(&format!("ping {number}"));
        assert!(line.starts_with(&format!("{year}-")), "a notice has today's date: {line}");
    }
    assert_eq!(program.interrupt().lines().count(), 3);
}
