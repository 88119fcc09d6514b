//! Exact fractions. An operation that would overflow gives `None`.

/// In lowest terms, with a positive denominator.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Ratio(pub(super) i128, pub(super) i128);

pub(super) fn common_factor(a: i128, b: i128) -> i128 {
    if b == 0 { a.saturating_abs() } else { common_factor(b, a.wrapping_rem(b)) }
}

impl Ratio {
    pub(super) const ZERO: Self = Self(0, 1);
    pub(super) const ONE: Self = Self(1, 1);

    pub(super) fn new(top: i128, bottom: i128) -> Option<Self> {
        let factor = common_factor(top, bottom) * bottom.signum();
        Some(Self(top.checked_div(factor)?, bottom.checked_div(factor)?))
    }

    /// The shortest decimal that reads as this float, which is what its writer meant: 0.1 is a tenth.
    pub(super) fn of_decimal(value: f64) -> Option<Self> {
        Self::parse(&value.to_string())
    }

    pub(super) fn parse(text: &str) -> Option<Self> {
        let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
        Self::new([whole, fraction].concat().parse().ok()?, 10i128.checked_pow(fraction.len() as u32)?)
    }

    pub(super) fn times(self, other: Self) -> Option<Self> {
        let (a, b) = (Self::new(self.0, other.1)?, Self::new(other.0, self.1)?);
        Some(Self(a.0.checked_mul(b.0)?, a.1.checked_mul(b.1)?))
    }

    pub(super) fn over(self, other: Self) -> Option<Self> {
        self.times(Self::new(other.1, other.0)?)
    }

    /// The numerators of two fractions over their least common denominator, and that.
    pub(super) fn aligned(self, other: Self) -> Option<[i128; 3]> {
        let bottom = (self.1 / common_factor(self.1, other.1)).checked_mul(other.1)?;
        Some([self.0.checked_mul(bottom / self.1)?, other.0.checked_mul(bottom / other.1)?, bottom])
    }

    pub(super) fn plus(self, other: Self) -> Option<Self> {
        let [a, b, bottom] = self.aligned(other)?;
        Self::new(a.checked_add(b)?, bottom)
    }

    pub(super) fn minus(self, other: Self) -> Option<Self> {
        self.plus(Self(other.0.checked_neg()?, other.1))
    }
}
