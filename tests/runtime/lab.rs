//! A switch whose bridge `br0` forwards from port 1 to port 2. Whatever goes wrong fails the test.

use std::io::Write;
use std::ops::{Deref, Range};
use std::time::Duration;

use varanus::runtime::{Monitor, Options, Switch};
use varanus::{Query, varanus};
use varanus_sandbox::{Packet, Sandbox, wait_until, write_capture};

/// Far more than anything takes, even on a crowded machine.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Options under which a slow machine is not taken for a silent switch.
pub fn patient() -> Options {
    Options::default().keep_alive(PATIENCE)
}

/// Fails the test rather than let it hang.
pub async fn soon<T>(work: impl Future<Output = T>) -> T {
    tokio::time::timeout(PATIENCE, work).await.expect("it happens within a minute")
}

/// The harness hides what a passing test prints, but not what it writes.
pub fn skip(reason: &str) {
    let test = std::thread::current().name().unwrap_or_default().to_owned();
    std::io::stderr().write_all(format!("SKIPPED {test}: {reason}\n").as_bytes()).unwrap();
}

pub fn every_packet() -> Query {
    varanus! { see p: arrival | has p.tpSrc }.named("every_packet")
}

/// The first packet of a flow of its own.
pub fn datagram(number: u16) -> Packet {
    Packet::udp(([10, 0, 0, 1], number), ([10, 0, 0, 2], 9))
}

pub struct Lab(Sandbox);

impl Lab {
    pub fn new() -> Lab {
        Lab::with(Default::default())
    }

    /// One that can meet the test over TCP.
    pub fn on_loopback() -> Lab {
        Lab::with(varanus_sandbox::Options::default().share_network())
    }

    pub fn with(options: varanus_sandbox::Options) -> Lab {
        let lab = Lab(options.start().unwrap());
        lab.build_bridge();
        lab
    }

    pub fn build_bridge(&self) {
        self.add_bridge("br0").unwrap();
        for port in [1, 2] {
            self.add_port("br0", &format!("p{port}"), port, &["type=dummy"]).unwrap();
        }
        self.forward();
    }

    pub fn forward(&self) {
        self.set_flows("br0", "in_port=1,actions=output:2").unwrap();
    }

    /// The bridge's management socket.
    pub fn target(&self) -> String {
        format!("unix:{}", self.management_socket("br0").display())
    }

    /// A socket for the test to listen on, where the switch may connect.
    pub fn listening_address(&self, name: &str) -> String {
        format!("punix:{}", self.path(name).display())
    }

    /// Makes a bridge connect to a monitor, as the manual says.
    pub fn add_service_controller(&self, bridge: &str, target: &str) {
        let create = ["--id=@c", "create", "controller", &format!("target={target:?}")];
        let settings = ["type=service", "connection_mode=out-of-band", "max_backoff=1000"];
        let add = ["--", "add", "bridge", bridge, "controller", "@c"];
        self.vsctl(&[&create[..], &settings, &add].concat()).unwrap();
    }

    pub async fn connect(&self) -> Switch {
        Monitor::new(patient()).connect(&self.target()).await.unwrap()
    }

    /// Sends the [`datagram`]s with these numbers into port 1.
    pub fn send(&self, numbers: Range<u16>) {
        self.inject("p1", numbers.map(|number| datagram(number).bytes())).unwrap();
    }

    /// Starts sending thousands of packets into a port.
    pub fn start_sending(&self, port: &str, thousands: u32) {
        let capture = self.path("thousand.pcap");
        write_capture(&capture, (0..1000).map(|number| datagram(number).bytes())).unwrap();
        self.start_replay(port, &capture, thousands).unwrap();
    }

    pub fn send_thousands(&self, thousands: u32) {
        self.start_sending("p1", thousands);
        self.finish_replay("p1").unwrap();
    }

    /// How many packets have left by port 2.
    pub fn forwarded(&self) -> u64 {
        number_after("tx pkts=", &self.ofctl(&["dump-ports", "br0", "2"]).unwrap())
    }

    pub fn show(&self) -> String {
        self.appctl(&["ofpp/show", "br0"]).unwrap()
    }

    /// One of a query's counters, by a road that does not pass through the runtime.
    pub fn counter(&self, query: &str, counter: &str) -> u64 {
        let shown = self.show();
        let (_, line) = shown.split_once(&format!(" {query}:")).expect(&shown);
        number_after(&format!(" {counter}="), line)
    }

    pub fn wait_for(&self, what: &str, mut holds: impl FnMut(&Lab) -> bool) {
        wait_until(what, || Ok(holds(self).then_some(()))).unwrap();
    }

    pub fn wait_until_shown(&self, text: &str) {
        self.wait_for(&format!("the switch shows {text:?}"), |lab| lab.show().contains(text));
    }
}

pub fn number_after(label: &str, text: &str) -> u64 {
    let rest = text.split_once(label).expect(text).1.trim_start();
    rest.split(|c: char| !c.is_ascii_digit()).next().unwrap().parse().expect(text)
}

impl Deref for Lab {
    type Target = Sandbox;

    fn deref(&self) -> &Sandbox {
        &self.0
    }
}
