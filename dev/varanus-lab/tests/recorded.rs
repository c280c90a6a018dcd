//! The tracker, on what real kernels recorded in the live tests. It needs no privileges.

use varanus_lab::Recording;

// Where a record keeps the count of those lost and its time, and some of its kinds.
const LOST: usize = 4;
const TIME: std::ops::Range<usize> = 8..16;
const END: u8 = 0;
const TICK: u8 = 1;
const ARRIVAL: u8 = 2;
const UPCALLS_READ: u8 = 10;

fn recordings() -> Vec<(String, Recording)> {
    let read = |entry: std::io::Result<std::fs::DirEntry>| {
        let path = entry.unwrap().path();
        (path.display().to_string(), std::fs::read_to_string(path).unwrap().parse().unwrap())
    };
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/recordings");
    let all: Vec<_> = std::fs::read_dir(folder).unwrap().map(read).collect();
    assert!(all.len() >= 5);
    all
}

#[test]
fn each_recording_gives_the_passages_that_its_live_test_expected() {
    for (name, recording) in recordings() {
        let (tracker, seen) = recording.replay();
        assert_eq!(seen.stories, recording.stories, "{name}");
        assert_eq!(tracker.assembler.passages(), 0, "{name} leaves passages unfinished");
    }
}

#[test]
fn whichever_record_is_lost_there_is_a_gap_and_no_false_passage() {
    let mut false_ones = Vec::new();
    for (name, whole) in recordings() {
        let is_event = |&index: &usize| ![TICK, UPCALLS_READ].contains(&whole.records[index][0]);
        for index in (0..whole.records.len()).filter(is_event) {
            let mut damaged = whole.clone();
            damaged.records.remove(index);
            damaged.records[index..].iter_mut().for_each(|record| record[LOST] += 1);

            let (_, seen) = damaged.replay();
            assert!(seen.gaps.iter().any(|cause| cause.contains("ring")), "{name} without {index}");
            let mut true_ones = whole.stories.iter();
            for story in seen.stories.iter().filter(|story| *story != "gap") {
                if !true_ones.any(|it| it == story) {
                    false_ones.push(format!("{name} without {index} makes `{story}`"));
                    break;
                }
            }
        }
    }
    assert!(false_ones.is_empty(), "{false_ones:#?}");
}

#[test]
fn a_lone_fragment_is_a_drop_unless_its_others_could_have_been_missed() {
    let whole: Recording = include_str!("recordings/fragments-7.3.txt").parse().unwrap();
    let first = |kind| whole.records.iter().find(|record| record[0] == kind).unwrap().clone();
    let (arrival, end) = (first(ARRIVAL), first(END));
    let arrived = u64::from_le_bytes(arrival[TIME].try_into().unwrap());
    let tick = |seconds: u64| {
        let mut tick = first(TICK);
        tick[TIME].copy_from_slice(&(arrived + seconds * 1_000_000_000).to_le_bytes());
        tick
    };
    // Watching began just before the fragment, or long before.
    for (wait, story) in [(0, "gap"), (200, "udp 11>drop:other")] {
        let records = vec![tick(0), tick(wait), arrival.clone(), end.clone(), tick(wait + 60)];
        let mut recording = Recording { records, ..Recording::default() };
        assert!(recording.replay().1.stories.is_empty());
        recording.records.push(tick(wait + 70));
        assert_eq!(recording.replay().1.stories, [story]);
    }
}
