//! What stored numbers mean, by the CF conventions, and turning one array's into another's.

mod convert;
mod ratio;
mod time;

pub(super) use convert::Conversion;
use ratio::Ratio;

use super::json::{Map, Value};
use crate::engine::schema::dtype::{Dtype, Kind};

const MASKS: [&str; 2] = ["_FillValue", "missing_value"];
const KEYS: [&str; 7] = ["units", "calendar", "scale_factor", "add_offset", "_Unsigned", MASKS[0], MASKS[1]];

pub(super) struct Meaning<'a> {
    pub(super) dtype: &'a Dtype,
    pub(super) attributes: &'a Map,
}

/// Whether cells of one type can stand for those of another, perhaps in other units.
pub(super) fn are_alike(a: &Dtype, b: &Dtype) -> bool {
    a.same_cells(b) || (a.kind == b.kind && matches!(a.kind, Kind::Date | Kind::Duration))
}

impl Meaning<'_> {
    /// Whether it says anything about its numbers.
    pub(super) fn is_stated(&self) -> bool {
        KEYS.iter().any(|&key| self.attributes.contains_key(key))
    }

    /// What it says, for a message.
    pub(super) fn describe(&self) -> String {
        let stated = KEYS.iter().filter_map(|&key| Some(format!("{key} {}", self.attributes.get(key)?.brief())));
        let stated = stated.collect::<Vec<_>>().join(", ");
        format!("{} with {}", self.dtype, if stated.is_empty() { "no units, scale or mask" } else { &stated })
    }

    fn text(&self, key: &str) -> Option<String> {
        self.attributes.get(key).map(|value| value.spelled().trim().to_owned()).filter(|text| !text.is_empty())
    }

    fn number(&self, key: &str, default: f64) -> Option<f64> {
        let only = |value: &Value| if let Some([only]) = value.list() { only.number() } else { value.number() };
        self.attributes.get(key).map_or(Some(default), only)
    }

    fn packing(&self) -> Option<[f64; 2]> {
        Some([self.number("scale_factor", 1.0)?, self.number("add_offset", 0.0)?])
    }

    fn is_unsigned(&self) -> bool {
        self.text("_Unsigned").map_or(self.dtype.kind == Kind::Unsigned, |text| text.eq_ignore_ascii_case("true"))
    }

    /// The cells that stand for a gap, besides a NaN. The first is the one to write.
    fn masks(&self) -> Vec<Vec<u8>> {
        let values = MASKS.iter().filter_map(|&key| self.attributes.get(key));
        let values = values.flat_map(|value| value.list().unwrap_or(std::slice::from_ref(value)));
        let mut masks = Vec::new();
        for value in values.filter(|value| value.number().is_some_and(|number| !number.is_nan())) {
            let mut cell = vec![0; self.dtype.size()];
            if self.dtype.parse_cell(&value.spelled(), &mut cell).is_ok() && !masks.contains(&cell) {
                masks.push(cell);
            }
        }
        masks
    }

    /// How its values become those of `other`, as a factor and a shift. Units that only one states are taken to agree,
    /// unless an epoch would be lost.
    fn units_to(&self, other: &Self) -> Option<[Ratio; 2]> {
        let calendar = |meaning: &Self| meaning.text("calendar").unwrap_or("standard".to_owned()).to_lowercase();
        match (self.text("units"), other.text("units")) {
            _ if !self.dtype.same_cells(other.dtype) => {
                Some([time::numpy_unit(&self.dtype.label)?.over(time::numpy_unit(&other.dtype.label)?)?, Ratio::ZERO])
            }
            (Some(own), Some(theirs))
                if own != theirs || (own.contains(" since ") && calendar(self) != calendar(other)) =>
            {
                time::between((&own, &calendar(self)), (&theirs, &calendar(other)))
            }
            (Some(own), None) if own.contains(" since ") => None,
            _ => Some([Ratio::ONE, Ratio::ZERO]),
        }
    }

    /// What must be done to its cells to store them among those of `other`, if anything. An error if nothing could be exact.
    pub(super) fn conversion_to(&self, other: &Self) -> Result<Option<Conversion>, ()> {
        let ([factor, shift], masks) = (self.units_to(other).ok_or(())?, [self.masks(), other.masks()]);
        let (own, theirs) = self.packing().zip(other.packing()).ok_or(())?;
        let is_same = own == theirs && (factor, shift) == (Ratio::ONE, Ratio::ZERO);
        let has_same_masks = masks[0].len() == masks[1].len() && masks[0].iter().all(|mask| masks[1].contains(mask));
        match (self.is_stated(), self.is_unsigned() == other.is_unsigned()) {
            // Numbers with no word on them may be packed or not, but need no mask of their own.
            (false, _) if own != theirs => return Err(()),
            (false, _) if is_same => return Ok(None),
            (true, true) if is_same && has_same_masks => return Ok(None),
            (_, false) => return Err(()),
            _ if self.is_unsigned() != (self.dtype.kind == Kind::Unsigned) => return Err(()),
            _ => {}
        }
        let line = || {
            let [scale, offset, their_scale, their_offset] =
                [own[0], own[1], theirs[0], theirs[1]].map(Ratio::of_decimal);
            let shift = offset?.times(factor)?.plus(shift)?.minus(their_offset?)?;
            Some([scale?.times(factor)?.over(their_scale?)?, shift.over(their_scale?)?])
        };
        let line = if is_same { [Ratio::ONE, Ratio::ZERO] } else { line().ok_or(())? };
        Conversion::new(self.dtype, line, masks).map(Some).ok_or(())
    }
}
