//! The patched switch, with queries on every bridge, beside the stock one.
//!
//! `network` is the bridges and all that can be observed of them; `pipeline` makes random flows.

mod network;
mod pipeline;

use std::collections::BTreeMap;

use ofpp_wire::Field;
use varanus_oracle::random::seeds;
use varanus_sandbox::Build;

use self::network::{BRIDGES, Network};
use self::pipeline::Pipeline;
use crate::recorder::Monitor;

/// Shows every arrival that a flow table sees, with a header that the pipelines rewrite.
const ARRIVALS: &str = "see a: arrival udp | has a.inPt, has a.nwDst, not a.injected";

struct Twins {
    stock: Network,
    patched: Network,
    monitors: [Monitor; BRIDGES.len()],
}

impl Twins {
    fn new() -> Twins {
        let (stock, patched) = (Network::new(Build::Stock), Network::new(Build::Patched));
        let monitors = BRIDGES.map(|bridge| {
            let mut monitor = patched.rig.monitor(bridge);
            monitor.install(ARRIVALS);
            monitor
        });
        Twins { stock, patched, monitors }
    }

    /// Returns false if the monitor lost sight of a packet and said so. Otherwise it must have seen
    /// every arrival.
    fn agree_on(&mut self, pipeline: &Pipeline) -> bool {
        let (stock, patched) = std::thread::scope(|scope| {
            let stock = scope.spawn(|| self.stock.run(pipeline));
            let patched = self.patched.run(pipeline);
            (stock.join().unwrap(), patched)
        });
        for (what, expected) in &stock {
            let mut lines = 0..expected.len().max(patched[what].len());
            if let Some(line) = lines.find(|&line| patched[what].get(line) != expected.get(line)) {
                let [patched, stock] = [&patched[what], expected].map(|lines| lines.get(line));
                panic!("{what} differ:\npatched {patched:?}\n  stock {stock:?}\nwith\n{pipeline}");
            }
        }

        let mut is_whole = true;
        for (bridge, monitor) in BRIDGES.iter().zip(&mut self.monitors) {
            let had_gap = monitor.had_gap();
            let mut seen = BTreeMap::new();
            for found in monitor.matches() {
                let [port, address] =
                    [Field::InPt, Field::NwDst].map(|f| found.get("a", f).unwrap());
                *seen.entry(format!("{port} {address}")).or_default() += 1;
            }
            if !had_gap && pipeline.is_counted_exactly {
                assert_eq!(seen, self.stock.arrivals(bridge), "{bridge}, with\n{pipeline}");
            }
            // So many overflow the controller's queue, and that is a gap too.
            is_whole &= !had_gap || stock[&format!("the packet-ins of {bridge}")].len() > 100;
        }
        is_whole
    }
}

#[test]
fn queries_change_nothing_on_random_pipelines_and_see_what_the_flow_tables_count() {
    let mut twins = Twins::new();
    for seed in seeds(60) {
        let pipeline = Pipeline::random(seed);
        assert!(twins.agree_on(&pipeline), "a gap, with\n{pipeline}");
    }
}

#[test]
fn queries_change_nothing_on_very_long_actions_and_say_when_they_lose_sight() {
    let mut twins = Twins::new();
    let wholes: Vec<_> = seeds(24).map(|seed| twins.agree_on(&Pipeline::long(seed))).collect();
    assert!(wholes.contains(&true) && wholes.contains(&false), "{wholes:?}");
}
