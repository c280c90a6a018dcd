//! Switches that fall behind, lose parcels or have their clocks set, on a simulated clock.

use std::time::{Duration, Instant};

use ofpp_wire::Time;
use ofpp_wire::network::{Parcel, Split};
use varanus_network::{Intake, Step};

const LOST: &str =
    r#"see a: arrival | a.switch = "s1"; not see b: arrival within 1 | b.switch = "s3""#;

fn at(millis: u64) -> Time {
    Time::from_nanos(millis * 1_000_000)
}

struct Bench {
    intake: Intake,
    began: Instant,
}

impl Bench {
    fn new() -> Bench {
        let tree = varanus_lang::check_text(LOST, "q", &[]).unwrap().queries[0].compile();
        let mut intake = Intake::new(Split::new(&tree.stages().unwrap()).unwrap(), Duration::ZERO);
        intake.set_switches(&["s1", "s2", "s3"].map(|name| name.parse().unwrap()));
        let mut bench = Bench { intake, began: Instant::now() };
        assert_eq!(
            bench.round(1, &["s1", "s3"], |it| it),
            [Step::Start(at(0)), Step::Watermark(at(100))]
        );
        bench
    }

    /// These switches send their parcels for a tenth of a second, and so much time passes.
    fn round(
        &mut self,
        number: u64,
        switches: &[&str],
        change: impl Fn(Parcel) -> Parcel,
    ) -> Vec<Step> {
        let (since, watermark) = (at(100 * number - 100), at(100 * number));
        for switch in switches {
            let parcel = Parcel { number: number - 1, since, watermark, ..Parcel::default() };
            self.intake.handle_parcel(switch.parse().unwrap(), change(parcel));
        }
        self.intake.handle_time(self.began + Duration::from_millis(100 * number), None);
        std::iter::from_fn(|| self.intake.poll_step()).collect()
    }

    fn cause(&mut self) -> String {
        self.intake.poll_gap().map(|gap| gap.cause().into()).unwrap_or_default()
    }
}

#[test]
fn a_silent_switch_is_waited_for_a_second_and_is_then_a_gap_if_it_could_end_an_absence() {
    for (speaking, silent) in [("s1", "s3"), ("s3", "s1")] {
        let mut bench = Bench::new();
        for number in 2..12 {
            assert_eq!(bench.round(number, &[speaking], |it| it), [Step::Watermark(at(100))]);
        }
        let gap = (silent == "s3").then_some(Step::Gap(at(100), at(1200)));
        let expected: Vec<_> = gap.into_iter().chain([Step::Watermark(at(1200))]).collect();
        assert_eq!(bench.round(12, &[speaking], |it| it), expected);
        assert!(bench.cause().starts_with(&format!("{silent} is silent")));
        assert_eq!(bench.cause(), "", "s2 has no part in the query");
    }
}

#[test]
fn it_is_not_waited_for_if_the_others_would_fill_memory() {
    let mut bench = Bench::new();
    let heavy = |parcel| Parcel { records: vec![0; 40 << 20], ..parcel };
    let last = (2..5).map(|number| bench.round(number, &["s1"], heavy).pop()).last();
    assert_eq!(last, Some(Some(Step::Watermark(at(400)))));
}

#[test]
fn a_missing_parcel_is_a_gap_over_its_own_time() {
    let mut bench = Bench::new();
    bench.round(2, &["s1"], |it| it);
    assert_eq!(
        bench.round(3, &["s1", "s3"], |it| it),
        [Step::Gap(at(100), at(200)), Step::Watermark(at(300))]
    );
    assert_eq!(bench.cause(), "s3 exported events that did not arrive");
}

#[test]
fn times_follow_a_wall_clock_that_is_set_but_not_the_error_in_reading_it() {
    let mut bench = Bench::new();
    assert_eq!(
        bench.round(2, &["s1", "s3"], |it| Parcel { lead: 900, ..it }),
        [Step::Watermark(at(200))]
    );
    let steps = bench.round(3, &["s1", "s3"], |it| Parcel { lead: 50_000_000, ..it });
    assert_eq!(steps, [Step::Gap(at(200), at(250)), Step::Watermark(at(350))]);
    assert_eq!(bench.cause(), "s1 had its clock set");
}
