//! The pairing function that splits a number into a power of two and an odd part.

use std::ops::RangeInclusive;

use super::nested::{nest, unnest};
use super::{MaxDominating, Shells, Tupling, codes_between};

/// q(x, y) = 2^y (2x + 1) - 1, [`Nested`](super::Nested) at other ranks.
///
/// Shell n holds the codes z for which z + 1 has n bits, so the first shell is number 1 and
/// (x, y) lies in shell y + 1 + ⌈log2(x + 1)⌉. Above rank 2, x is the code of all coordinates
/// but the last, and [`shell`](Shells::shell) is also `None` when that code does not fit.
///
/// ```
/// use shellarray::pairing::{Dyadic, Tupling};
///
/// assert_eq!(Dyadic::encode([1, 2]), Some(11));
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Dyadic;

impl Tupling for Dyadic {
    fn encode_slice(point: &[u64]) -> Option<u64> {
        nest(point, |[x, y]| {
            let power = 1u128.checked_shl(y.try_into().ok()?)?;
            (power.checked_mul(2 * u128::from(x) + 1)? - 1).try_into().ok()
        })
    }

    fn decode_into(code: u64, point: &mut [u64]) {
        unnest(code, point, |z| {
            let y = z.trailing_ones();
            [z.checked_shr(y + 1).unwrap_or(0), y.into()]
        });
    }
}

impl MaxDominating for Dyadic {}

impl Shells for Dyadic {
    fn shell<const D: usize>(point: [u64; D]) -> Option<u64> {
        let bits = |n: u128| u64::from(u128::BITS - n.leading_zeros());
        match point.split_last()? {
            (&z, []) => Some(bits(u128::from(z) + 1)),
            (&y, x) => y.checked_add(1 + bits(Self::encode_slice(x)?.into())),
        }
    }

    fn shell_codes<const D: usize>(n: u64) -> Option<RangeInclusive<u64>> {
        if !(1..=65).contains(&n) {
            return None;
        }
        codes_between((1 << (n - 1)) - 1, (1 << n) - 1)
    }
}
