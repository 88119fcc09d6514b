//! Saving what is left of a damaged file.

use std::fmt;
use std::ops::{ControlFlow, Range};
use std::path::Path;

use crate::any::interruptible;
use crate::engine::{Engine, Settings, write_whole};
use crate::error::{Error, Result};
use crate::group::GroupRef;
use crate::group::state::State;
use crate::store::seam::log_path;
use crate::store::{Destination, ROOT, Volume};

/// Something that a [`salvage`] could not save. `member` is `None` for a lone array or grid.
///
/// ```
/// # use shellarray::Loss;
/// fn is_confined(loss: &Loss) -> bool {
///     matches!(loss, Loss::Cells { .. })
/// }
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Loss {
    /// The log is damaged, so the copy has an earlier commit than the newest.
    Commits,
    /// A member is left out, since its type or shape makes no sense.
    #[non_exhaustive]
    Member {
        /// Its name.
        member: String,
    },
    /// These cells hold the fill value in the copy. If their directory was lost, they may have held it before.
    #[non_exhaustive]
    Cells {
        /// The member that has them.
        member: Option<String>,
        /// A range for each axis.
        region: Vec<Range<i64>>,
    },
    /// Part of a grid's index is lost, and with it the coordinates of some tiles.
    #[non_exhaustive]
    Tiles {
        /// The member that has them.
        member: Option<String>,
        /// The most that there can have been.
        count: u64,
    },
}

/// A region is written as the command's `--region` takes it.
impl fmt::Display for Loss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let of = |member: &Option<String>| member.as_ref().map(|name| format!(" of {name:?}")).unwrap_or_default();
        match self {
            Self::Commits => f.write_str("the newest commits"),
            Self::Member { member } => write!(f, "all of {member:?}"),
            Self::Cells { member, region } if region.is_empty() => write!(f, "the value{}", of(member)),
            Self::Cells { member, region } => {
                let spans: Vec<_> = region.iter().map(|range| format!("{}:{}", range.start, range.end)).collect();
                write!(f, "cells {}{}", spans.join(","), of(member))
            }
            Self::Tiles { member, count } => write!(f, "up to {count} tiles{}, at unknown places", of(member)),
        }
    }
}

/// Copies every page of a damaged file that still matches its checksum to a new, closed file, and says what is lost.
///
/// It works on files that do not open, and never changes `source`. With `member`, that member of a group becomes a
/// lone file. `overwrite` and `progress` are as for [`AnySnapshot::save_as_with`](crate::AnySnapshot::save_as_with).
///
/// ```
/// # let dir = tempfile::tempdir().unwrap();
/// # let (path, rescued) = (dir.path().join("a.shell"), dir.path().join("b.shell"));
/// shellarray::ShellArray::<u8, 1>::create(&path, [9000])?.set([0], 1)?;
/// let lost = shellarray::salvage(&path, None, &rescued, false, |_, _| std::ops::ControlFlow::Continue(()))?;
/// assert!(lost.is_empty());
/// # Ok::<(), shellarray::Error>(())
/// ```
///
/// # Errors
/// If what describes the file is lost: both headers, its catalog, or the first record of a log that it needs.
/// Otherwise as for any copy.
pub fn salvage(
    source: impl AsRef<Path>,
    member: Option<&str>,
    destination: impl AsRef<Path>,
    overwrite: bool,
    progress: impl FnMut(u64, u64) -> ControlFlow<()>,
) -> Result<Vec<Loss>> {
    copy_sound_pages(source.as_ref(), member, destination.as_ref(), overwrite, &mut interruptible(progress)).map_err(
        |error| match error {
            Error::Damaged { path, detail } => {
                Error::Format { path, place: None, detail: format!("nothing can be salvaged, since {detail}") }
            }
            other => other,
        },
    )
}

type Progress<'a> = &'a mut dyn FnMut(u64, u64) -> Result<()>;

fn copy_sound_pages(
    source: &Path,
    member: Option<&str>,
    path: &Path,
    overwrite: bool,
    progress: Progress<'_>,
) -> Result<Vec<Loss>> {
    let (volume, lacks_commits) = Volume::for_salvage(source)?;
    let (destination, mut losses) =
        (Destination::new(path, overwrite, false)?, Vec::from_iter(lacks_commits.then_some(Loss::Commits)));
    if destination.replaces(&volume)? || destination.path() == log_path(volume.path()) {
        return Err(Error::invalid(format!("will not replace {}: a salvage never changes its source", path.display())));
    }
    progress(0, 0)?;
    let group = (volume.is_group() || member.is_some()).then(|| GroupRef::new(volume.clone(), Settings::default()));
    match group.transpose()? {
        Some(group) if member.is_none() => {
            let create = |draft: &Path| State::create(Some(draft));
            write_whole(destination, Some(&volume), create, |copy| copy_group(&group, copy, &mut losses, progress))?;
        }
        group => {
            let id = group.zip(member).map_or(Ok(ROOT), |(group, name)| group.number_of(name))?;
            let engine = Engine::for_salvage(&volume, id)?;
            let create = |draft: &Path| engine.blueprint_of_lone_copy()?.create(Some(draft));
            write_whole(destination, Some(&volume), create, |copy| copy_member(&engine, copy, &mut losses, progress))?;
        }
    }
    Ok(losses)
}

fn copy_group(group: &GroupRef, copy: &mut State, losses: &mut Vec<Loss>, progress: Progress<'_>) -> Result<()> {
    group.typed_attributes().try_for_each(|(key, value)| copy.set_attribute(key, Some(value.clone())))?;
    let open = |name: &str| Engine::for_salvage(group.volume(), group.number_of(name)?);
    let (mut before, total) = (0, group.names().map(|name| open(name).map_or(0, |engine| engine.stored_bytes())).sum());
    for name in group.names() {
        progress(before, total)?;
        match open(name) {
            Ok(engine) => {
                let fill = |copy: &mut Engine| {
                    copy_member(&engine, copy, losses, &mut |done, _| progress(before + done, total))
                };
                copy.add(name, false, engine.blueprint_of_copy()?, fill)?.store_mut().vacate()?;
                before += engine.stored_bytes();
            }
            Err(Error::Damaged { .. }) => losses.push(Loss::Member { member: name.to_owned() }),
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

fn copy_member(engine: &Engine, copy: &mut Engine, losses: &mut Vec<Loss>, progress: Progress<'_>) -> Result<()> {
    let (lost, member) = (engine.salvage_to(copy, progress)?, engine.name().map(|name| name.to_string()));
    losses.extend(lost.regions.into_iter().map(|region| Loss::Cells { member: member.clone(), region }));
    losses.extend((lost.tiles > 0).then_some(Loss::Tiles { member, count: lost.tiles }));
    Ok(())
}
