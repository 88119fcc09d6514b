//! Compressors and checksums.

use std::io::Read;

use super::buffer;
use crate::formats::json::Value;

/// All of `input`, which should have about `likely` bytes, and is refused if it has more than `most`.
pub(in crate::formats::zarr) fn read_at_most(
    input: &mut dyn Read,
    likely: usize,
    most: usize,
) -> Result<Vec<u8>, String> {
    let mut out = Vec::new();
    out.try_reserve_exact(likely + 1).map_err(|_| format!("{likely} bytes are too large for memory"))?;
    input.take(most as u64 + 1).read_to_end(&mut out).map_err(|error| error.to_string())?;
    if out.len() > most { Err(too_much(most)) } else { Ok(out) }
}

fn too_much(most: usize) -> String {
    format!("it unpacks to more than the {most} bytes that it may have")
}

#[derive(Clone, Copy)]
pub(super) enum Compressor {
    Blosc,
    Bz2,
    Gzip,
    Lz4,
    Zlib,
    Zstd,
}

impl Compressor {
    /// Their settings matter only to writing.
    pub(super) fn named(name: &str) -> Option<Self> {
        Some(match name {
            "blosc" => Self::Blosc,
            "bz2" => Self::Bz2,
            "gzip" => Self::Gzip,
            "lz4" => Self::Lz4,
            "zlib" => Self::Zlib,
            "zstd" => Self::Zstd,
            _ => return None,
        })
    }

    pub(super) fn unpack(self, bytes: &[u8], most: usize, is_exact: bool) -> Result<Vec<u8>, String> {
        let stream = |input: &mut dyn Read| read_at_most(input, if is_exact { most } else { 0 }, most);
        let room = |len: usize| if len > most { Err(too_much(most)) } else { buffer(len) };
        match self {
            Self::Gzip => stream(&mut flate2::bufread::MultiGzDecoder::new(bytes)),
            Self::Zlib => stream(&mut flate2::bufread::ZlibDecoder::new(bytes)),
            Self::Bz2 => stream(&mut bzip2::bufread::MultiBzDecoder::new(bytes)),
            Self::Zstd if is_exact => {
                let mut out = Vec::new();
                out.try_reserve_exact(most).map_err(|_| format!("{most} bytes are too large for memory"))?;
                let unpacked = zstd::zstd_safe::decompress(&mut out, bytes).map_err(zstd::zstd_safe::get_error_name);
                unpacked
                    .map(|_| out)
                    .map_err(|why| if why.contains("too small") { too_much(most) } else { format!("zstd: {why}") })
            }
            Self::Zstd => stream(&mut zstd::Decoder::with_buffer(bytes).map_err(|error| error.to_string())?),
            Self::Blosc => crate::sys::blosc::unpack(bytes, room)?.ok_or("it is not whole Blosc data".to_owned()),
            Self::Lz4 => {
                let (&len, block) = bytes.split_first_chunk().ok_or("it is cut off")?;
                let mut out = room(u32::from_le_bytes(len) as usize)?;
                let len = lz4_flex::block::decompress_into(block, &mut out).map_err(|error| format!("lz4: {error}"))?;
                if len == out.len() { Ok(out) } else { Err("it is cut off".to_owned()) }
            }
        }
    }
}

pub(super) struct Checksum {
    name: &'static str,
    of: fn(&[u8]) -> u32,
    is_first: bool,
}

impl Checksum {
    pub(super) fn named(name: &str, settings: &Value) -> Option<Self> {
        let (name, of, is_first): (_, fn(&[u8]) -> u32, _) = match name {
            "adler32" => ("adler32", adler2::adler32_slice, true),
            "crc32" => ("crc32", crc32fast::hash, true),
            "crc32c" => ("crc32c", crc32c::crc32c, false),
            "fletcher32" => ("fletcher32", fletcher32, false),
            _ => return None,
        };
        Some(Self { name, of, is_first: settings.at("location").text().map_or(is_first, |place| place == "start") })
    }

    pub(super) fn strip(&self, mut bytes: Vec<u8>) -> Result<Vec<u8>, String> {
        let len = bytes.len().checked_sub(4).ok_or("it is cut off")?;
        let stated: Vec<_> = bytes.drain(if self.is_first { 0..4 } else { len..len + 4 }).collect();
        if stated == (self.of)(&bytes).to_le_bytes() {
            Ok(bytes)
        } else {
            Err(format!("it fails its {} checksum", self.name))
        }
    }
}

/// HDF5's variant, which no crate has: big-endian words, and sums that stop at 65535 instead of wrapping to 0.
fn fletcher32(bytes: &[u8]) -> u32 {
    let fold = |sum: u64| if sum == 0 { 0 } else { (sum - 1) % 65535 + 1 };
    let (mut low, mut high) = (0, 0);
    for part in bytes.chunks(1 << 16) {
        for word in part.chunks(2) {
            low += u64::from(word[0]) << 8 | u64::from(word.get(1).copied().unwrap_or(0));
            high += low;
        }
        (low, high) = (fold(low), fold(high));
    }
    (high << 16 | low) as u32
}
