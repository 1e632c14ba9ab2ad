//! A quantity that is known, or only known to lie in a range.

/// A quantity in one slot.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Value {
    pub(crate) known: Option<f64>,
    pub(crate) low: f64,
    pub(crate) high: f64,
}

impl Value {
    pub(crate) const ANY: Self = Self::between(0.0, f64::INFINITY);
    pub(crate) const ANY_SHARE: Self = Self::between(0.0, 1.0);

    pub(crate) const fn exactly(value: f64) -> Self {
        Self { known: Some(value), low: value, high: value }
    }

    pub(crate) const fn between(low: f64, high: f64) -> Self {
        Self { known: None, low, high }
    }

    /// Applies a non-decreasing function.
    pub(crate) fn map(self, rising: impl Fn(f64) -> f64) -> Self {
        Self { known: self.known.map(&rising), low: rising(self.low), high: rising(self.high) }
    }

    /// The rest of the whole, of which this is a share.
    pub(crate) fn complement(self) -> Self {
        let known = self.known.map(|share| 1.0 - share);
        Self { known, low: 1.0 - self.high, high: 1.0 - self.low }
    }

    /// The value, if it is given and possible.
    pub(crate) fn or_given(self, given: Option<f64>) -> Self {
        given.filter(|value| (self.low..=self.high).contains(value)).map_or(self, Self::exactly)
    }
}
