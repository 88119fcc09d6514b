//! Pairing functions: bijections between tuples of integers and single integers.
//!
//! The mathematics follows Matthew Szudzik, *The Rosenberg-Strong Pairing Function* (2019).
//! Every `u64` decodes exactly, and encoding gives `None` only when the true value needs more
//! than 64 bits.
//!
//! ```
//! use shellarray::pairing::{Cantor, RosenbergStrong, Tupling};
//!
//! assert_eq!(RosenbergStrong::encode([1, 0]), Some(3));
//! assert_eq!(RosenbergStrong::decode(3), [1, 0]);
//! assert_eq!(Cantor::encode([3, 2]), Some(18));
//! assert_eq!(Cantor::encode([u64::MAX, 1]), None);
//! ```
//!
//! | Type | Function | Shells |
//! |---|---|---|
//! | [`RosenbergStrong`] | r_d | cubic |
//! | [`Cantor`] | c, and Skolem's s_d | diagonal |
//! | [`MirroredCantor`] | c(y, x) | diagonal |
//! | [`Chowla`] | χ_d | diagonal |
//! | [`Dyadic`] | q(x, y) = 2^y (2x + 1) - 1 | codes of one bit length |
//! | [`Nested`] | f(f(x, y), z) and so on, for any pairing f | |
//!
//! [`Tree`] and [`sequence`] number trees and finite sequences with any of them.
//!
//! # Positive integers
//!
//! These functions count from 0. For the form that counts from 1, subtract 1 from each
//! coordinate and add 1 to the code: F(x, y) = f(x - 1, y - 1) + 1.
//!
//! ```
//! use shellarray::pairing::{Cantor, Tupling};
//!
//! let positive = |x: u64, y: u64| Cantor::encode([x - 1, y - 1])?.checked_add(1);
//! assert_eq!(positive(1, 1), Some(1));
//! ```

mod diagonal;
mod dyadic;
mod nested;
mod rosenberg_strong;
pub mod sequence;
mod tree;

use std::ops::RangeInclusive;

pub use diagonal::{Cantor, Chowla, MirroredCantor};
pub use dyadic::Dyadic;
pub use nested::Nested;
pub use rosenberg_strong::{RosenbergStrong, Walk};
pub use tree::{BinaryTree, Tree};

/// For each rank of 1 or more, a bijection between points and codes. Rank 1 is the identity.
///
/// ```
/// use shellarray::pairing::{RosenbergStrong, Tupling};
///
/// assert_eq!(RosenbergStrong::encode([2, 1]), Some(7));
/// assert_eq!(RosenbergStrong::decode(7), [2, 1]);
/// ```
pub trait Tupling {
    /// [`encode`](Self::encode) for a rank known only at run time. The empty point has code 0.
    fn encode_slice(point: &[u64]) -> Option<u64>;

    /// [`decode`](Self::decode) for a rank known only at run time: the length of `point`.
    fn decode_into(code: u64, point: &mut [u64]);

    /// The code of `point`, or `None` if it does not fit in 64 bits.
    #[inline]
    fn encode<const D: usize>(point: [u64; D]) -> Option<u64> {
        const { assert!(D > 0, "a point has at least one coordinate") };
        Self::encode_slice(&point)
    }

    /// The point with this code.
    #[inline]
    fn decode<const D: usize>(code: u64) -> [u64; D] {
        const { assert!(D > 0, "a point has at least one coordinate") };
        let mut point = [0; D];
        Self::decode_into(code, &mut point);
        point
    }
}

/// Marks a function whose code is never less than any coordinate of its point.
///
/// Decoding a [`Tree`] or a [`sequence`] ends because of this property.
///
/// ```
/// use shellarray::pairing::{RosenbergStrong, Tree};
///
/// assert_eq!(Tree::decode::<RosenbergStrong>(99).encode::<RosenbergStrong>(), Some(99));
/// ```
pub trait MaxDominating: Tupling {}

/// A function that numbers every point of one shell before any point of the next.
///
/// ```
/// use shellarray::pairing::{RosenbergStrong, Shells};
///
/// assert_eq!(RosenbergStrong::shell([2, 1]), Some(2));
/// assert_eq!(RosenbergStrong::shell_codes::<2>(2), Some(4..=8));
/// ```
pub trait Shells: Tupling {
    /// The number of the shell that holds `point`, or `None` if it does not fit in 64 bits.
    fn shell<const D: usize>(point: [u64; D]) -> Option<u64>;

    /// The codes in a shell of rank `D`, cut off at `u64::MAX`; `None` if that leaves none.
    fn shell_codes<const D: usize>(shell: u64) -> Option<RangeInclusive<u64>>;
}

/// The part of `first..next` that fits in 64 bits.
fn codes_between(first: u128, next: u128) -> Option<RangeInclusive<u64>> {
    let last = u64::try_from(next - 1).unwrap_or(u64::MAX);
    Some(u64::try_from(first).ok()?..=last)
}

/// The largest `n` in `low..=high` that `holds`, which is true of `low` and never true again
/// once false.
pub(crate) fn last_where(mut low: u64, mut high: u64, holds: impl Fn(u64) -> bool) -> u64 {
    while low < high {
        let middle = high - (high - low) / 2;
        if holds(middle) {
            low = middle;
        } else {
            high = middle - 1;
        }
    }
    low
}
