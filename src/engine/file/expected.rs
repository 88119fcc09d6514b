//! Checking that a file or a member is what the caller expects.

use bytemuck::Pod;

use crate::engine::{Description, Dtype, Family};
use crate::error::{Error, Result, listed};
use crate::layout::MAX_RANK;
use crate::store::Volume;

/// What a typed face needs to find.
pub(crate) struct Expected {
    pub(crate) dtype: Dtype,
    /// The caller gave the type in full, rather than as a Rust type.
    exact: bool,
    rank: usize,
    families: &'static [Family],
}

impl Expected {
    /// For use as `T` with `D` axes. Every typed face starts here.
    pub(crate) fn of<T: Pod, const D: usize>(dtype: Option<Dtype>, families: &'static [Family]) -> Result<Self> {
        const {
            assert!(D >= 1 && D <= MAX_RANK, "an array has 1 to 8 axes; a group holds one with none as a scalar");
            assert!(size_of::<T>() > 0, "a cell cannot have size zero");
            assert!(align_of::<T>() <= 4096, "pages are aligned to 4096 bytes, and a cell cannot need more");
        }
        let rust = Dtype::of::<T>();
        if let Some(dtype) = dtype.as_ref().filter(|dtype| !dtype.opens_as(&rust)) {
            return Err(Error::invalid(format!("{} cannot hold cells of {dtype}", std::any::type_name::<T>())));
        }
        Ok(Self { exact: dtype.is_some(), dtype: dtype.unwrap_or(rust), rank: D, families })
    }

    /// `member` is the name of the one that `about` describes, in a group.
    #[inline]
    pub(crate) fn check(&self, volume: &Volume, member: Option<&str>, about: &Description) -> Result<()> {
        let right_type = if self.exact { about.dtype == self.dtype } else { about.dtype.opens_as(&self.dtype) };
        let right_family = self.families.contains(&about.family());
        if right_type && right_family && about.rank == self.rank {
            return Ok(());
        }
        Err(Error::Mismatch {
            path: volume.path().to_owned(),
            member: member.map(str::to_owned),
            expected: describe(self.families[0], !right_family, &self.dtype, self.rank),
            found: describe(about.family(), !right_family, &about.dtype, about.rank),
        })
    }

    /// Refuses a group, where a lone array or grid is wanted.
    pub(super) fn check_lone(expected: Option<&Self>, volume: &Volume) -> Result<()> {
        if !volume.is_group() {
            return Ok(());
        }
        let names = listed(volume.names()?.0.keys().map(|name| &**name));
        let wanted = expected.map(|own| describe(own.families[0], true, &own.dtype, own.rank));
        Err(Error::Mismatch {
            path: volume.path().to_owned(),
            member: None,
            expected: wanted.unwrap_or_else(|| "one array".to_owned()),
            found: format!("a group, which Group::open and GroupReader::open take; its members are {names}"),
        })
    }

    /// Refuses a lone array or grid, where a group is wanted.
    pub(crate) fn check_group(volume: &Volume) -> Result<()> {
        if volume.is_group() {
            return Ok(());
        }
        let about = Description::read(volume, crate::store::ROOT)?.0;
        let openers = match about.family() {
            Family::Grid => "ShellGrid::open and GridReader::open",
            Family::Cantor => "CantorArray::open and Reader::open",
            _ => "ShellArray::open and Reader::open",
        };
        Err(Error::Mismatch {
            path: volume.path().to_owned(),
            member: None,
            expected: "a group".to_owned(),
            found: format!("{}, which {openers} take", describe(about.family(), true, &about.dtype, about.rank)),
        })
    }
}

fn describe(family: Family, with_family: bool, dtype: &Dtype, rank: usize) -> String {
    let name = if with_family { format!("{} of ", family.name()) } else { String::new() };
    match rank {
        _ if family == Family::Scalar => format!("{name}{dtype} with no axis"),
        1 => format!("{name}{dtype} with 1 axis"),
        _ => format!("{name}{dtype} with {rank} axes"),
    }
}
