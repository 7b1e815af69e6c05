//! How a train's queued jobs are held back: by limits on the cluster, and by unique keys.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::error::Error;
use crate::error::check;

/// So many starts in any span of this length.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rate {
    pub starts: u32,
    pub period: Duration,
}

/// The limits on a whole train, or on each of its keys.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Bounds {
    pub concurrency: Option<u32>,
    pub rate: Option<Rate>,
}

/// They are stored as JSON, so a new field needs a default.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct TrainLimits {
    pub overall: Bounds,
    pub per_key: Bounds,
    pub is_ordered: bool,
    /// Its jobs go to a runner, and no worker takes them.
    pub is_remote: bool,
}

impl TrainLimits {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    pub fn is_keyed(&self) -> bool {
        self.is_ordered || self.per_key != Bounds::default()
    }

    /// How long a start counts against any of its rates.
    pub fn longest_period(&self) -> Option<Duration> {
        [self.overall.rate, self.per_key.rate].into_iter().flatten().map(|rate| rate.period).max()
    }

    /// What holds while two versions of the code are live.
    pub fn strictest(self, other: Self) -> Self {
        Self {
            overall: self.overall.strictest(other.overall),
            per_key: self.per_key.strictest(other.per_key),
            is_ordered: self.is_ordered || other.is_ordered,
            is_remote: self.is_remote || other.is_remote,
        }
    }

    pub(crate) fn checked(self) -> Result<Self, Error> {
        self.overall.check("max_concurrent", "rate_limit")?;
        self.per_key.check("max_concurrent_per_key", "rate_limit_per_key")?;
        Ok(self)
    }
}

impl Bounds {
    fn strictest(self, other: Self) -> Self {
        let pace = |rate: &Rate| (rate.period / rate.starts.max(1), std::cmp::Reverse(rate.starts));
        Self {
            concurrency: self.concurrency.into_iter().chain(other.concurrency).min(),
            rate: self.rate.into_iter().chain(other.rate).max_by_key(pace),
        }
    }

    fn check(self, concurrency: &str, rate: &str) -> Result<(), Error> {
        if let Some(limit) = self.concurrency {
            check::count(concurrency, limit as usize)?;
        }
        if let Some(Rate { starts, period }) = self.rate {
            check::count(rate, starts as usize)?;
            check::period(&format!("period of {rate}"), period)?;
        }
        Ok(())
    }
}

/// What a train, or a call in its place, says about jobs that share a unique key.
#[derive(Clone, Copy, Debug, Default)]
pub struct Uniqueness {
    /// How long after queueing the key is held, even if its job has finished.
    pub period: Option<Duration>,
    pub debounce: Option<Duration>,
}

impl Uniqueness {
    pub fn or(self, fallback: Self) -> Result<Self, Error> {
        let period =
            self.period.or(fallback.period).map(|period| check::period("unique_for", period));
        let debounce =
            self.debounce.or(fallback.debounce).map(|delay| check::delay("debounce", delay));
        Ok(Self { period: period.transpose()?, debounce: debounce.transpose()? })
    }
}
