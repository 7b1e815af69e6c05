//! How a train's queued jobs are held back: by limits on the cluster, and by unique keys.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::error::Error;
use crate::error::check;

/// A rate limit: at most `starts` jobs start in any span of `period`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rate {
    /// From 1 to 1,000,000. Retries count.
    pub starts: u32,
    /// The length of the sliding window: at least a millisecond.
    pub period: Duration,
}

/// The limits on a whole train, or on each of its keys.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Bounds {
    /// How many jobs may be admitted at once, across the cluster. `None` is no limit.
    pub concurrency: Option<u32>,
    /// How often jobs may start, across the cluster. `None` is no limit.
    pub rate: Option<Rate>,
}

/// Everything that holds back a train's queued jobs. It is stored as JSON, so a new field needs a default.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct TrainLimits {
    /// The limits on all the train's jobs together.
    pub overall: Bounds,
    /// The limits on the jobs of each limit key.
    pub per_key: Bounds,
    /// Whether the jobs of each limit key run one by one, in the order they were queued.
    pub is_ordered: bool,
    /// Whether the limit keys take turns.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub takes_turns: bool,
    /// Whether the train's jobs go to a runner, so that no worker claims them.
    pub is_remote: bool,
}

impl TrainLimits {
    /// Whether nothing holds the train's jobs back, so that they need not be gated.
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// Whether any limit goes by the limit key. Jobs without a key then share one.
    pub fn is_keyed(&self) -> bool {
        self.is_ordered || self.takes_turns || self.per_key != Bounds::default()
    }

    /// How long a start counts against any of its rates.
    pub fn longest_period(&self) -> Option<Duration> {
        [self.overall.rate, self.per_key.rate].into_iter().flatten().map(|rate| rate.period).max()
    }

    /// The stricter of each limit, which is what applies while two versions of the code are live.
    pub fn strictest(self, other: Self) -> Self {
        Self {
            overall: self.overall.strictest(other.overall),
            per_key: self.per_key.strictest(other.per_key),
            is_ordered: self.is_ordered || other.is_ordered,
            takes_turns: self.takes_turns || other.takes_turns,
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

/// How jobs that share a unique key are treated, as a train's options or a single call set it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Uniqueness {
    /// How long after queueing the key is held, even if its job has finished.
    pub period: Option<Duration>,
    /// How long a job waits, during which a later job with its key replaces its input.
    pub debounce: Option<Duration>,
}

impl Uniqueness {
    /// Takes from `fallback` whatever is not set here, and checks the durations.
    pub fn or(self, fallback: Self) -> Result<Self, Error> {
        let period =
            self.period.or(fallback.period).map(|period| check::period("unique_for", period));
        let debounce =
            self.debounce.or(fallback.debounce).map(|delay| check::delay("debounce", delay));
        Ok(Self { period: period.transpose()?, debounce: debounce.transpose()? })
    }
}
