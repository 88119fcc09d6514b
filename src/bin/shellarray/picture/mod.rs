//! The `show` verb: which plane of the array is drawn, at what scale, and the PNG.

mod layout;
mod values;

use std::io::{self, Write};
use std::ops::Range;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use shellarray::formats::{AnySnapshot, FileKind};

use crate::Outcome;

/// Past this, one pixel would stand for millions of cells.
const MOST_CELLS: u64 = 1 << 46;

type Colour = [u8; 3];

/// Rows of pixels.
struct Canvas {
    size: [usize; 2],
    pixels: Vec<Colour>,
}

impl Canvas {
    fn new(size: [usize; 2], colour: impl Fn([usize; 2]) -> Colour) -> Self {
        Self { size, pixels: (0..size[0] * size[1]).map(|i| colour([i / size[1], i % size[1]])).collect() }
    }
}

/// The part of the array that is drawn: a region that is one cell thick on all but two axes.
struct Plane {
    region: Vec<Range<i64>>,
    /// The axes that run down and across. An array with one axis has none down.
    axes: [Option<usize>; 2],
}

impl Plane {
    fn new(mut region: Vec<Range<i64>>) -> Self {
        let mut axes: Vec<_> = (0..region.len()).collect();
        axes.sort_by_key(|&axis| region[axis].end.abs_diff(region[axis].start) == 1);
        for axis in axes.split_off(axes.len().min(2)) {
            let middle = region[axis].start.midpoint(region[axis].end - 1);
            region[axis] = middle..middle + 1;
        }
        axes.sort_unstable();
        Self { region, axes: [axes.len().checked_sub(2).map(|first| axes[first]), axes.last().copied()] }
    }

    /// The rows and columns of the plane that a box covers. `None` if it misses the plane.
    fn project(&self, part: &[Range<i64>]) -> Option<[Range<u64>; 2]> {
        let clip = |axis: usize| {
            let (own, theirs) = (&self.region[axis], &part[axis]);
            let (start, end) = (own.start.max(theirs.start), own.end.min(theirs.end));
            (start < end).then(|| start.abs_diff(own.start)..end.abs_diff(own.start))
        };
        let all: Vec<_> = (0..part.len()).map(clip).collect::<Option<_>>()?;
        Some(self.axes.map(|axis| axis.map_or(0..1, |axis| all[axis].clone())))
    }

    fn size(&self) -> [u64; 2] {
        self.axes.map(|axis| axis.map_or(1, |axis| self.region[axis].end.abs_diff(self.region[axis].start)))
    }
}

/// How units of a plane, cells or tiles, become pixels along one axis.
#[derive(Clone, Copy)]
struct Scale {
    units: u64,
    /// Units that share a bin.
    shrink: u64,
    /// Pixels for each bin.
    zoom: usize,
}

impl Scale {
    /// The same scale on both axes, except that a thin picture is stretched until it can be seen.
    fn fit(units: [u64; 2], size: usize, most_zoom: usize) -> [Self; 2] {
        let longest = units[0].max(units[1]);
        let (shrink, zoom) = (longest.div_ceil(size as u64), (size / longest as usize).clamp(1, most_zoom));
        let least = (size / 16).clamp(1, most_zoom);
        units.map(|units| {
            let shrink = shrink.min((units / least as u64).max(1));
            Self { units, shrink, zoom: zoom.max(least / units.div_ceil(shrink) as usize) }
        })
    }

    fn bins(self) -> usize {
        self.units.div_ceil(self.shrink) as usize
    }

    fn pixels(self) -> usize {
        self.bins() * self.zoom
    }
}

/// A PNG, and a line that says what it shows.
pub fn draw(
    snapshot: &AnySnapshot,
    region: Vec<Range<i64>>,
    range: Option<(f64, f64)>,
    layout: bool,
    size: usize,
) -> Outcome<(Vec<u8>, String)> {
    if region.len() != snapshot.ndim() {
        return Err(
            format!("region {region:?} needs one entry for each axis, and the file has {}", snapshot.ndim()).into()
        );
    }
    if region.is_empty() {
        return Err("there is nothing to draw: the member has no axis".into());
    }
    if region.iter().any(Range::is_empty) {
        return Err(format!("there is nothing to draw: region {region:?} has no cells").into());
    }
    let outside = |(part, whole): (&Range<i64>, Range<i64>)| part.start < 0 || part.end > whole.end;
    if snapshot.kind() != FileKind::Grid && region.iter().zip(snapshot.bounds()).any(outside) {
        return Err(format!("region {region:?} is out of bounds for {:?}", snapshot.bounds()).into());
    }
    let plane = Plane::new(region);
    if let [down, across] = plane.size()
        && down.saturating_mul(across) > MOST_CELLS
    {
        return Err(format!("{down} x {across} cells are too many to draw: give a smaller --region").into());
    }
    let (canvas, legend) =
        if layout { layout::draw(snapshot, &plane, size) } else { values::draw(snapshot, &plane, range, size)? };

    let mut png = Vec::new();
    let mut encoder = png::Encoder::new(&mut png, canvas.size[1] as u32, canvas.size[0] as u32);
    encoder.set_color(png::ColorType::Rgb);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(canvas.pixels.as_flattened())?;
    writer.finish()?;
    let spans: Vec<_> = plane.region.iter().map(|range| format!("{}:{}", range.start, range.end)).collect();
    Ok((png, format!("region {}; {legend}", spans.join(","))))
}

/// Writes a file that appears whole or not at all.
pub fn save(png: &[u8], path: &Path, force: bool) -> io::Result<()> {
    let save = || {
        let path = &path.canonicalize().unwrap_or(path.to_owned());
        if path.metadata().is_ok_and(|old| !old.is_file()) {
            return Err(io::Error::other("it is not a regular file"));
        }
        let mut builder = tempfile::Builder::new();
        builder.prefix(".shellarray-").permissions(PermissionsExt::from_mode(0o666));
        let mut draft = builder.tempfile_in(path.parent().unwrap_or(path))?;
        draft.write_all(png)?;
        draft.as_file().sync_all()?;
        if force { draft.persist(path) } else { draft.persist_noclobber(path) }?;
        Ok(())
    };
    save()
        .map_err(|error: io::Error| io::Error::new(error.kind(), format!("cannot create {}: {error}", path.display())))
}
