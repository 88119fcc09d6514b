//! From a field to a cell of the array's type.

use std::cell::OnceCell;

use super::number::{Field, Markers, complex, evidence, plain, reads_with};
use super::words::is_truth;
use crate::engine::schema::dtype::{Dtype, Kind};
use crate::error::{Error, Result};
use crate::formats::options::Options;

pub(super) struct Parser {
    pub(super) dtype: Dtype,
    /// What a missing value becomes.
    pub(super) gap: Option<Vec<u8>>,
    /// `None` if nothing in the file tells.
    pub(super) decimal: OnceCell<Option<char>>,
    pub(super) delimiter: u8,
}

impl Parser {
    pub(super) fn new(dtype: Dtype, options: &Options) -> Result<Self> {
        let decimal = match options.table.decimal {
            Some(mark @ ('.' | ',')) => OnceCell::from(Some(mark)),
            Some(mark) => return Err(Error::invalid(format!("the decimal mark is . or , and not {mark:?}"))),
            None => OnceCell::new(),
        };
        Ok(Self { gap: dtype.missing_cell().or(options.fill(&dtype)?), dtype, decimal, delimiter: b' ' })
    }

    /// Takes the decimal mark from a field, if it is still unknown. False if the field needs it and does not tell.
    #[inline]
    pub(super) fn learn_decimal(&self, field: &str, markers: &Markers) -> bool {
        let needs = self.decimal.get().is_none() && field.contains(['.', ',']) && !markers.is_missing(field);
        !needs || evidence(field).is_some_and(|mark| self.decimal.set(Some(mark)).is_ok())
    }

    /// The error finishes a sentence that starts with the field.
    pub(super) fn parse(&self, field: &str, markers: &Markers, cell: &mut [u8]) -> Result<(), String> {
        let mut missing = || match &self.gap {
            Some(gap) => {
                cell.copy_from_slice(gap);
                Ok(())
            }
            None => Err(format!("is a missing value, which {} cannot hold; give --fill to stand for it", self.dtype)),
        };
        // A NaN keeps its sign, so that a float survives the trip through text.
        let is_signed_nan = self.dtype.kind == Kind::Float && field.eq_ignore_ascii_case("-nan");
        if markers.is_missing(field) && !is_signed_nan {
            return missing();
        }
        let decimal = self.decimal.get().copied().flatten();
        // With nothing to go by, a point is a decimal point, except among semicolons, which go with decimal commas.
        let doubtful = || field.contains(',') || (self.delimiter == b';' && field.contains('.'));
        if decimal.is_none() && doubtful() && reads_with(field, '.') && reads_with(field, ',') {
            return Err("may have a decimal mark or a thousands separator; give --decimal . or --decimal ,".to_owned());
        }
        let imaginary = (self.dtype.kind == Kind::Complex).then(|| complex(field)).flatten();
        let text = match plain(field, decimal.unwrap_or('.')) {
            _ if let Some(text) = imaginary => text.into(),
            _ if field.starts_with("0x") => field.into(),
            Some(text) if self.dtype.kind != Kind::Bool && is_truth(&text) => {
                if text.len() == 4 { "1" } else { "0" }.into()
            }
            Some(text) if markers.has_number(&text) => return missing(),
            Some(text) => text,
            None => "".into(),
        };
        self.dtype.parse_cell(&text, cell).map_err(|why| match (markers.classify(field), decimal) {
            (Field::Text, _) => "is not a number".to_owned(),
            _ if self.dtype.kind != Kind::Complex && complex(field).is_some() => {
                "is a complex number; give --dtype complex128".to_owned()
            }
            (_, Some(mark)) if evidence(field).is_some_and(|own| own != mark) => {
                format!("is not a number where the decimal mark is \"{mark}\"")
            }
            _ => why,
        })
    }
}

/// The start of a field, with control codes escaped.
pub(super) fn quoted(field: &str) -> String {
    let start: String = field.chars().take(60).collect();
    format!("{start:?}{}", if start.len() < field.len() { "..." } else { "" })
}
