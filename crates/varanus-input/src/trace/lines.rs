//! Cuts a trace into lines, however the editor that saved it ends them.

use super::{Line, MAX_LINE, parse};
use crate::error::Place;
use crate::record::{Format, Record};

#[derive(Default)]
pub(crate) struct Lines {
    /// Lines read so far.
    count: u64,
    /// The last line ended in CR, so an LF next is still its ending.
    after_return: bool,
    /// A line has been understood, so the input really is a trace.
    recognised: bool,
}

impl Lines {
    /// Something unreadable at the very start may not be meant as a trace at all.
    fn explain(&self, line: &[u8], cause: String) -> String {
        let start = String::from_utf8_lossy(&line[..line.len().min(64)]);
        if trim(&start).starts_with('#') || trim(&start).starts_with("//") {
            return "a trace cannot have comments: each line is one JSON object".into();
        }
        if self.recognised || trim(&start).starts_with(['{', '[']) {
            return cause;
        }
        "this is neither a capture (pcap, pcapng) nor a trace, whose lines are JSON objects".into()
    }
}

impl Format for Lines {
    fn record(
        &mut self,
        bytes: &[u8],
        ended: bool,
        accept: &mut impl FnMut(Record<'_>) -> Result<(), String>,
    ) -> Result<usize, String> {
        let Some(&first) = bytes.first() else { return Ok(0) };
        if std::mem::take(&mut self.after_return) && first == b'\n' {
            return Ok(1);
        }
        let ending = memchr::memchr2(b'\n', b'\r', bytes);
        let line = &bytes[..ending.unwrap_or(bytes.len())];
        if line.len() > MAX_LINE {
            let cause = format!("this line is longer than the limit of {} MiB", MAX_LINE >> 20);
            return Err(self.explain(line, cause));
        }
        if ending.is_none() && !ended {
            return Ok(0);
        }
        let text = std::str::from_utf8(line)
            .map_err(|_| self.explain(line, "this line is not UTF-8 text".into()))?;
        if !trim(text).is_empty() {
            let text = text.trim_start_matches('\u{feff}');
            match &parse::line(text).map_err(|cause| self.explain(line, cause))? {
                Line::Passage(passage) => accept(Record::Passage(passage))?,
                Line::Clock(time) => accept(Record::Clock(*time))?,
                Line::Ports(time, switch, ports) => accept(Record::Ports(*time, *switch, ports))?,
            }
            self.recognised = true;
        }
        self.count += 1;
        self.after_return = bytes.get(line.len()) == Some(&b'\r');
        Ok(ending.map_or(line.len(), |ending| ending + 1))
    }

    fn place(&self, _offset: u64) -> Place {
        Place::Line(self.count + 1)
    }
}

/// A byte-order mark may begin any line, since files get joined with `cat`.
fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}')
}
