//! Runs the executors over a trace, and compares them.

use std::collections::BTreeMap;

use ofpp_engine::{
    Arrival, Batch, DropCause, Egress, Engine, Frame, Literal, Options, QueryId, Report,
};
use ofpp_wire::{DropReason, Field, Fields, FromValue, Limits, Passage, Port, RawMatch, RuleTree};
use varanus_input::trace::Line;
use varanus_lang::CheckedQuery;

use crate::network::{self, switch_of};
use crate::random::frame;
use crate::{Answer, automaton, reference};

/// How the engine is set up and fed. None of it should change the matches, short of a cap.
#[derive(Clone, Copy, Debug, Default)]
pub struct Feed {
    /// Passages in a batch; 0 for as many as come together.
    pub batch: usize,
    /// Whether packets go in as bytes. Only [`crate::random`]'s packets can.
    pub bytes: bool,
    /// The engine's options.
    pub options: Options,
    /// The caps of every query.
    pub limits: Limits,
}

/// The literal interpreter's matches.
pub fn literal(tree: &RuleTree, trace: &[Line]) -> Vec<RawMatch> {
    let mut literal = literal_after(tree, trace);
    std::iter::from_fn(|| literal.poll_match()).collect()
}

fn literal_after(tree: &RuleTree, trace: &[Line]) -> Literal {
    let start = trace.first().map(Line::time).unwrap_or_default();
    let mut literal = Literal::new(tree, start).expect("the tree is valid");
    let mut tables = BTreeMap::new();
    for line in trace {
        match line {
            Line::Passage(passage) => {
                literal.handle_ports(&tables.get(&switch_of(passage)).cloned().unwrap_or_default());
                literal.handle_passage(passage);
            }
            Line::Clock(time) => literal.handle_time(*time),
            Line::Ports(time, switch, ports) => {
                literal.handle_time(*time);
                tables.insert(*switch, ports.clone());
            }
        }
    }
    literal.finish();
    literal
}

/// An engine that has been through a trace with these trees installed, its reports not yet polled.
pub fn engine_after(trees: &[RuleTree], trace: &[Line], feed: Feed) -> (Engine, Vec<QueryId>) {
    let mut engine = Engine::with_options(trace.len() as u64, feed.options);
    let start = trace.first().map(Line::time).unwrap_or_default();
    let install = |tree| engine.install(tree, feed.limits, start).expect("the tree is valid");
    let ids = trees.iter().map(install).collect();
    play(&mut engine, trace, feed);
    (engine, ids)
}

/// Shows an engine a whole trace.
pub(crate) fn play(engine: &mut Engine, trace: &[Line], feed: Feed) {
    // Bytes come as a switch has them, in several journals of which some are empty.
    let (mut batches, mut passages) = (<[Batch; 4]>::default(), 0);
    for line in trace {
        match line {
            Line::Passage(it) if feed.bytes => add_bytes(&mut batches[(passages / 2).min(3)], it),
            Line::Passage(passage) => batches[0].passage(passage),
            Line::Clock(_) | Line::Ports(..) => {}
        }
        passages += 1;
        if passages == feed.batch || !matches!(line, Line::Passage(_)) {
            engine.handle_batches(&batches.each_ref());
            batches.iter_mut().for_each(Batch::clear);
            passages = 0;
        }
        if let Line::Clock(time) | Line::Ports(time, ..) = line {
            engine.handle_time(*time);
        }
        if let Line::Ports(_, _, ports) = line {
            engine.handle_ports(ports);
        }
    }
    engine.handle_batches(&batches.each_ref());
    if !trace.is_empty() {
        engine.finish();
    }
}

/// The engine's matches for each tree, with all of them installed together.
pub fn engine(trees: &[RuleTree], trace: &[Line], feed: Feed) -> Vec<Vec<RawMatch>> {
    let (mut engine, ids) = engine_after(trees, trace, feed);
    let mut matches = Vec::new();
    while let Some((id, report)) = engine.poll_report() {
        if let Report::Match(found) = report {
            matches.push((id, found));
        }
    }
    assert!(matches.is_sorted_by_key(|(_, found)| found.time), "reports are in time order");
    let of = |id| matches.iter().filter(|it| it.0 == id).map(|it| it.1.clone()).collect();
    ids.into_iter().map(of).collect()
}

/// The value of a field that every such event has.
pub fn get<T: FromValue>(fields: &Fields, field: Field) -> T {
    fields.get(field).and_then(T::from_value).expect("every event has this field")
}

/// Adds one of [`crate::random`]'s passages as a switch would.
pub fn add_bytes(batch: &mut Batch, passage: &Passage) {
    let Passage { time, arrival, egress } = passage;
    let (injected, tunnel_id) = (get(arrival, Field::Injected), get(arrival, Field::TunId));
    let port = get(arrival, Field::InPt);
    let id = batch.arrival(
        Arrival { time: *time, port, injected, tunnel_id },
        Frame::ethernet(&frame(arrival)),
    );
    for copy in egress {
        let (port, flooded) = (get(copy, Field::OutPt), get(copy, Field::Flooded));
        let egress = Egress { port, flooded, tunnel_id: get(copy, Field::TunId) };
        let reason = copy.get(Field::DropReason).and_then(DropReason::from_value);
        let numbers = [get::<Port>(arrival, Field::InPt), port].map(|port| port.number().into());
        match (port, reason.map(|reason| DropCause::numbered(reason, numbers, drop_words))) {
            (Port::DROP, None) => {}
            (Port::DROP, Some(cause)) => batch.dropped(id, cause),
            (_, None) => batch.egress(id, egress, Frame::ethernet(&frame(copy))),
            (_, Some(cause)) => batch.unsent(id, egress, Frame::ethernet(&frame(copy)), cause),
        }
    }
}

/// The words that [`add_bytes`] gives a drop, from its two ports' numbers.
pub fn drop_words([from, to]: [u64; 2]) -> String {
    format!("from {from} to {to}")
}

/// The answer on which all four executors agree, or the first disagreement. If the trace has several
/// switches, the query must be network-wide.
pub fn compare(query: &CheckedQuery, trace: &[Line], feeds: &[Feed]) -> Result<Answer, String> {
    let answer = reference::run(query, trace);
    let accepted = automaton::run(query, trace);
    if accepted != answer.without_packets() {
        return Err(format!("the automaton accepts {accepted:?}, expected {answer:?}"));
    }
    let tree = query.compile();
    answer.check(&literal(&tree, trace)).map_err(|why| format!("the literal interpreter {why}"))?;
    for &feed in feeds {
        let matches = match network::is_wide(&tree) {
            true => network::check(&tree, trace, feed, Default::default()).0,
            false => engine(std::slice::from_ref(&tree), trace, feed).remove(0),
        };
        answer.check(&matches).map_err(|why| format!("the engine, with {feed:?}, {why}"))?;
    }
    if query.once.is_some() {
        compare_suppressed(reference::suppressed(query, trace), &tree, trace, feeds)?;
    }
    Ok(answer)
}

fn compare_suppressed(
    expected: u64,
    tree: &RuleTree,
    trace: &[Line],
    feeds: &[Feed],
) -> Result<(), String> {
    let of_engine = |&feed| {
        if network::is_wide(tree) {
            return network::check(tree, trace, feed, Default::default()).1.suppressed;
        }
        let (mut engine, ids) = engine_after(std::slice::from_ref(tree), trace, feed);
        while engine.poll_report().is_some() {}
        engine.statistics(ids[0]).expect("the query is installed").suppressed
    };
    let mut counts = vec![literal_after(tree, trace).suppressed()];
    counts.extend(feeds.iter().map(of_engine));
    match counts.iter().all(|&count| count == expected) {
        true => Ok(()),
        false => Err(format!(
            "the literal interpreter and the engine suppress {counts:?}, expected {expected}"
        )),
    }
}

/// Drops lines from a trace for as long as it still fails, and describes what is left.
pub fn shrink(source: &str, trace: &[Line], fails: impl Fn(&[Line]) -> Option<String>) -> String {
    let mut trace = trace.to_vec();
    for index in (0..trace.len()).rev() {
        let shorter = [&trace[..index], &trace[index + 1..]].concat();
        if fails(&shorter).is_some() {
            trace = shorter;
        }
    }
    let lines: Vec<String> = trace.iter().map(Line::to_string).collect();
    format!("{}\n\n{source}\n\n{}", fails(&trace).unwrap_or_default(), lines.join("\n"))
}
