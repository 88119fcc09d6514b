//! The functions of Cantor, Skolem and Chowla, whose shells are diagonal.

use std::ops::RangeInclusive;

use super::{MaxDominating, Shells, Tupling, codes_between, last_where};

/// Cantor's function c(x, y) = (x² + 2xy + y² + 3x + y) / 2, and Skolem's s_d at other ranks:
///
/// ```text
/// s_d(x_1, …, x_d) = Σ_{i=1..d} C(x_1 + … + x_i + i - 1, i)
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Cantor;

/// Cantor's function mirrored, c(y, x). At other ranks it is s_d of the reversed point.
///
/// ```
/// use shellarray::pairing::{Cantor, MirroredCantor, Tupling};
///
/// assert_eq!(MirroredCantor::encode([1, 2]), Cantor::encode([2, 1]));
/// ```
#[derive(Clone, Copy, Debug)]
pub struct MirroredCantor;

/// Chowla's function, which equals Skolem's up to rank 2 and is no permutation of it above:
///
/// ```text
/// χ_d(x_1, …, x_d) = C(x_1 + … + x_d + d, d) - 1 - Σ_{i=1..d-1} C(x_{i+1} + … + x_d + d - i - 1, d - i)
/// ```
///
/// ```
/// use shellarray::pairing::{Cantor, Chowla, Tupling};
///
/// assert_eq!(Chowla::encode([2, 1]), Cantor::encode([2, 1]));
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Chowla;

impl Tupling for Cantor {
    #[inline]
    fn encode_slice(point: &[u64]) -> Option<u64> {
        skolem(point.iter())?.try_into().ok()
    }

    fn decode_into(code: u64, point: &mut [u64]) {
        skolem_inverse(code.into(), point);
    }
}

impl Cantor {
    /// s_d of a point whose whole shell is known to fit in 56 bits.
    #[inline(always)]
    pub(crate) fn encode_small<const D: usize>(x: [u64; D]) -> u64 {
        let (mut z, mut w) = (0, 0);
        for (i, x_i) in x.into_iter().enumerate() {
            w += x_i;
            z += (0..=i as u64).fold(1, |c, k| c * (w + k) / (k + 1));
        }
        z
    }
}

impl Tupling for MirroredCantor {
    fn encode_slice(point: &[u64]) -> Option<u64> {
        skolem(point.iter().rev())?.try_into().ok()
    }

    fn decode_into(code: u64, point: &mut [u64]) {
        skolem_inverse(code.into(), point);
        point.reverse();
    }
}

// The sum in Chowla's formula is s_{d-1}(x_d, …, x_2).
impl Tupling for Chowla {
    fn encode_slice(point: &[u64]) -> Option<u64> {
        let Some((_, rest)) = point.split_first() else { return Some(0) };
        let last_in_shell = below(u128::from(sum(point)?) + 1, point.len())? - 1;
        (last_in_shell - skolem(rest.iter().rev())?).try_into().ok()
    }

    fn decode_into(code: u64, point: &mut [u64]) {
        let d = point.len();
        let Some((x_1, rest)) = point.split_first_mut() else { return };
        let w = shell_of(code.into(), d);
        // The next shell starts at most d + 1 times further on than this one.
        let last_in_shell = below(u128::from(w) + 1, d).expect("far below 2^128") - 1;
        skolem_inverse(last_in_shell - u128::from(code), rest);
        rest.reverse();
        *x_1 = w - rest.iter().sum::<u64>();
    }
}

macro_rules! diagonal_shells {
    ($($function:ty),*) => {$(
        impl MaxDominating for $function {}

        impl Shells for $function {
            fn shell<const D: usize>(point: [u64; D]) -> Option<u64> {
                sum(&point)
            }

            fn shell_codes<const D: usize>(w: u64) -> Option<RangeInclusive<u64>> {
                codes_between(below(w.into(), D)?, below(u128::from(w) + 1, D)?)
            }
        }
    )*};
}
diagonal_shells!(Cantor, MirroredCantor, Chowla);

fn sum(point: &[u64]) -> Option<u64> {
    point.iter().try_fold(0u64, |w, &x| w.checked_add(x))
}

/// C(w + d - 1, d): the points of rank d whose coordinates sum to less than w.
/// `None` only for values far past 64 bits.
#[inline]
fn below(w: u128, d: usize) -> Option<u128> {
    let Some(other) = w.checked_sub(1) else { return Some(0) };
    // Multiply over the shorter side of the binomial; each partial product is itself a binomial.
    let (short, long) = (other.min(d as u128), other.max(d as u128));
    (1..=short).try_fold(1u128, |c, k| Some(c.checked_mul(long + k)? / k))
}

#[inline]
fn skolem<'a>(point: impl Iterator<Item = &'a u64>) -> Option<u128> {
    let (mut z, mut w) = (0u128, 0u128);
    for (i, &x_i) in point.enumerate() {
        w += u128::from(x_i);
        z = z.checked_add(below(w, i + 1)?)?;
    }
    Some(z)
}

/// The w with C(w + d - 1, d) ≤ z < C(w + d, d).
fn shell_of(z: u128, d: usize) -> u64 {
    match d {
        1 => z as u64,
        2 => (((8 * z + 1).isqrt() - 1) / 2) as u64,
        _ => {
            let holds = |w: u64| below(w.into(), d).is_some_and(|first| first <= z);
            let mut high = 1;
            while holds(high) {
                high *= 2;
            }
            last_where(high / 2, high, holds)
        }
    }
}

/// Finds the partial sums from the longest down, then takes their differences.
fn skolem_inverse(mut z: u128, point: &mut [u64]) {
    for i in (1..=point.len()).rev() {
        let w = shell_of(z, i);
        z -= below(w.into(), i).expect("at most z");
        point[i - 1] = w;
    }
    for i in (1..point.len()).rev() {
        point[i] -= point[i - 1];
    }
}
