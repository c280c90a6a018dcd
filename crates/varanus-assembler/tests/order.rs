//! The order in which passages, gaps and the clock come back.

use ofpp_engine::{Arrival, Batch, Egress, Frame};
use ofpp_wire::{Field, Port, Ports, Time};
use varanus_assembler::{Assembler, Id, Output};

const FRAME: [u8; 14] = [0; 14];

fn arrive(assembler: &mut Assembler, nanos: u64, port: u32) -> Id {
    let arrival = Arrival::new(Time::from_nanos(nanos), Port::new(port));
    assembler.arrival(arrival, Frame::ethernet(&FRAME))
}

fn leave(assembler: &mut Assembler, id: Id, port: u32) {
    assembler[id].egress(Egress::new(Port::new(port)), Frame::ethernet(&FRAME));
}

/// Each passage as `TIME IN>OUT,OUT`.
fn ready_before(assembler: &mut Assembler, limit: Time) -> Vec<String> {
    let (mut lines, mut batch) = (Vec::new(), Batch::new());
    while let Some(output) = assembler.poll(limit, &mut batch) {
        match output {
            Output::Gap { cause, until } => lines.push(format!("{cause} to {}", until.as_nanos())),
            Output::Ports(_) => lines.push("ports".into()),
            Output::Passages => lines.extend(batch.passages().map(|passage| {
                let out = passage.egress.iter().map(|copy| copy.get(Field::OutPt).unwrap());
                let out: Vec<String> = out.map(|port| port.to_string()).collect();
                let port = passage.arrival.get(Field::InPt).unwrap();
                format!("{} {port}>{}", passage.time.as_nanos(), out.join(","))
            })),
        }
    }
    lines
}

fn ready(assembler: &mut Assembler) -> Vec<String> {
    ready_before(assembler, Time::MAX)
}

#[test]
fn a_reply_that_finishes_first_waits_for_its_request() {
    let assembler = &mut Assembler::default();
    let (request, reply) = (arrive(assembler, 10, 1), arrive(assembler, 20, 2));
    leave(assembler, reply, 1);
    assembler.finish(reply);
    assembler.watermark(Time::from_nanos(30));
    assert!(ready(assembler).is_empty());
    assert_eq!(assembler.settled().as_nanos(), 10);

    leave(assembler, request, 2);
    leave(assembler, request, 3);
    assembler.finish(request);
    assert_eq!(ready(assembler), ["10 1>2,3", "20 2>1"]);
    assert_eq!((assembler.settled().as_nanos(), assembler.passages()), (30, 0));
}

#[test]
fn a_held_passage_is_overtaken_and_takes_the_time_of_its_release() {
    let assembler = &mut Assembler::default();
    let (held, other) = (arrive(assembler, 10, 1), arrive(assembler, 20, 2));
    assembler.hold(held);
    assembler.finish(other);
    assert_eq!(ready(assembler), ["20 2>drop"]);

    assembler.watermark(Time::from_nanos(50));
    assembler.release(held);
    leave(assembler, held, 2);
    assembler.finish(held);
    assert_eq!(ready(assembler), ["50 1>2"]);
}

#[test]
fn a_lost_passage_is_a_gap_in_its_place_and_never_a_drop() {
    let assembler = &mut Assembler::default();
    let ids = [10, 20, 30].map(|nanos| arrive(assembler, nanos, 1));
    assembler.ports(Ports::default());
    assembler.gap("full", Time::from_nanos(40));
    assembler.finish(ids[0]);
    assembler.lose(ids[1], "guess");
    assembler.finish(ids[2]);
    assert_eq!(ready(assembler), ["10 1>drop", "guess to 30", "30 1>drop", "ports", "full to 40"]);
}

#[test]
fn a_withdrawn_passage_does_not_lend_its_place_to_the_next() {
    let assembler = &mut Assembler::default();
    let (withdrawn, second) = (arrive(assembler, 10, 1), arrive(assembler, 20, 2));
    assembler.withdraw(withdrawn);
    let third = arrive(assembler, 15, 3);
    assert_eq!(third, withdrawn);
    assembler.finish(third);
    assembler.finish(second);
    assert!(ready_before(assembler, Time::from_nanos(20)).is_empty());
    assert_eq!(ready(assembler), ["20 2>drop", "20 3>drop"]);
}
