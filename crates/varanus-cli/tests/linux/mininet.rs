//! Mininet with its defaults: the kernel's datapath, and a controller that learns.

use std::io::Write;
use std::process::Stdio;

use varanus_lab::Net;

use crate::ovs::Ovs;
use crate::watch::{Watch, fired};

const QUERIES: &str = r#"
query unanswered {
    see request: arrival | request.icmpType = 8, request.inPt = "s1-eth1", not request.injected
    not see reply: egress within 3s | reply.icmpType = 0, reply.outPt = 1,
        reply.icmpId = request.icmpId, reply.icmpSeq = request.icmpSeq
}
query answered { see reply: egress | reply.icmpType = 0, reply.inPt = 2, reply.outPt = 1 }
query asked_controller { see p: egress arp | p.outPt = controller; see q: arrival arp | q.injected }
"#;

#[test]
#[ignore = "runs in the guest"]
fn a_default_mininet_is_watched_by_its_switchs_name() {
    let net = Net::default();
    let ovs = Ovs::start(&net);
    let (commands, mut keyboard) = std::io::pipe().unwrap();
    let mut command = ovs.command("mn");
    command.stdin(Stdio::from(commands));
    let mut mininet = Watch::spawn(command);
    mininet.until(|mininet| mininet.log().contains("Starting CLI"));
    ovs.sh("until ovs-vsctl show | grep -q is_connected; do sleep 0.2; done");

    let mut watch = ovs.watch(QUERIES, &["s1"]);
    assert!(watch.log().contains("watching the kernel datapath of s1"), "{}", watch.log());
    writeln!(keyboard, "h1 ping -c 2 h2").unwrap();
    watch.until(|watch| {
        watch.matches().iter().filter(|found| found["query"] == "answered").count() == 2
    });
    assert_eq!(fired(&watch.matches()), ["answered", "asked_controller"]);

    ovs.sh("ovs-ofctl add-flow s1 priority=65535,icmp,in_port=2,actions=drop; ovs-ofctl del-flows s1 icmp,out_port=1; ovs-appctl revalidator/purge");
    writeln!(keyboard, "h1 ping -c 1 -W 1 h2").unwrap();
    watch.until(|watch| fired(&watch.matches()).contains(&"unanswered"));
    assert_eq!(watch.stop().iter().filter(|found| found["query"] == "unanswered").count(), 1);
    writeln!(keyboard, "exit").unwrap();
    mininet.until(|mininet| mininet.log().contains("Done"));
}
