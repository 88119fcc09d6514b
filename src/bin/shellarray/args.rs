//! The command line.

use std::ops::Range;
use std::path::PathBuf;
use std::str::FromStr;

use clap::{Args, Parser, Subcommand};
use shellarray::Dtype;
use shellarray::formats::{AnySnapshot, Format};

/// Arrays in one file that grow on every axis without moving a cell.
#[derive(Parser)]
#[command(
    name = "shellarray",
    version,
    after_help = "\
Examples:
  shellarray import rain.csv rain.shell
  shellarray append rain.shell more.csv --axis 0
  shellarray info rain.shell
  shellarray import wind.npy weather.shell --member wind
  shellarray export rain.shell part.npy --region 0:10,2:
  shellarray show rain.shell rain.png

Each verb has its own --help. A command that fails changes nothing.
The exit status is 0 for success, 1 for a failure, 2 for wrong usage and 3 for a salvage with losses."
)]
pub struct Command {
    #[command(subcommand)]
    pub verb: Verb,
}

#[derive(Subcommand)]
pub enum Verb {
    /// Create an array that holds only the fill value
    #[command(after_help = "Example:\n  shellarray create log.shell --dtype f64 --shape 0,3 --fill nan")]
    Create {
        /// The new file
        file: PathBuf,
        /// The type of a cell, as Rust or NumPy spells it: f64, u8, int32, <f4, bool, complex128, M8[s], U8
        #[arg(long, default_value = "f64")]
        dtype: Dtype,
        /// The length of each axis; 0 for one that will grow
        #[arg(long)]
        shape: List<usize>,
        /// What cells read as until they are written [default: 0]
        #[arg(long, allow_hyphen_values = true)]
        fill: Option<String>,
        #[command(flatten)]
        new: NewFile,
    },
    /// Create a file from .npy, .npz, CSV, Zarr or another shellarray file
    #[command(after_help = "\
Examples:
  shellarray import scan.npy scan.shell
  shellarray import birds.csv birds.shell --columns length,mass
  shellarray import weather.zarr weather.shell --group
  zcat big.csv.gz | shellarray import - big.shell --dtype f32
  shellarray import a.shell a.shell --tile 256,256 --force    # change the tile")]
    Import {
        #[command(flatten)]
        source: Source,
        /// The new file
        file: PathBuf,
        /// Take every array of a Zarr group or a .npz archive, with all attributes, in one commit
        #[arg(long, conflicts_with_all = ["member", "name", "tile", "dtype", "fill"])]
        group: bool,
        #[command(flatten)]
        new: NewFile,
    },
    /// Add data at the end of an axis
    #[command(after_help = "Example:\n  shellarray append rain.shell today.csv --axis 0")]
    Append {
        #[command(flatten)]
        file: Target,
        #[command(flatten)]
        source: Source,
        /// The axis to lengthen: 0 adds rows, 1 adds columns
        #[arg(long, default_value_t = 0)]
        axis: usize,
        #[command(flatten)]
        meaning: Meaning,
    },
    /// Write data at a position, growing the array if it must
    #[command(after_help = "Example:\n  shellarray write map.shell patch.npy --at 10,20")]
    Write {
        #[command(flatten)]
        file: Target,
        #[command(flatten)]
        source: Source,
        /// Where the first cell goes
        #[arg(long, allow_hyphen_values = true)]
        at: List<i64>,
        #[command(flatten)]
        meaning: Meaning,
    },
    /// Change the shape; cells that are cut off are lost
    #[command(after_help = "Example:\n  shellarray resize map.shell 100,200")]
    Resize {
        #[command(flatten)]
        file: Target,
        /// The new length of each axis
        shape: List<usize>,
    },
    /// Write the cells as .npy, .npz, .csv, .tsv or .zarr; a group goes out whole as .zarr or .npz
    #[command(after_help = "\
Examples:
  shellarray export map.shell map.zarr
  shellarray export map.shell part.npy --region 0:10,5:
  shellarray export map.shell - --format csv | head
  shellarray export map.shell refs.json --format references --url https://example.org/map.shell")]
    Export {
        #[command(flatten)]
        file: Target,
        /// The new file, whose extension tells the format, or - for standard output
        dest: PathBuf,
        /// START:END or an index for each axis; ends may be left out [default: an array's shape, a grid's bounds]
        #[arg(long, allow_hyphen_values = true)]
        region: Option<List<Span>>,
        /// npy, npz, csv, tsv, zarr or references [default: by the extension; npy for standard output]
        #[arg(long)]
        format: Option<Format>,
        /// For references, with which Xarray and Zarr read FILE in place: where it will be served
        #[arg(long)]
        url: Option<String>,
        /// The array's name in a .npz archive, or in a Zarr group for Xarray
        #[arg(long)]
        name: Option<String>,
        /// Replace DEST if it exists
        #[arg(long, short)]
        force: bool,
    },
    /// Copy the last commit to one closed, checked and compact file, even beside a writer
    #[command(after_help = "\
Examples:
  shellarray copy map.shell backup.shell
  shellarray copy map.shell map.shell --force    # compact it
  shellarray copy weather.shell wind.shell --member wind
  shellarray copy damaged.shell rescued.shell --salvage")]
    Copy {
        #[command(flatten)]
        file: Target,
        /// The new file
        dest: PathBuf,
        /// Replace DEST if it exists
        #[arg(long, short)]
        force: bool,
        /// Save what can still be checked of a damaged FILE and list the rest; exit with 3 if anything is lost
        #[arg(long)]
        salvage: bool,
    },
    /// Print one cell
    #[command(after_help = "Example:\n  shellarray get map.shell 3,4")]
    Get {
        #[command(flatten)]
        file: Target,
        /// The cell's index on each axis, from 0
        #[arg(allow_hyphen_values = true, required_unless_present = "member")]
        index: Option<List<i64>>,
    },
    /// Print the type, shape, size and attributes, or list a group's members
    #[command(after_help = "Example:\n  shellarray info map.shell --json")]
    Info {
        #[command(flatten)]
        file: Target,
        /// Print JSON, with sizes in bytes
        #[arg(long)]
        json: bool,
    },
    /// List, print, set or remove attributes
    #[command(
        visible_alias = "attrs",
        after_help = "\
Examples:
  shellarray attr map.shell             # list them all
  shellarray attr map.shell units mm
  shellarray attr map.shell units --remove"
    )]
    Attr {
        #[command(flatten)]
        file: Target,
        /// The attribute
        key: Option<String>,
        /// Its new value, as text
        #[arg(allow_negative_numbers = true)]
        value: Option<String>,
        /// Remove the attribute
        #[arg(long, requires = "key", conflicts_with = "value")]
        remove: bool,
    },
    /// Check every stored page against its checksum
    #[command(after_help = "Example:\n  shellarray verify map.shell")]
    Verify {
        #[command(flatten)]
        file: Target,
    },
    /// Draw the values, or the storage order, as a PNG
    #[command(after_help = "\
Values run from dark purple to yellow, and missing ones are grey: NaN, a mask, and a fill value other than 0
that --range leaves out. A large array is averaged down.

Examples:
  shellarray show map.shell map.png
  shellarray show scan.shell slice.png --region :,:,12
  shellarray show map.shell order.png --layout")]
    Show {
        #[command(flatten)]
        file: Target,
        /// The new PNG file, or - for standard output
        out: PathBuf,
        /// As for export. The first two axes longer than 1 are drawn, through the middle of any others
        #[arg(long, allow_hyphen_values = true)]
        region: Option<List<Span>>,
        /// The values at the two ends of the colour scale [default: the least and the greatest]
        #[arg(long, value_name = "LOW,HIGH", value_parser = range, allow_hyphen_values = true, conflicts_with = "layout")]
        range: Option<(f64, f64)>,
        /// Colour tiles by their place in the file, pale where nothing is stored
        #[arg(long)]
        layout: bool,
        /// The most pixels on the longer side
        #[arg(long, default_value_t = 1024, value_parser = clap::value_parser!(u16).range(1..=8192))]
        size: u16,
        /// Replace OUT if it exists
        #[arg(long, short)]
        force: bool,
    },
    /// Time a shape in row-major, shell and Cantor order, and print the ratios
    #[command(after_help = "\
Each layout is a mapped file. It grows to the shape in 64 steps and is committed, then is reopened and read at
random places with a warm cache. That needs four times the data in disk, and three times in memory.

Examples:
  shellarray bench --shape 100000,768 --dtype f32
  shellarray bench --shape 2000,2000 --tile 1,1")]
    Bench {
        /// The length that each axis reaches
        #[arg(long)]
        shape: List<usize>,
        /// The type of a cell, as for create
        #[arg(long, default_value = "f64")]
        dtype: Dtype,
        /// The sides of a tile, powers of two [default: to suit the shape]
        #[arg(long)]
        tile: Option<List<usize>>,
        /// A folder on the disk to time; nothing is left in it
        #[arg(long, default_value = ".")]
        folder: PathBuf,
    },
}

#[derive(Args)]
pub struct Target {
    /// The shellarray file
    #[arg(value_name = "FILE")]
    pub path: PathBuf,
    /// The member, if FILE is a group
    #[arg(long, short, value_name = "NAME", allow_hyphen_values = true)]
    pub member: Option<String>,
}

#[derive(Args)]
pub struct NewFile {
    /// Make it this member of the group FILE, which is created if there is none
    #[arg(long, short, value_name = "NAME", allow_hyphen_values = true)]
    pub member: Option<String>,
    /// The sides of a tile, powers of two; all 1 stores single cells shell by shell [default: to suit the shape]
    #[arg(long)]
    pub tile: Option<List<usize>>,
    /// Replace FILE, or with --member that member, if it exists
    #[arg(long, short)]
    pub force: bool,
}

#[derive(Args)]
pub struct Meaning {
    /// Copy the stored numbers as they are, without comparing units, scales, masks or names
    #[arg(long)]
    pub raw: bool,
}

#[derive(Args)]
pub struct Source {
    /// The data, whose content tells the format, or - for standard input
    pub src: PathBuf,
    /// The member of SRC, if that is a .npz archive or a group
    #[arg(long)]
    pub name: Option<String>,
    /// What missing CSV cells become in a type with no NaN; for import, also the fill value
    #[arg(long, allow_hyphen_values = true)]
    pub fill: Option<String>,
    /// Do not say what was done
    #[arg(long, short)]
    pub quiet: bool,
    /// The type to read cells as [default: the array's, or f64 for a new one]
    #[arg(long, help_heading = "CSV")]
    pub dtype: Option<Dtype>,
    /// The columns to keep: names, numbers from 1, or ranges such as 2-5
    #[arg(long, help_heading = "CSV")]
    pub columns: Option<List<String>>,
    /// The character between cells, or "tab" or "space" [default: told from the file]
    #[arg(long, value_parser = delimiter, help_heading = "CSV")]
    pub delimiter: Option<char>,
    /// The decimal mark, . or , [default: told from the file]
    #[arg(long, value_parser = [".", ","], hide_possible_values = true, help_heading = "CSV")]
    pub decimal: Option<String>,
    /// The first row holds the column names
    #[arg(long, help_heading = "CSV")]
    pub header: bool,
    /// The first row is data
    #[arg(long, conflicts_with = "header", help_heading = "CSV")]
    pub no_header: bool,
    /// The row under the column names holds units
    #[arg(long, conflicts_with = "no_header", help_heading = "CSV")]
    pub units: bool,
    /// The file's own markers for a gap, such as MM,-9999
    #[arg(long, value_name = "MARKERS", value_delimiter = ',', allow_hyphen_values = true, help_heading = "CSV")]
    pub missing: Vec<String>,
    /// Read a blank line between rows, or one of only delimiters, as a row of gaps
    #[arg(long, help_heading = "CSV")]
    pub keep_empty_rows: bool,
    /// Pass over this many lines first
    #[arg(long, value_name = "LINES", help_heading = "CSV")]
    pub skip_rows: Option<u64>,
    /// Leave out this many rows at the end
    #[arg(long, value_name = "ROWS", help_heading = "CSV")]
    pub skip_footer: Option<u64>,
}

fn delimiter(text: &str) -> Result<char, String> {
    match text {
        "tab" | "\\t" => Ok('\t'),
        "space" => Ok(' '),
        _ => text.parse().map_err(|_| "give one character, or \"tab\" or \"space\"".to_owned()),
    }
}

fn range(text: &str) -> Result<(f64, f64), String> {
    match text.parse::<List<f64>>()?.0[..] {
        [low, high] if low < high && low.is_finite() && high.is_finite() => Ok((low, high)),
        _ => Err("give two numbers, the lower first".to_owned()),
    }
}

/// Values with commas between.
#[derive(Clone)]
pub struct List<T>(pub Vec<T>);

impl<T: FromStr<Err: std::fmt::Display>> FromStr for List<T> {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let item =
            |item: &str| item.trim().parse().map_err(|why| format!("{item:?}: {why} (put commas between values)"));
        text.split(',').map(item).collect::<Result<_, _>>().map(Self)
    }
}

/// One axis of a region.
#[derive(Clone)]
pub struct Span {
    start: Option<i64>,
    end: Option<i64>,
}

impl FromStr for Span {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let number = |text: &str| text.trim().parse::<i64>().map_err(|_| "expected START:END or an index");
        let optional = |text: &str| Some(text).filter(|text| !text.trim().is_empty()).map(number).transpose();
        match text.split_once(':') {
            Some((start, end)) => Ok(Self { start: optional(start)?, end: optional(end)? }),
            None => number(text).map(|index| Self { start: Some(index), end: Some(index.saturating_add(1)) }),
        }
    }
}

impl List<Span> {
    /// The region, with each end that was left out taken from the file's bounds.
    pub fn resolve(&self, snapshot: &AnySnapshot) -> Vec<Range<i64>> {
        let bounds = std::cell::LazyCell::new(|| snapshot.bounds());
        let range = |(axis, span): (usize, &Span)| {
            let bound = || bounds.get(axis).cloned().unwrap_or(0..0);
            let start = span.start.unwrap_or_else(|| bound().start.min(span.end.unwrap_or(i64::MAX)));
            start..span.end.unwrap_or_else(|| bound().end.max(start))
        };
        self.0.iter().enumerate().map(range).collect()
    }
}
