//! Whether a writer has a file of its own, or is lent by a group.

use crate::engine::Engine;

/// [`Alone`] or [`InGroup`]. It cannot be implemented outside this crate.
///
/// A function that is generic over it can change a lone array or a member alike:
///
/// ```
/// use shellarray::pairing::RosenbergStrong;
/// use shellarray::{Error, Group, Holder, ShellArray};
///
/// fn add_row(a: &mut ShellArray<f32, 2, RosenbergStrong, impl Holder>) -> Result<(), Error> {
///     a.append(0, &[1.0, 2.0])
/// }
///
/// add_row(&mut ShellArray::temporary([0, 2])?)?;
/// add_row(&mut Group::temporary()?.create_array("rows", [0, 2])?)?;
/// # Ok::<(), Error>(())
/// ```
#[expect(private_bounds, reason = "that seals it")]
pub trait Holder: Holds {}

pub(crate) trait Holds {
    fn engine(&self) -> &Engine;

    fn engine_mut(&mut self) -> &mut Engine;
}

/// The [`Holder`] of an array or grid that has its own file, and its own commits.
///
/// ```
/// use shellarray::{Alone, ShellGrid};
///
/// let grid: ShellGrid<u8, 2, Alone> = ShellGrid::<u8, 2>::temporary()?;
/// # Ok::<(), shellarray::Error>(())
/// ```
#[derive(Debug)]
pub struct Alone(pub(crate) Engine);

/// The [`Holder`] of a member that is borrowed from a [`Group`](crate::Group), which commits it.
///
/// ```
/// use shellarray::{Group, InGroup, ShellGrid};
///
/// let mut group = Group::temporary()?;
/// let grid: ShellGrid<u8, 2, InGroup<'_>> = group.create_grid("marks")?;
/// # Ok::<(), shellarray::Error>(())
/// ```
#[derive(Debug)]
pub struct InGroup<'g>(pub(crate) &'g mut Engine);

impl Holder for Alone {}
impl Holder for InGroup<'_> {}

impl Holds for Alone {
    #[inline(always)]
    fn engine(&self) -> &Engine {
        &self.0
    }

    #[inline(always)]
    fn engine_mut(&mut self) -> &mut Engine {
        &mut self.0
    }
}

impl Holds for InGroup<'_> {
    #[inline(always)]
    fn engine(&self) -> &Engine {
        self.0
    }

    #[inline(always)]
    fn engine_mut(&mut self) -> &mut Engine {
        self.0
    }
}
