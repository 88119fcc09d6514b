//! Methods that several faces have alike. Each only calls the engine.
//!
//! They come from macros because programs name them as inherent methods of distinct types, as in
//! `ShellGrid::close`. A trait would need an import, and one generic type would turn those into aliases.

/// The methods of a type that has attributes in this field.
macro_rules! attribute_methods {
    ($($field:tt)+) => {
        /// An attribute as text. One of another type is as [it displays](crate::AttributeValue).
        pub fn attribute(&self, key: &str) -> Option<&str> {
            self.$($field)+.text(key)
        }

        /// Every attribute as text, sorted by key.
        pub fn attributes(&self) -> impl Iterator<Item = (&str, &str)> {
            self.$($field)+.texts()
        }

        /// An attribute, with its type.
        pub fn typed_attribute(&self, key: &str) -> Option<&$crate::AttributeValue> {
            self.$($field)+.value(key)
        }

        /// Every attribute with its type, sorted by key.
        pub fn typed_attributes(&self) -> impl Iterator<Item = (&str, &$crate::AttributeValue)> {
            self.$($field)+.values()
        }
    };
}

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

        $crate::face::attribute_methods!(engine.about().attributes);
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

        /// The cells at the positions of another array's or grid's tile, to read while that is changed.
        ///
        /// # Panics
        /// If the tile reaches outside an array's shape.
        #[track_caller]
        pub fn under<U, I: $crate::Coordinate>(&self, tile: &$crate::TileMut<'_, U, D, I>) -> $crate::Window<'_, T, D> {
            $crate::Window::new(&self.engine, tile)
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

/// The methods of a type whose method `engine` gives something with attributes to change.
macro_rules! set_attribute_methods {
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

        /// Removes an attribute, if it is there.
        ///
        /// # Errors
        /// After a failed sync.
        pub fn remove_attribute(&mut self, key: &str) -> Result<(), $crate::Error> {
            self.engine().set_attribute(key, None)
        }
    };
}

/// The methods of a type whose method `engine` gives an engine to change.
macro_rules! label_methods {
    () => {
        $crate::face::set_attribute_methods!();

        /// Names every axis, or with no names none. They are committed with the cells.
        ///
        /// # Errors
        /// If there is another number of names, or one is empty or longer than 1024 bytes.
        pub fn set_axis_names(&mut self, names: &[&str]) -> Result<(), $crate::Error> {
            self.engine().set_axis_names(names)
        }
    };
}

/// The methods of a type whose methods `engine` and `engine_ref` give all that commits together.
macro_rules! commit_methods {
    () => {
        /// Makes every change since the last commit durable and visible to readers, all or nothing.
        ///
        /// # Errors
        /// On a full disk or another I/O error the changes stay pending, to be committed again or
        /// rolled back. Also inside a transaction, and after a change that stopped part way.
        pub fn commit(&mut self) -> Result<(), $crate::Error> {
            $crate::engine::Unit::commit(self.engine())
        }

        /// The length of the log beside the file, or 0 if there is none. Recent commits wait there, with
        /// what live snapshots still need.
        pub fn log_bytes(&self) -> u64 {
            $crate::engine::Unit::volume(self.engine_ref()).log_bytes()
        }

        /// Drops every change since the last commit.
        ///
        /// # Errors
        /// After a failed sync. The changes are dropped all the same.
        pub fn rollback(&mut self) -> Result<(), $crate::Error> {
            $crate::engine::Unit::rollback(self.engine())
        }

        /// Commits what is pending, then runs `work` as one commit of its own.
        ///
        /// # Errors
        /// Those of `work` and of [`commit`](Self::commit). An error or a panic rolls `work` back.
        pub fn transaction<R>(
            &mut self,
            work: impl FnOnce(&mut Self) -> Result<R, $crate::Error>,
        ) -> Result<R, $crate::Error> {
            $crate::engine::Unit::transaction(self, Self::engine, work)
        }

        /// [`transaction`](Self::transaction) for work that has errors of its own.
        ///
        /// # Errors
        /// As there.
        pub fn try_transaction<R, E: From<$crate::Error>>(
            &mut self,
            work: impl FnOnce(&mut Self) -> Result<R, E>,
        ) -> Result<R, E> {
            $crate::engine::Unit::transaction(self, Self::engine, work)
        }

        /// The absolute path that the file was opened by, or `None` if it is temporary.
        pub fn path(&self) -> Option<&std::path::Path> {
            let volume = $crate::engine::Unit::volume(self.engine_ref());
            (!volume.is_temporary()).then(|| volume.path())
        }

        /// Commits and closes, as dropping does, but reports a failure.
        ///
        /// # Errors
        /// Those of [`commit`](Self::commit), after which the pending changes are lost, and
        /// [`Error::LogRemains`](crate::Error::LogRemains), after which they are safe.
        pub fn close(mut self) -> Result<(), $crate::Error> {
            $crate::engine::Unit::close(self.engine(), true)
        }
    };
}

/// The methods of a typed writer, with `$index` as its coordinate.
macro_rules! typed_writer_methods {
    ($index:ty) => {
        $crate::face::label_methods!();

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

pub(crate) use {
    attribute_methods, commit_methods, description_methods, label_methods, reader_methods, set_attribute_methods,
    typed_writer_methods,
};
