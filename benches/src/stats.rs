//! Summarises rounds.

use std::fmt;

#[derive(Default)]
pub(crate) struct Samples(Vec<f64>);

impl Samples {
    pub(crate) fn push(&mut self, sample: f64) {
        self.0.push(sample);
        self.0.sort_by(f64::total_cmp);
    }

    pub(crate) fn median(&self) -> f64 {
        self.0.get(self.0.len() / 2).copied().unwrap_or(f64::NAN)
    }
}

/// The median, then the range.
impl fmt::Display for Samples {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let digits = f.precision().unwrap_or(0);
        let [least, most] =
            [self.0.first(), self.0.last()].map(|sample| sample.copied().unwrap_or(f64::NAN));
        write!(f, "{:.digits$} ({least:.digits$} to {most:.digits$})", self.median())
    }
}
