//! A program written against the release. It must compile for ever, and say the same, so nothing
//! here may change.

use std::collections::BTreeSet;
use std::error::Error;
use std::fmt::Write;
use std::net::{IpAddr, Ipv4Addr};
use std::time::{Duration, Instant};

use varanus::catalogue::{self, FirewallReplyLost, SynUnanswered, VlanTooManyTags};
use varanus::offline::{self, Replay};
use varanus::openflow::{Action, Connection, FlowMatch, FlowMod, Listener, Message, oxm};
use varanus::runtime::{
    Cap, ErrorKind, Event, Monitor, Options, Session, StateLoss, Subscription, Switch,
};
use varanus::{
    Field, IpNet, Limits, MacAddr, Match, Port, Query, RuleTree, Time, Value, include_varanus,
    varanus,
};
use varanus_sandbox::{Packet, Sandbox, tcp_flags};

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

const PATIENCE: Duration = Duration::from_secs(60);
const SECOND: Duration = Duration::from_secs(1);

varanus! {
    let web = [80, 443, 8000..=8080];

    /// A web server did not answer.
    pub query Unanswered(clients: Port, patience: Duration) {
        see syn: arrival tcp | syn.inPt = {clients}, syn.syn, not syn.ack, syn.tpDst in web, has syn.nwDst;
        not see reply: arrival tcp within {patience} | reply.nwSrc = syn.nwDst, reply.nwDst = syn.nwSrc
    }

    /// Words that the language may gain are still names.
    pub query Spoofed(known: &[IpNet], gateway: MacAddr) {
        not see over: arrival for 5s | over.dlSrc = {gateway}, over.nwDst = count.nwSrc
        until see count: arrival ip | count.nwSrc not in {known}, (count.nwTtl < 5 or count.nwTtl >= 200);
        see per: egress same | per.outPt != drop, per.nwTtl != count.nwTtl - 1, not per.flooded
    }
}

include_varanus!(pub query * = "stored/firewall.sq");

/// What it finds with no switch.
pub fn offline() -> Outcome<String> {
    let mut out = String::new();
    typed_matches(&mut out)?;
    plain_matches(&mut out)?;
    ready_properties(&mut out)?;
    Ok(out)
}

fn packet(second: u32, port: u32, from: &str, to: &str) -> offline::Packet {
    offline::Packet::new(second * SECOND, port).with(Field::NwSrc, from).with(Field::NwDst, to)
}

fn syn(port: u16) -> Packet {
    Packet::tcp(([10, 0, 0, 1], port), ([10, 0, 0, 2], 80), tcp_flags::SYN)
}

fn typed_matches(out: &mut String) -> Outcome {
    let mut replay = Replay::new(&Unanswered::query(Port::new(1), 2 * SECOND))?;
    replay.packet(offline::Packet::frame(SECOND, 1, syn(1000).bytes()))?;
    replay.advance_to(9 * SECOND);
    for found in replay.take_matches() {
        let fields: (Option<IpAddr>, IpAddr, u16, bool, Port) =
            (found.syn.nw_src, found.syn.nw_dst, found.syn.tp_dst, found.syn.syn, found.syn.in_pt);
        let plain: &Match = found.as_match();
        writeln!(out, "{fields:?} at {}, {} bytes", found.time(), plain.headers().len())?;
    }
    let (_, summary) = replay.finish();
    let counts = [summary.packets(), summary.matches(), summary.undecided(), summary.malformed()];
    writeln!(out, "{counts:?} {} {:?}", summary.overflows(), summary.events("syn"))?;

    let known = ["10.0.0.0/8".parse()?, "2001:db8::/32".parse()?];
    let gateway = MacAddr::new([2, 0, 0, 0, 0, 1]);
    let mut replay = Replay::new(&Spoofed::query(&known, gateway))?;
    replay.packet(packet(0, 1, "10.0.0.1", "8.8.8.8").with(Field::DlSrc, gateway).leaves(2))?;
    for second in [5, 6] {
        replay.packet(packet(second, 2, "8.8.8.8", "10.0.0.1").with(Field::NwTtl, 3).leaves(1))?;
    }
    for found in replay.finish().0 {
        writeln!(out, "{:?} {:?} {}", found.packet(), found.count.nw_ttl, found.per.out_pt)?;
    }

    let mut replay = Replay::new(&ReplyLost::query())?;
    replay.packet(packet(1, 1, "10.0.0.1", "8.8.8.8").leaves(2))?;
    replay.packet(packet(2, 2, "8.8.8.8", "10.0.0.1").dropped())?;
    for found in replay.finish().0 {
        writeln!(out, "{} {}", found.p2.nw_src, found.p2_prime.loc_pt == Port::DROP)?;
    }
    let names = [Blacklisted::query().untyped(), OutgoingLost::query().untyped()];
    writeln!(out, "{} {} {}", names[0].name(), names[1].name(), Unsolicited::query().name())?;
    Ok(())
}

fn plain_matches(out: &mut String) -> Outcome {
    let hosts = BTreeSet::from([Ipv4Addr::new(192, 0, 2, 1), Ipv4Addr::new(192, 0, 2, 9)]);
    let (low, urgent) = (20..24u16, true);
    let query = varanus! {
        see a: arrival | a.nwSrc in {hosts}, a.tpDst in {low}, a.psh = {urgent};
        see b: arrival after 100ms within 1min | b.tpSrc = a.tpSrc + 1, b.dlDst != "ff:ff:ff:ff:ff:ff"
    };
    let query = query.named("steps").with_limits(Limits::default().with_runs(9).with_work(99));
    let saved = serde_json::to_string_pretty(query.tree())?;
    let loaded: RuleTree = serde_json::from_str(&saved)?;
    writeln!(out, "{} {}", loaded == RuleTree::from_json(&saved)?, query.limits().runs)?;
    let mut replay = Replay::new(&Query::from(loaded))?;
    replay.trace(r#"{"time": 1, "nwSrc": "192.0.2.9", "tpSrc": 7, "tpDst": 22, "psh": true}"#)?;
    replay.read("more", &br#"{"time": 1.25, "tpSrc": 8}"#[..])?;
    for found in replay.finish().0 {
        let is_late = found.time() > Time::ZERO + SECOND;
        writeln!(out, "{found}; {is_late} {}", found.is_uncertain())?;
        let first = found.bindings().next().map(|(name, field, _)| (name, field.name()));
        writeln!(out, "{first:?} {}", found.get("b", Field::TpSrc) == Some(Value::Number(8)))?;
    }
    let never = Duration::ZERO;
    let invalid = varanus! { see a: arrival; not see b: arrival within {never} };
    let refusal = Session::default().install(&invalid).err().map(|error| error.kind());
    writeln!(out, "{} {refusal:?}", Replay::new(&invalid).is_err())?;
    writeln!(out, "{:?} {:?}", Field::from_name("IP_SRC"), "local".parse::<Port>().ok())?;
    Ok(())
}

fn ready_properties(out: &mut String) -> Outcome {
    let entry = catalogue::find("syn_unanswered").ok_or("it is not in the catalogue")?;
    let is_listed = catalogue::entries().any(|other| other == entry);
    writeln!(out, "{} {is_listed} {}", entry.name(), entry.source().contains(entry.summary()))?;

    let mut replay = Replay::new(&SynUnanswered::builder().patience(SECOND).query()?)?;
    replay.packet(offline::Packet::frame(SECOND, 1, syn(1000).bytes()))?;
    replay.advance_to(9 * SECOND);
    for found in replay.finish().0 {
        writeln!(out, "{} {}", found.syn.tp_dst, found.time())?;
    }
    let mut replay = Replay::new(&VlanTooManyTags::builder().k(3).trunks([7, 8]).query()?)?;
    for tag in 1..=4 {
        replay.packet(offline::Packet::new(SECOND, 1).with(Field::VlanId, tag))?;
    }
    for found in replay.finish().0 {
        writeln!(out, "{} {:?}", found.extra.vlan_id, found.packet())?;
    }
    let error: Option<catalogue::Error> =
        FirewallReplyLost::builder().window(Duration::ZERO).query().err();
    Ok(writeln!(out, "{} {}", error.is_some(), FirewallReplyLost::query().name())?)
}

/// What it finds on a switch.
pub fn live(switch: varanus_sandbox::Options) -> Outcome<String> {
    let sandbox = switch.start()?;
    sandbox.stop_clock()?;
    sandbox.add_bridge("br0")?;
    sandbox.add_dummy_port("br0", "p1", 1)?;
    sandbox.add_dummy_port("br0", "p2", 2)?;
    let target = format!("unix:{}", sandbox.management_socket("br0").display());
    let mut out = String::new();
    let steps = async {
        let _controller = control(&sandbox, &mut out).await?;
        one_switch(&sandbox, &target, &mut out).await?;
        monitor(&sandbox, &target, &mut out).await
    };
    let runtime = tokio::runtime::Builder::new_multi_thread().enable_all().build()?;
    runtime.block_on(async { tokio::time::timeout(3 * PATIENCE, steps).await })??;
    embedded(&sandbox, &mut out)?;
    Ok(out)
}

fn options() -> Options {
    Options::default().keep_alive(PATIENCE).lease(3600 * SECOND)
}

/// Forwards from port 1 to port 2, and from nowhere else.
async fn control(sandbox: &Sandbox, out: &mut String) -> Outcome<Connection> {
    let address = format!("punix:{}", sandbox.path("controller").display());
    let mut listener = Listener::bind(&address, options()).await?;
    sandbox.set_controller("br0", listener.target())?;
    let mut switch = listener.accept().await?;
    let from_inside = FlowMod::add(FlowMatch::new().with(oxm::IN_PORT, Port::new(1)));
    switch.send(from_inside.clone().apply([Action::output(Port::CONTROLLER)])).await?;
    switch.barrier().await?;
    sandbox.inject("p1", [syn(1).bytes()])?;
    loop {
        if let (_, Message::PacketIn(packet)) = switch.recv().await? {
            writeln!(out, "packet-in from {}, {} bytes", packet.in_port(), packet.data.len())?;
            switch.send(packet.resume([Action::output(2)])).await?;
            break;
        }
    }
    switch.send(from_inside.apply([Action::output(2)])).await?;
    switch.barrier().await?;
    sandbox.appctl(&["revalidator/purge"])?;
    writeln!(out, "sent on: {}", sandbox.sent("p2")? == [syn(1).bytes()])?;
    Ok(switch)
}

/// An event in a word or two; `None` for a kind that came after the release.
fn brief<M>(event: &Event<M>) -> Option<String> {
    Some(match event {
        Event::Match(_) => "match".into(),
        Event::Lost(count) => format!("lost {count}"),
        Event::Overflow(overflow) => format!("overflow of runs: {}", overflow.cap == Cap::Runs),
        Event::Installed => "installed".into(),
        Event::Disconnected(error) => format!("gone: {}", error.kind() == ErrorKind::Connection),
        Event::Resumed => "resumed".into(),
        Event::StateLost(cause) => format!("restarted: {}", *cause == StateLoss::Restarted),
        Event::Stopped(last) => format!("stopped at {} of {}", last.matches, last.packets),
        Event::Failed(error) => format!("failed: {:?}", error.kind()),
        _ => return None,
    })
}

async fn next<M>(events: &mut Subscription<M>, out: &mut String) -> Outcome<Option<M>> {
    loop {
        let event = events.next().await.ok_or("the query has ended")?;
        if let Some(words) = brief(&event) {
            writeln!(out, "{words}")?;
            return Ok(if let Event::Match(found) = event { Some(found) } else { None });
        }
    }
}

async fn one_switch(sandbox: &Sandbox, target: &str, out: &mut String) -> Outcome {
    let switch = Switch::connect(target).await?;
    let mut lost = switch.install(ReplyLost::query()).await?;
    let capped = Limits::default().with_runs(1);
    let mut unanswered =
        switch.install(Unanswered::query(Port::new(1), SECOND).with_limits(capped)).await?;
    let stranger = Packet::tcp(([10, 0, 0, 3], 9), ([10, 0, 0, 4], 443), tcp_flags::SYN);
    sandbox.inject("p1", [stranger.bytes(), syn(2).bytes()])?;
    sandbox.inject("p2", [syn(2).reply().bytes()])?;
    let found = next(&mut lost, out).await?.ok_or("no match")?;
    let is_dated = switch.wall_time(found.time()).is_some();
    writeln!(out, "{} {} {is_dated}", found.p2.nw_src, found.p2_prime.loc_pt)?;
    next(&mut unanswered, out).await?;
    sandbox.warp(2 * SECOND)?;
    let found = next(&mut unanswered, out).await?.ok_or("no match")?;
    writeln!(out, "{} {}", found.syn.nw_dst, found.headers() == stranger.bytes())?;

    for listed in switch.list().await? {
        writeln!(out, "{} {:?} {:?}", listed.name, listed.owner, listed.expires_in)?;
    }
    for status in switch.statistics().await? {
        let (counters, delivered) = (status.statistics, status.delivered);
        writeln!(out, "{} {delivered} {} {}", status.name, counters.packets, counters.overflows)?;
    }
    unanswered.remove().await?;
    lost.stop();
    next(&mut lost, out).await.map(drop)
}

/// A second process of one owner adopts the query of the first, with the match that it missed.
async fn monitor(sandbox: &Sandbox, target: &str, out: &mut String) -> Outcome {
    for process in 0..2 {
        let monitor = Monitor::new(options().owner("frozen"));
        let mut notices =
            monitor.install([varanus! { see p: egress | p.outPt = 2 }.named("out")])?;
        let switch = monitor.connect(target).await?;
        let mut heard = 0;
        while heard <= process {
            let notice = notices.next().await.ok_or("the monitor has closed")?;
            let Some(words) = brief(notice.event()) else { continue };
            let is_ours = notice.switch() == target && notice.datapath_id() == switch.datapath_id();
            writeln!(out, "{}: {words} {is_ours}", notice.query())?;
            heard += 1;
        }
        if process == 0 {
            monitor.detach().await;
            let is_left = || Ok(sandbox.appctl(&["ofpp/show"])?.contains("absent").then_some(()));
            varanus_sandbox::wait_until("the switch sees it go", is_left)?;
            sandbox.inject("p1", [syn(3).bytes()])?;
        } else {
            monitor.close().await;
        }
    }
    Ok(())
}

/// A session on a connection that the program owns.
fn embedded(sandbox: &Sandbox, out: &mut String) -> Outcome {
    use std::io::{Read, Write};
    use varanus::openflow::{Header, Hello, VERSION};

    let mut socket = std::os::unix::net::UnixStream::connect(sandbox.management_socket("br0"))?;
    socket.set_read_timeout(Some(PATIENCE))?;
    socket.write_all(&Message::from(Hello::new([VERSION])).encode(0)?)?;
    let mut session = Session::new(options());
    let query = session.install(&OutgoingLost::query().named("kept"))?;
    session.handle_connected(VERSION);
    loop {
        while let Some(event) = session.poll_event(query) {
            let Some(words) = brief(&event) else { continue };
            writeln!(out, "embedded: {words} {}", session.is_ready())?;
            match event {
                Event::Installed => session.stop(query),
                _ => return Ok(()),
            }
        }
        while let Some(bytes) = session.poll_transmit() {
            socket.write_all(&bytes)?;
        }
        let mut message = vec![0; Header::LEN];
        socket.read_exact(&mut message)?;
        message.resize(Header::decode(&message)?.length.into(), 0);
        socket.read_exact(&mut message[Header::LEN..])?;
        session.handle_message(&message, Instant::now());
    }
}
