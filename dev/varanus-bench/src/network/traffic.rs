//! Switches in a ring. Each packet enters at one, crosses the next, and leaves at the third.

use std::time::{Duration, Instant};

use ofpp_engine::{Arrival, Batch, Egress, Engine, Frame, Options, Prepared};
use ofpp_wire::control::{Envelope, QueryKey, Reply, SessionToken, VERSION};
use ofpp_wire::{Limits, Query, SwitchName, Time};
use varanus_network::Step;
use varanus_sandbox::Packet;

/// A million packets a second enter, in all.
const APART: Duration = Duration::from_micros(1);
/// The packets of one period between parcels.
const ROUND: u32 = 10_000;
const LOST_ONE_IN: u32 = 1000;
/// Far enough from zero for a cluster to start there.
pub const START: Duration = Duration::from_secs(100);

#[derive(Default)]
pub struct Traffic {
    /// Each with the place of its switch, unless it is for all.
    pub steps: Vec<(Option<usize>, Step)>,
    pub passages: u64,
    pub events: u64,
    pub lost: usize,
    /// Whole messages, those with only a watermark included.
    pub bytes: usize,
    /// What the headers of every passage would take, with nothing around them.
    pub mirrored: usize,
    pub exporting: Duration,
}

/// A third are over IPv6. Gives the length of its headers too.
fn frame(number: u32) -> (Vec<u8>, usize) {
    let [_, a, b, c] = number.to_be_bytes();
    let packet = match number % 3 {
        0 => Packet::udp(
            ([0x2001, 0xdb8, 0, 0, 0, a.into(), b.into(), c.into()], 5000),
            ([0x2001, 0xdb8, 1, 0, 0, 0, 0, 1], 443),
        ),
        _ => Packet::udp(([10, a, b, c], 5000), ([192, 0, 2, 1], 443)),
    };
    let payload = number.to_be_bytes().repeat(8);
    let bytes = packet.payload(&payload[..]).bytes();
    let headers = bytes.len() - payload.len();
    (bytes, headers)
}

impl Traffic {
    pub fn new(query: &Query, switches: usize, packets: u32) -> Traffic {
        let (mut traffic, start) = (Traffic::default(), Time::ZERO + START);
        let switch = |place: usize| {
            let name: Option<SwitchName> = format!("s{place}").parse().ok();
            let mut engine = Engine::with_options(1, Options { live: true, ..Options::default() });
            let export = Prepared::export(query.tree(), name, false).expect("the query is small");
            (name, engine.start(export, Limits::default(), start), engine, Batch::new())
        };
        let mut ring: Vec<_> = (0..switches).map(switch).collect();
        traffic.steps.push((None, Step::Start(start)));
        // After the last packet, time passes until its deadline has.
        for first in (0..packets + 10 * ROUND).step_by(ROUND as usize) {
            let numbers = first..packets.min(first + ROUND);
            let (frames, began) = (Vec::from_iter(numbers.clone().map(frame)), Instant::now());
            for (number, (bytes, headers)) in numbers.zip(&frames) {
                let is_lost = number % LOST_ONE_IN == 0;
                traffic.lost += usize::from(is_lost);
                for (hop, (from, to)) in [(1, 3), (2, 3), (2, 1)]
                    .into_iter()
                    .enumerate()
                    .take(if is_lost { 2 } else { 3 })
                {
                    let (_, _, engine, batch) = &mut ring[(number as usize + hop) % switches];
                    let time = start + APART * number + Duration::from_nanos(300 * hop as u64);
                    let passage =
                        batch.arrival(Arrival::new(time, from.into()), Frame::ethernet(bytes));
                    batch.egress(passage, Egress::new(to.into()), Frame::ethernet(bytes));
                    if batch.len() == 32 {
                        engine.handle_batch(batch);
                        batch.clear();
                    }
                    traffic.passages += 1;
                    traffic.mirrored += headers;
                }
            }
            let now = start + APART * (first + ROUND);
            for (_, _, engine, batch) in &mut ring {
                engine.handle_batch(batch);
                batch.clear();
                engine.handle_time(now);
            }
            traffic.exporting += began.elapsed();
            for (place, (name, _, engine, _)) in ring.iter_mut().enumerate() {
                // A watermark here is one for all switches, so none may hold anything back.
                engine.end_parcels();
                while let Some((_, parcel)) = engine.poll_parcel() {
                    let key = QueryKey { session: SessionToken(0), query: 0 };
                    let envelope = Envelope { openflow: 4, version: VERSION, xid: 0, key };
                    traffic.bytes += Reply::Parcel(parcel.clone()).encode(&envelope).len();
                    traffic
                        .steps
                        .push((Some(place), Step::Records(*name, parcel.since, parcel.records)));
                }
            }
            traffic.steps.push((None, Step::Watermark(now)));
        }
        traffic.steps.push((None, Step::End(start + APART * (packets + 9 * ROUND))));
        traffic.events = ring
            .iter()
            .filter_map(|(_, id, engine, _)| engine.statistics(*id))
            .map(|it| it.exported)
            .sum();
        traffic
    }
}
