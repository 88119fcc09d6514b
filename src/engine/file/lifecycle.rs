//! Pending changes and their end: commit, rollback, transactions, closing.

use std::sync::Arc;

use crate::engine::{Description, Engine};
use crate::error::{Error, Result};

impl Engine {
    /// The description, to be changed by the next commit.
    pub(in crate::engine) fn about_mut(&mut self) -> &mut Description {
        self.committed.get_or_insert_with(|| Box::new(self.about.clone()));
        &mut self.about
    }

    /// Runs a change of several steps so that half of it is never committed.
    ///
    /// If it fails after its first visible step, it is undone when nothing else was pending.
    /// Otherwise, and after a panic, commits are refused until a rollback.
    #[inline]
    pub(crate) fn as_one<R>(&mut self, work: impl FnOnce(&mut Self) -> Result<R>) -> Result<R> {
        if self.unfinished {
            return work(self);
        }
        let (alone, changes) = (self.committed.is_none() && self.store.is_committed(self.shape), self.changes);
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

    pub(crate) fn commit(&mut self) -> Result<()> {
        self.store.check_usable()?;
        if self.is_in_transaction() {
            return Err(Error::InTransaction);
        }
        if self.unfinished || self.transaction.is_some() {
            return Err(Error::NeedsRollback { cause: None });
        }
        self.store.commit(self.shape, self.committed.is_some().then(|| self.about.encode()))?;
        self.committed = None;
        self.start_shortcut();
        Ok(())
    }

    pub(crate) fn rollback(&mut self) -> Result<()> {
        self.discard();
        self.store.check_usable()
    }

    fn discard(&mut self) {
        self.shape = self.store.roll_back();
        if let Some(committed) = self.committed.take() {
            self.about = *committed;
        }
        self.start_shortcut();
        self.unfinished = false;
        if !self.is_in_transaction() {
            self.transaction = None;
        }
    }

    fn is_in_transaction(&self) -> bool {
        self.transaction.as_ref().is_some_and(|scope| scope.strong_count() > 0)
    }

    /// Runs `work` on a face as one commit. `engine` finds the engine in the face.
    pub(crate) fn transaction<A, R>(
        face: &mut A,
        engine: fn(&mut A) -> &mut Self,
        work: impl FnOnce(&mut A) -> Result<R>,
    ) -> Result<R> {
        /// Discards whatever is uncommitted, on every way out but that of a commit.
        struct Scope<'a, A>(&'a mut A, fn(&mut A) -> &mut Engine, Arc<()>);

        impl<A> Scope<'_, A> {
            /// The engine, now outside the transaction, unless `work` has put another in its place.
            fn leave(&mut self) -> Option<&mut Engine> {
                let engine = self.1(self.0);
                engine.transaction.take_if(|scope| scope.as_ptr() == Arc::as_ptr(&self.2)).map(|_| engine)
            }
        }

        impl<A> Drop for Scope<'_, A> {
            fn drop(&mut self) {
                self.leave().into_iter().for_each(Engine::discard);
            }
        }

        engine(face).commit()?;
        let mut scope = Scope(face, engine, Arc::new(()));
        engine(scope.0).transaction = Some(Arc::downgrade(&scope.2));
        let result = work(scope.0)?;
        let replaced = || Error::invalid("nothing was committed: the array was replaced inside its transaction");
        let engine = scope.leave().ok_or_else(replaced)?;
        engine.commit().inspect_err(|_| engine.discard())?;
        Ok(result)
    }

    /// Commits if `commit` is set, drops what is still pending, and leaves the file at rest.
    pub(crate) fn close(&mut self, commit: bool) -> Result<()> {
        if std::mem::replace(&mut self.closed, true) || !self.store.is_writer() || self.store.is_temporary() {
            return Ok(());
        }
        let committed = if commit { self.commit() } else { Ok(()) };
        self.discard();
        committed.and(self.store.close())
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        // There is nobody to tell; `close` is for callers who want to know.
        let _ = self.close(!std::thread::panicking());
    }
}
