//! `--service`, and the limits on what a storm prints and logs.

use std::time::Duration;

use varanus_sandbox::{Build, Options};

use crate::desk::{Desk, syn};
use crate::live::{Lab, stop};

#[test]
fn a_service_waits_for_its_switches_and_stops_with_0_after_matches() {
    let lab = Lab::new(Options::default());
    let watch = lab.start("watch --service reply_lost.sq br1 never");
    for _ in 0..2 {
        assert!(watch.err.wait_for("waiting for the switch").contains(".mgmt"), "it says why");
    }
    lab.add_bridge("br1");
    watch.err.wait_for("installed");
    lab.lose_a_reply("br1");
    let ran = stop(watch).exits(0).prints("br1: reply_lost at");
    ran.says("never: reply_lost: 0 matches, disconnected");
}

#[test]
fn a_service_outlasts_a_refusal_but_that_is_no_clean_stop() {
    let lab = Lab::new(Options::default().build(Build::Stock));
    let watch = lab.start("watch --service any.sq br0");
    assert!(watch.err.wait_for("failed").contains("patched"));
    stop(watch).exits(2).says("shutting down").says("not every query was running");
}

#[test]
fn a_storm_is_printed_up_to_the_rate_and_all_of_it_is_counted_and_saved() {
    let lab = Lab::new(Options::default());
    lab.desk.write(
        "q.sq",
        "query storm { see p: arrival | p.inPt = 1 } query rare { see p: arrival | p.inPt = 2 }",
    );
    let watch = lab.watch("q.sq br0 --json --max-rate 3/h --write out.pcapng");
    watch.err.wait_for("installed");
    lab.sandbox.inject("br0-1", std::iter::repeat_n(syn(1).bytes(), 500)).unwrap();
    lab.sandbox.inject("br0-2", [syn(1).bytes()]).unwrap();
    let ran = stop(watch).exits(1).says("storm: 501 packets, 500 matches, 497 held back\n");
    let ran = ran.says(r#"held back by --max-rate switch="br0" query="storm" count=497"#);
    let of = |name: &str| ran.json().iter().filter(|found| found["query"] == name).count();
    assert_eq!((of("storm"), of("rare")), (3, 1));
    assert_eq!(lab.desk.tshark("out.pcapng", "", &["frame.number"]).len(), 501);
}

#[test]
fn a_period_that_ends_is_summed_up_unprompted_and_printing_begins_again() {
    let lab = Lab::new(Options::default());
    let watch = lab.watch("any.sq br0 --max-rate 1/500ms");
    lab.sandbox.inject("br0-1", std::iter::repeat_n(syn(1).bytes(), 50)).unwrap();
    // A slow machine may take several periods over them.
    watch.err.wait_for("held back by --max-rate");
    watch.out.wait_for("br0: any");
    let printed_again = varanus_sandbox::wait_until("another match is printed", || {
        lab.sandbox.inject("br0-1", [syn(1).bytes()])?;
        Ok(watch.out.within(Duration::from_millis(100)))
    });
    assert!(printed_again.unwrap().starts_with("br0: any"));
}

#[test]
fn a_rate_that_makes_no_sense_is_refused() {
    for rate in ["ten", "10/0s", "10/", "1.5/s", "10/fortnight"] {
        Desk::new()
            .run(&format!("watch any.sq br0 --max-rate {rate}"))
            .exits(2)
            .says("such as 10/s");
    }
}

#[test]
fn a_storm_of_warnings_is_summed_up_with_their_counts() {
    const PACKETS: u64 = 300;
    let lab = Lab::new(Options::default());
    // Each match ends a period of its own, and so is one warning.
    let watch = lab.watch("any.sq br0 --max-rate 0/0.001ms");
    lab.sandbox.inject("br0-1", (0..PACKETS).map(|_| syn(1).bytes())).unwrap();
    let ran = stop(watch).exits(1).says("(repeats held back: ");
    let warnings: Vec<_> = ran.err.lines().filter(|line| line.contains("WARN")).collect();
    let count = |line: &&str| line.rsplit_once("count=").unwrap().1.parse::<u64>().unwrap();
    assert_eq!(warnings.iter().map(count).sum::<u64>(), PACKETS);
    assert!(warnings.len() <= 30, "{warnings:#?}");
}
