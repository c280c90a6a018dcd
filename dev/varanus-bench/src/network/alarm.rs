//! The time from a lost packet to its alarm, on three bridges of the patched switch.

use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use ofpp_wire::{Query, Time};
use varanus_rt::{Event, Monitor, Options};
use varanus_sandbox::{Packet, Sandbox};

use super::WAIT;

pub fn run(query: Query, alarms: u8) -> Result<()> {
    let sandbox = Sandbox::start()?;
    let bridges = ["s1", "s2", "s3"];
    bridges.iter().try_for_each(|bridge| sandbox.add_bridge(bridge))?;
    sandbox.add_dummy_port("s1", "edge", 1)?;
    sandbox.set_flows("s1", "actions=drop")?;
    println!(
        "\nMilliseconds from a lost packet to its alarm, of which the query itself waits {}:\n",
        WAIT.as_millis()
    );
    println!("| Skew | Median | Longest |\n|---|---|---|");
    for (name, skew) in
        [("one machine's", Duration::ZERO), ("10 ms", varanus_network::DEFAULT_SKEW)]
    {
        let mut delays = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()?
            .block_on(async {
                let monitor = Monitor::new(Options::default().skew(skew));
                for bridge in bridges {
                    monitor
                        .connect(&format!("unix:{}", sandbox.management_socket(bridge).display()))
                        .await?;
                }
                let (mut notices, mut delays) = (monitor.install([query.clone()])?, Vec::new());
                while notices.next().await.context("it ended")?.switch() != "network" {}
                for number in 0..alarms {
                    sandbox.inject(
                        "edge",
                        [Packet::udp(([10, 0, 0, 1], 7), ([10, 0, 0, 2], 7))
                            .payload([number])
                            .bytes()],
                    )?;
                    let found = loop {
                        if let Event::Match(found) =
                            notices.next().await.context("it ended")?.into_event()
                        {
                            break found;
                        }
                    };
                    delays.push(
                        (Time::ZERO + SystemTime::UNIX_EPOCH.elapsed()?).since(found.time()) + WAIT,
                    );
                }
                monitor.close().await;
                anyhow::Ok(delays)
            })?;
        delays.sort();
        println!(
            "| {name} | {} | {} |",
            delays[delays.len() / 2].as_millis(),
            delays[delays.len() - 1].as_millis()
        );
    }
    Ok(())
}
