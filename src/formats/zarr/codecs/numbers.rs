//! Codecs that know their cells as numbers. They round as NumPy does.

use super::Cell;
use crate::engine::access::read::zeroed;
use crate::engine::schema::dtype::{Dtype, Kind};
use crate::formats::cell;
use crate::formats::json::Value;

/// An integer or a float of at most 8 bytes.
#[derive(Clone, Copy)]
pub(super) struct Number {
    kind: Kind,
    pub(super) size: usize,
    is_big: bool,
}

#[derive(Clone, Copy)]
enum Scalar {
    Whole(i128),
    Real(f64),
}

impl Scalar {
    fn real(self) -> f64 {
        match self {
            Self::Whole(value) => value as f64,
            Self::Real(value) => value,
        }
    }
}

impl Number {
    fn new(kind: Kind, size: usize, is_big: bool) -> Option<Self> {
        let kind = if matches!(kind, Kind::Date | Kind::Duration) { Kind::Signed } else { kind };
        (matches!(kind, Kind::Signed | Kind::Unsigned | Kind::Float) && size <= 8).then_some(Self {
            kind,
            size,
            is_big,
        })
    }

    pub(super) fn of(cell: &Cell) -> Option<Self> {
        Self::new(cell.kind, cell.fill.len(), cell.is_big)
    }

    /// NumPy's spelling, in which `i8` has 8 bytes.
    fn parse(text: &str) -> Option<Self> {
        let code = text.trim_start_matches(['<', '>', '|', '=']);
        let dtype: Dtype = format!("<{code}").parse().or_else(|_| code.parse()).ok()?;
        Self::new(dtype.kind, dtype.size(), text.starts_with('>'))
    }

    #[inline]
    fn read(self, bytes: &[u8]) -> Scalar {
        let mut own = [0; 8];
        let own = &mut own[..self.size];
        own.copy_from_slice(bytes);
        if self.is_big {
            own.reverse();
        }
        match self.kind {
            Kind::Float => Scalar::Real(cell::float(own).unwrap_or(f64::NAN)),
            Kind::Signed => Scalar::Whole(cell::signed(own)),
            _ => Scalar::Whole(cell::unsigned(own) as i128),
        }
    }

    /// A float is cut toward zero to become an integer, and an integer wraps.
    #[inline]
    fn write(self, value: Scalar, out: &mut [u8]) {
        let bits = match (self.kind, self.size, value) {
            (Kind::Float, 2, _) => half::f16::from_f64(value.real()).to_bits().into(),
            (Kind::Float, 4, Scalar::Whole(value)) => (value as f32).to_bits().into(),
            (Kind::Float, 4, _) => (value.real() as f32).to_bits().into(),
            (Kind::Float, ..) => value.real().to_bits(),
            (.., Scalar::Whole(value)) => value as u64,
            (.., Scalar::Real(value)) => value as i128 as u64,
        };
        out.copy_from_slice(&bits.to_le_bytes()[..self.size]);
        if self.is_big {
            out.reverse();
        }
    }

    /// A value as this type holds it.
    fn round(self, value: Scalar) -> Scalar {
        let mut bytes = [0; 8];
        self.write(value, &mut bytes[..self.size]);
        self.read(&bytes[..self.size])
    }

    pub(super) fn unpack_pco(self, bytes: &[u8], count: usize) -> Result<Vec<u8>, String> {
        fn unpack<T: pco::data_types::Number + bytemuck::Pod>(bytes: &[u8], count: usize) -> Result<Vec<u8>, String> {
            let mut out = zeroed::<T>(count).map_err(|error| error.to_string())?;
            match pco::standalone::simple_decompress_into(bytes, &mut out)
                .map_err(|error| format!("pcodec: {error}"))?
            {
                done if done.finished && done.n_processed == count => Ok(bytemuck::cast_slice(&out).to_vec()),
                _ => Err(format!("it does not unpack to {count} numbers")),
            }
        }
        match (self.kind, self.size) {
            (Kind::Float, 2) => unpack::<half::f16>(bytes, count),
            (Kind::Float, 4) => unpack::<f32>(bytes, count),
            (Kind::Float, _) => unpack::<f64>(bytes, count),
            (Kind::Signed, 2) => unpack::<i16>(bytes, count),
            (Kind::Signed, 4) => unpack::<i32>(bytes, count),
            (Kind::Signed, _) => unpack::<i64>(bytes, count),
            (_, 2) => unpack::<u16>(bytes, count),
            (_, 4) => unpack::<u32>(bytes, count),
            _ => unpack::<u64>(bytes, count),
        }
    }
}

/// From numbers of one type to those of another.
pub(super) struct Filter {
    stored: Number,
    decoded: Number,
    rule: Rule,
}

enum Rule {
    Cast,
    /// Each is the difference from the one before.
    Delta,
    /// The scale and the offset.
    Packed(f64, f64),
}

impl Filter {
    pub(super) fn new(name: &str, settings: &Value, cell: &Cell) -> Option<Self> {
        let [decoded, stored] = if name == "astype" { ["decode_dtype", "encode_dtype"] } else { ["dtype", "astype"] };
        let decoded = settings.at(decoded).text().map_or(Number::of(cell), Number::parse)?;
        let stored = settings.at(stored).text().map_or(Some(decoded), Number::parse)?;
        let rule = match name {
            // NumPy adds up in the wider type, and integers wrap alike in either.
            "delta" if decoded.kind == Kind::Float && (stored.kind != Kind::Float || stored.size > decoded.size) => {
                return None;
            }
            "delta" if decoded.kind != Kind::Float && stored.kind == Kind::Float => return None,
            "delta" => Rule::Delta,
            "fixedscaleoffset" => Rule::Packed(settings.at("scale").number()?, settings.at("offset").number()?),
            _ => Rule::Cast,
        };
        Some(Self { stored, decoded, rule })
    }

    pub(super) fn encoded_bytes(&self, decoded: usize) -> Option<usize> {
        decoded
            .is_multiple_of(self.decoded.size)
            .then(|| (decoded / self.decoded.size).saturating_mul(self.stored.size))
    }

    pub(super) fn encoded_cell(&self) -> Cell {
        let Number { kind, size, is_big } = self.stored;
        Cell { fill: vec![0; size], kind, lane: size, is_big, strings: None }
    }

    pub(super) fn decode(&self, bytes: &[u8], mut out: Vec<u8>) -> Result<Vec<u8>, String> {
        // A float keeps its own precision through a division, and an integer gets the widest.
        let rounded = |value: f64| {
            if self.stored.kind == Kind::Float { self.stored.round(Scalar::Real(value)).real() } else { value }
        };
        let mut sum = None;
        for (from, to) in bytes.chunks_exact(self.stored.size).zip(out.chunks_exact_mut(self.decoded.size)) {
            let value = match (&self.rule, self.stored.read(from), sum) {
                (&Rule::Packed(scale, offset), value, _) => {
                    Scalar::Real(rounded(rounded(value.real() / rounded(scale)) + rounded(offset)))
                }
                (Rule::Delta, Scalar::Whole(step), Some(Scalar::Whole(sum))) => Scalar::Whole(sum + step),
                (Rule::Delta, step, Some(sum)) => self.decoded.round(Scalar::Real(sum.real() + step.real())),
                (_, value, _) => value,
            };
            self.decoded.write(value, to);
            sum = Some(value);
        }
        Ok(out)
    }
}
