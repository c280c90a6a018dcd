//! Watches switches over connections of its own, beside whatever controls them.
//!
//! `cargo run --example beside -- br0 tcp:127.0.0.1:6634`

use varanus::runtime::{Event, Monitor, Options};

varanus::varanus! {
    /// A ping's reply did not go back out of the port where the ping came in.
    query Unanswered {
        see ping: arrival icmp | ping.icmpType = 8, not ping.injected, has ping.icmpSeq,
            has ping.nwSrc, has ping.nwDst;
        not see pong: egress icmp within 2s | pong.icmpType = 0, pong.outPt = ping.inPt,
            pong.nwSrc = ping.nwDst, pong.nwDst = ping.nwSrc, pong.icmpSeq = ping.icmpSeq
    }
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    // With a name, it takes up where it left off if it is killed and started again.
    let monitor = Monitor::new(Options::default().owner("beside"));
    let mut notices = monitor.install([Unanswered::query()])?;
    for target in std::env::args().skip(1) {
        monitor.connect(&target).await?;
    }

    let mut interrupted = std::pin::pin!(tokio::signal::ctrl_c());
    loop {
        let notice = tokio::select! {
            biased;
            _ = &mut interrupted => break,
            Some(notice) = notices.next() => notice,
        };
        print!("{} {}: ", humantime::format_rfc3339_seconds(notice.time()), notice.switch());
        match notice.event() {
            Event::Match(Unanswered { ping, .. }) => {
                println!("{} did not answer ping {}", ping.nw_dst, ping.icmp_seq);
            }
            other => println!("{other}"),
        }
    }
    monitor.close().await;
    Ok(())
}
