//! Changing cells to another scale, epoch or mask, each exactly or not at all.

use super::ratio::Ratio;
use crate::engine::schema::dtype::{Dtype, Kind};
use crate::formats::cell::{float, signed, unsigned};

pub(in crate::formats) struct Conversion {
    dtype: Dtype,
    /// A value `v` becomes `(v * factor + shift) / divisor`.
    line: [i128; 3],
    /// The cells that stand for a gap, before and after.
    masks: [Vec<Vec<u8>>; 2],
    /// The type's own NaN.
    missing: Option<Vec<u8>>,
}

impl Conversion {
    /// `None` if such cells cannot be converted.
    pub(super) fn new(dtype: &Dtype, [factor, shift]: [Ratio; 2], masks: [Vec<Vec<u8>>; 2]) -> Option<Self> {
        match (dtype.kind, dtype.size()) {
            (Kind::Signed | Kind::Unsigned | Kind::Date | Kind::Duration, ..=8) | (Kind::Float, 4 | 8) => {
                Some(Self { dtype: dtype.clone(), line: factor.aligned(shift)?, masks, missing: dtype.missing_cell() })
            }
            _ => None,
        }
    }

    /// The error says which value cannot be converted, and why.
    pub(in crate::formats) fn apply(&self, cells: &mut [u8]) -> Result<(), String> {
        let [before, after] = &self.masks;
        for cell in cells.chunks_exact_mut(self.dtype.size()) {
            if before.iter().any(|mask| mask == cell) {
                let gap = after.first().or(self.missing.as_ref());
                cell.copy_from_slice(gap.ok_or("it has a gap, for which the array has no mask")?);
            } else if self.missing.is_none() || self.dtype.cell_to_f64(cell).is_some_and(f64::is_finite) {
                let new = self.converted(cell);
                let new = new.as_ref().map(|new| &new[..cell.len()]);
                let is_gap = |new: &[u8]| after.iter().chain(&self.missing).any(|mask| mask == new);
                match new {
                    Some(new) if !is_gap(new) => cell.copy_from_slice(new),
                    Some(_) => return Err(format!("its value {} would become a gap", self.dtype.format_cell(cell))),
                    None => return Err(format!("its value {} has no exact equal there", self.dtype.format_cell(cell))),
                }
            } else if float(cell).is_some_and(f64::is_infinite) && self.dtype.kind == Kind::Float && self.line[0] < 0 {
                cell[cell.len() - 1] ^= 0x80;
            }
        }
        Ok(())
    }

    fn converted(&self, cell: &[u8]) -> Option<[u8; 16]> {
        let [factor, shift, divisor] = self.line;
        if self.line == [1, 0, 1] {
            return Some(unsigned(cell).to_le_bytes());
        }
        if self.dtype.kind != Kind::Float {
            let read =
                |cell: &[u8]| if self.dtype.kind == Kind::Unsigned { unsigned(cell) as i128 } else { signed(cell) };
            let top = read(cell).checked_mul(factor)?.checked_add(shift).filter(|top| top % divisor == 0)?;
            return Some((top / divisor).to_le_bytes()).filter(|new| read(&new[..cell.len()]) == top / divisor);
        }
        // A float is a whole number over a power of two, and only such a fraction is one again.
        let (mut value, mut twos) = (float(cell)?, 0);
        while value.fract() != 0.0 && twos < 120 {
            (value, twos) = (value * 2.0, twos + 1);
        }
        let whole = Some(value as i128).filter(|&whole| whole as f64 == value && whole < i128::MAX)?;
        let odd = divisor >> divisor.trailing_zeros();
        let top =
            whole.checked_mul(factor)?.checked_add(shift.checked_mul(1 << twos)?).filter(|top| top % odd == 0)? / odd;
        let new =
            Some(top as f64).filter(|&new| new as i128 == top)? / 2f64.powi(twos + divisor.trailing_zeros() as i32);
        match cell.len() {
            4 => (f64::from(new as f32) == new).then(|| u128::from((new as f32).to_bits()).to_le_bytes()),
            _ => Some(u128::from(new.to_bits()).to_le_bytes()),
        }
    }
}
