//! A match as a short story: each line of the query, then the packet that satisfied it.

use std::io::{self, Write};
use std::time::{Duration, UNIX_EPOCH};

use ofpp_wire::tree::{FieldRef, Stage, Term, Test, Timeout};
use ofpp_wire::{DurationText, Field, Match, Time};

use super::{Clause, Origin, Subject, Words, Written, headers, wireshark_filter};
use crate::text::{ASIDE, BAD, DOUBTFUL, NAME, VALUE, paint, printable};

/// Times from here on (September 2001) are taken to be Unix times, and get a date.
const DATED: Duration = Duration::from_secs(1_000_000_000);

/// What all of a query's stories share.
pub struct Story {
    coloured: bool,
    is_network_wide: bool,
    steps: Vec<Step>,
    /// The heading of each clause, with that of `count` first.
    clauses: Vec<String>,
    /// The observation whose packet a match names.
    last_positive: Option<usize>,
    /// For each witness value, the earlier values that it had to equal.
    ties: Vec<Vec<String>>,
}

struct Step {
    heading: String,
    /// What a negative observation has in place of a packet.
    absence: Option<String>,
    has_blocker: bool,
    same_packet: bool,
}

impl Story {
    /// For this query's matches.
    pub fn new<'a>(query: impl Into<Subject<'a>>, coloured: bool) -> Story {
        let query = query.into();
        let stages = &query.stages.stages;
        let words = |index| Words::new(query, index);
        let step = |(index, stage): (usize, &Stage)| Step {
            heading: match query.written.get(index) {
                Some(Written { line, text, .. }) => {
                    format!(
                        "{} {}",
                        paint(coloured, ASIDE, format!("line {line}:")),
                        printable(text)
                    )
                }
                None => words(index).heading(),
            },
            absence: stage.negative.then(|| match stage.timeout {
                Timeout::After(duration) => format!("none came in {}", DurationText(duration)),
                _ => "no such copy left".into(),
            }),
            has_blocker: stage.blocker.is_some(),
            same_packet: stage.timeout == Timeout::Passage,
        };
        let ties = |value: &FieldRef| {
            let index = usize::from(value.deferral.0);
            let others = stages[index].tests.iter().filter_map(|test| tie(test, *value));
            others.map(|other| words(index).reference(other)).collect()
        };
        Story {
            coloured,
            is_network_wide: query.stages.is_network_wide(),
            steps: stages.iter().enumerate().map(step).collect(),
            clauses: Clause::all(query).into_iter().map(|clause| clause.heading).collect(),
            last_positive: query.stages.packet.map(|deferral| deferral.0.into()),
            ties: query.stages.witness.iter().map(ties).collect(),
        }
    }

    /// Writes one, with an empty line after it.
    pub fn tell(&self, out: &mut impl Write, found: &Match, origin: Origin<'_>) -> io::Result<()> {
        let coloured = self.coloured;
        write!(out, "{} matched", paint(coloured, BAD, printable(found.query())))?;
        let in_replay = found.switch().filter(|_| !self.is_network_wide);
        if let Some(switch) = origin.switch().or(in_replay.as_ref().map(|it| it.as_str())) {
            write!(out, " on {}", paint(coloured, NAME, printable(switch)))?;
        }
        write!(out, " at {}", found.time())?;
        let since_origin = found.time().since(Time::ZERO);
        if since_origin >= DATED {
            write!(out, " ({})", humantime::format_rfc3339_seconds(UNIX_EPOCH + since_origin))?;
        }
        writeln!(out)?;
        for (index, step) in self.steps.iter().enumerate() {
            writeln!(out, "  {}", step.heading)?;
            match &step.absence {
                Some(absence) => writeln!(out, "      {absence}")?,
                None => writeln!(out, "      {}", self.sighting(index, found, origin))?,
            }
            // A capture has its packets, for anybody to look at.
            if let Origin::Switch(_) = origin
                && let Some((_, Some(headers))) =
                    found.sightings().find(|(seen, _)| usize::from(seen.observation) == index)
            {
                let headers = format!("headers: {}", headers::describe(headers));
                writeln!(out, "      {}", paint(coloured, ASIDE, headers))?;
            }
            if step.has_blocker {
                writeln!(out, "      nothing blocked it")?;
            }
        }
        let mut counted = found.raw().counted;
        for heading in &self.clauses {
            writeln!(out, "  {heading}")?;
            if let Some(counted) = counted.take() {
                writeln!(out, "      {}", paint(coloured, VALUE, counted))?;
            }
        }
        if let Some(reason) = found.drop_reason() {
            let words = found.drop_words().map(|words| format!(" ({})", printable(words)));
            writeln!(
                out,
                "  dropped: {}{}",
                paint(coloured, VALUE, reason),
                words.unwrap_or_default()
            )?;
        }
        if found.is_uncertain() {
            let label = paint(coloured, DOUBTFUL, "uncertain");
            let or_skew =
                if self.is_network_wide { ", or it rests on clocks that may differ" } else { "" };
            writeln!(
                out,
                "  {label}: an overflow or a gap lost something that might have ruled this out{or_skew}"
            )?;
        }
        if let Some(filter) = wireshark_filter(found, origin) {
            let file = found.input().map(|input| format!(" for {}", printable(input)));
            writeln!(out, "  Wireshark filter{}: {filter}", file.unwrap_or_default())?;
        }
        writeln!(out)
    }

    /// The packet that satisfied a positive observation, and its values.
    fn sighting(&self, index: usize, found: &Match, origin: Origin<'_>) -> String {
        let (coloured, raw) = (self.coloured, found.raw());
        let noun = if matches!(origin, Origin::Capture) { "frame" } else { "packet" };
        let numbered = |number, input: Option<&str>| {
            let file = input.map(|input| format!(" of {}", printable(input)));
            paint(coloured, NAME, format!("{noun} {number}{}", file.unwrap_or_default()))
        };
        let seen = (raw.sightings.iter().enumerate())
            .find(|(_, seen)| usize::from(seen.observation) == index);
        let mut text = match (seen, raw.packet) {
            (Some((place, seen)), _) => {
                let switch = seen.switch.map(|it| format!("on {}, ", paint(coloured, NAME, it)));
                let packet = numbered(seen.packet, found.input_of(place));
                format!("{}{packet} at {}", switch.unwrap_or_default(), seen.time)
            }
            (None, Some(number)) if self.ends_with_packet_of(index) => {
                numbered(number, found.input())
            }
            _ => "an earlier packet".into(),
        };
        let mut separator = ": ";
        let values = found.names().witness.iter().zip(&raw.witness).zip(&self.ties);
        for (place, ((label, value), ties)) in values.enumerate() {
            if usize::from(label.observation) != index
                || (label.field == Field::Switch && value.is_some())
            {
                continue;
            }
            text += std::mem::replace(&mut separator, ", ");
            text += &match value {
                Some(value) => format!("{} {}", label.field, paint(coloured, VALUE, value)),
                None => format!("no {}", label.field),
            };
            if let names @ [_, ..] = found.names_at(place) {
                text += &format!(" ({})", printable(&names.join(", ")));
            }
            if !ties.is_empty() {
                text += &paint(coloured, ASIDE, format!(" (= {})", ties.join(" = ")));
            }
        }
        text
    }

    /// Whether this observation saw the packet that a match names, as an arrival before
    /// `egress same` does.
    fn ends_with_packet_of(&self, index: usize) -> bool {
        self.last_positive.is_some_and(|last| {
            last == index || (last == index + 1 && self.steps[last].same_packet)
        })
    }
}

/// The earlier packet's field that a test makes this one equal.
fn tie(test: &Test, value: FieldRef) -> Option<FieldRef> {
    let Test::Eq(Term::Field(a), Term::Field(b)) = *test else { return None };
    [(a, b), (b, a)]
        .into_iter()
        .find(|(own, other)| *own == value && other.deferral < own.deferral)
        .map(|(_, other)| other)
}
