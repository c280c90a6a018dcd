//! The macros' expansions in the least friendly crate: no prelude, common names taken, and strict
//! lints. That this builds is the test. `tests/fail` holds what must not build.
#![no_implicit_prelude]
#![forbid(unsafe_code, missing_docs, unused)]
#![deny(clippy::pedantic, unreachable_pub, unused_qualifications, missing_debug_implementations)]

/// Names that an expansion might use by mistake.
#[derive(Debug)]
pub enum Taken {
    /// Not the prelude's.
    Some,
    /// Not the prelude's.
    None,
}

pub use self::Taken::{None, Some};
pub use self::{Taken as Option, Taken as Rule, Taken as Template, Taken as Match};

::varanus::varanus! {
    /// With parameters.
    pub query Parameters(inside: ::varanus::Port, ports: &[u16], window: ::core::time::Duration) {
        see p: arrival | p.inPt = {inside}, p.tpDst in {ports}, p.nwSrc != 10.0.0.1;
        not see q: arrival within {window} | q.tpSrc = p.tpDst
    }

    pub query Counted(ports: u16, window: ::core::time::Duration) {
        see count: arrival | count.tcpSeq before count.tcpAck
        count {ports} distinct count.tpDst per count.nwSrc over {window}
        report once per count.nwSrc for 1min
    }

    pub query NoWitness { not see p: arrival within 1 }
}

::varanus::include_varanus!(pub query * = "../tests/queries/firewall.sq");

/// The expression forms.
#[must_use]
pub fn expressions(port: u16) -> [::varanus::Query; 2] {
    [
        ::varanus::varanus! { see p: arrival | p.inPt = {port} },
        ::varanus::include_varanus!("../tests/queries/reply_lost.sq", inside = port),
    ]
}
