//! The paper's four properties. Each query describes a counterexample, so a match is a violation.
//!
//! They differ from the paper's listings where a real switch makes them:
//!
//! - A drop is an egress to `drop`, so it must not count as forwarding.
//! - A packet-in is an egress to `controller`, which decides nothing yet. The controller gives
//!   every packet back, and it is judged when it arrives again. (The versions in
//!   `varanus::catalogue` also catch a controller that keeps a packet.)
//! - ARP has no IP addresses and must pass freely, so the queries say `ipv4`.
//! - The first property forbids what the next two would demand, so they leave out the blocked host.
//!
//! `has` puts a field into the match, as a plain value rather than an `Option`.

use varanus::varanus;

use crate::site::{BLOCKED, INSIDE, OUTSIDE, WINDOW};

varanus! {
    /// A packet from the blocked host left the firewall.
    pub query BlockedHostForwarded {
        see leave: egress | leave.nwSrc = {BLOCKED}, leave.outPt not in [drop, controller]
    }

    /// A packet from the inside did not leave by the outside port.
    pub query OutgoingLost {
        see out:   arrival ipv4 | out.inPt = {INSIDE}, out.nwSrc != {BLOCKED},
                                  has out.nwSrc, has out.nwDst;
        see leave: egress same  | leave.outPt != {OUTSIDE}, leave.outPt != controller
    }

    /// A reply inside the window was not delivered.
    pub query ReplyLost {
        see out:   arrival ipv4            | out.inPt = {INSIDE},
                                             out.nwSrc != {BLOCKED}, out.nwDst != {BLOCKED};
        see back:  arrival within {WINDOW} | back.inPt = {OUTSIDE},
                                             back.nwSrc = out.nwDst, back.nwDst = out.nwSrc;
        see leave: egress same             | leave.outPt != {INSIDE}, leave.outPt != controller
    }

    /// A packet from the outside was delivered, though the inside had never asked for it.
    ///
    /// As in the paper, a request counts for ever. `not see out: arrival for 60s` would forget it.
    pub query UnsolicitedForwarded {
        not see out                   | out.inPt = {INSIDE},
                                        out.nwSrc = stray.nwDst, out.nwDst = stray.nwSrc
        until see stray: arrival ipv4 | stray.inPt = {OUTSIDE}, has stray.nwSrc, has stray.nwDst;
        see leave: egress same        | leave.outPt = {INSIDE}
    }
}
