//! The Rosenberg-Strong function, whose shells are cubic.

use std::iter::FusedIterator;
use std::ops::RangeInclusive;

use super::{MaxDominating, Shells, Tupling, codes_between, last_where};

/// The Rosenberg-Strong function r_d. With m the largest coordinate,
///
/// ```text
/// r_1(x_1)         = x_1
/// r_d(x_1, …, x_d) = r_{d-1}(x_1, …, x_{d-1}) + m^d + (m - x_d)((m + 1)^{d-1} - m^{d-1})
/// ```
///
/// Shell m holds the points whose largest coordinate is m, so d coordinates of n bits give a
/// code of at most nd bits.
#[derive(Clone, Copy, Debug)]
pub struct RosenbergStrong;

impl RosenbergStrong {
    /// The points of rank `D` in order of their codes, from the origin.
    ///
    /// ```
    /// use shellarray::pairing::RosenbergStrong;
    ///
    /// let first: Vec<[u64; 2]> = RosenbergStrong::walk().take(4).collect();
    /// assert_eq!(first, [[0, 0], [0, 1], [1, 1], [1, 0]]);
    /// ```
    pub fn walk<const D: usize>() -> Walk<D> {
        Self::walk_from(0)
    }

    /// Like [`walk`](Self::walk), from the point with this code.
    pub fn walk_from<const D: usize>(code: u64) -> Walk<D> {
        Walk { point: Self::decode(code), codes: code..=u64::MAX }
    }

    /// r_d of a point whose whole shell is known to fit in 64 bits.
    #[inline(always)]
    pub(crate) fn encode_small<const D: usize>(x: [u64; D]) -> u64 {
        // Loops this plain are unrolled before the compiler weighs a caller for inlining. `pow` is not.
        let (mut z, mut m, mut axis) = (x[0], x[0], 1);
        while axis < D {
            m = m.max(x[axis]);
            let (mut inner, mut outer, mut power) = (m, m + 1, 1);
            while power < axis {
                (inner, outer, power) = (inner * m, outer * (m + 1), power + 1);
            }
            z += inner * m + (m - x[axis]) * (outer - inner);
            axis += 1;
        }
        z
    }
}

impl Tupling for RosenbergStrong {
    #[inline]
    fn encode_slice(point: &[u64]) -> Option<u64> {
        let Some((&x_1, rest)) = point.split_first() else { return Some(0) };
        let (mut z, mut m) = (x_1, x_1);
        // No term is negative, so the sum overflows as soon as any term does.
        for (i, &x_d) in rest.iter().enumerate() {
            let d = i + 2;
            m = m.max(x_d);
            z = z.checked_add(m.checked_pow(exponent(d))?)?;
            if m != x_d {
                z = z.checked_add((m - x_d).checked_mul(layer(m, d).try_into().ok()?)?)?;
            }
        }
        Some(z)
    }

    #[inline]
    fn decode_into(code: u64, point: &mut [u64]) {
        let mut z = code;
        for d in (2..=point.len()).rev() {
            let m = root(z, d);
            z -= m.pow(exponent(d));
            let past_inner_cube = z.saturating_sub(m.pow(exponent(d - 1)));
            // A layer too large for 64 bits holds every code that is left.
            let layer = u64::try_from(layer(m, d)).ok();
            let layers = layer.map_or(0, |layer| past_inner_cube / layer);
            point[d - 1] = m - layers;
            z -= layers * layer.unwrap_or(0);
        }
        if let Some(x_1) = point.first_mut() {
            *x_1 = z;
        }
    }
}

impl MaxDominating for RosenbergStrong {}

impl Shells for RosenbergStrong {
    fn shell<const D: usize>(point: [u64; D]) -> Option<u64> {
        point.into_iter().max()
    }

    fn shell_codes<const D: usize>(m: u64) -> Option<RangeInclusive<u64>> {
        codes_between(power(m.into(), D), power(u128::from(m) + 1, D))
    }
}

/// An exponent this large overflows every base but 0 and 1, for which its size does not matter.
#[inline]
fn exponent(d: usize) -> u32 {
    d.min(200) as u32
}

#[inline]
fn power(base: u128, d: usize) -> u128 {
    base.saturating_pow(exponent(d))
}

/// (m + 1)^{d-1} - m^{d-1}: the points of shell m that share one x_d below m.
#[inline]
fn layer(m: u64, d: usize) -> u128 {
    power(u128::from(m) + 1, d - 1) - power(m.into(), d - 1)
}

/// ⌊z^{1/d}⌋ for d ≥ 2, in integers: floating-point roots are wrong near perfect powers.
#[inline]
fn root(z: u64, d: usize) -> u64 {
    if d == 2 {
        return z.isqrt();
    }
    let bits = (u64::BITS - z.leading_zeros()).div_ceil(exponent(d));
    last_where(0, (1 << bits) - 1, |m| m.checked_pow(exponent(d)).is_some_and(|p| p <= z))
}

/// The iterator of [`RosenbergStrong::walk`]. It takes no roots, and ends after code `u64::MAX`.
///
/// ```
/// use shellarray::pairing::RosenbergStrong;
///
/// assert!(RosenbergStrong::walk::<2>().take(4).eq([[0, 0], [0, 1], [1, 1], [1, 0]]));
/// ```
#[derive(Clone, Debug)]
pub struct Walk<const D: usize> {
    point: [u64; D],
    codes: RangeInclusive<u64>,
}

impl<const D: usize> Iterator for Walk<D> {
    type Item = [u64; D];

    fn next(&mut self) -> Option<[u64; D]> {
        self.codes.next()?;
        let current = self.point;
        let x = &mut self.point;
        // Step the first coordinate, and carry while that takes the prefix out of its shell.
        let m = x[0];
        x[0] = x[0].wrapping_add(1);
        for d in 1..D {
            if m < x[d] {
                break;
            }
            x[..d].fill(0);
            if x[d] > 0 {
                x[d - 1] = m;
                x[d] -= 1;
                break;
            }
            x[d] = m + 1;
        }
        Some(current)
    }
}

impl<const D: usize> FusedIterator for Walk<D> {}
