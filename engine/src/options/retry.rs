//! When a failed job runs again.

use std::time::Duration;

use crate::error::Error;
use crate::error::check;

/// How queued jobs are retried. A train's options override the builder's, one by one.
///
/// By default a job has 3 attempts. The wait is 5 minutes and doubles up to 1 hour, with up to a
/// tenth added at random.
///
/// ```
/// # use {std::time::Duration, trax_engine::TrainOptions};
/// let patient = TrainOptions::new().retries(|retries| retries.max_attempts(10).delay(Duration::from_secs(30)));
/// ```
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct RetryOptions {
    max_attempts: Option<u32>,
    delay: Option<Duration>,
    multiplier: Option<f64>,
    max_delay: Option<Duration>,
    jitter: Option<f64>,
}

impl RetryOptions {
    /// How many attempts a job has, the first included. It is fixed when the job is queued.
    pub fn max_attempts(mut self, attempts: u32) -> Self {
        self.max_attempts = Some(attempts);
        self
    }

    /// The wait after the first failure.
    pub fn delay(mut self, delay: Duration) -> Self {
        self.delay = Some(delay);
        self
    }

    /// What each further failure multiplies the wait by: 1 or more.
    pub fn multiplier(mut self, multiplier: f64) -> Self {
        self.multiplier = Some(multiplier);
        self
    }

    /// The longest wait, jitter included.
    pub fn max_delay(mut self, delay: Duration) -> Self {
        self.max_delay = Some(delay);
        self
    }

    /// The share of the wait, from 0 to 1, by which it varies, so that jobs that failed together
    /// do not all come back together.
    pub fn jitter(mut self, share: f64) -> Self {
        self.jitter = Some(share);
        self
    }

    /// Takes from `fallback` each setting that is not set here.
    #[doc(hidden)]
    pub fn or(self, fallback: Self) -> Self {
        Self {
            max_attempts: self.max_attempts.or(fallback.max_attempts),
            delay: self.delay.or(fallback.delay),
            multiplier: self.multiplier.or(fallback.multiplier),
            max_delay: self.max_delay.or(fallback.max_delay),
            jitter: self.jitter.or(fallback.jitter),
        }
    }

    /// Fills in the defaults, and refuses values that cannot work.
    #[doc(hidden)]
    pub fn resolve(self) -> Result<RetryPolicy, Error> {
        let delay = check::delay("retry delay", self.delay.unwrap_or(Duration::from_secs(5 * 60)))?;
        // The default cap must not shorten a first delay that was asked for.
        let max_delay = check::delay(
            "max_delay",
            self.max_delay.unwrap_or(delay.max(Duration::from_secs(3600))),
        )?;
        let (max_attempts, multiplier, jitter) = (
            self.max_attempts.unwrap_or(3),
            self.multiplier.unwrap_or(2.0),
            self.jitter.unwrap_or(0.1),
        );
        check::count("max_attempts", max_attempts as usize)?;
        check::require(
            multiplier.is_finite() && multiplier >= 1.0,
            "multiplier",
            "it must be 1 or more",
        )?;
        check::require((0.0..=1.0).contains(&jitter), "jitter", "it must be from 0 to 1")?;
        Ok(RetryPolicy { max_attempts, delay, multiplier, max_delay, jitter })
    }
}

/// Retry options with the defaults filled in and the values checked.
#[derive(Clone, Copy, Debug)]
pub struct RetryPolicy {
    /// How many attempts a job has, the first included.
    pub max_attempts: u32,
    /// The wait after the first failure.
    pub delay: Duration,
    /// What each further failure multiplies it by.
    pub multiplier: f64,
    /// The longest wait.
    pub max_delay: Duration,
    jitter: f64,
}

impl RetryPolicy {
    /// The wait after a job's nth failure, given a random number from 0 to 1.
    ///
    /// Jitter lengthens the wait, except at the cap, where only shortening it keeps jobs apart.
    pub fn backoff(&self, failures: u32, random: f64) -> Duration {
        let growth = self.multiplier.powf(f64::from(failures.saturating_sub(1))).min(f64::MAX);
        let longest = (self.delay.as_secs_f64() * growth * (1.0 + self.jitter))
            .min(self.max_delay.as_secs_f64());
        let shortest = longest / (1.0 + self.jitter);
        let wait = Duration::try_from_secs_f64(shortest + (longest - shortest) * random);
        wait.unwrap_or(self.max_delay).min(self.max_delay)
    }
}

/// The wait after a request's nth failure, given a random number from 0 to 1: doubled each time, plus up to a quarter.
#[doc(hidden)]
pub fn doubling(first: Duration, failures: u32, random: f64) -> Duration {
    let policy = RetryPolicy {
        max_attempts: u32::MAX,
        delay: first,
        multiplier: 2.0,
        max_delay: check::MAX_DURATION,
        jitter: 0.25,
    };
    policy.backoff(failures, random)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn the_default_wait_doubles_from_five_minutes_to_an_hour() {
        let policy = RetryOptions::default().jitter(0.0).resolve().unwrap();
        let minutes =
            [1, 2, 3, 4, 5, u32::MAX].map(|failures| policy.backoff(failures, 0.7).as_secs() / 60);
        assert_eq!(minutes, [5, 10, 20, 40, 60, 60]);
        assert_eq!(policy.max_attempts, 3);
    }

    #[test]
    fn jitter_adds_up_to_a_tenth_and_still_spreads_jobs_at_the_cap() {
        let policy = RetryOptions::default().resolve().unwrap();
        let range = |failures| {
            [0.0, 1.0].map(|random| policy.backoff(failures, random).as_secs_f64().round())
        };
        assert_eq!(range(1), [300.0, 330.0]);
        assert_eq!(range(9), [3273.0, 3600.0]);
    }

    #[test]
    fn a_zero_delay_stays_zero_however_often_the_job_fails() {
        let policy = RetryOptions::default().delay(Duration::ZERO).resolve().unwrap();
        assert_eq!(policy.backoff(u32::MAX, 0.5), Duration::ZERO);
    }

    #[test]
    fn a_first_delay_above_the_default_cap_is_kept() {
        let day = Duration::from_secs(86_400);
        assert_eq!(
            RetryOptions::default().delay(day).jitter(0.0).resolve().unwrap().backoff(2, 0.0),
            day
        );
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn waits_never_shrink_and_never_pass_the_cap(
            delay in 0..1_000_000u64, cap in 0..100_000_000u64, multiplier in 1.0..50.0, jitter in 0.0..=1.0,
            failures in 1..2000u32, random in 0.0..=1.0,
        ) {
            let (delay, cap) = (Duration::from_millis(delay), Duration::from_millis(cap));
            let options = RetryOptions::default().delay(delay).max_delay(cap).multiplier(multiplier).jitter(jitter);
            let policy = options.resolve().unwrap();
            prop_assert!(policy.backoff(failures, random) <= policy.backoff(failures + 1, random));
            prop_assert!(policy.backoff(failures + 1, random) <= cap);
        }
    }
}
