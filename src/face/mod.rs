//! What the array and grid faces share: their builder, their tiles, and their common methods.

mod builder;
mod halo;
#[cfg(feature = "ndarray")]
pub(crate) mod ndarray;
#[cfg(any(feature = "ndarray", feature = "formats"))]
mod slices;
mod tile;

pub use builder::Builder;
pub(crate) use builder::expected;
pub use halo::{Halo, Neighborhood};
pub use tile::{Coordinate, Tile, TileMut};

/// The methods of any type that reads an engine, whether or not it knows the type of a cell.
macro_rules! description_methods {
    () => {
        /// The type of a cell, as the file records it.
        pub fn dtype(&self) -> &$crate::Dtype {
            &self.engine.about().dtype
        }

        /// The names of the axes. There are none until they are set.
        pub fn axis_names(&self) -> &[String] {
            &self.engine.about().axis_names
        }

        /// An attribute as text. One of another type is as [it displays](crate::AttributeValue).
        pub fn attribute(&self, key: &str) -> Option<&str> {
            self.engine.about().attributes.text(key)
        }

        /// Every attribute as text, sorted by key.
        pub fn attributes(&self) -> impl Iterator<Item = (&str, &str)> {
            self.engine.about().attributes.texts()
        }

        /// An attribute, with its type.
        pub fn typed_attribute(&self, key: &str) -> Option<&$crate::AttributeValue> {
            self.engine.about().attributes.value(key)
        }

        /// Every attribute with its type, sorted by key.
        pub fn typed_attributes(&self) -> impl Iterator<Item = (&str, &$crate::AttributeValue)> {
            self.engine.about().attributes.values()
        }
    };
}

/// The methods of a type that reads an engine, with `$index` as its coordinate.
macro_rules! reader_methods {
    ($index:ty) => {
        /// What a cell reads as until it is written.
        pub fn fill_value(&self) -> T {
            *self.engine.fill_value()
        }

        /// The sides of a tile.
        pub fn tile_shape(&self) -> [usize; D] {
            self.engine.about().tiling.sides()
        }

        $crate::face::description_methods!();

        /// The stored tiles in storage order, borrowed. Every other cell holds the fill value.
        pub fn stored_tiles(&self) -> impl Iterator<Item = $crate::Tile<'_, T, D, $index>> {
            self.engine.stored_tiles().map(|block| $crate::Tile::of(&self.engine, block))
        }

        /// Calls `visit` on several threads, with every tile of an array or every stored tile of a grid.
        pub fn par_for_each(&self, visit: impl Fn($crate::Tile<'_, T, D, $index>) + Sync) {
            self.par_reduce(visit, |(), ()| ());
        }

        /// Like [`par_for_each`](Self::par_for_each), combining the results in storage order;
        /// `None` if there are no tiles.
        ///
        /// `reduce` should be associative. The grouping does not depend on the thread count, so
        /// neither does a floating-point sum.
        pub fn par_reduce<R: Send>(
            &self,
            map: impl Fn($crate::Tile<'_, T, D, $index>) -> R + Sync,
            reduce: impl Fn(R, R) -> R + Sync,
        ) -> Option<R> {
            let sides = self.tile_shape();
            self.engine.par_reduce(|block, bytes| map($crate::Tile::new(*block, sides, bytes)), reduce)
        }

        /// Checks every stored page against its checksum. Plain reads do not.
        ///
        /// # Errors
        /// [`Error::Damaged`](crate::Error::Damaged), naming the cells affected.
        pub fn verify(&self) -> Result<(), $crate::Error> {
            self.engine.verify(&mut |_, _| Ok(()))
        }
    };
}

/// The methods of a type that writes, whose methods `engine` and `engine_ref` give the engine.
macro_rules! writer_methods {
    () => {
        /// Sets a text attribute. It is committed with the cells.
        ///
        /// # Errors
        /// If the keys and values together would pass 16 MiB.
        pub fn set_attribute(&mut self, key: impl AsRef<str>, value: impl AsRef<str>) -> Result<(), $crate::Error> {
            self.engine().set_attribute(key.as_ref(), Some(value.as_ref().into()))
        }

        /// Sets an attribute to a number, a list, a map or any other [value](crate::AttributeValue).
        ///
        /// # Errors
        /// As for [`set_attribute`](Self::set_attribute), and if lists and maps are nested more than 32 deep.
        pub fn set_typed_attribute(
            &mut self,
            key: impl AsRef<str>,
            value: impl Into<$crate::AttributeValue>,
        ) -> Result<(), $crate::Error> {
            self.engine().set_attribute(key.as_ref(), Some(value.into()))
        }

        /// Names every axis, or with no names none. They are committed with the cells.
        ///
        /// # Errors
        /// If there is another number of names, or one is empty or longer than 1024 bytes.
        pub fn set_axis_names(&mut self, names: &[&str]) -> Result<(), $crate::Error> {
            self.engine().set_axis_names(names)
        }

        /// Removes an attribute, if it is there.
        ///
        /// # Errors
        /// After a failed sync.
        pub fn remove_attribute(&mut self, key: &str) -> Result<(), $crate::Error> {
            self.engine().set_attribute(key, None)
        }

        /// Makes every change since the last commit durable and visible to readers, all or nothing.
        ///
        /// # Errors
        /// On a full disk or another I/O error the changes stay pending, to be committed again or
        /// rolled back. Also inside a transaction, and after a change that stopped part way.
        pub fn commit(&mut self) -> Result<(), $crate::Error> {
            self.engine().commit()
        }

        /// The length of the log beside the file, or 0 if there is none. Recent commits wait there, with
        /// what live snapshots still need.
        pub fn log_bytes(&self) -> u64 {
            self.engine_ref().store().log_bytes()
        }

        /// Drops every change since the last commit.
        ///
        /// # Errors
        /// After a failed sync. The changes are dropped all the same.
        pub fn rollback(&mut self) -> Result<(), $crate::Error> {
            self.engine().rollback()
        }

        /// Commits what is pending, then runs `work` as one commit of its own.
        ///
        /// # Errors
        /// Those of `work` and of [`commit`](Self::commit). An error or a panic rolls `work` back.
        pub fn transaction<R>(
            &mut self,
            work: impl FnOnce(&mut Self) -> Result<R, $crate::Error>,
        ) -> Result<R, $crate::Error> {
            $crate::engine::Engine::transaction(self, Self::engine, work)
        }

        /// Commits and closes, as dropping does, but reports a failure.
        ///
        /// # Errors
        /// Those of [`commit`](Self::commit), after which the pending changes are lost, and
        /// [`Error::LogRemains`](crate::Error::LogRemains), after which they are safe.
        pub fn close(mut self) -> Result<(), $crate::Error> {
            self.engine().close(true)
        }
    };
}

/// The methods of a typed writer, with `$index` as its coordinate.
macro_rules! typed_writer_methods {
    ($index:ty) => {
        $crate::face::writer_methods!();

        /// Sets how many threads parallel passes, steps and large reads use. With 0, the default,
        /// it follows the machine and the size of the work.
        pub fn set_threads(&mut self, threads: usize) {
            self.engine().set_threads(threads);
        }

        /// Calls `update` on several threads, with every tile of an array or every stored tile of a grid.
        ///
        /// If `update` panics, nothing can be committed until [`rollback`](Self::rollback).
        ///
        /// # Errors
        /// If a page is damaged, or cannot be spilled to disk.
        pub fn par_update(
            &mut self,
            update: impl Fn($crate::TileMut<'_, T, D, $index>) + Sync,
        ) -> Result<(), $crate::Error> {
            let sides = self.tile_shape();
            self.engine()
                .par_update(|block, bytes| update($crate::TileMut::new(*block, sides, bytemuck::cast_slice_mut(bytes))))
        }

        /// Stops storing the tiles that hold only the fill value, and returns their size in bytes.
        /// The disk is given back on closing, or by the next commit once 1 MiB is waiting.
        ///
        /// # Errors
        /// If one of them is damaged.
        pub fn trim(&mut self) -> Result<u64, $crate::Error> {
            self.engine().trim()
        }
    };
}

/// A reader and its snapshots, which dereference to `$data` and accept files of these families.
macro_rules! reader_types {
    ($(#[$reader_doc:meta])* $reader:ident, $(#[$snapshot_doc:meta])* $snapshot:ident, $data:ident, $families:expr) => {
        $(#[$reader_doc])*
        #[derive(Clone)]
        pub struct $reader<T, const D: usize> {
            snapshots: $crate::engine::Snapshots,
            cell: std::marker::PhantomData<T>,
        }

        $(#[$snapshot_doc])*
        ///
        /// It never changes, and reads straight from the mapped file. While it lives, the writer's log
        /// keeps what has been overwritten since, so drop one when done.
        #[derive(Debug)]
        pub struct $snapshot<T: bytemuck::Pod, const D: usize>($data<T, D>);

        impl<T: bytemuck::Pod, const D: usize> $reader<T, D> {
            /// Opens a file for reading. It needs no write permission, and takes no lock until a snapshot.
            ///
            /// # Errors
            /// If the file is missing, foreign, damaged, of a newer format, or holds another type or rank.
            pub fn open(path: impl AsRef<std::path::Path>) -> Result<Self, $crate::Error> {
                let reader = Self { snapshots: $crate::engine::Snapshots::open(path.as_ref())?, cell: std::marker::PhantomData };
                reader.snapshot()?;
                Ok(reader)
            }

            /// The newest commit, which is durable. It costs what has changed since this reader's last
            /// snapshot. If another file has taken the reader's path, it is that file's newest commit.
            ///
            /// # Errors
            /// If the file or its log is damaged, or the log is needed and missing.
            pub fn snapshot(&self) -> Result<$snapshot<T, D>, $crate::Error> {
                self.take(None)
            }

            /// The commit that `token` names, which may come from another process.
            ///
            /// # Errors
            /// As for [`snapshot`](Self::snapshot), and [`Error::CommitGone`](crate::Error::CommitGone).
            pub fn snapshot_at(&self, token: $crate::CommitToken) -> Result<$snapshot<T, D>, $crate::Error> {
                self.take(Some(token))
            }

            fn take(&self, token: Option<$crate::CommitToken>) -> Result<$snapshot<T, D>, $crate::Error> {
                let engine = self.snapshots.take(token, Some(&$crate::face::expected::<T, D>(None, $families)?))?;
                Ok($snapshot($data::new(engine)))
            }
        }

        impl<T, const D: usize> std::fmt::Debug for $reader<T, D> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct(stringify!($reader)).finish_non_exhaustive()
            }
        }

        impl<T: bytemuck::Pod, const D: usize> $snapshot<T, D> {
            /// Copies this commit to a new, closed file, without holding up the writer.
            ///
            /// Every page is checked on the way. The copy is laid out for the present shape, stores no tile
            /// that holds only the fill value, and appears whole or not at all.
            ///
            /// # Errors
            /// If the path exists or cannot be written, or a page is damaged.
            pub fn save_as(&self, path: impl AsRef<std::path::Path>) -> Result<(), $crate::Error> {
                self.0.engine.save_as(path.as_ref(), false, &mut |_, _| Ok(()))
            }

            /// Names this commit. While the snapshot lives, any reader of the file can open the same.
            pub fn token(&self) -> $crate::CommitToken {
                self.0.engine.store().token()
            }

            /// Sets how many threads parallel passes and large reads use. With 0, the default, it
            /// follows the machine and the size of the work.
            pub fn set_threads(&mut self, threads: usize) {
                self.0.engine.set_threads(threads);
            }
        }

        impl<T: bytemuck::Pod, const D: usize> std::ops::Deref for $snapshot<T, D> {
            type Target = $data<T, D>;

            #[inline(always)]
            fn deref(&self) -> &$data<T, D> {
                &self.0
            }
        }
    };
}

pub(crate) use {description_methods, reader_methods, reader_types, typed_writer_methods, writer_methods};
