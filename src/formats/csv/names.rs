//! The names of columns: choosing by them, and keeping them text.

use std::path::Path;

use super::head::Head;
use super::number::{Field, Markers};
use crate::error::{Error, Result};

impl Head {
    /// The columns that these names, numbers and ranges stand for.
    pub(super) fn select(&self, path: &Path, wanted: &[String]) -> Result<Vec<usize>> {
        let (names, mut columns) = (self.names.as_deref().unwrap_or_default(), Vec::new());
        for word in wanted.iter().map(|word| word.trim()) {
            let exact = names.iter().any(|name| name == word);
            let matches = |name: &str| if exact { name == word } else { name.to_lowercase() == word.to_lowercase() };
            let named: Vec<_> = (0..names.len()).filter(|&column| matches(&names[column])).collect();
            let (first, last) = word.split_once('-').unwrap_or((word, word));
            let last = if last.is_empty() { Ok(self.used) } else { last.parse() };
            match (&named[..], first.parse::<usize>(), last) {
                (&[column], ..) => columns.push(column),
                ([], Ok(first @ 1..), Ok(last)) if first <= last && last <= self.width => {
                    columns.extend(first - 1..last)
                }
                ([], ..) => {
                    let named = if names.is_empty() {
                        "have no names".to_owned()
                    } else {
                        format!("are named {:?}", &names[..self.used])
                    };
                    return Err(Error::format(
                        path,
                        format!("it has no column {word:?}: its columns, numbered 1 to {}, {named}", self.used),
                    ));
                }
                _ => {
                    return Err(Error::format(
                        path,
                        format!("several columns are named {word:?}; give --columns their numbers, from 1"),
                    ));
                }
            }
        }
        if columns.is_empty() { Err(Error::invalid("--columns names no column")) } else { Ok(columns) }
    }
}

/// Whether a spreadsheet, or this reader, would take a name for a formula, a number or a comment.
fn needs_guard(name: &str) -> bool {
    let bare = name.trim_start_matches('\'');
    !bare.is_empty()
        && (bare.starts_with(['=', '+', '-', '@', '#', '\t', '\r'])
            || Markers::default().classify(bare.trim()) != Field::Text)
}

/// A name as it is exported: behind an apostrophe if it would not stay text.
pub(super) fn guarded(name: &str) -> String {
    if needs_guard(name) { format!("'{name}") } else { name.to_owned() }
}

pub(super) fn unguarded(name: &str) -> &str {
    name.strip_prefix('\'').filter(|name| needs_guard(name)).unwrap_or(name)
}
