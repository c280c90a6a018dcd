//! The paper's figure: for each rate and timeout, how handshake times are distributed.

use std::path::Path;

use anyhow::Result;
use plotters::prelude::*;

use super::client::{Latencies, PATIENCE};
use super::contender::Kind;

const COLUMNS: usize = 2;
const PANEL: (u32, u32) = (450, 250);
const POINTS: u32 = 200;
const LEAST_MICROS: f64 = 10.0;

pub struct Panel {
    pub title: String,
    pub curves: Vec<(Kind, Latencies)>,
}

/// Colours that stay apart for the colour-blind. Ours is thin, since it lies on top of stock.
fn style(kind: Kind) -> ShapeStyle {
    match kind {
        Kind::Stock => RGBColor(170, 170, 170).stroke_width(6),
        Kind::Learn => RGBColor(230, 159, 0).stroke_width(2),
        Kind::Literal => RGBColor(204, 121, 167).stroke_width(2),
        Kind::Indexed => RGBColor(0, 114, 178).stroke_width(2),
    }
}

fn with_unit(micros: &f64) -> String {
    match micros {
        ..1e3 => format!("{micros:.0} µs"),
        ..1e6 => format!("{:.0} ms", micros / 1e3),
        _ => format!("{:.0} s", micros / 1e6),
    }
}

pub fn draw(path: &Path, panels: &[Panel]) -> Result<()> {
    let rows = panels.len().div_ceil(COLUMNS);
    let size = (PANEL.0 * COLUMNS as u32, PANEL.1 * rows as u32);
    let page = SVGBackend::new(path, size).into_drawing_area();
    page.fill(&WHITE)?;
    for (index, (panel, area)) in panels.iter().zip(page.split_evenly((rows, COLUMNS))).enumerate()
    {
        let times = (LEAST_MICROS..PATIENCE.as_micros() as f64).log_scale();
        let mut chart = ChartBuilder::on(&area)
            .caption(&panel.title, ("sans-serif", 17))
            .margin(10)
            .x_label_area_size(36)
            .y_label_area_size(46)
            .build_cartesian_2d(times, 0.0..1.0)?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .x_labels(6)
            .y_labels(6)
            .x_label_formatter(&with_unit)
            .x_desc("Handshake time")
            .y_desc("Share of connections")
            .label_style(("sans-serif", 14))
            .draw()?;
        for (kind, latencies) in &panel.curves {
            let (style, shares) =
                (style(*kind), (0..POINTS).map(|n| f64::from(n) / f64::from(POINTS)));
            let points = shares.map(|share| (latencies.quantile(share), share));
            chart
                .draw_series(LineSeries::new(points.filter(|point| point.0.is_finite()), style))?
                .label(kind.title())
                .legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], style));
        }
        if index == 0 {
            let mut legend = chart.configure_series_labels();
            legend.position(SeriesLabelPosition::LowerRight).label_font(("sans-serif", 14));
            legend.background_style(WHITE).border_style(BLACK).draw()?;
        }
    }
    Ok(page.present()?)
}
