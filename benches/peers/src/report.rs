//! The table and the chart.

use std::fmt::Write;

use crate::common::{duration, figure};

/// The best time of HDF5 and of zarrs, each with the side of the chunk that gave it.
pub type Peers = [(f64, usize); 2];

/// One kind of work. Times are in seconds.
pub struct Row {
    pub work: &'static str,
    pub ours: f64,
    /// What it is measured against, and that one's time.
    pub baseline: (&'static str, f64),
    /// The most that our time should be, as a share of the baseline's.
    pub target: Option<f64>,
    /// With the share of the better one's time to aim at.
    pub peers: Option<(Peers, Option<f64>)>,
}

impl Row {
    pub fn new(
        work: &'static str,
        [ours, theirs]: [f64; 2],
        baseline: &'static str,
        target: impl Into<Option<f64>>,
    ) -> Self {
        Self { work, ours, baseline: (baseline, theirs), target: target.into(), peers: None }
    }

    pub fn with_peers(self, peers: Option<Peers>, target: impl Into<Option<f64>>) -> Self {
        Self { peers: peers.map(|peers| (peers, target.into())), ..self }
    }

    pub const HEADER: &str = "| Work | shellarray | Baseline | Ratio (target) | HDF5 (chunk) | zarrs (chunk) | Ratio to the better (target) |\n|---|---|---|---|---|---|---|";

    pub fn line(&self) -> String {
        let ratio = |theirs: f64, target: Option<f64>| against(self.ours / theirs, target);
        let peers = self.peers.map_or("| |".to_owned(), |([hdf5, zarr], target)| {
            format!(
                "{} ({}) | {} ({}) | {}",
                duration(hdf5.0),
                hdf5.1,
                duration(zarr.0),
                zarr.1,
                ratio(hdf5.0.min(zarr.0), target)
            )
        });
        let (name, theirs) = self.baseline;
        format!(
            "| {} | {} | {name}, {} | {} | {peers} |",
            self.work,
            duration(self.ours),
            duration(theirs),
            ratio(theirs, self.target)
        )
    }
}

/// A ratio, with its target if it has one.
pub fn against(ratio: f64, target: Option<f64>) -> String {
    match target {
        Some(target) if ratio > target => format!("**{} ({}), missed**", precise(ratio), aim(target)),
        Some(target) => format!("{} ({})", precise(ratio), aim(target)),
        None => precise(ratio),
    }
}

fn aim(target: f64) -> f64 {
    (target * 1e3).round() / 1e3
}

fn precise(ratio: f64) -> String {
    if (1.0..10.0).contains(&ratio) { format!("{ratio:.2}") } else { figure(ratio) }
}

/// An SVG of each contender's time as a multiple of ours, on a logarithmic axis.
pub fn chart(rows: &[Row]) -> String {
    const SERIES: [(&str, &str); 3] = [("row-major file", "#8a8a8a"), ("HDF5", "#0072b2"), ("zarrs", "#e69f00")];
    let rows: Vec<_> = rows.iter().filter_map(|row| Some((row, row.peers?.0))).collect();
    let (bottom, x) = (60 + 46 * rows.len(), |ratio: f64| 370.0 + 100.0 * ratio.log10());
    let mut svg = format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 800 {0}" font-family="sans-serif" font-size="13">
<rect width="800" height="{0}" fill="white"/>
<text x="10" y="20" font-weight="bold">Time as a multiple of shellarray's, 4096 x 4096 f64. A bar to the right is slower.</text>
"#,
        bottom + 30
    );
    let mut line = |text: String| writeln!(svg, "{text}").unwrap();
    for (i, (name, colour)) in SERIES.into_iter().enumerate() {
        let left = 370 + 130 * i;
        line(format!(
            r#"<rect x="{left}" y="32" width="12" height="12" fill="{colour}"/><text x="{}" y="43">{name}</text>"#,
            left + 17
        ));
    }
    for tick in [0.1, 1.0, 10.0, 100.0, 1000.0] {
        let (x, colour) = (x(tick), if tick == 1.0 { "black" } else { "#ddd" });
        line(format!(
            r#"<path d="M{x} 54V{bottom}" stroke="{colour}"/><text x="{x}" y="{}" text-anchor="middle">{tick}x</text>"#,
            bottom + 18
        ));
    }
    for (i, (row, [hdf5, zarr])) in rows.into_iter().enumerate() {
        line(format!(r#"<text x="10" y="{}">{}</text>"#, 83 + 46 * i, row.work));
        for (k, time) in [row.baseline.1, hdf5.0, zarr.0].into_iter().enumerate() {
            let (ratio, y) = (time / row.ours, 60 + 46 * i + 12 * k);
            let (left, right) = (x(ratio.min(1.0)), x(ratio.max(1.0)));
            line(format!(
                r#"<rect x="{left:.1}" y="{y}" width="{:.1}" height="11" fill="{}"/>"#,
                right - left,
                SERIES[k].1
            ));
            line(format!(r#"<text x="{:.1}" y="{}" font-size="11">{}</text>"#, right + 4.0, y + 10, figure(ratio)));
        }
    }
    svg + "</svg>\n"
}
