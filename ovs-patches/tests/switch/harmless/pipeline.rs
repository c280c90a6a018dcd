//! Random flows, groups and mirrors for the bridges of [`super::network`].
//!
//! Table 0 only counts. A packet on its way out goes on to table 1, which has a rule for each class
//! of packet; one that has come back has a fixed fate. So there are no loops.

use std::fmt;

use fastrand::Rng;

/// A packet's class is its source port.
pub const CLASSES: u16 = 4;
/// Every destination that a packet can have: the first three by rewriting, the rest in a tunnel.
const ADDRESSES: [&str; 5] = ["10.0.0.2", "10.0.0.3", "10.0.0.4", "192.0.2.1", "192.0.2.2"];
const LAST_TABLE: u8 = 3;

struct Layout {
    /// The input ports of packets on their way out.
    outward: &'static [&'static str],
    /// The others, with what becomes of their packets.
    homeward: &'static [(&'static str, &'static str)],
    outputs: &'static [&'static str],
}

const LAYOUTS: [Layout; 4] = [
    Layout {
        outward: &["1"],
        homeward: &[("10", "2"), ("12", "drop"), ("20", "2,10"), ("21", "drop")],
        outputs: &["2", "10", "10", "12", "20", "21", "flood", "output(port=20,max_len=64)"],
    },
    Layout {
        outward: &["11", "13"],
        homeward: &[("14", "5"), ("22", "4")],
        outputs: &["4", "5", "14", "22", "in_port", "output(port=4,max_len=64)"],
    },
    Layout { outward: &["15"], homeward: &[("17", "drop")], outputs: &["6", "in_port"] },
    Layout { outward: &[], homeward: &[("7", "local"), ("16", "drop")], outputs: &[] },
];

#[derive(Default)]
pub struct Tables {
    pub flows: Vec<String>,
    pub groups: Vec<String>,
}

#[derive(Default)]
pub struct Pipeline {
    pub bridges: Vec<Tables>,
    /// More arguments for `ovs-vsctl`.
    pub mirror: String,
    /// A rule counts the packets that translation expects. With a meter, a length check or the slow
    /// path, those may not be the ones that come.
    pub is_counted_exactly: bool,
}

impl Pipeline {
    pub fn random(seed: u64) -> Pipeline {
        let mut rng = Rng::with_seed(seed);
        let is_counted_exactly = rng.bool();
        let has_slow_path = !is_counted_exactly && rng.bool();
        let mut pipeline = Pipeline::skeleton(&mut rng);
        for (layout, tables) in LAYOUTS.iter().zip(&mut pipeline.bridges).take(3) {
            let mut maker =
                Maker { rng: &mut rng, layout, tables, is_counted_exactly, has_slow_path };
            for (table, class) in (1..=LAST_TABLE).flat_map(|t| (0..CLASSES).map(move |c| (t, c))) {
                maker.rule(table, class);
            }
        }
        if rng.bool() {
            let selection = *rng.choice(&["select-all=true", "select-dst-port=@t"]).unwrap();
            pipeline.mirror = format!(
                "-- --id=@o get port p3 -- --id=@t get port p20 -- --id=@m create mirror name=m \
                 select-src-port=@t {selection} output-port=@o -- set bridge br0 mirrors=@m"
            );
        }
        Pipeline { is_counted_exactly, ..pipeline }
    }

    /// Nearly as many outputs as the stock switch can hold, at the top or within a clone.
    pub fn long(seed: u64) -> Pipeline {
        let mut rng = Rng::with_seed(seed);
        let mut pipeline = Pipeline::skeleton(&mut rng);
        let (output, most) = *rng.choice(&[("20,", 600), ("10,", 2000), ("12,", 1800)]).unwrap();
        let outputs = output.repeat(rng.usize(most / 2..most));
        let actions = match rng.u8(..4) {
            0 => format!("{outputs}2"),
            1 => format!("mod_nw_dst:10.0.0.3,{outputs}controller"),
            _ => format!("clone(ct(commit),{outputs}2),2"),
        };
        pipeline.bridges[0].flows.push(format!("table=1,udp,tp_src=0,nw_ttl=2,actions={actions}"));
        pipeline.bridges[1].flows.push("table=1,in_port=13,actions=4".into());
        Pipeline { is_counted_exactly: true, ..pipeline }
    }

    /// The tables that count, and those where packets end.
    fn skeleton(rng: &mut Rng) -> Pipeline {
        let underlay = ["7", "7", "7", "drop", "16", "mod_vlan_vid:9,16,7", "controller"];
        let underlay = [("local", *rng.choice(&underlay).unwrap())];
        let bridges = LAYOUTS.iter().map(|layout| {
            let underlay = underlay.iter().filter(|_| layout.outward.is_empty());
            let outward = layout.outward.iter().map(|&port| (port, "resubmit(,1)"));
            let mut flows = Vec::new();
            for (port, actions) in outward.chain(layout.homeward.iter().chain(underlay).copied()) {
                flows.push(format!("priority=1,in_port={port},actions={actions}"));
                flows.extend(ADDRESSES.map(|address| {
                    format!("udp,in_port={port},nw_dst={address},actions={actions}")
                }));
            }
            Tables { flows, groups: Vec::new() }
        });
        Pipeline { bridges: bridges.collect(), ..Pipeline::default() }
    }
}

impl fmt::Display for Pipeline {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, Tables { flows, groups }) in self.bridges.iter().enumerate() {
            for line in groups.iter().chain(flows).filter(|line| !line.starts_with("udp")) {
                writeln!(f, "bridge {index}: {line:.300}")?;
            }
        }
        write!(f, "{}", self.mirror)
    }
}

struct Maker<'a> {
    rng: &'a mut Rng,
    layout: &'a Layout,
    tables: &'a mut Tables,
    is_counted_exactly: bool,
    has_slow_path: bool,
}

impl Maker<'_> {
    fn rule(&mut self, table: u8, class: u16) {
        if self.rng.u8(..8) == 0 {
            return;
        }
        // The stock switch hangs on a slow packet-out that has a meter and then a clone.
        let is_metered = !self.is_counted_exactly && !self.has_slow_path && self.rng.u8(..4) == 0;
        let meter = if is_metered { "meter:1," } else { "" };
        let actions = self.actions(table, 2);
        let rule = format!("table={table},udp,tp_src={class},actions={meter}{actions}");
        self.tables.flows.push(rule);
    }

    fn actions(&mut self, table: u8, depth: u8) -> String {
        let actions: Vec<_> = (0..self.rng.u8(1..5)).map(|_| self.action(table, depth)).collect();
        actions.join(",")
    }

    fn action(&mut self, table: u8, depth: u8) -> String {
        let next = table + 1;
        match self.rng.u8(..20) {
            0 | 1 => format!("mod_nw_dst:{}", ADDRESSES[self.rng.usize(..3)]),
            2 => format!(
                "set_field:{}->vlan_tci",
                self.rng.choice(["0", "0x1005", "0x3006"]).unwrap()
            ),
            3 => "dec_ttl".into(),
            4 => format!("set_tunnel:{}", self.rng.u8(..3)),
            5 => "controller".into(),
            6 => "ct(commit)".into(),
            7 if table < LAST_TABLE => format!("ct(commit,nat(src=10.0.0.9),table={next})"),
            8 | 9 if table < LAST_TABLE => format!("resubmit(,{next})"),
            10 | 11 if depth > 0 => format!("clone({})", self.actions(table, depth - 1)),
            12 if depth > 0 => self.group(),
            13 if !self.is_counted_exactly => "check_pkt_larger(122)->reg0[0]".into(),
            14 if self.has_slow_path => "debug_slow".into(),
            _ => self.output(),
        }
    }

    fn output(&mut self) -> String {
        (*self.rng.choice(self.layout.outputs).unwrap()).into()
    }

    fn group(&mut self) -> String {
        let id = self.tables.groups.len() + 1;
        let kind = *self.rng.choice(&["all", "select"]).unwrap();
        let (first, second) = (self.output(), self.output());
        let buckets = format!("bucket=dec_ttl,{first},bucket=mod_nw_dst:10.0.0.3,{second}");
        self.tables.groups.push(format!("group_id={id},type={kind},{buckets}"));
        format!("group:{id}")
    }
}
