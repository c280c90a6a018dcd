use super::*;

#[test]
fn a_moved_passage_keeps_its_egresses_and_takes_the_new_time() {
    let (mut from, mut to, later) = (Batch::new(), Batch::new(), Time::from_nanos(5));
    let id = from.arrival(Arrival::new(Time::ZERO, Port::new(1)), Frame::ethernet(&[1; 14]));
    from.egress(id, Egress::new(Port::new(2)), Frame::ethernet(&[1; 14]));
    from.egress(id, Egress::new(Port::new(3)), Frame::ethernet(&[2; 14]));
    let expected: Vec<_> = from.passages().map(|old| Passage { time: later, ..old }).collect();

    assert!(to.take_passage(&mut from, id, later).is_some());
    assert_eq!(to.passages().collect::<Vec<_>>(), expected);
    assert_eq!(from.passages().count(), 0);
    assert_eq!(to.take_passage(&mut from, id, later), None);
}

#[test]
fn causes_count_where_nothing_left_and_move_with_their_passages() {
    let (mut from, mut to, frame) = (Batch::new(), Batch::new(), Frame::ethernet(&[1; 14]));
    let ids = [(); 4].map(|()| from.arrival(Arrival::new(Time::ZERO, Port::new(1)), frame));
    let [explained, _unexplained, forwarded, half_sent] = ids;
    let cause = |reason| DropCause::new(reason, "");
    from.dropped(explained, cause(DropReason::Meter));
    from.dropped(explained, cause(DropReason::Rule));
    from.dropped(forwarded, cause(DropReason::Rule));
    from.egress(forwarded, Egress::new(Port::new(2)), frame);
    from.egress(half_sent, Egress::new(Port::new(2)), frame);
    from.unsent(half_sent, Egress::new(Port::new(3)), frame, cause(DropReason::TooBig));
    for id in ids {
        to.take_passage(&mut from, id, Time::ZERO).unwrap();
    }

    let copies = to.passages().flat_map(|passage| passage.egress);
    let reasons: Vec<_> = copies.map(|copy| copy.get(Field::DropReason)).collect();
    let expected =
        [Some(DropReason::Meter), Some(DropReason::Other), None, None, Some(DropReason::TooBig)];
    assert_eq!(reasons, expected.map(|reason| reason.map(Value::from)));
}

#[test]
fn a_port_takes_back_its_last_copies_of_a_length_one_by_one() {
    let (mut batch, short, long) = (Batch::new(), [1; 14], [1; 15]);
    let id = batch.arrival(Arrival::new(Time::ZERO, Port::new(1)), Frame::ethernet(&short));
    for (port, bytes) in [(2, &short[..]), (2, &short), (2, &long), (3, &short)] {
        batch.egress(id, Egress::new(Port::new(port)), Frame::ethernet(bytes));
    }
    for expected in [[false, true, false, false], [true, true, false, false]] {
        batch.was_unsent(id, Port::new(2), 14, DropCause::new(DropReason::QueueFull, ""));
        let copies = batch.passages().flat_map(|passage| passage.egress);
        assert!(copies.map(|copy| copy.get(Field::DropReason).is_some()).eq(expected));
    }
}
