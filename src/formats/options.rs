//! The options of an import.

use crate::engine::Dtype;
use crate::engine::access::read::zeroed;
use crate::error::{Error, Result};

/// What the readers of the formats are told.
#[derive(Clone, Debug, Default)]
pub(super) struct Options {
    pub(super) name: Option<String>,
    pub(super) dtype: Option<Dtype>,
    pub(super) fill: Option<String>,
    pub(super) table: TableOptions,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct TableOptions {
    pub(super) columns: Option<Vec<String>>,
    pub(super) delimiter: Option<char>,
    pub(super) decimal: Option<char>,
    pub(super) header: Option<bool>,
    pub(super) skip_rows: Option<u64>,
    pub(super) skip_footer: Option<u64>,
    pub(super) missing: Vec<String>,
    pub(super) units: bool,
    pub(super) keep_empty_rows: bool,
}

/// The array that an import goes into.
pub(super) struct Target {
    pub(super) dtype: Dtype,
    pub(super) rank: usize,
    /// The length that the source's rows must have.
    pub(super) width: Option<usize>,
    /// The names that its columns must have.
    pub(super) names: Option<Vec<String>>,
}

impl Options {
    /// The fill value that the caller gave, as a cell.
    pub(super) fn fill(&self, dtype: &Dtype) -> Result<Option<Vec<u8>>> {
        let Some(text) = &self.fill else { return Ok(None) };
        let mut cell = zeroed(dtype.size())?;
        dtype
            .parse_cell(text.trim(), &mut cell)
            .map_err(|why| Error::invalid(format!("the fill value {text:?} {why}")))?;
        Ok(Some(cell))
    }
}
