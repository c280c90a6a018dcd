//! Why a packet went no further: the switch's causes, in the language's terms and its own words.

use ofpp_engine::DropCause;
use ofpp_wire::DropReason;

/// `enum ofpp_cause`.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
#[expect(dead_code, reason = "only C makes them")]
pub enum Cause {
    Unknown,
    Rule,
    Miss,
    Ttl,
    NoRoute,
    Neighbour,
    Consumed,
    Blocked,
    Untranslated,
    Runt,
    Meter,
    MeterPassed,
    TooBig,
    LinkDown,
    NoController,
    QueueFull,
    SendFailed,
}

/// `struct ofpp_reason`.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Reason {
    cookie: [u32; 2],
    pub cause: Cause,
    table: u8,
}

impl Cause {
    pub fn describe(self) -> DropCause {
        Reason { cookie: [0; 2], cause: self, table: 0 }.describe()
    }
}

impl Reason {
    pub fn describe(self) -> DropCause {
        let [high, low] = self.cookie.map(u64::from);
        let rule = [self.table.into(), high << 32 | low];
        let (reason, words) = match self.cause {
            Cause::Rule => return DropCause::numbered(DropReason::Rule, rule, name_rule),
            Cause::Ttl => return DropCause::numbered(DropReason::Ttl, rule, name_rule),
            Cause::Miss => {
                return DropCause::numbered(DropReason::Miss, rule, |[table, _]| {
                    format!("table {table}")
                });
            }
            Cause::NoRoute => (DropReason::NoRoute, "no route to the tunnel's far end"),
            Cause::Neighbour => (DropReason::Neighbour, "the tunnel's next hop is not resolved"),
            Cause::Consumed => (DropReason::Other, "consumed by LACP, BFD, CFM, STP or LLDP"),
            Cause::Blocked => (DropReason::Other, "blocked by the spanning tree"),
            Cause::Untranslated => (DropReason::Other, "translation failed"),
            Cause::Runt => (DropReason::Malformed, "shorter than an Ethernet header"),
            Cause::Meter => (DropReason::Meter, "over a meter's rate"),
            Cause::TooBig => (DropReason::TooBig, "over the port's MTU"),
            Cause::LinkDown => (DropReason::LinkDown, "the port's link is down"),
            Cause::NoController => (DropReason::LinkDown, "no controller takes this packet-in"),
            Cause::QueueFull => (DropReason::QueueFull, "the port's queue is full"),
            Cause::SendFailed => (DropReason::Other, "the port failed to send its batch"),
            Cause::Unknown | Cause::MeterPassed => (DropReason::Other, ""),
        };
        DropCause::new(reason, words)
    }
}

fn name_rule([table, cookie]: [u64; 2]) -> String {
    match cookie {
        // OpenFlow reserves this one for "no cookie".
        u64::MAX => format!("table {table}"),
        _ => format!("table {table}, cookie {cookie:#x}"),
    }
}
