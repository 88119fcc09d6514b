//! Fitting a source to the array that it goes into: its axes, its columns and what its numbers mean.

use std::ops::Range;

use super::COLUMNS;
use super::json::Value;
use super::labels::{Labels, default_names};
use super::meaning::{Conversion, Meaning, are_alike};
use super::source::{About, Cells, Provenance, Source};
use crate::engine::Engine;
use crate::error::{Error, Result, listed};

/// A source as its target sees it.
struct Fitted<'a> {
    source: &'a Source<'a>,
    /// The source's axis for each of the target's. One that it lacks has length 1.
    axes: Vec<Option<usize>>,
    /// With what each of the two says of its numbers.
    conversion: Option<(Conversion, String)>,
}

impl Cells for Fitted<'_> {
    fn read(&self, _: &About, block: &[Range<usize>], out: &mut [u8]) -> Result<()> {
        let own =
            |axis: usize| self.axes.iter().position(|&own| own == Some(axis)).map_or(0..1, |at| block[at].clone());
        self.source.read(&(0..self.source.about.shape.len()).map(own).collect::<Vec<_>>(), out)?;
        let Some((conversion, both)) = &self.conversion else { return Ok(()) };
        conversion.apply(out).map_err(|why| Error::format(&self.source.path, format!("{both}, and {why}")))
    }
}

/// The source with the array's axes and numbers. It may be one slice along `slice_axis`. An array that stores
/// nothing takes the source's labels. With `raw`, labels are neither compared nor taken.
pub(super) fn fitted<'a>(
    source: &'a Source<'_>,
    engine: &mut Engine,
    slice_axis: Option<usize>,
    raw: bool,
) -> Result<Source<'a>> {
    let (about, dtype, rank) = (&source.about, engine.about().dtype.clone(), engine.about().rank);
    let (path, title, count) = (&source.path, engine.title(), about.shape.len() - usize::from(about.is_scalar()));
    let slice_axis = slice_axis.filter(|&axis| axis < rank && count + 1 == rank);
    let is_alike = if raw { about.dtype.same_cells(&dtype) } else { are_alike(&about.dtype, &dtype) };
    if !is_alike || (about.shape.len() != rank && slice_axis.is_none()) {
        let own = match engine.about() {
            own if own.signed || own.scalar => format!("{} axes", own.ndim()),
            _ => format!("shape {:?}", engine.extent()),
        };
        let remedy = if is_alike { "give it the same number of axes" } else { "only CSV is converted to another type" };
        let detail = format!(
            "it holds {} with shape {:?}, but {title} holds {dtype} with {own}; {remedy}",
            about.dtype, about.shape
        );
        return Err(Error::format(path, detail));
    }

    let (mut theirs, mut own, mut notes) =
        (about.decoded_labels(), Labels::of(engine).decoded(dtype.kind), about.notes.clone());
    let is_new = engine.store().pages().stored().next().is_none()
        && !(Meaning { dtype: &dtype, attributes: &own.attributes }).is_stated();
    if is_new && !raw {
        theirs.attributes.remove(COLUMNS);
        let attributes = theirs.attributes.clone().into_iter().chain(own.attributes.clone()).collect();
        let mut merged = Labels { attributes, axis_names: own.axis_names.clone() };
        if merged.axis_names.is_empty() && slice_axis.is_none() {
            merged.axis_names = theirs.axis_names.clone();
        }
        if merged.attributes.len() > own.attributes.len() || merged.axis_names != own.axis_names {
            own = merged;
            own.encoded(engine).store_in(engine)?;
            notes.push("took its attributes".to_owned());
        }
    }
    let names =
        |labels: &Labels| Some(labels.axis_names.clone()).filter(|names| !raw && *names != default_names(names.len()));
    let mut axes: Vec<_> = (0..count.max(usize::from(slice_axis.is_none()))).map(Some).collect();
    if let Some((mut own, theirs)) = names(&own).zip(names(&theirs)) {
        own.drain(slice_axis.map_or(0..0, |axis| axis.min(own.len())..own.len().min(axis + 1)));
        if own != theirs {
            axes = own.iter().map(|name| theirs.iter().position(|other| other == name)).collect();
            if axes.len() != count || (0..count).any(|axis| !axes.contains(&Some(axis))) {
                let [theirs, own] = [theirs, own].map(|names| listed(names.iter().map(String::as_str)));
                let detail =
                    format!("its axes are {theirs}, but those of {title} are {own}; give --raw to take them in order");
                return Err(Error::format(path, detail));
            }
            notes.push("transposed to the array's axes".to_owned());
        }
    }
    axes.splice(slice_axis.map_or(0..0, |axis| axis..axis), slice_axis.map(|_| None));

    let from = Meaning { dtype: &about.dtype, attributes: &theirs.attributes };
    let to = Meaning { dtype: &dtype, attributes: &own.attributes };
    let both = format!("it holds {}, but {title} holds {}", from.describe(), to.describe());
    let is_bare = about.provenance == Provenance::Bare && about.dtype.same_cells(&dtype) && !from.is_stated();
    let conversion = if raw || is_bare { Ok(None) } else { from.conversion_to(&to) };
    let remedy = "convert it first, or give --raw to copy its stored numbers as they are";
    let conversion = conversion.map_err(|()| Error::format(path, format!("{both}; {remedy}")))?;
    notes.extend(conversion.as_ref().map(|_| format!("converted exactly from {}", from.describe())));

    let pick = |all: &[usize]| axes.iter().map(|axis| axis.map_or(1, |axis| all[axis])).collect::<Vec<_>>();
    let mut fastest_first: Vec<_> = (0..rank).collect();
    fastest_first.sort_by_key(|&at| about.fastest_first.iter().position(|&axis| Some(axis) == axes[at]));
    let about = About {
        grain: pick(&about.grain),
        tile: about.tile.as_deref().map(pick),
        fastest_first,
        notes,
        ..About::new(dtype.clone(), pick(&about.shape))
    };
    Source::new(path, about, Fitted { source, axes, conversion: conversion.map(|conversion| (conversion, both)) })
}

/// Checks the column names of a source that is appended along `axis` at `at`, and keeps the array's up to date.
pub(super) fn join_columns(source: &Source<'_>, engine: &mut Engine, axis: usize, at: &[i64]) -> Result<()> {
    let Some(theirs) = source.about.decoded_labels().columns() else { return Ok(()) };
    let names = match Labels::of(engine).decoded(engine.about().dtype.kind).columns() {
        // The array may have gained or lost columns since it was given its names.
        Some(own) if axis == 0 && own.iter().zip(&theirs).any(|(own, theirs)| own != theirs) => {
            let [theirs, own] = [theirs, own].map(Value::from);
            let detail = format!(
                "its columns are {theirs}, but the array's are {own}; order them with --columns, or give --raw"
            );
            return Err(Error::format(&source.path, detail));
        }
        Some(own) if axis == 1 && own.len() as i64 == at[1] => [own, theirs].concat(),
        None if at[axis] == 0 && engine.about().attributes.value(COLUMNS).is_none() => theirs,
        _ => return Ok(()),
    };
    engine.set_attribute(COLUMNS, Some(Value::from(names).to_string().into()))
}
