//! The crate's one error type.

use std::path::{Path, PathBuf};
use std::{fmt, io};

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed. Its message names the cause and includes any underlying error.
///
/// A call that fails has changed nothing, unless the error is
/// [`NeedsRollback`](Self::NeedsRollback), [`NeedsReopen`](Self::NeedsReopen) or
/// [`LogRemains`](Self::LogRemains).
///
/// ```
/// use shellarray::{Error, ShellArray};
///
/// let a = ShellArray::<u8, 1>::temporary([3])?;
/// assert!(matches!(a.read([0..4]), Err(Error::OutOfBounds { .. })));
/// let missing = ShellArray::<u8, 1>::open("no such file").unwrap_err();
/// assert_eq!(std::io::Error::from(missing).kind(), std::io::ErrorKind::NotFound);
/// # Ok::<(), Error>(())
/// ```
#[derive(Debug)]
#[non_exhaustive]
pub enum Error {
    /// The operating system refused: a missing file, a full disk, no permission.
    #[non_exhaustive]
    Io {
        /// What was being done, as a verb.
        action: &'static str,
        /// The file it was being done to.
        path: PathBuf,
        /// The system's error.
        source: io::Error,
    },
    /// The file is empty, or is some other kind of file.
    #[non_exhaustive]
    Foreign {
        /// The file.
        path: PathBuf,
        /// What gave it away.
        detail: &'static str,
    },
    /// The file needs a later release of this crate.
    #[non_exhaustive]
    NewerFormat {
        /// The file.
        path: PathBuf,
        /// The version or feature that this release lacks.
        detail: String,
    },
    /// The file or its log is cut off, or fails a checksum. [`salvage`](crate::salvage) saves what it can.
    #[non_exhaustive]
    Damaged {
        /// The file.
        path: PathBuf,
        /// What is damaged, with the cells affected where they are known.
        detail: String,
    },
    /// The newest commit is in a log that is missing or belongs to another file or commit.
    #[non_exhaustive]
    MissingLog {
        /// Where the log should be.
        log: PathBuf,
        /// What is there instead.
        detail: &'static str,
    },
    /// The file or member holds another cell type, rank or kind of array, or is a group where an
    /// array is wanted, or the reverse.
    #[non_exhaustive]
    Mismatch {
        /// The file.
        path: PathBuf,
        /// The member, if the file is a group.
        member: Option<String>,
        /// What the caller asked for.
        expected: String,
        /// What the file holds.
        found: String,
    },
    /// Another writer has the file open.
    #[non_exhaustive]
    Locked {
        /// The file.
        path: PathBuf,
    },
    /// An index, region or axis lies outside the array.
    #[non_exhaustive]
    OutOfBounds {
        /// What was asked for, and the shape.
        detail: String,
    },
    /// A shape, coordinate or size is past what 64 bits, the file system or memory can hold.
    #[non_exhaustive]
    TooLarge {
        /// The size and the limit.
        detail: String,
    },
    /// An argument makes no sense: a buffer of the wrong length, a tile side of 3.
    #[non_exhaustive]
    Invalid {
        /// What is wrong with it.
        detail: String,
    },
    /// A file being imported is malformed, or a format cannot hold what is being exported.
    #[non_exhaustive]
    Format {
        /// The file.
        path: PathBuf,
        /// The line and column, or the member, where there is one to name.
        place: Option<String>,
        /// What is wrong.
        detail: String,
    },
    /// A progress callback asked to stop.
    Interrupted,
    /// `commit` or `transaction` was called inside a transaction.
    InTransaction,
    /// A change stopped part way. Commits are refused until `rollback`.
    #[non_exhaustive]
    NeedsRollback {
        /// What stopped it, in the error of the call that it stopped.
        cause: Option<Box<Error>>,
    },
    /// A sync, or a write of the header, failed, so the state of the disk is unknown. Writes are refused until the file is
    /// opened again, at the last commit or the one that was under way.
    #[non_exhaustive]
    NeedsReopen {
        /// The failure, in the error of the call that met it.
        cause: Option<Box<Error>>,
    },
    /// `close` committed everything, but could not fold the log into the file.
    #[non_exhaustive]
    LogRemains {
        /// The log, which must stay beside its file until a writer opens that again.
        log: PathBuf,
        /// What went wrong.
        cause: Box<Error>,
    },
    /// A token names a commit that the file no longer has, or never had.
    #[non_exhaustive]
    CommitGone {
        /// The file.
        path: PathBuf,
    },
    /// A group has no member of that name.
    #[non_exhaustive]
    NoSuchMember {
        /// The file.
        path: PathBuf,
        /// What was asked for.
        name: String,
        /// The names that it has, or the first hundred.
        others: String,
    },
}

impl Error {
    /// The kind of the system error behind this one, such as `StorageFull` or `NotFound`.
    pub fn io_kind(&self) -> Option<io::ErrorKind> {
        match self {
            Self::Io { source, .. } => Some(source.kind()),
            Self::NeedsRollback { cause } | Self::NeedsReopen { cause } => cause.as_ref()?.io_kind(),
            Self::LogRemains { cause, .. } => cause.io_kind(),
            _ => None,
        }
    }

    pub(crate) fn io(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |source| Self::Io { action, path: path.to_owned(), source }
    }

    pub(crate) fn damaged(path: &Path, detail: impl Into<String>) -> Self {
        Self::Damaged { path: path.to_owned(), detail: detail.into() }
    }

    pub(crate) fn invalid(detail: impl Into<String>) -> Self {
        Self::Invalid { detail: detail.into() }
    }

    pub(crate) fn too_large(detail: impl Into<String>) -> Self {
        Self::TooLarge { detail: detail.into() }
    }
}

/// Names for a message: quoted, and no more than a hundred.
pub(crate) fn listed<'a>(names: impl ExactSizeIterator<Item = &'a str>) -> String {
    let count = names.len();
    let shown: Vec<_> = names.take(100).map(|name| format!("{name:?}")).collect();
    match count - shown.len() {
        _ if count == 0 => "none".to_owned(),
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

const SALVAGE: &str = "`shellarray copy --salvage` saves what can still be checked";

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let because = |cause: &Option<Box<Self>>| cause.as_ref().map(|cause| format!("{cause}; ")).unwrap_or_default();
        match self {
            Self::Io { action, path, source } => write!(f, "cannot {action} {}: {source}", path.display()),
            Self::Foreign { path, detail } => write!(f, "{} is not a shellarray file: {detail}", path.display()),
            Self::NewerFormat { path, detail } => {
                write!(f, "{} needs a newer release of shellarray: {detail}", path.display())
            }
            Self::Damaged { path, detail } => write!(f, "{} is damaged: {detail}; {SALVAGE}", path.display()),
            Self::MissingLog { log, detail } => {
                let log = log.display();
                write!(f, "the newest commit is in the log {log}, which {detail}; put the file's own log there")?;
                if detail.contains("missing") { Ok(()) } else { write!(f, ". Failing that, {SALVAGE}") }
            }
            Self::Mismatch { path, member, expected, found } => {
                let member = member.as_ref().map(|name| format!("{name:?} in ")).unwrap_or_default();
                write!(f, "cannot open {member}{} as {expected}: it holds {found}", path.display())
            }
            Self::NoSuchMember { path, name, others } => {
                write!(f, "{} has no member {name:?}: it has {others}", path.display())
            }
            Self::Locked { path } => write!(f, "{} is locked by another writer", path.display()),
            Self::OutOfBounds { detail } | Self::TooLarge { detail } | Self::Invalid { detail } => f.write_str(detail),
            Self::Format { path, place: None, detail } => write!(f, "{}: {detail}", path.display()),
            Self::Format { path, place: Some(place), detail } => write!(f, "{}, {place}: {detail}", path.display()),
            Self::Interrupted => f.write_str("interrupted"),
            Self::InTransaction => {
                f.write_str("cannot commit inside a transaction: it commits when its closure returns")
            }
            Self::NeedsRollback { cause } => {
                write!(f, "{}a change stopped part way, so a rollback is needed before the next commit", because(cause))
            }
            Self::NeedsReopen { cause } => {
                write!(f, "{}after a failed sync, reopen the file to write to it again", because(cause))
            }
            Self::LogRemains { log, cause } => write!(
                f,
                "{cause}; everything is committed, but {} must stay beside its file until that is opened again",
                log.display()
            ),
            Self::CommitGone { path } => write!(
                f,
                "that commit of {} is gone: it is kept only while some snapshot shows it, or it is the newest",
                path.display()
            ),
        }
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        match self {
            Self::Io { source, .. } => Some(source),
            Self::NeedsRollback { cause } | Self::NeedsReopen { cause } => Some(cause.as_deref()?),
            Self::LogRemains { cause, .. } => Some(&**cause),
            _ => None,
        }
    }
}

/// It has the nearest kind and the same message, and [`downcast`](io::Error::downcast) gives this error back.
impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        let kind = error.io_kind().unwrap_or(match error {
            Error::Foreign { .. } | Error::Damaged { .. } | Error::Format { .. } => io::ErrorKind::InvalidData,
            Error::Mismatch { .. } | Error::OutOfBounds { .. } | Error::Invalid { .. } => io::ErrorKind::InvalidInput,
            Error::MissingLog { .. } | Error::CommitGone { .. } | Error::NoSuchMember { .. } => io::ErrorKind::NotFound,
            Error::NewerFormat { .. } => io::ErrorKind::Unsupported,
            Error::Locked { .. } => io::ErrorKind::ResourceBusy,
            // `Interrupted` too, since callers retry that kind.
            _ => io::ErrorKind::Other,
        });
        Self::new(kind, error)
    }
}
