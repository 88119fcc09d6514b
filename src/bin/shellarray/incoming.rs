//! The verbs that bring data in, and the line in which they say what they did.

use std::cell::RefCell;
use std::path::Path;

use shellarray::formats::{Format, Import, Note};

use crate::args::{NewFile, Source};
use crate::terminal::Bar;
use crate::{Outcome, is_standard_stream, new_file, note, with};

/// The line is cut to about this many characters of names.
const LONGEST_PART: usize = 300;

/// Has `work` carry out the import of a source and commit it, and then says what was done.
pub fn run(source: Source, verb: &str, work: impl FnOnce(Import<'_>) -> Outcome) -> Outcome {
    let (bar, done) = (Bar::new(true), RefCell::new(String::new()));
    let import =
        if is_standard_stream(&source.src) { Import::from_reader(std::io::stdin()) } else { Import::new(source.src) };
    let import = with(with(import, source.name, Import::name), source.fill, Import::fill);
    let import = with(with(import, source.dtype, Import::dtype), source.delimiter, Import::delimiter);
    let import = with(import, source.columns.map(|columns| columns.0), Import::columns);
    let import = with(with(import, source.skip_rows, Import::skip_rows), source.skip_footer, Import::skip_footer);
    let import = with(import, source.decimal.and_then(|mark| mark.chars().next()), Import::decimal);
    let import = with(import, (source.header || source.no_header).then_some(source.header), Import::header);
    let import = import.units(source.units).missing(source.missing).keep_empty_rows(source.keep_empty_rows);
    let import =
        if source.quiet { import.progress(Bar::hidden(true).reporter()) } else { import.progress(bar.reporter()) };
    let outcome = work(import.notes(|note| match note {
        Note::Phase(name) => bar.start(name),
        Note::Done(summary) => *done.borrow_mut() = summary.to_owned(),
        _ => {}
    }));
    bar.finish();
    if outcome.is_ok() && !source.quiet {
        let cut = |part: &str| match part.char_indices().nth(LONGEST_PART) {
            Some((end, _)) => format!("{}...", &part[..end]),
            None => part.to_owned(),
        };
        note(&format!("{verb} {}", done.borrow().split("; ").map(cut).collect::<Vec<_>>().join("; ")));
    }
    outcome
}

pub fn create(import: Import<'_>, new: NewFile, file: &Path) -> Outcome {
    let import = with(with(import, new.member, Import::member), new.tile, |import, tile| import.tile(&tile.0));
    import.overwrite(new.force).create(new_file(file)?)?;
    if let Some(extension) =
        file.extension().and_then(|text| text.to_str()).filter(|text| text.parse::<Format>().is_ok())
    {
        note(&format!(
            "{} is a shellarray file, whatever its name; `shellarray export` writes .{extension}",
            file.display()
        ));
    }
    Ok(())
}
