//! The tracker, on what real kernels recorded in the live tests. It needs no privileges.

use varanus_lab::Recording;

/// Where a record keeps the count of those lost, and the kinds that are not the kernel's events.
const LOST: usize = 4;
const TICK: u8 = 1;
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
