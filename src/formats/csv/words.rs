//! Words that tables use for something other than a name or a label.

fn is_among(words: &str, text: &str) -> bool {
    words.split(' ').any(|word| word.eq_ignore_ascii_case(text))
}

/// A missing value in any table. C libraries print a NaN in several ways.
pub(super) fn is_gap(text: &str) -> bool {
    let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
    match unsigned.as_bytes() {
        [] => text.is_empty(),
        [b'1', b'.', b'#', ..] => is_among("ind qnan snan", unsigned[3..].trim_end_matches('0')),
        [b'0'..=b'9', ..] => false,
        _ => {
            let bare = unsigned.split_once('(').filter(|_| text.ends_with(')')).map_or(unsigned, |(bare, _)| bare);
            is_among("na n/a #n/a #na <na> null none nat", text) || is_among("nan", bare)
        }
    }
}

/// A gap in a spelling that is more often a name, such as sodium's.
pub(super) fn is_doubtful_gap(text: &str) -> bool {
    matches!(text, "Na" | "Nat" | "Nan")
}

/// What some files have in place of a number. It is no name, but only `--missing` makes it a gap.
pub(super) fn is_marker(text: &str) -> bool {
    is_among("err error nd n.d. n/d n.a. nil nodata missing unknown bdl", text) || is_formula_error(text)
}

/// A spreadsheet's `#DIV/0!` and the like, in any language.
pub(super) fn is_formula_error(text: &str) -> bool {
    let Some(name) = text.strip_prefix('#') else { return false };
    let is_word = |word: &str| word.len() > 1 && word.chars().all(|c| c.is_uppercase() || matches!(c, '/' | '0' | '_'));
    is_gap(text) || name.strip_suffix(['!', '?']).is_some_and(is_word) || matches!(name, "NV" | "N/D")
}

/// Whether some text could be a name, and not only a garbled number.
pub(super) fn is_wordlike(text: &str) -> bool {
    text.contains(|c: char| c.is_alphabetic() || "%$€£¥°".contains(c)) || text.starts_with('\'')
}

/// A date or a time of day, in digits.
pub(super) fn is_moment(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_digit())
        && (text.contains(':')
            || ['-', '/', '.']
                .into_iter()
                .any(|mark| text.split(mark).map(|part| part.parse::<u16>().is_ok()).eq([true; 3])))
}

pub(super) fn is_truth(text: &str) -> bool {
    text.eq_ignore_ascii_case("true") || text.eq_ignore_ascii_case("false")
}

/// Whether a row's label says that it sums up the others: surely, or only beside one that does.
pub(super) fn sums_up(label: &str) -> Option<bool> {
    const SURE: &str = "total totals totale totaal subtotal sum summe gesamt insgesamt somme suma mean average avg \
                        median mittelwert moyenne overall 合計 合计 总计 Итого Σ";
    const ALSO: &str = "min max minimum maximum std stdev sd se count n all range var variance";
    let mut words = label.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
    let (first, last) = (words.next()?, words.next_back());
    if is_among(SURE, first) || last.is_some_and(|last| is_among("total totals mean average", last)) {
        return Some(true);
    }
    is_among(ALSO, first).then_some(false)
}

/// A unit of measure: anything in brackets, or a common one bare.
pub(super) fn is_unit(text: &str) -> bool {
    const UNITS: &str = "m cm mm km um µm nm ft in s sec ms us µs ns min h hr d day days yr g kg mg ug µg t l L mL mol \
                         K C F °C °F degC degF deg degT ° rad Pa hPa kPa MPa bar mbar dbar psi N J W kW kWh V mV A mA Hz \
                         kHz % ppm ppb psu dB UTC";
    let is_known = |part: &str| {
        let part = part.trim_end_matches(|c: char| c.is_numeric() || matches!(c, '^' | '-'));
        UNITS.split(' ').any(|unit| unit == part)
    };
    (text.starts_with(['(', '[']) && text.ends_with([')', ']'])) || text.split(['/', ' ', '*']).all(is_known)
}

/// A line of dashes or the like, drawn under a header.
pub(super) fn is_rule(text: &str) -> bool {
    text.len() >= 3 && text.bytes().all(|byte| b"-=_~+|: ".contains(&byte))
}
