//! The `shellarray` command: a thin face on `shellarray::formats`.

mod args;
mod bench;
mod incoming;
mod info;
mod picture;
mod target;
mod terminal;

use std::io::{self, ErrorKind, IsTerminal, Write};
use std::path::Path;
use std::process::ExitCode;

use args::{Command, Verb};
use clap::Parser;
use shellarray::Error;
use shellarray::formats::{Export, FileKind, Format, Import};
use target::{Opened, change};
use terminal::{Printable, printable, progress};

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

fn main() -> ExitCode {
    let error = match run(Command::parse().verb, &mut io::stdout().lock()) {
        Ok(status) => return status,
        Err(error) => error,
    };
    let ours = error.downcast_ref::<Error>();
    let hint = match ours.and_then(Error::io_kind).or(error.downcast_ref().map(io::Error::kind)) {
        Some(ErrorKind::BrokenPipe) => return ExitCode::SUCCESS,
        Some(ErrorKind::AlreadyExists) => "; give --force to replace it",
        _ => "",
    };
    note(&format!("shellarray: {error}{hint}"));
    match ours {
        Some(Error::Interrupted) => terminal::pass_signal_on(),
        // The change was made, and a script that tried again would make it twice.
        Some(Error::LogRemains { .. }) => return ExitCode::SUCCESS,
        _ => {}
    }
    ExitCode::FAILURE
}

/// Prints a line to standard error, which may be closed.
fn note(line: &str) {
    let _ = writeln!(io::stderr(), "{}", printable(line));
}

fn is_standard_stream(path: &Path) -> bool {
    path == Path::new("-")
}

fn run(verb: Verb, out: &mut io::StdoutLock<'_>) -> Outcome<ExitCode> {
    match verb {
        Verb::Create { file, dtype, shape, fill, new } => {
            incoming::create(with(Import::empty(dtype, &shape.0), fill, Import::fill), new, &file)?;
        }
        Verb::Import { source, file, group, new } => {
            incoming::run(source, "imported", |import| incoming::create(import.group(group), new, &file))?;
        }
        Verb::Append { file, source, axis, meaning } => incoming::run(source, "appended", |import| {
            change!(file, array => import.raw(meaning.raw).append(array, axis));
            Ok(())
        })?,
        Verb::Write { file, source, at, meaning } => incoming::run(source, "wrote", |import| {
            change!(file, array => import.raw(meaning.raw).write(array, &at.0));
            Ok(())
        })?,
        Verb::Resize { file, shape } => change!(file, array => array.resize(&shape.0)),
        Verb::Export { file, dest, region, format, url, name, force } => {
            let opened = file.open()?;
            let export = match &opened {
                Opened::One(array) => {
                    with(Export::new(array), region, |export, region| export.region(&region.resolve(array)))
                }
                Opened::Group(group) if region.is_some() => return Err(file.needs_member(group)),
                Opened::Group(group) => Export::group(group),
            };
            let export = with(export.overwrite(force), url, Export::url);
            let export = with(with(export, format, Export::format), name, Export::name);
            let region = match (is_standard_stream(&dest), out.is_terminal(), format) {
                (false, ..) => export.progress(progress("exporting", true)).create(dest)?,
                (true, false, _) => export.progress(progress("exporting", false)).to_writer(&mut *out)?,
                (true, true, Some(Format::Csv | Format::Tsv | Format::References)) => {
                    export.to_writer(Printable(&mut *out))?
                }
                (true, true, _) => return Err("will not write binary data to a terminal; try --format csv".into()),
            };
            if matches!(opened, Opened::One(array) if array.kind() == FileKind::Grid && !region.is_empty()) {
                note(&format!(
                    "origin {}",
                    info::joined(&region.iter().map(|range| range.start).collect::<Vec<_>>(), ",")
                ));
            }
        }
        Verb::Copy { file, dest, force, salvage: true } => {
            let (member, dest) = (file.member.as_deref(), new_file(&dest)?);
            let losses = shellarray::salvage(&file.path, member, dest, force, progress("salvaging", true))?;
            if !losses.is_empty() {
                // The status must tell of the losses even if nobody reads the list.
                let _ = losses.iter().try_for_each(|loss| writeln!(out, "lost {}", printable(&loss.to_string())));
                note(&format!("shellarray: the rest is in {}, where lost cells hold the fill value", dest.display()));
                return Ok(ExitCode::from(3));
            }
            note(&format!("nothing is lost: all is in {}", dest.display()));
        }
        Verb::Copy { file, dest, force, salvage: false } => match file.open()? {
            Opened::One(array) => array.save_as_with(new_file(&dest)?, force, progress("copying", true))?,
            Opened::Group(group) => group.save_as_with(new_file(&dest)?, force, progress("copying", true))?,
        },
        Verb::Get { file, index } => {
            let snapshot = file.open_one()?;
            let cell = snapshot.get(&index.map(|index| index.0).unwrap_or_default())?;
            writeln!(out, "{}", printable(&snapshot.dtype().format_cell(&cell)))?;
        }
        Verb::Info { file, json } => match file.open()? {
            Opened::One(array) => info::print(&array, json, out)?,
            Opened::Group(group) => info::print_group(&group, json, out)?,
        },
        Verb::Attr { file, key: None, .. } => info::list_attributes(file.open()?.attributes(), "", out)?,
        Verb::Attr { file, key: Some(key), remove: true, .. } => {
            change!(file, array => array.remove_attribute(&key), |group| group.remove_attribute(&key))
        }
        Verb::Attr { file, key: Some(key), value: Some(value), .. } => {
            change!(file, array => array.set_attribute(key, value), |group| group.set_attribute(key, value))
        }
        Verb::Attr { file, key: Some(key), value: None, .. } => {
            let opened = file.open()?;
            let found = opened.attributes().find(|&(own, _)| own == key);
            let (_, value) = found.ok_or_else(|| format!("{} has no attribute {key:?}", file.path.display()))?;
            writeln!(out, "{}", printable(value))?;
        }
        Verb::Verify { file } => {
            match file.open()? {
                Opened::One(array) => array.verify(progress("checking", false))?,
                Opened::Group(group) => group.verify_with(progress("checking", false))?,
            }
            writeln!(out, "{}: ok", printable(&file.path.to_string_lossy()))?;
        }
        Verb::Bench { shape, dtype, tile, folder } => {
            bench::run(shape.0, dtype, tile.map(|tile| tile.0), &folder, out)?
        }
        Verb::Show { file, out: dest, region, range, layout, size, force } => {
            let snapshot = file.open_one()?;
            let dest = Some(&*dest).filter(|dest| !is_standard_stream(dest));
            match dest {
                None if out.is_terminal() => return Err("will not write a PNG to a terminal".into()),
                Some(dest) if dest.canonicalize().ok() == file.path.canonicalize().ok() => {
                    return Err("the picture would replace the file that it shows".into());
                }
                _ => {}
            }
            let region = region.map_or_else(|| snapshot.bounds(), |region| region.resolve(&snapshot));
            let (png, caption) = picture::draw(&snapshot, region, range, layout, size.into())?;
            match dest {
                Some(dest) => picture::save(&png, dest, force)?,
                None => out.write_all(&png)?,
            }
            note(&caption);
        }
    }
    out.flush()?;
    Ok(ExitCode::SUCCESS)
}

/// Applies an option if it was given.
fn with<B, T>(builder: B, value: Option<T>, set: impl FnOnce(B, T) -> B) -> B {
    match value {
        Some(value) => set(builder, value),
        None => builder,
    }
}

fn new_file(path: &Path) -> Outcome<&Path> {
    if is_standard_stream(path) {
        return Err("a shellarray file cannot be written to standard output; give a path".into());
    }
    Ok(path)
}
