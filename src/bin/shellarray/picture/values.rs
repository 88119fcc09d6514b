//! A picture of the values.

use shellarray::{AnySnapshot, Dtype};

use super::{Canvas, Colour, Plane, Scale};
use crate::Outcome;

/// Viridis has no grey.
const MISSING: Colour = [200, 200, 200];

/// The cells under one pixel.
#[derive(Clone, Copy, Default)]
struct Bin {
    /// The mean of those that are finite.
    mean: f64,
    finite: f64,
    seen: f64,
}

impl Bin {
    fn add(&mut self, value: f64, count: f64) {
        self.seen += count;
        if value.is_finite() && count > 0.0 {
            self.finite += count;
            // In halves, so that the difference cannot overflow.
            let half_step = (value / 2.0 - self.mean / 2.0) * (count / self.finite);
            self.mean = self.mean + half_step + half_step;
        }
    }
}

pub(super) fn draw(
    snapshot: &AnySnapshot,
    plane: &Plane,
    range: Option<(f64, f64)>,
    size: usize,
) -> Outcome<(Canvas, String)> {
    let dtype = snapshot.dtype();
    let fill = dtype
        .cell_to_f64(snapshot.fill_value())
        .ok_or_else(|| format!("cannot draw cells of {dtype}; try --layout"))?;
    // A fill value other than zero marks a gap, as a mask does, unless the scale is given and takes it in.
    let masks =
        ["_FillValue", "missing_value"].map(|key| snapshot.attribute(key).and_then(|text| text.parse::<f64>().ok()));
    let masks =
        masks.into_iter().flatten().map(|mask| if *dtype == Dtype::of::<f32>() { (mask as f32).into() } else { mask });
    let is_gap = |value: &f64| !value.is_nan() && range.is_none_or(|(low, high)| !(low..=high).contains(value));
    let gaps: Vec<_> = masks.chain(Some(fill).filter(|&fill| fill != 0.0)).filter(is_gap).collect();
    let shown = |value: f64| if gaps.contains(&value) { f64::NAN } else { value };
    let [down, across] = Scale::fit(plane.size(), size, 64);
    let mut bins = vec![Bin::default(); down.bins() * across.bins()];
    snapshot.for_each_block(&plane.region, |block, cells| {
        let Some([rows, columns]) = plane.project(block) else { return };
        let mut values = cells.chunks_exact(dtype.size()).map(|cell| dtype.cell_to_f64(cell).map_or(f64::NAN, shown));
        for row in rows {
            let line = &mut bins[(row / down.shrink) as usize * across.bins()..];
            columns
                .clone()
                .zip(&mut values)
                .for_each(|(column, value)| line[(column / across.shrink) as usize].add(value, 1.0));
        }
    })?;
    let span = |scale: Scale, bin: usize| scale.shrink.min(scale.units - bin as u64 * scale.shrink) as f64;
    for (i, bin) in bins.iter_mut().enumerate() {
        bin.add(shown(fill), span(down, i / across.bins()) * span(across, i % across.bins()) - bin.seen);
    }

    let means = || bins.iter().filter(|bin| bin.finite > 0.0).map(|bin| bin.mean);
    let range = range.or(means().reduce(f64::min).zip(means().reduce(f64::max)));
    let canvas = Canvas::new([down.pixels(), across.pixels()], |[y, x]| {
        match (bins[y / down.zoom * across.bins() + x / across.zoom], range) {
            (bin, Some((low, high))) if bin.finite > 0.0 => {
                let share = if low < high { (bin.mean / 2.0 - low / 2.0) / (high / 2.0 - low / 2.0) } else { 0.0 };
                colorous::VIRIDIS.eval_continuous(share.clamp(0.0, 1.0)).into_array()
            }
            _ => MISSING,
        }
    });
    let mut legend = range.map_or("every cell is missing".to_owned(), |(low, high)| {
        let short = |value: f64| format!("{value:.5e}").parse().unwrap_or(value);
        format!("purple is {:?} and yellow is {:?}", short(low), short(high))
    });
    if let Some(gap) = gaps.first() {
        legend += &format!("; grey is {gap:?}");
    }
    if down.shrink.max(across.shrink) > 1 {
        legend += &format!("; a pixel is the mean of {} x {} cells", down.shrink, across.shrink);
    }
    Ok((canvas, legend))
}
