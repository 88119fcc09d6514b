//! Pending changes and their end: commit, rollback, transactions, closing.

use std::sync::{Arc, Weak};

use crate::engine::{Description, Engine};
use crate::error::{Error, Result};
use crate::store::{ROOT, Update, Volume};

/// What a [`Unit`] remembers of transactions and closing.
#[derive(Default)]
pub(crate) struct Lifetime {
    /// The transaction that it is in, or was taken out of before that ended.
    transaction: Option<Weak<()>>,
    closed: bool,
}

impl Lifetime {
    fn is_in_transaction(&self) -> bool {
        self.transaction.as_ref().is_some_and(|scope| scope.strong_count() > 0)
    }
}

/// All that commits together: a lone engine, or a group.
pub(crate) trait Unit: Sized {
    fn volume(&self) -> &Volume;

    fn lifetime(&mut self) -> &mut Lifetime;

    /// Whether a change of several steps is under way, or stopped part way.
    fn is_unfinished(&self) -> bool;

    /// Commits what is pending, which is whole.
    fn write_commit(&mut self) -> Result<()>;

    /// Drops what is pending.
    fn revert(&mut self);

    /// Leaves the file at rest. Nothing is pending.
    fn settle(&mut self) -> Result<()>;

    fn commit(&mut self) -> Result<()> {
        self.volume().check_usable()?;
        if self.lifetime().is_in_transaction() {
            return Err(Error::InTransaction);
        }
        if self.is_unfinished() || self.lifetime().transaction.is_some() {
            return Err(Error::NeedsRollback { cause: None });
        }
        self.write_commit()
    }

    fn discard(&mut self) {
        self.revert();
        if !self.lifetime().is_in_transaction() {
            self.lifetime().transaction = None;
        }
    }

    fn rollback(&mut self) -> Result<()> {
        self.discard();
        self.volume().check_usable()
    }

    /// Runs `work` on a face as one commit. `unit` finds the unit in the face.
    fn transaction<A, R, E: From<Error>>(
        face: &mut A,
        unit: fn(&mut A) -> &mut Self,
        work: impl FnOnce(&mut A) -> Result<R, E>,
    ) -> Result<R, E> {
        unit(face).commit()?;
        let mut scope = Scope(face, unit, Arc::new(()));
        unit(scope.0).lifetime().transaction = Some(Arc::downgrade(&scope.2));
        let result = work(scope.0)?;
        let replaced = || Error::invalid("nothing was committed: the array was replaced inside its transaction");
        let unit = scope.leave().ok_or_else(replaced)?;
        unit.commit().inspect_err(|_| unit.discard())?;
        Ok(result)
    }

    /// Commits if `commit` is set, drops what is still pending, and leaves the file at rest.
    fn close(&mut self, commit: bool) -> Result<()> {
        let was_closed = std::mem::replace(&mut self.lifetime().closed, true);
        if was_closed || !self.volume().is_writer() || self.volume().is_temporary() {
            return Ok(());
        }
        let committed = if commit { self.commit() } else { Ok(()) };
        self.discard();
        committed.and(self.settle())
    }
}

/// Discards whatever is uncommitted, on every way out of a transaction but that of a commit.
struct Scope<'a, A, U: Unit>(&'a mut A, fn(&mut A) -> &mut U, Arc<()>);

impl<A, U: Unit> Scope<'_, A, U> {
    /// The unit, now outside the transaction, unless the work has put another in its place.
    fn leave(&mut self) -> Option<&mut U> {
        let unit = self.1(self.0);
        unit.lifetime().transaction.take_if(|scope| scope.as_ptr() == Arc::as_ptr(&self.2)).map(|_| unit)
    }
}

impl<A, U: Unit> Drop for Scope<'_, A, U> {
    fn drop(&mut self) {
        self.leave().into_iter().for_each(U::discard);
    }
}

impl Engine {
    /// The description, to be changed by the next commit.
    pub(in crate::engine) fn about_mut(&mut self) -> &mut Description {
        self.committed.get_or_insert_with(|| Box::new(self.about.clone()));
        &mut self.about
    }

    /// Whether it differs from the last commit.
    #[inline]
    pub(crate) fn has_pending(&self) -> bool {
        self.committed.is_some() || !self.store.is_committed(self.shape)
    }

    /// Runs a change of several steps so that half of it is never committed.
    ///
    /// If it fails after its first visible step, it is undone when this engine had nothing else pending.
    /// Otherwise, and after a panic, commits are refused until a rollback.
    #[inline]
    pub(crate) fn as_one<R>(&mut self, work: impl FnOnce(&mut Self) -> Result<R>) -> Result<R> {
        if self.unfinished {
            return work(self);
        }
        let (alone, changes) = (!self.has_pending(), self.changes);
        self.unfinished = true;
        let outcome = work(self);
        match outcome {
            Err(_) if alone => self.discard(),
            Err(Error::NeedsReopen { .. }) => {}
            Err(cause) if self.changes != changes => return Err(Error::NeedsRollback { cause: Some(Box::new(cause)) }),
            _ => self.unfinished = false,
        }
        outcome
    }

    /// Its part in the next commit.
    pub(crate) fn update(&mut self) -> Update<'_> {
        Update {
            description: self.committed.is_some().then(|| self.about.encode()),
            state: self.shape,
            store: &mut self.store,
        }
    }

    /// Learns that its update was committed.
    pub(crate) fn updated(&mut self) {
        self.committed = None;
        self.index.iter_mut().for_each(|index| index.commit());
        self.store.pool_mut().forget_all();
    }
}

/// A member is no unit. Its group calls only `is_unfinished` and `revert`, which then concern it alone.
impl Unit for Engine {
    fn volume(&self) -> &Volume {
        self.store.volume()
    }

    fn lifetime(&mut self) -> &mut Lifetime {
        &mut self.lifetime
    }

    fn is_unfinished(&self) -> bool {
        self.unfinished
    }

    fn write_commit(&mut self) -> Result<()> {
        self.volume().clone().commit(vec![self.update()])?;
        self.updated();
        Ok(())
    }

    fn revert(&mut self) {
        self.shape = self.store.discard();
        if self.store.id() == ROOT {
            self.volume().rewind();
        }
        if let Some(committed) = self.committed.take() {
            self.about = *committed;
        }
        self.index.iter_mut().for_each(|index| index.roll_back());
        self.restart_shortcut();
        self.unfinished = false;
    }

    fn settle(&mut self) -> Result<()> {
        self.volume().clone().close([&mut self.store].into_iter())
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        if self.store.id() == ROOT {
            // There is nobody to tell; `close` is for callers who want to know.
            let _ = self.close(!std::thread::panicking());
        }
    }
}
