//! Tables that are easy to misread, and random ones in random dialects.

mod common;

use common::*;
use fastrand::Rng;
use shellarray::formats::{AnyArray, AnySnapshot, Export, Format, Import, Note};
use shellarray::{Error, ShellArray};

/// Applies the command's flags.
fn with_flags<'a>(mut import: Import<'a>, flags: &str) -> Import<'a> {
    for flag in flags.split("--").skip(1) {
        import = match flag.trim().split_once(' ').unwrap_or((flag.trim(), "")) {
            ("columns", list) => import.columns(list.split(',')),
            ("missing", list) => import.missing(list.split(',')),
            ("header", _) => import.header(true),
            ("no-header", _) => import.header(false),
            ("units", _) => import.units(true),
            ("keep-empty-rows", _) => import.keep_empty_rows(true),
            ("skip-rows", count) => import.skip_rows(count.parse().unwrap()),
            ("skip-footer", count) => import.skip_footer(count.parse().unwrap()),
            ("dtype", name) => import.dtype(name.parse().unwrap()),
            ("decimal", mark) => import.decimal(mark.parse().unwrap()),
            other => panic!("{other:?}"),
        };
    }
    import
}

/// The array as it is exported, with `/` between rows and no `.0`.
fn text_of(path: &std::path::Path) -> String {
    let mut text = Vec::new();
    Export::new(&AnySnapshot::open(path).unwrap()).format(Format::Csv).to_writer(&mut text).unwrap();
    String::from_utf8(text).unwrap().replace(".0,", ",").replace(".0\n", "\n").trim_end().replace('\n', "/")
}

fn read(file: &str, flags: &str) -> Result<String, Error> {
    let (_dir, path) = scratch();
    with_flags(Import::from_reader(file.as_bytes()), flags).create(&path).map(|()| text_of(&path))
}

/// Each case is a file, its flags, and the table; or after `!`, words of the refusal.
#[track_caller]
fn check(cases: &[(&str, &str, &str)]) {
    let wrong =
        cases.iter().filter_map(|&(file, flags, expected)| match (read(file, flags), expected.strip_prefix('!')) {
            (Ok(table), None) if table == expected => None,
            (Err(error), Some(words)) if error.to_string().contains(words) => None,
            (outcome, _) => {
                Some(format!("{file:?} {flags}: {:?}, not {expected:?}", outcome.map_err(|e| e.to_string())))
            }
        });
    let wrong: Vec<_> = wrong.collect();
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn the_delimiter_comes_from_the_body_alone() {
    check(&[
        ("Sensor 1,Sensor 2\n512,48\n530,51\n498,47\n", "", "Sensor 1,Sensor 2/512,48/530,51/498,47"),
        ("# seed 42\n3,14\n4,15\n5,92\n", "", "3,14/4,15/5,92"),
        ("Ch 1, Ch 2\n1.250, 2.500\n4.750, 5.000\n", "", "Ch 1,Ch 2/1.25,2.5/4.75,5"),
        (
            "Probe 1\tProbe 2\tProbe 3\n6.5\t\t11\n\t7.1\t12\n8\t9\t\n",
            "",
            "Probe 1,Probe 2,Probe 3/6.5,NaN,11/NaN,7.1,12/8,9,NaN",
        ),
        ("Probe 1\tProbe 2\n6.5\t11\n7.1\t12\n", "", "Probe 1,Probe 2/6.5,11/7.1,12"),
        ("day\tlo\thi\n3 May 2022\t6\t11\n4 May 2022\t7\t12\n", "--columns 3", "hi/11/12"),
        ("Plot 1, 20, 30\nPlot 2, 21, 31\n", "--columns 2,3", "20,30/21,31"),
        ("12 250\n14 375\n# done, exit\n", "--skip-footer 1", "12,250/14,375"),
        ("12 250\n14 375\ndone, exit\n", "--skip-footer 1", "12,250/14,375"),
        ("1,\t2,\t3\n4,\t5,\t6\n", "", "1,2,3/4,5,6"),
        ("a|1,5\nb|2,5\n", "--columns 2", "1.5/2.5"),
        ("Denver 1,5 2,5\nBoston 3,5 4,5\n", "--columns 2,3", "1.5,2.5/3.5,4.5"),
        ("when\tmm\nMay 3, 2022\t5\nMay 4, 2022\t6\n", "--columns mm", "mm/5/6"),
        ("1,5 234,25\n2,5 235,75\n", "", "!--delimiter space"),
        ("2023-05-01 15,125\n2023-05-02 71,375\n", "--columns 2", "!--delimiter space"),
        ("Plot 1,20\nPlot 2,21\n", "--columns 2", "20/21"),
        ("1,5\n2\n3,5\n4,5\n", "", "!--decimal ,"),
        ("1,5\n2\n3,5\n4,5\n", "--decimal ,", "1.5/2/3.5/4.5"),
        ("Lat: 47.3\nLon: 8.5\nAlt: 400\nId: 7\nRun: 2\nGain: 4\nSeed: 5\na,b\n1,2\n3,4\n", "", "a,b/1,2/3,4"),
    ]);
    let long = read(&("Sensor 1,Sensor 2\n".to_owned() + &"512,48\n".repeat(5000)), "").unwrap();
    assert_eq!(long, "Sensor 1,Sensor 2".to_owned() + &"/512,48".repeat(5000));
}

#[test]
fn no_line_that_could_be_data_is_dropped() {
    check(&[
        (
            "date,t,r\n2023-05-01,,\n2023-05-02,,\n2023-05-03,14.5,2\n2023-05-04,15,0\n",
            "--columns 2,3",
            "t,r/NaN,NaN/NaN,NaN/14.5,2/15,0",
        ),
        ("id u v\np NA NA\nq 1 2\nr 3 4\n", "--columns 2,3", "u,v/NaN,NaN/1,2/3,4"),
        (
            "date,t,r\n2023-05-01,NA,NA\n2023-05-03,14.5,2\n2023-05-04,15,0\n",
            "--columns 2,3",
            "t,r/NaN,NaN/14.5,2/15,0",
        ),
        ("2023-05-01,,\n2023-05-03,14.5,2\n2023-05-04,15,0\n", "--columns 2,3", "NaN,NaN/14.5,2/15,0"),
        ("Sun,,\nMon,1,2\nTue,3,4\n", "--columns 2,3", "!a title or a row of gaps"),
        ("Rain,,\nday,a,b\nMon,1,2\nTue,3,4\n", "--columns 2,3", "a,b/1,2/3,4"),
        ("city lat lon\nSan Diego 32.7 -117.2\nDenver 39.7 -105.0\nBoston 42.4 -71.1\n", "--columns 2,3", "!line 2"),
        ("San Diego 32.7 -117.2\nDenver 39.7 -105.0\nBoston 42.4 -71.1\n", "--columns 2,3", "!line 1"),
        (
            "1.000-20.500 3.000\n2.000-10.250 4.000\n3.000 0.500 5.000\n4.000 1.500 6.000\n5.000 2.500 7.000\n",
            "",
            "!line 1",
        ),
        (
            "flow\n-\n-\n1.2\n3.4\n0.9\n",
            "",
            "!line 2, column 1 (\"flow\"): \"-\" is not a number; give it to --missing",
        ),
        ("flow\n-\n-\n1.2\n3.4\n0.9\n", "--missing -", "flow/NaN/NaN/1.2/3.4/0.9"),
        ("flow\nND\n1.2\n3.4\n0.9\n", "", "!line 2"),
        ("flow\nMM\nMM\n1.2\n3.4\n0.9\n", "", "!--missing"),
        ("a b\nMM MM\n1 2\n3 4\n", "", "!--missing"),
        ("<0.5\n1.2\n3.4\n", "", "!line 1"),
        ("1 ****** 3\n\n4 5 6\n7 8 9\n", "", "!line 1"),
        ("*** ***\n4 5\n7 8\n", "", "!line 1"),
        ("Rain in 2020\n\n1 2 3\n4 5 6\n", "", "1,2,3/4,5,6"),
        ("My data\n5 2 3\n4 5 6\n", "", "5,2,3/4,5,6"),
        ("a b\n--- ---\n1 2\n3 4\n", "", "a,b/1,2/3,4"),
        ("0.5,1.5\n,\n2.5,3.5\n", "--keep-empty-rows", "0.5,1.5/NaN,NaN/2.5,3.5"),
        ("flow\n\n1\n\n2\n\n", "--keep-empty-rows", "flow/1/NaN/2"),
    ]);
}

#[test]
fn a_header_is_not_taken_as_data() {
    check(&[
        ("# absorbance\n400,450,500\n0.1,0.2,0.3\n0.4,0.5,0.6\n", "--header", "'400,'450,'500/0.1,0.2,0.3/0.4,0.5,0.6"),
        ("# absorbance\n400,450\n0.1,0.2\n", "--no-header", "400,450/0.1,0.2"),
        ("# a b\n1 2\n3 4\n", "--header", "a,b/1,2/3,4"),
        ("country,2010,2020\nPeru,29,33\nChad,12,17\n", "--columns 2-", "!--header or --no-header"),
        ("Country,2010,2020\nPeru,29,33\n", "--columns 2-", "!--header or --no-header"),
        ("sample,400,450\nA1,0.1,0.2\nB2,0.3,0.4\n", "--columns 2-", "!--header or --no-header"),
        (",10,20\nPeru,29,33\nChad,12,17\n", "--columns 2-", "!--header or --no-header"),
        ("Mon,1,2\nTue,3,4\nWed,5,6\n", "--columns 2-", "1,2/3,4/5,6"),
        ("2010,2020\n2011,2021\n", "", "2010,2020/2011,2021"),
        (",0\n0,2.5\n1,3.5\n", "--columns 2", "'0/2.5/3.5"),
        ("\"\",\"1\",\"2\"\n\"1\",0,2.5\n\"2\",2.5,0\n", "", "!--header or --no-header"),
        ("\"400\",\"450\"\n0.1,0.2\n0.3,0.4\n", "", "!--header or --no-header"),
        ("Na\n140\n138\n", "", "!--header or --no-header"),
        ("Na\n140\n138\n", "--header", "'Na/140/138"),
        ("Na,K\n140,4\n138,5\n", "", "'Na,K/140,4/138,5"),
        ("depth,temp\nm,C\n10,14\n20,13\n", "", "depth,temp/10,14/20,13"),
        ("depth,temp\nfathom,warmth\n10,14\n20,13\n", "", "!--units"),
        ("depth,temp\nfathom,warmth\n10,14\n20,13\n", "--units", "depth,temp/10,14/20,13"),
        ("#YY WSPD\n#yr m/s\n2020 5\n2021 MM\n", "--missing MM", "YY,WSPD/2020,5/2021,NaN"),
    ]);
}

#[test]
fn a_header_one_cell_short_leaves_out_the_row_names() {
    let file = "len\twid\nr1\t5.1\t3.5\nr2\t4.9\t3\n";
    check(&[
        (file, "--header --columns wid", "wid/3.5/3"),
        (file, "", "len,wid/5.1,3.5/4.9,3"),
        (file, "--columns 2,3", "len,wid/5.1,3.5/4.9,3"),
        ("\"len\" \"wid\"\n\"1\" 5.1 3.5\n\"2\" 4.9 3\n", "", "len,wid/5.1,3.5/4.9,3"),
        ("   len  wid\n0  5.1  3.5\n1  4.9  3.0\n", "", "len,wid/5.1,3.5/4.9,3"),
        ("len,wid\n1,5.1,3.5\n2,4.9,3\n", "", "!--header"),
        ("len,wid\n1,5.1,3.5\n2,4.9,3\n", "--header", "len,wid/5.1,3.5/4.9,3"),
    ]);
}

#[test]
fn comments_count_anywhere() {
    check(&[
        ("0 1.5 7\n# step 2\n1 2.5 8\n2 3.5 9\n", "--columns 3", "7/8/9"),
        ("1,2\n# pause\n3,4\n", "", "1,2/3,4"),
        ("1 2 # a\n3 4\n5 6\n", "", "1,2/3,4/5,6"),
        ("1,2 #a\n3,4# b, 5\n5,6\n", "", "1,2/3,4/5,6"),
        ("u v\n# calibrated twice\n0 1\n2 3\n", "", "u,v/0,1/2,3"),
        ("% a \"b\n1 2\n% 9 9\n3 4\n// end\n", "", "a,b/1,2/3,4"),
        ("1,2\n#9,9\n3,4\n", "", "1,2/3,4"),
        ("id,a\n#1,5\n#2,6\n", "--columns a", "a/5/6"),
        ("id,a\nx,4\n#1,5\ny,6\n", "--columns a", "a/4/5/6"),
        ("Sensor #1,Sensor #2\n1, #N/A\n", "", "Sensor #1,Sensor #2/1,NaN"),
        ("%RH,t\n1,2\n", "", "%RH,t/1,2"),
    ]);
}

#[test]
fn other_programs_spellings_are_read() {
    check(&[
        ("0.25D+01 2.5-120 1.5d0 -nan(ind) -1.#INF 1.#QNAN\n", "", "2.5,2.5e-120,1.5,NaN,-inf,NaN"),
        ("1+2i,3 - 4im,(5+6j)\n", "--dtype complex128", "1.0+2.0j,3.0-4.0j,5.0+6.0j"),
        ("1+2i\n", "", "!--dtype complex128"),
        ("1,MM\n-9999.0,-9999\n-99,2\n", "--missing MM,-9999", "1,NaN/NaN,NaN/-99,2"),
        ("1;-99,9\n2;2,5\n", "--missing -99.9", "1,NaN/2,2.5"),
        ("1\n2\n10-20\n", "", "!is not a number"),
    ]);
}

#[test]
fn formats_that_declare_their_shape_are_known() {
    let grid = |shape: &str| {
        format!("{shape}\nxllcorner 10\nyllcorner 20\ncellsize 5\nNODATA_value -9999\n11 -9999 13\n14 15 16\n")
    };
    check(&[
        (&grid("ncols 3\nnrows 2"), "", "11,NaN,13/14,15,16"),
        (&grid("NCOLS 6\nNROWS 1"), "", "11,NaN,13,14,15,16"),
        (&grid("ncols 3\nnrows 2"), "--skip-rows 6", "11,-9999,13/14,15,16"),
        (&grid("ncols 4\nnrows 2"), "", "!ESRI ASCII grid of 2 x 4, but has 6 values"),
        ("%%MatrixMarket matrix coordinate real general\n3 4 2\n1 1 0.5\n3 4 -2\n", "", "!Matrix Market"),
        ("%%MatrixMarket matrix array real general\n2 1\n1\n2\n", "", "!Matrix Market"),
    ]);
    let (_dir, path) = scratch();
    Import::from_reader(grid("ncols 3\nnrows 2").as_bytes()).dtype("i16".parse().unwrap()).create(&path).unwrap();
    let a = ShellArray::<i16, 2>::open(&path).unwrap();
    assert_eq!((a[[0, 1]], a.attribute("_FillValue"), a.attribute("cellsize")), (-9999, Some("-9999"), Some("5.0")));
}

#[test]
fn totals_and_hints_name_the_right_flag() {
    check(&[
        ("id,u,v\na,1,2\nb,3,4\nTotal:,4,6\n", "--columns u,v", "!--skip-footer 1"),
        (
            "id,u\na,1\nb,3\nMean,2\nStd,1\n",
            "--columns u",
            "!line 4: the last rows look like totals; give --skip-footer 2",
        ),
        ("id,u\nAnn,1\nMax,3\n", "--columns u", "u/1/3"),
        ("id,u\nTotal rain,1\nTotal snow,3\n", "--columns u", "u/1/3"),
        ("1,2\n3,4\n5,6\n7,8\nSource\nOffice\n", "", "!--skip-footer 2"),
        ("a,b\n1,x\n2,3\n4,5\n6,7\n", "", "!--missing"),
    ]);
    assert!(!read("1,2\n3\n4,5\n6,7\n", "").unwrap_err().to_string().contains("--skip-footer"));
}

#[test]
fn an_append_adds_its_rows_or_fails() {
    let append = |first: &str, file: &str, flags: &str| {
        let (_dir, path) = scratch();
        Import::from_reader(first.as_bytes()).create(&path).unwrap();
        let mut array = AnyArray::open(&path).unwrap();
        with_flags(Import::from_reader(file.as_bytes()), flags).append(&mut array, 0)?;
        array.close().map(|()| text_of(&path))
    };
    refused(append("1,2,3\n", "ERR,ERR,ERR\n", ""), "no row of numbers");
    refused(append("1\n", "12kg\n", ""), "no row of numbers");
    assert_eq!(append("1,2,3\n", "1.5D0 2D0 3D0\n", "").unwrap(), "1,2,3/1.5,2,3");
    assert_eq!(append("1,2,3\n", "2024-01-01,NA,NA,NA\n", "--columns 2-4").unwrap(), "1,2,3/NaN,NaN,NaN");
    assert_eq!(append("1,2,3\n", "2024-01-01,7,8,\n", "--columns 2-").unwrap(), "1,2,3/7,8,NaN");
    assert_eq!(append("1,2,3\n", "7,8,\n", "").unwrap(), "1,2,3/7,8,NaN");
    assert_eq!(append("1,2,3\n", ",8,9\n", "").unwrap(), "1,2,3/NaN,8,9");
    assert_eq!(append("a,b,c\n1,2,3\n", "a,b,c\n", "").unwrap(), "a,b,c/1,2,3");
    assert_eq!(append("a,b,c\n1,2,3\n", "# logged by hand\n4 5 6\n", "").unwrap(), "a,b,c/1,2,3/4,5,6");
    refused(append("a,b,c\n1,2,3\n", "# b a c\n4 5 6\n", ""), "--columns");
}

#[test]
fn an_import_says_what_it_did() {
    let ((_dir, path), mut done) = (scratch(), String::new());
    let import = Import::from_reader(&b"Rain\n\na;b\n1,5;2\n# pause\n;\n3;4\nend\n"[..]).skip_footer(1);
    import
        .notes(|note| done = if let Note::Done(text) = note { text.to_owned() } else { String::new() })
        .create(&path)
        .unwrap();
    let skipped = "skipped 1 line at the top, 1 comment, 1 empty row (see --keep-empty-rows), 1 row at the end";
    assert_eq!(done, format!("2 x 2 of f64; delimiter \";\"; decimal comma; names \"a\", \"b\"; {skipped}"));
}

/// A file, its flags, and the table in it.
fn random_table(rng: &mut Rng) -> (String, String, Vec<Vec<f64>>) {
    let delimiter = rng.choice([",", ", ", ";", "\t", "|", " ", "   "]).unwrap();
    let (spaced, (height, width)) = (delimiter.starts_with(' '), (rng.usize(2..9), rng.usize(1..5)));
    let has_labels = rng.u8(..3) == 0;
    // One column of `1,5` with no header cannot be told from two.
    let comma = !delimiter.starts_with(',') && (width > 1 || has_labels) && rng.u8(..3) == 0;
    let gap = rng.choice(["NA", "nan", "MM", if spaced || (width == 1 && !has_labels) { "N/A" } else { "" }]).unwrap();
    let (scale, gaps) = (rng.choice([1.0, 1.0, 4.0, 8.0]).unwrap(), rng.choice([0, 0, 3]).unwrap());
    let mut cells: Vec<Vec<f64>> =
        (0..height).map(|_| (0..width).map(|_| f64::from(rng.i32(-50..1000)) / scale).collect()).collect();
    // A row of only delimiters is no row, nor an empty last column a column.
    let may_lack = |i: usize, j: usize| i + 1 < height && (has_labels || !gap.is_empty() || j > 0);
    (0..height * width)
        .filter(|at| rng.u8(..10) < gaps && may_lack(at / width, at % width))
        .for_each(|at| cells[at / width][at % width] = f64::NAN);

    let quotes_all = rng.u8(..6) == 0;
    let quote = |text: String| {
        if quotes_all || text.contains(&delimiter[..1]) { format!("\"{text}\"") } else { text }
    };
    let line = |label: String, cells: Vec<String>| {
        has_labels.then_some(label).into_iter().chain(cells).map(quote).collect::<Vec<_>>().join(delimiter)
    };
    let comments = ["# seed 42", "# a, b; c", "#", "# 1 2 3", "% run 7, gain 1.5", "# it's \"odd"];
    let mut lines: Vec<String> = Vec::new();
    for _ in 0..rng.choice([0, 0, 1, 2]).unwrap() {
        let titles = [
            "Rainfall",
            "Rain in 2020",
            "Station 12, north bank",
            "Exported 2024-01-05 10:30",
            "",
            comments[rng.usize(..6)],
        ];
        lines.push(rng.choice(titles).unwrap().to_owned());
    }
    if rng.u8(..3) > 0 {
        let stem = rng.choice(["x", "Sensor ", "ch_", "T (°C) "]).unwrap();
        lines.push(line("id".into(), (1..=width).map(|j| format!("{stem}{j}")).collect()));
        if rng.u8(..4) == 0 {
            lines.push(line(
                "-".into(),
                (0..width).map(|_| rng.choice(["m", "[kPa]", "m/s", "%"]).unwrap().into()).collect(),
            ));
        }
    }
    let style = rng.usize(..4);
    for (i, row) in cells.iter().enumerate() {
        let label =
            [format!("2023-05-0{}", i + 1), format!("Plot {i}"), format!("{} May 2022", i + 1), format!("r{i}")][style]
                .clone();
        let spell = |x: &f64| {
            if x.is_nan() { gap.to_owned() } else { x.to_string().replace('.', if comma { "," } else { "." }) }
        };
        lines.push(
            line(label, row.iter().map(spell).collect())
                + if rng.u8(..20) == 0 && !row[width - 1].is_nan() { " # checked" } else { "" },
        );
        lines.extend((rng.u8(..12) == 0).then(|| comments[rng.usize(..6)].to_owned()));
    }
    let columns = if has_labels { format!("--columns 2-{}", width + 1) } else { String::new() };
    (lines.join(rng.choice(["\n", "\r\n"]).unwrap()), columns + if gap == "MM" { " --missing MM" } else { "" }, cells)
}

#[test]
fn a_random_table_comes_back_equal_or_is_refused() {
    let (count, (_dir, path)) = (rounds(1500, 40_000), scratch());
    let (mut refusals, mut wrong) = (Vec::new(), Vec::new());
    for seed in 0..count {
        let (file, flags, cells) = random_table(&mut Rng::with_seed(seed));
        match with_flags(Import::from_reader(file.as_bytes()), &flags).overwrite(true).create(&path) {
            Ok(()) => {
                let a = ShellArray::<f64, 2>::open(&path).unwrap();
                let is_same = a.iter().zip(cells.concat()).all(|(a, b)| *a == b || (a.is_nan() && b.is_nan()));
                wrong.extend(
                    (a.shape() != [cells.len(), cells[0].len()] || !is_same).then(|| format!("{file:?} {flags}")),
                );
            }
            Err(error) => refusals.push(format!("{file:?} {flags}: {error}")),
        }
    }
    println!("{} of {count} refused\n{}", refusals.len(), refusals[..refusals.len().min(30)].join("\n"));
    assert!(wrong.is_empty(), "{} are misread:\n{}", wrong.len(), wrong[..wrong.len().min(30)].join("\n"));
    assert!(refusals.len() < count as usize / 8);
}
