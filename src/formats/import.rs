//! Bringing data in.

use std::io::Read;
use std::ops::ControlFlow;
use std::path::Path;
use std::{array, fmt};

use super::copy::{blueprint, copy, copy_whole};
use super::destination::destination;
use super::fit::{fitted, join_columns};
use super::input::Input;
use super::labels::Labels;
use super::options::{Options, Target};
use super::source::Source;
use super::{AnyArray, Note, Progress, counted};
use crate::engine::{Dtype, Engine, Unit, with_rank, write_whole};
use crate::error::{Error, Result, listed};
use crate::face::Holder;
use crate::group::Group;
use crate::group::state::State;

/// Data on its way in: `.npy`, `.npz`, CSV, a Zarr store or another shellarray file, told by content.
///
/// Set any options, then [`create`](Self::create) a file, [`append`](Self::append) to one or
/// [`write`](Self::write) into one. Error messages name options by the command's flags, which
/// have the names of these methods.
///
/// ```
/// # #[cfg(feature = "csv")] {
/// use shellarray::formats::Import;
/// # let dir = tempfile::tempdir().unwrap();
/// # let path = dir.path().join("a.shell");
///
/// Import::from_reader(&b"1,2\n3,4\n"[..]).dtype("u8".parse()?).create(&path)?;
/// assert_eq!(shellarray::ShellArray::<u8, 2>::open(&path)?.row(1)?, [3, 4]);
/// # }
/// # Ok::<(), shellarray::Error>(())
/// ```
#[must_use]
pub struct Import<'a> {
    input: Input<'a>,
    options: Options,
    tile: Option<Vec<usize>>,
    member: Option<String>,
    overwrite: bool,
    group: bool,
    raw: bool,
    progress: Progress<'a>,
}

impl<'a> Import<'a> {
    fn of(input: Input<'a>) -> Self {
        Self {
            input,
            options: Options::default(),
            tile: None,
            member: None,
            overwrite: false,
            group: false,
            raw: false,
            progress: Progress::default(),
        }
    }

    /// From a file, or the folder of a Zarr store, which may be zipped.
    pub fn new(path: impl AsRef<Path>) -> Self {
        Self::of(Input::Path(path.as_ref().to_owned()))
    }

    /// From a stream of `.npy`, `.npz` or CSV. It is first copied to a temporary file beside the target.
    pub fn from_reader(reader: impl Read + 'a) -> Self {
        Self::of(Input::Reader(Box::new(reader)))
    }

    /// From an array that holds only the fill value: the way to create a file whose type is chosen at run time.
    pub fn empty(dtype: Dtype, shape: &[usize]) -> Self {
        Self::of(Input::Empty(shape.to_vec())).dtype(dtype)
    }

    /// The member of a `.npz` archive, or of a Zarr or shellarray group. A lone member needs no name.
    pub fn name(mut self, member: impl Into<String>) -> Self {
        self.options.name = Some(member.into());
        self
    }

    /// The type that CSV is read as: by default the target's, or `f64` for a new file. Other formats
    /// are never converted, and must have this type.
    pub fn dtype(mut self, dtype: Dtype) -> Self {
        self.options.dtype = Some(dtype);
        self
    }

    /// A new file's fill value, as text such as `nan` or `-1`. It also stands for missing CSV cells
    /// in a type that has no NaN. The default is the source's, or zero.
    pub fn fill(mut self, text: impl Into<String>) -> Self {
        self.options.fill = Some(text.into());
        self
    }

    /// A new file's [tile](crate::Builder::tile). The default is a shellarray source's own, or else suits the shape.
    pub fn tile(mut self, sides: &[usize]) -> Self {
        self.tile = Some(sides.to_vec());
        self
    }

    /// Has [`create`](Self::create) add a member of this name to the group at its path, in one
    /// commit. The group is created if there is none.
    pub fn member(mut self, name: impl Into<String>) -> Self {
        self.member = Some(name.into());
        self
    }

    /// Whether [`create`](Self::create) takes every array of a Zarr group, a `.npz` archive or a shellarray
    /// group, with all attributes, and makes a [`Group`] of them.
    pub fn group(mut self, whole: bool) -> Self {
        self.group = whole;
        self
    }

    /// Whether [`append`](Self::append) and [`write`](Self::write) copy the stored numbers as they are. Otherwise they
    /// compare units, epochs, scales, masks and the names of axes and columns, and convert exactly or refuse.
    pub fn raw(mut self, raw: bool) -> Self {
        self.raw = raw;
        self
    }

    /// Whether a new file or member may replace one of its name, which may be the source itself.
    pub fn overwrite(mut self, overwrite: bool) -> Self {
        self.overwrite = overwrite;
        self
    }

    /// Calls `report` with the bytes done and the total, starting again for each pass over the data.
    /// If it breaks, the import fails with [`Error::Interrupted`].
    pub fn progress(mut self, report: impl FnMut(u64, u64) -> ControlFlow<()> + 'a) -> Self {
        self.progress.report = Some(Box::new(report));
        self
    }

    /// Tells `listen` when each pass starts, and at the end what was done.
    pub fn notes(mut self, listen: impl FnMut(Note<'_>) + 'a) -> Self {
        self.progress.listen = Some(Box::new(listen));
        self
    }

    /// Creates a file that holds the data, with the source's attributes. The file appears whole or not at all.
    ///
    /// # Errors
    /// If the source is malformed or ambiguous or has a type that cannot be stored, or the path exists.
    pub fn create(mut self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        if self.group {
            return self.create_group(path);
        }
        let summary = match self.member.take() {
            Some(name) if path.symlink_metadata().is_ok() => {
                let mut group = Group::open(path)?;
                self.add_to(&mut group.0, &name).and_then(|summary| group.close().map(|()| summary))?
            }
            Some(name) => {
                let (create, mut summary) = (|draft: &Path| State::create(Some(draft)), String::new());
                let fill = |group: &mut State| self.add_to(group, &name).map(|text| summary = text);
                write_whole(destination(path, false, None)?, None, create, fill).map(|()| summary)?
            }
            None => {
                let (destination, tile) = (destination(path, self.overwrite, None)?, self.tile.take());
                let folder = destination.folder().to_owned();
                self.with_source(&folder, None, false, |source, options, progress| {
                    let (blueprint, skip) = blueprint(&source.about, options, tile, false)?;
                    let create = |draft: &Path| blueprint.create(Some(draft));
                    write_whole(destination, None, create, |engine| copy_whole(source, engine, skip, progress))?;
                    Ok(source.about.summary())
                })?
            }
        };
        self.progress.done(&summary);
        Ok(())
    }

    /// Opens the one array that is meant, and has `work` store it.
    fn with_source(
        &mut self,
        folder: &Path,
        target: Option<&Target>,
        text_is_expected: bool,
        work: impl FnOnce(&Source<'_>, &Options, &mut Progress<'_>) -> Result<String>,
    ) -> Result<String> {
        if self.group {
            return Err(Error::invalid("--group makes a new file, and does not add to one"));
        }
        let input = std::mem::replace(&mut self.input, Input::Empty(Vec::new()));
        let opened = input.open(&self.options, &mut self.progress, folder, target)?;
        opened.with_one(&self.options, text_is_expected, &mut self.progress, |source, progress| {
            progress.phase("storing");
            progress.report(0, source.about.bytes())?;
            work(source, &self.options, progress)
        })
    }

    fn create_group(self, path: &Path) -> Result<()> {
        let Self { input, options, tile, member, overwrite, mut progress, .. } = self;
        if tile.is_some()
            || member.is_some()
            || options.name.is_some()
            || options.dtype.is_some()
            || options.fill.is_some()
        {
            return Err(Error::invalid(
                "--group takes every array as it is, so --name, --member, --tile, --dtype and --fill do not apply",
            ));
        }
        let destination = destination(path, overwrite, None)?;
        let opened = input.open(&options, &mut progress, destination.folder(), None)?;
        let (members, mut bytes) = (opened.members()?, 0);
        let (names, attributes) = (members.names(), members.attributes()?);
        progress.report(0, 0)?;
        write_whole(
            destination,
            None,
            |draft| State::create(Some(draft)),
            |group| {
                attributes.into_iter().try_for_each(|(key, value)| group.set_attribute(&key, Some(value)))?;
                names.iter().try_for_each(|name| {
                    members.visit(name, &mut progress, &mut |source, progress| {
                        let (blueprint, skip) = blueprint(&source.about, &options, None, true)?;
                        bytes = source.about.bytes().saturating_add(bytes);
                        progress.phase(&format!("storing {name}"));
                        group
                            .add(name, false, blueprint, |engine| copy_whole(source, engine, skip, progress))?
                            .store_mut()
                            .vacate()
                    })
                })
            },
        )?;
        let (count, names) = (counted(names.len() as u64, "array"), listed(names.iter().map(String::as_str)));
        progress.done(&format!("a group of {count} with {bytes} bytes of cells: {names}"));
        Ok(())
    }

    /// Adds a member that holds the data, with the source's attributes. It is pending until the group commits.
    ///
    /// # Errors
    /// As for [`create`](Self::create) and [`Group::create_array`].
    pub fn create_in(mut self, group: &mut Group, name: &str) -> Result<()> {
        self.add_to(&mut group.0, name).map(|summary| self.progress.done(&summary))
    }

    fn add_to(&mut self, group: &mut State, name: &str) -> Result<String> {
        let (path, tile, overwrite) = (group.volume().path().to_owned(), self.tile.take(), self.overwrite);
        self.with_source(path.parent().unwrap_or(&path), None, true, |source, options, progress| {
            let (blueprint, skip) = blueprint(&source.about, options, tile, true)?;
            group.add(name, overwrite, blueprint, |engine| copy_whole(source, engine, skip, progress))?;
            Ok(source.about.summary())
        })
    }

    /// Adds the data at the end of `axis`. It may be one slice, without that axis. The change is pending until the
    /// array commits. An array that stores nothing yet takes the source's attributes.
    ///
    /// # Errors
    /// If the source is malformed, its type, cross-section or column names differ from the array's, or its numbers
    /// [mean something else](Self::raw).
    pub fn append(self, array: &mut AnyArray<impl Holder>, axis: usize) -> Result<()> {
        array.check_shaped("append to")?;
        self.change(array.engine(), Some(axis), |shape, engine| {
            with_rank!(shape.len(), D => Ok(engine.slices_like::<D>(axis, array::from_fn(|axis| shape[axis]))?.start.to_vec()))
        })
    }

    /// Writes the data with its first cell at `at`, growing an array if it must. The change is
    /// pending until the array commits.
    ///
    /// # Errors
    /// If the source is malformed, has another type or rank or numbers that [mean something else](Self::raw), or `at`
    /// is negative in an array.
    pub fn write(self, array: &mut AnyArray<impl Holder>, at: &[i64]) -> Result<()> {
        self.change(array.engine(), None, |shape, engine| {
            if engine.about().scalar && (shape != [1] || at != [0]) {
                return Err(Error::invalid(format!("{} has no axis, so it takes one cell, at 0", engine.title())));
            }
            let rank = engine.about().rank;
            if at.len() != rank {
                return Err(Error::invalid(format!(
                    "position {at:?} needs one entry for each axis, and the array has {rank}"
                )));
            }
            if !engine.about().signed && at.iter().any(|&x| x < 0) {
                return Err(engine.out_of_bounds("position", &at));
            }
            Ok(at.to_vec())
        })
    }

    /// Copies the data to where `place` says for its shape, as one change. It may be appended along `axis`.
    fn change(
        mut self,
        engine: &mut Engine,
        axis: Option<usize>,
        place: impl FnOnce(&[usize], &Engine) -> Result<Vec<i64>>,
    ) -> Result<()> {
        let (path, about, raw) = (engine.store().path().to_owned(), engine.about(), self.raw);
        let target = Target {
            dtype: about.dtype.clone(),
            rank: about.rank,
            width: Some(engine.extent())
                .filter(|shape| shape.len() == 2 && axis == Some(0))
                .map(|shape| shape[1] as usize),
            names: Labels::of(engine).decoded(about.dtype.kind).columns().filter(|_| axis == Some(0)),
        };
        let summary =
            self.with_source(path.parent().unwrap_or(&path), Some(&target), true, |source, _, progress| {
                engine.as_one(|engine| {
                    let fitted = fitted(source, engine, axis, raw)?;
                    let at = place(&fitted.about.shape, engine)?;
                    axis.filter(|_| !raw).map_or(Ok(()), |axis| join_columns(source, engine, axis, &at))?;
                    copy(&fitted, engine, &at, false, progress).map(|()| fitted.about.summary())
                })
            })?;
        self.progress.done(&summary);
        Ok(())
    }
}

/// These need the `csv` feature. Each settles something that is otherwise told from the file.
#[cfg(feature = "csv")]
impl Import<'_> {
    /// The columns to keep, in this order: names, numbers from 1, or ranges such as `2-5`.
    pub fn columns(mut self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.options.table.columns = Some(columns.into_iter().map(Into::into).collect());
        self
    }

    /// The ASCII character between cells. A space stands for any run of spaces and tabs.
    pub fn delimiter(mut self, delimiter: char) -> Self {
        self.options.table.delimiter = Some(delimiter);
        self
    }

    /// The decimal mark: `.` or `,`.
    pub fn decimal(mut self, mark: char) -> Self {
        self.options.table.decimal = Some(mark);
        self
    }

    /// Whether the first row, after any that are skipped, holds the column names.
    pub fn header(mut self, header: bool) -> Self {
        self.options.table.header = Some(header);
        self
    }

    /// How many lines to pass over at the start.
    pub fn skip_rows(mut self, lines: u64) -> Self {
        self.options.table.skip_rows = Some(lines);
        self
    }

    /// Whether the row under the column names holds units. They are kept in the attribute `column_units`.
    pub fn units(mut self, units: bool) -> Self {
        self.options.table.units = units;
        self
    }

    /// The file's own markers for a missing value, such as `MM` or `-9999`. A number stands for any spelling of it.
    pub fn missing(mut self, markers: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.options.table.missing = markers.into_iter().map(Into::into).collect();
        self
    }

    /// Whether a blank line between rows of data, or one of only delimiters, is a row of missing values.
    pub fn keep_empty_rows(mut self, keep: bool) -> Self {
        self.options.table.keep_empty_rows = keep;
        self
    }

    /// How many rows to leave out at the end, not counting empty ones.
    pub fn skip_footer(mut self, rows: u64) -> Self {
        self.options.table.skip_footer = Some(rows);
        self
    }
}

impl fmt::Debug for Import<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Import").field("options", &self.options).finish_non_exhaustive()
    }
}
