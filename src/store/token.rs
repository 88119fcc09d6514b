//! The name of a commit.

use std::fmt;
use std::str::FromStr;

use crate::error::Error;

/// Names one commit of one file, so that another thread or process can open the same.
///
/// As text it is 32 hexadecimal digits. Two commits never share a token, even after a file is
/// restored from a copy and changed again. A token keeps nothing alive: the commit can be opened for
/// as long as some snapshot shows it, or it is the newest.
///
/// ```
/// use shellarray::{Reader, ShellArray};
/// # let dir = tempfile::tempdir().unwrap();
/// # let path = dir.path().join("a.shell");
///
/// let mut a = ShellArray::<u32, 1>::create(&path, [1])?;
/// let first = Reader::<u32, 1>::open(&path)?.snapshot()?;
/// let text = first.token().to_string();
/// a.transaction(|a| a.set([0], 7))?;
///
/// let same = Reader::<u32, 1>::open(&path)?.snapshot_at(text.parse()?)?;
/// assert_eq!(same[[0]], 0);
/// # Ok::<(), shellarray::Error>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct CommitToken {
    pub(super) number: u64,
    /// The random identifier of the writer that made the commit.
    pub(super) writer: u64,
}

impl fmt::Display for CommitToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}{:016x}", self.writer, self.number)
    }
}

impl fmt::Debug for CommitToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "CommitToken({self})")
    }
}

impl FromStr for CommitToken {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let is_token = text.len() == 32 && text.bytes().all(|byte| byte.is_ascii_hexdigit());
        let bits = u128::from_str_radix(text, 16).ok().filter(|_| is_token);
        let bits = bits.ok_or_else(|| Error::invalid("a commit's token is 32 hexadecimal digits"))?;
        Ok(Self { number: bits as u64, writer: (bits >> 64) as u64 })
    }
}
