//! What one field says: a number in someone's spelling, a missing value, or text.

use std::borrow::Cow;

use super::words::{is_gap, is_truth};

/// Between groups of three digits, besides whichever of `.` and `,` is not the decimal mark.
const GROUPERS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '\u{2019}'];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Field {
    Missing,
    Number,
    Text,
}

/// A file's own markers for a missing value. One that is a number stands for any spelling of it.
#[derive(Clone, Default)]
pub(super) struct Markers {
    words: Vec<String>,
    numbers: Vec<f64>,
}

impl Markers {
    pub(super) fn new(words: &[String]) -> Self {
        let words: Vec<_> = words.iter().map(|word| word.trim().to_owned()).collect();
        Self { numbers: words.iter().filter_map(|word| plain(word, '.')?.parse().ok()).collect(), words }
    }

    #[inline]
    pub(super) fn is_missing(&self, text: &str) -> bool {
        is_gap(text) || self.words.iter().any(|word| word == text)
    }

    /// Whether a number, as Rust spells it, is one of them. Past 2^53 only its own spelling is.
    #[inline]
    pub(super) fn has_number(&self, text: &str) -> bool {
        let is_same =
            |value: f64| self.numbers.contains(&value) && (value.abs() < 9e15 || text.contains(['.', 'e', 'E']));
        !self.numbers.is_empty() && text.parse().is_ok_and(is_same)
    }

    /// What a field is, whichever the decimal mark.
    pub(super) fn classify(&self, text: &str) -> Field {
        let is_real = || !text.ends_with(',') && (reads_with(text, '.') || reads_with(text, ','));
        if self.is_missing(text) {
            Field::Missing
        } else if is_real() || is_truth(text) || complex(text).is_some() || text.starts_with("0x") {
            Field::Number
        } else {
            Field::Text
        }
    }
}

/// A number with an imaginary part, as Python spells it. MATLAB and R write `1+2i`, and Julia `1 + 2im`.
pub(super) fn complex(text: &str) -> Option<String> {
    let bare = text.strip_prefix('(').and_then(|text| text.strip_suffix(')')).unwrap_or(text);
    let parts = bare.strip_suffix("im").or(bare.strip_suffix(['i', 'j']))?.replace(' ', "");
    let is_part = |part: &str| part.is_empty() || is_plain(part.trim_end_matches(['e', 'E']));
    let is_number = parts.contains(|c: char| c.is_ascii_digit()) || parts.len() > 3;
    (is_number && parts.split(['+', '-']).all(is_part)).then(|| parts + "j")
}

/// The decimal mark, if the field is a number with one mark and not with the other.
pub(super) fn evidence(field: &str) -> Option<char> {
    match field.contains(['.', ',']).then(|| (reads_with(field, '.'), reads_with(field, ',')))? {
        (true, false) => Some('.'),
        (false, true) => Some(','),
        _ => None,
    }
}

/// Fortran writes `D` for an exponent's `E`, and drops the letter before three digits. Old Windows writes `1.#INF`.
#[inline]
fn respelled(text: Cow<'_, str>) -> Cow<'_, str> {
    let odd =
        |at: usize, byte: u8| matches!(byte, b'd' | b'D' | b'Q' | b'#') || (at > 1 && matches!(byte, b'+' | b'-'));
    let Some((at, byte)) = text.bytes().enumerate().find(|&(at, byte)| odd(at, byte)) else { return text };
    let (before, after) = (&text[..at], &text[at + 1..]);
    match byte {
        b'#' if after.trim_end_matches('0') == "INF" && before.ends_with("1.") => {
            format!("{}inf", &before[..at - 2]).into()
        }
        b'+' | b'-' if after.len() == 3 && before.contains('.') && !before.ends_with(['e', 'E']) => {
            format!("{before}e{}", &text[at..]).into()
        }
        b'd' | b'D' | b'Q' if byte != b'Q' || before.contains('.') => format!("{before}e{after}").into(),
        _ => text,
    }
}

fn is_plain(text: &str) -> bool {
    text.parse::<f64>().is_ok()
}

/// Whether the text is a number if `decimal` is the decimal mark.
pub(super) fn reads_with(text: &str, decimal: char) -> bool {
    plain(text, decimal).is_some_and(|text| is_plain(&text))
}

/// The text as Rust spells numbers: a decimal point, no grouping, an ASCII minus. `None` if its
/// digits are grouped wrongly; otherwise it may still be no number.
pub(super) fn plain(text: &str, decimal: char) -> Option<Cow<'_, str>> {
    let other = if decimal == '.' { ',' } else { '.' };
    if text
        .bytes()
        .all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'+') || (byte == b'.' && decimal == '.'))
    {
        return Some(respelled(text.into()));
    }
    // A spreadsheet keeps a long number whole as ="123".
    let text =
        text.strip_prefix("=\"").and_then(|text| text.strip_suffix('"')).unwrap_or(text).replace('\u{2212}', "-");
    let (sign, text) = text.split_at(usize::from(text.starts_with(['-', '+'])));
    let (whole, fraction) = text.split_once(decimal).map_or((text, None), |(whole, fraction)| (whole, Some(fraction)));
    let mut out = sign.to_owned();
    match whole.chars().find(|c| *c == other || GROUPERS.contains(c)) {
        None => out.push_str(whole),
        Some(grouper) => {
            for (i, group) in whole.split(grouper).enumerate() {
                let sized =
                    if i == 0 { (1..=3).contains(&group.len()) && !group.starts_with('0') } else { group.len() == 3 };
                out.push_str(Some(group).filter(|group| sized && group.bytes().all(|byte| byte.is_ascii_digit()))?);
            }
        }
    }
    out.extend(fraction.into_iter().flat_map(|fraction| [".", fraction]));
    Some(respelled(out.into()))
}
