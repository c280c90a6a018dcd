//! OVN with a router, an ACL and a load balancer.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use varanus_lab::Site;
use varanus_sandbox::wait_until;

use crate::ovs::Ovs;
use crate::watch::fired;

/// Ports go by their logical names. The first query shows that the others had something to judge.
const QUERIES: &str = r#"
query balanced {
    see p: arrival tcp | p.inPt = "client", p.nwDst = 10.9.9.9, p.syn
    see q: egress same | q.outPt = "server", q.nwDst = 10.0.2.2, q.nwTtl = p.nwTtl - 1
}
query acl_passed { see p: egress tcp | p.outPt = "server", p.tpDst = 22 }
query service_unanswered {
    see p: arrival tcp | p.inPt = "client", p.nwDst = 10.9.9.9, p.syn
    not see q: egress tcp within 2s | q.outPt = "client", q.nwSrc = p.nwDst, q.tpDst = p.tpSrc
}
query not_routed {
    see p: arrival icmp | p.inPt = "client", p.nwDst = 10.0.2.2
    not see q: egress same | q.outPt = "server", q.nwTtl = p.nwTtl - 1
}
query gateway_silent {
    see p: arrival | p.arpOp = 1, p.arpTpa in [10.0.1.1, 10.0.2.1]
    not see q: egress same | q.arpOp = 2, q.outPt = p.inPt
}
"#;

const NBCTL: &str = "ovn-nbctl --db=unix:nb.sock --timeout=90";
/// A single wait has been seen never to end while OVN's daemons were starting, so it is repeated.
const SYNC: &str = "for _ in $(seq 9); do
    ovn-nbctl --db=unix:nb.sock --wait=hv --timeout=10 sync && echo synced && break
done; true";
const NETWORK: &str = "lr-add r -- lb-add lb 10.9.9.9:80 10.0.2.2:8080 tcp";

#[test]
#[ignore = "runs in the guest"]
fn ovn_is_quiet_when_healthy_and_loud_when_broken() {
    // Under emulation OVN now and then fails to start. Only that is tried again, never a check.
    for _ in 0..3 {
        let site = Site::new(2);
        let mut ovs = Ovs::start(&site.net);
        if start_ovn(&site, &mut ovs) {
            return check(&site, &ovs);
        }
        eprintln!("OVN did not start");
    }
    panic!("OVN never started");
}

/// Returns false if the network does not come up. No monitor is running yet.
fn start_ovn(site: &Site, ovs: &mut Ovs) -> bool {
    ovs.serve("nb", "ovn/ovn-nb");
    ovs.serve("sb", "ovn/ovn-sb");
    ovs.sh(&format!(
        "ovs-vsctl set open . external_ids:{{system-id=hv,ovn-remote=unix:{},ovn-encap-type=geneve,ovn-encap-ip=127.0.0.1}} \\
             -- add-br br-int -- set-fail-mode br-int secure",
        ovs.path("sb.sock")
    ));
    ovs.sh(&format!("{NBCTL} init; ovn-sbctl --db=unix:sb.sock init"));
    ovs.spawn("ovn-northd --ovnnb-db=unix:nb.sock --ovnsb-db=unix:sb.sock");
    ovs.spawn("ovn-controller");
    let mut network = NETWORK.to_owned();
    for (n, name) in [(1, "client"), (2, "server")] {
        network += &format!(
            " -- ls-add s{n} -- lsp-add s{n} {name} -- lsp-set-addresses {name} '02:00:0a:00:0{n}:02 10.0.{n}.2' \
              -- lrp-add r r{n} 02:00:0a:00:0{n}:01 10.0.{n}.1/24 -- lsp-add s{n} up{n} -- lsp-set-type up{n} router \
              -- lsp-set-addresses up{n} router -- lsp-set-options up{n} router-port=r{n}"
        );
        ovs.sh(&format!(
            "ovs-vsctl add-port br-int p{n} -- set interface p{n} external_ids:iface-id={name}"
        ));
        site.host(n).net.sh(&format!(
            "ip address add 10.0.{n}.2/24 dev eth0; ip route add default via 10.0.{n}.1"
        ));
    }
    let said = ovs.sh(&format!(
        "{NBCTL} {network} -- ls-lb-add s1 lb -- acl-add s2 to-lport 2 'tcp.dst == 22' drop \
             -- acl-add s2 to-lport 1 ip allow-related || exit 0
         {SYNC}"
    ));
    let ping = || Ok(site.host(1).net.sh("ping -c 1 -W 1 10.0.2.2 || true").find("bytes from"));
    said.contains("synced") && wait_until("OVN routes", ping).is_ok()
}

fn check(site: &Site, ovs: &Ovs) {
    let (client, server) = (&site.host(1).net, &site.host(2).net);
    let listener = server.enter(|| TcpListener::bind("10.0.2.2:8080")).unwrap();
    let connect = |address: &str, patience| {
        client.enter(|| {
            TcpStream::connect_timeout(&address.parse().unwrap(), Duration::from_secs(patience))
        })
    };

    let watch = ovs.watch(QUERIES, &["br-int"]);
    client.sh("ip neighbour flush all; ping -c 3 -i 0.3 -W 10 10.0.2.2");
    let mut request = connect("10.9.9.9:80", 30).unwrap();
    request.set_write_timeout(Some(Duration::from_secs(30))).unwrap();
    request.write_all(&[0; 50_000]).unwrap();
    let mut served = listener.accept().unwrap().0;
    served.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    served.read_exact(&mut [0; 50_000]).unwrap();
    assert_eq!(connect("10.0.2.2:22", 3).unwrap_err().kind(), std::io::ErrorKind::TimedOut);
    assert_eq!(fired(&watch.stop()), ["balanced"]);

    let mut watch = ovs.watch(QUERIES, &["br-int"]);
    ovs.sh(&format!(
        "{NBCTL} acl-del s2 to-lport 2 'tcp.dst == 22' -- set load_balancer lb 'vips={{\"10.9.9.9:80\"=\"10.0.2.99:8080\"}}' \
             -- lr-policy-add r 1 icmp4 drop; {SYNC}; ovs-appctl revalidator/purge"
    ));
    client.sh("ping -c 1 -W 1 10.0.2.2 || true");
    assert!(connect("10.0.2.2:22", 30).is_err() && connect("10.9.9.9:80", 1).is_err());
    watch.until(|watch| fired(&watch.matches()).len() >= 3);
    assert_eq!(fired(&watch.stop()), ["acl_passed", "not_routed", "service_unanswered"]);
}
