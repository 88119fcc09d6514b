//! Bringing data in.

use std::io::Read;
use std::ops::ControlFlow;
use std::path::Path;
use std::{array, fmt};

use super::destination::destination;
use super::input::Input;
use super::options::Options;
use super::source::{About, Plan, Source, moved};
use super::{AnyArray, COLUMNS, Progress};
use crate::engine::{Blueprint, Dtype, Engine, Family, Region, Settings, Unit, with_rank, write_whole};
use crate::error::{Error, Result};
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
            progress: Progress::default(),
        }
    }

    /// From a file, or the folder of a Zarr store.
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

    /// Whether a new file or member may replace one of its name, which may be the source itself.
    pub fn overwrite(mut self, overwrite: bool) -> Self {
        self.overwrite = overwrite;
        self
    }

    /// Calls `report` with the bytes done and the total, starting again for each pass over the data.
    /// If it breaks, the import fails with [`Error::Interrupted`].
    pub fn progress(mut self, report: impl FnMut(u64, u64) -> ControlFlow<()> + 'a) -> Self {
        self.progress = Progress::new(report);
        self
    }

    /// Creates a file that holds the data, with the source's attributes. The file appears whole or not at all.
    ///
    /// # Errors
    /// If the source is malformed or ambiguous or has a type that cannot be stored, or the path exists.
    pub fn create(mut self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        match self.member.take() {
            Some(name) if path.symlink_metadata().is_ok() => {
                let mut group = Group::open(path)?;
                self.create_in(&mut group, &name).and_then(|()| group.close())
            }
            Some(name) => {
                let create = |draft: &Path| State::create(Some(draft));
                write_whole(destination(path, false, None)?, None, create, |group| self.add_to(group, &name))
            }
            None => {
                let Self { input, options, tile, overwrite, progress, .. } = self;
                let destination = destination(path, overwrite, None)?;
                let folder = destination.folder().to_owned();
                input.open(&options, progress, &folder, None, |source, progress| {
                    let (blueprint, skip) = blueprint(&source.about, &options, tile, false)?;
                    progress.report(0, source.about.bytes())?;
                    let create = |draft: &Path| blueprint.create(Some(draft));
                    write_whole(destination, None, create, |engine| copy_whole(source, engine, skip, progress))
                })
            }
        }
    }

    /// Adds a member that holds the data, with the source's attributes. It is pending until the group commits.
    ///
    /// # Errors
    /// As for [`create`](Self::create) and [`Group::create_array`].
    pub fn create_in(self, group: &mut Group, name: &str) -> Result<()> {
        self.add_to(&mut group.0, name)
    }

    fn add_to(self, group: &mut State, name: &str) -> Result<()> {
        let Self { input, options, tile, overwrite, progress, .. } = self;
        let path = group.volume().path().to_owned();
        input.open(&options, progress, path.parent().unwrap_or(&path), None, |source, progress| {
            let (blueprint, skip) = blueprint(&source.about, &options, tile, true)?;
            progress.report(0, source.about.bytes())?;
            group.add(name, overwrite, blueprint, |engine| copy_whole(source, engine, skip, progress)).map(drop)
        })
    }

    /// Adds the data at the end of `axis`. The change is pending until the array commits.
    ///
    /// # Errors
    /// If the source is malformed, or its type, cross-section or column names differ from the array's.
    pub fn append(self, array: &mut AnyArray<impl Holder>, axis: usize) -> Result<()> {
        array.check_shaped("append to")?;
        self.change(array.engine(), |source, engine| {
            let shape = &source.about.shape;
            let at = with_rank!(shape.len(), D => {
                engine.slices_like::<D>(axis, array::from_fn(|axis| shape[axis]))?.start.to_vec()
            });
            let (own, theirs) =
                (engine.about().attributes.text(COLUMNS).map(str::to_owned), source.about.text(COLUMNS));
            // The array may have gained or lost columns since it was given its names.
            let begins = |whole: &str, part: &str| whole.starts_with(part.trim_end_matches(']'));
            match (own, theirs.as_deref()) {
                (Some(own), Some(theirs)) if axis == 0 && !begins(&own, theirs) && !begins(theirs, &own) => {
                    let detail =
                        format!("its columns are {theirs}, but the array's are {own}; order them with --columns");
                    return Err(Error::format(&source.path, detail));
                }
                (None, Some(theirs)) if at[axis] == 0 => engine.set_attribute(COLUMNS, Some(theirs.into()))?,
                (Some(own), Some(theirs)) if axis == 1 && own.split("\",\"").count() as i64 == at[1] => {
                    if let Some((own, theirs)) = own.strip_suffix(']').zip(theirs.strip_prefix('[')) {
                        engine.set_attribute(COLUMNS, Some(format!("{own},{theirs}").into()))?;
                    }
                }
                _ => {}
            }
            Ok(at)
        })
    }

    /// Writes the data with its first cell at `at`, growing an array if it must. The change is
    /// pending until the array commits.
    ///
    /// # Errors
    /// If the source is malformed or has another type or rank, or `at` is negative in an array.
    pub fn write(self, array: &mut AnyArray<impl Holder>, at: &[i64]) -> Result<()> {
        self.change(array.engine(), |source, engine| {
            if engine.about().scalar && (source.about.shape != [1] || at != [0]) {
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

    /// Copies the data to where `place` says, as one change.
    fn change(
        self,
        engine: &mut Engine,
        place: impl FnOnce(&Source<'_>, &mut Engine) -> Result<Vec<i64>>,
    ) -> Result<()> {
        let (path, dtype) = (engine.store().path().to_owned(), engine.about().dtype.clone());
        let (folder, target) = (path.parent().unwrap_or(&path), Some((&dtype, engine.about().rank)));
        self.input.open(&self.options, self.progress, folder, target, |source, progress| {
            let about = &source.about;
            if !about.dtype.same_cells(&dtype) || about.shape.len() != engine.about().rank {
                let own = match engine.about() {
                    own if own.signed || own.scalar => format!("{} axes", own.ndim()),
                    _ => format!("shape {:?}", engine.extent()),
                };
                let (theirs, shape, path) = (&about.dtype, &about.shape, engine.title());
                let detail = format!("it holds {theirs} with shape {shape:?}, but {path} holds {dtype} with {own}");
                return Err(Error::format(&source.path, detail));
            }
            engine.as_one(|engine| {
                let at = place(source, engine)?;
                copy(source, engine, &at, false, progress)
            })
        })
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

/// What a new array that is to hold a source should be, and whether it then reads as the source's fill value.
fn blueprint(about: &About, options: &Options, tile: Option<Vec<usize>>, in_group: bool) -> Result<(Blueprint, bool)> {
    let fill = options.fill(&about.dtype)?.or(about.fill.clone());
    let skip = about.fill.is_none() || fill == about.fill;
    let settings = Settings { fill, tile: tile.or(about.tile.clone()), ..Settings::default() };
    let blueprint = match about.family {
        Family::Scalar if in_group => Blueprint::new(Family::Scalar, about.dtype.clone(), &[1], settings),
        Family::Scalar => Blueprint::new(Family::Shell, about.dtype.clone(), &[1], settings),
        Family::Grid => Blueprint::new(Family::Grid, about.dtype.clone(), &vec![0; about.shape.len()], settings),
        family => Blueprint::new(family, about.dtype.clone(), &about.shape, settings),
    };
    Ok((blueprint?, skip))
}

/// Gives a new array a source's labels and cells.
fn copy_whole(source: &Source<'_>, engine: &mut Engine, skip: bool, progress: &mut Progress<'_>) -> Result<()> {
    let about = &source.about;
    about.attributes.iter().try_for_each(|(key, value)| engine.set_attribute(key, Some(value.clone())))?;
    engine.set_axis_names(&about.axis_names)?;
    copy(source, engine, &about.origin, skip, progress)
}

/// Copies a source so that its first cell is at `at`. With `skip`, the target already reads as the
/// source's fill value there.
fn copy(source: &Source<'_>, engine: &mut Engine, at: &[i64], skip: bool, progress: &mut Progress<'_>) -> Result<()> {
    let about = &source.about;
    let end: Option<Vec<_>> = at.iter().zip(&about.shape).map(|(x, &len)| x.checked_add_unsigned(len as u64)).collect();
    let end = end.ok_or_else(|| Error::too_large(format!("shape {:?} at {at:?} is too far out", about.shape)))?;
    if !engine.about().signed {
        with_rank!(at.len(), D => {
            let region = Region::<D> { start: [0; D], end: array::from_fn(|axis| end[axis]) };
            engine.grow_into(region, |_| Ok(()))
        })?;
    }
    // Whole tiles are quickest to write, but a compressed chunk should be read only once.
    let tile = engine.about().tiling.side_bits.map(|bits| 1usize << bits);
    let chunked = about.tile.is_none() && about.grain.iter().any(|&side| side > 1);
    let plan = if chunked {
        Plan::new(source, &about.grain, &vec![0; at.len()], skip)
    } else {
        Plan::new(source, &tile[..at.len()], at, skip)
    };
    source.pump(&plan?, progress, |block, cells| {
        with_rank!(at.len(), D => {
            let (mut strides, mut stride) = ([0; D], about.dtype.size());
            for axis in about.fastest_first() {
                strides[axis] = stride;
                stride *= block[axis].len();
            }
            engine.write_strided(Region::<D>::signed(&moved(block, at))?, cells, strides, true)
        })
    })
}
