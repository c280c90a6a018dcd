//! The report for programs: a line of JSON for each finding.

use std::io::{self, Write};

use super::{Report, filter};
use crate::report::Origin;
use crate::report::json::{member, object};

pub fn write(out: &mut impl Write, report: &Report) -> io::Result<()> {
    let recorded = if report.is_capture { Origin::Capture } else { Origin::Trace };
    for cause in &report.causes {
        for finding in &cause.findings {
            member(out, r#"{"query": "#, cause.property.name())?;
            member(out, r#", "severity": "#, cause.property.check.severity.word())?;
            member(out, r#", "summary": "#, cause.property.summary)?;
            member(out, r#", "host": "#, finding.host.map(|host| host.value.to_json()))?;
            member(out, r#", "count": "#, finding.count)?;
            member(out, r#", "filter": "#, filter::of(finding, &cause.property.check))?;
            out.write_all(br#", "first": "#)?;
            object(
                out,
                &finding.first,
                finding.switch.as_deref().map_or(recorded, Origin::Switch),
            )?;
            out.write_all(b"}\n")?;
        }
    }
    Ok(())
}
