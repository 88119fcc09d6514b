//! Strings of any length: a count, and then each string's length and bytes.

use super::Cell;
use crate::engine::schema::dtype::Kind;

/// Pads each with zeros to the size of a cell, or gives its length if the cell asks for that.
pub(super) fn decode(mut bytes: &[u8], cell: &Cell, mut out: Vec<u8>) -> Result<Vec<u8>, String> {
    fn number(bytes: &mut &[u8]) -> Option<usize> {
        Some(u32::from_le_bytes(bytes.split_off(..4)?.try_into().ok()?) as usize)
    }
    let (count, (kind, as_length)) = (out.len() / cell.fill.len(), cell.strings.unwrap_or((Kind::Bytes, false)));
    if number(&mut bytes) != Some(count) {
        return Err(format!("it does not hold {count} strings"));
    }
    for to in out.chunks_exact_mut(cell.fill.len()) {
        let string = number(&mut bytes).and_then(|len| bytes.split_off(..len)).ok_or("it is cut off")?;
        if string.ends_with(&[0]) {
            return Err("a string ends in a NUL, which padding would swallow".to_owned());
        }
        let (own, len): (Vec<u8>, _) = match kind {
            Kind::Unicode => {
                let text = std::str::from_utf8(string).map_err(|_| "a string is not UTF-8")?;
                let codes = text.chars().filter(|_| !as_length).flat_map(|c| u32::from(c).to_le_bytes());
                (codes.collect(), text.chars().count())
            }
            _ => (string.into(), string.len()),
        };
        let own = if as_length { (len as u32).to_le_bytes().into() } else { own };
        to.get_mut(..own.len()).ok_or("a string grew while it was being read")?.copy_from_slice(&own);
    }
    Ok(out)
}
