//! Plays one case of the examples' harness inside a test.

use example_harness::{Case, Network};

/// The witnesses of the alarms, sorted by property, once the verdict has proved right.
#[track_caller]
pub fn witnesses<V: Copy>(
    version: V,
    fires: &'static [&'static str],
    play: fn(&mut Network, V) -> anyhow::Result<()>,
) -> Vec<String> {
    let (case, mut printed) = (Case { name: "", summary: "", version, fires }, Vec::new());
    let is_right = case.judge(play, &mut printed).unwrap();
    let printed = String::from_utf8(printed).unwrap();
    assert!(is_right, "{printed}");
    let alarms = printed.lines().filter(|line| line.contains("ALARM"));
    alarms.map(|line| line.split_once(": ").unwrap().1.into()).collect()
}
