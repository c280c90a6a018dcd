//! The report for people.

use std::io::{self, Write};

use ofpp_wire::Value;

use super::checks::Severity;
use super::findings::{Cause, Finding, Host};
use super::{Report, example, filter};
use crate::terminal::{ASIDE, BAD, Brush, DOUBTFUL, NAME, VALUE, counted, printable};

/// How many hosts a cause shows, unless all are asked for.
const HOSTS_SHOWN: usize = 5;

pub fn write(out: &mut impl Write, report: &Report, verbose: bool, brush: Brush) -> io::Result<()> {
    writeln!(out, "{}", heading(report))?;
    for cause in &report.causes {
        writeln!(out, "\n{}", title(cause, brush))?;
        let shown =
            if verbose { cause.findings.len() } else { cause.findings.len().min(HOSTS_SHOWN) };
        let (shown, rest) = cause.findings.split_at(shown);
        for finding in shown {
            writeln!(out, "  {}", line(finding, report.is_capture, brush))?;
            writeln!(
                out,
                "    {} {}",
                brush.paint(ASIDE, "filter:"),
                filter::of(finding, &cause.property.check)
            )?;
        }
        if !rest.is_empty() {
            let hosts = counted(rest.len() as u64, "more host", "more hosts");
            writeln!(out, "  and {hosts}, which --verbose and --json list")?;
        }
    }
    if !report.causes.is_empty() {
        writeln!(out)?;
    }
    closing(report, verbose)
        .iter()
        .try_for_each(|line| writeln!(out, "{}", brush.paint(ASIDE, line)))
}

pub fn heading(report: &Report) -> String {
    let found = match report.causes.iter().map(|cause| cause.findings.len() as u64).sum() {
        0 => "nothing found".into(),
        findings => counted(findings, "finding", "findings"),
    };
    let checked = counted(report.checked as u64, "property", "properties");
    format!("{}; {checked} checked, {found}", report.subject)
}

pub fn closing(report: &Report, verbose: bool) -> Vec<String> {
    let notes = report.notes.iter().map(|note| format!("note: {}", printable(note)));
    notes.chain(report.skipped.lines(verbose)).collect()
}

fn title(cause: &Cause, brush: Brush) -> String {
    let severity = cause.property.check.severity;
    let style = match severity {
        Severity::High => BAD,
        Severity::Medium => DOUBTFUL,
        Severity::Low => NAME,
    };
    let (name, summary) = (brush.paint(NAME, cause.property.name()), cause.property.summary);
    let repeats = match cause.repeats {
        0 => String::new(),
        repeats => format!(" and {}", counted(repeats, "repeat", "repeats")),
    };
    format!(
        "{} {name}, {}{repeats}: {summary}",
        brush.paint(style, format!("[{}]", severity.word())),
        times(cause.count())
    )
}

fn line(finding: &Finding, is_capture: bool, brush: Brush) -> String {
    let host = match finding.host {
        Some(Host { field, value: value @ (Value::Number(_) | Value::Port(_)) }) => {
            format!("{field} {value}")
        }
        Some(host) => host.value.to_string(),
        None => "other hosts".into(),
    };
    let first = &finding.first;
    let place = match (&finding.switch, first.packet()) {
        (Some(switch), _) => format!("on {} at {}", printable(switch), first.time()),
        (None, Some(packet)) => {
            format!("at {} {packet}", if is_capture { "frame" } else { "packet" })
        }
        (None, None) => format!("at {}", first.time()),
    };
    let input = first.input().map(|input| format!(" of {}", printable(input))).unwrap_or_default();
    let details: Vec<_> = example::of(first)
        .into_iter()
        .chain(first.raw().counted.map(|it| it.to_string()))
        .chain(first.drop_reason().map(|reason| format!("dropped: {reason}")))
        .collect();
    let details =
        if details.is_empty() { String::new() } else { format!(" ({})", details.join("; ")) };
    let which = if finding.count > 1 { "first " } else { "" };
    format!(
        "{}: {}, {which}{place}{input}{details}",
        brush.paint(VALUE, host),
        times(finding.count)
    )
}

fn times(count: u64) -> String {
    if count == 1 { "once".into() } else { format!("{count} times") }
}
