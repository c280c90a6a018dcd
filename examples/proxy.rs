//! Stands between switches and an unmodified controller, and checks that they learn as they should.
//!
//! `cargo run --example proxy -- ptcp:6654 tcp:127.0.0.1:6653`

use varanus::catalogue::{
    ArpAnsweredTwice, IpClaimedTwice, LearningFloodAfterLearned, LearningWrongPort,
    MovedHostSentToOldPort, SentBackOutOfOwnPort,
};
use varanus::runtime::Monitor;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [listen, controller] = &arguments[..] else {
        return Err("usage: proxy LISTEN CONTROLLER".into());
    };

    let monitor = Monitor::default();
    let mut notices = monitor.install([
        LearningWrongPort::query().untyped(),
        LearningFloodAfterLearned::query().untyped(),
        MovedHostSentToOldPort::query().untyped(),
        SentBackOutOfOwnPort::query().untyped(),
        IpClaimedTwice::query().untyped(),
        ArpAnsweredTwice::query().untyped(),
    ])?;
    println!("listening on {}", monitor.proxy(listen, controller).await?);

    let mut interrupted = std::pin::pin!(tokio::signal::ctrl_c());
    loop {
        let notice = tokio::select! {
            biased;
            _ = &mut interrupted => break,
            Some(notice) = notices.next() => notice,
        };
        println!("{} {}: {}", notice.switch(), notice.query(), notice.event());
    }
    monitor.close().await;
    Ok(())
}
