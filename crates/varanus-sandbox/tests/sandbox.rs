//! The sandbox itself, on the stock switch.

use std::io::{self, Read, Write};
use std::path::Path;
use std::time::Duration;

use varanus_sandbox::{Build, Options, Packet, Sandbox, wait_until};

fn bridge(options: Options) -> io::Result<Sandbox> {
    let sandbox = options.build(Build::Stock).start()?;
    sandbox.add_bridge("br0")?;
    Ok(sandbox)
}

#[test]
fn injected_frames_leave_in_order_also_after_a_restart() -> io::Result<()> {
    let sandbox = bridge(Options::default())?;
    sandbox.add_dummy_port("br0", "p1", 1)?;
    sandbox.add_dummy_port("br0", "p2", 2)?;
    sandbox.restart_switch()?;
    sandbox.set_flows("br0", "in_port=1,actions=output:2")?;

    let ping = |sequence| Packet::ping([10, 0, 0, 1], [10, 0, 0, 2], 7, sequence).bytes();
    let frames: Vec<_> = (0..200).map(ping).collect();
    sandbox.inject("p1", &frames)?;
    assert_eq!(sandbox.sent("p2")?, frames);
    Ok(())
}

#[test]
fn hosts_exchange_tcp_through_the_switch() -> io::Result<()> {
    let sandbox = bridge(Options::default())?;
    let client = sandbox.add_host("br0", "h1", 1, "10.0.0.1/24")?;
    let server = sandbox.add_host("br0", "h2", 2, "10.0.0.2/24")?;
    sandbox.set_flows("br0", "actions=normal")?;

    let listener = server.listen(80)?;
    client.connect((server.address(), 80), Duration::from_secs(30))?.write_all(b"hello")?;
    let mut heard = String::new();
    listener.accept()?.0.read_to_string(&mut heard)?;
    assert_eq!(heard, "hello");
    Ok(())
}

#[test]
fn a_host_answers_built_frames() -> io::Result<()> {
    let sandbox = bridge(Options::default())?;
    let asker = sandbox.add_host("br0", "h1", 1, "10.0.0.1/24")?;
    let _answerer = sandbox.add_host("br0", "h2", 2, "10.0.0.2/24")?;
    sandbox.add_dummy_port("br0", "p3", 3)?;
    sandbox.set_flows("br0", "in_port=1,actions=output:2\nin_port=2,actions=output:3")?;

    let request = Packet::arp([10, 0, 0, 1], [10, 0, 0, 2]);
    asker.frame_sender()?.send(&request.bytes())?;
    let answer = wait_until("the host answers", || Ok(sandbox.sent("p3")?.pop()))?;
    assert_eq!(answer, request.reply().bytes());
    Ok(())
}

#[test]
fn a_sandbox_without_a_namespace_says_that_it_can_have_no_hosts() -> io::Result<()> {
    let sandbox = bridge(Options::default().share_network())?;
    assert!(!sandbox.can_add_hosts());
    let error = sandbox.add_host("br0", "h1", 1, "10.0.0.1/24").unwrap_err();
    assert_eq!(error.kind(), io::ErrorKind::Unsupported);
    Ok(())
}

#[test]
fn a_port_that_the_switch_refuses_is_an_error() -> io::Result<()> {
    let sandbox = bridge(Options::default())?;
    let error = sandbox.add_port("br0", "p1", 1, &["type=nonsense"]).unwrap_err();
    assert!(error.to_string().contains("could not open network device p1"), "{error}");
    Ok(())
}

#[test]
fn the_switch_outlives_the_thread_that_started_it_but_not_its_sandbox() -> io::Result<()> {
    let sandbox = std::thread::spawn(|| bridge(Options::default())).join().unwrap()?;
    assert_eq!(sandbox.vsctl(&["list-br"])?, "br0\n");
    sandbox.stop_clock()?;

    let process = format!("/proc/{}", sandbox.switch_id().unwrap());
    let folder = sandbox.folder().to_owned();
    drop(sandbox);
    assert!(!Path::new(&process).exists());
    assert!(!folder.exists());
    Ok(())
}
