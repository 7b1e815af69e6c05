//! How long finished work is kept.

use std::collections::HashMap;
use std::time::Duration;

use crate::error::Error;
use crate::error::check;
use crate::train::definition::Train;

const MONTH: Duration = Duration::from_secs(30 * 24 * 60 * 60);

/// How long records are kept. By default executions stay for ever, and the rest for 30 days.
///
/// The leading scheduler deletes them, so give every scheduler the same settings.
#[derive(Clone, Debug)]
#[must_use]
pub struct RetentionOptions {
    executions: Option<Duration>,
    by_train: HashMap<&'static str, Option<Duration>>,
    dead_letters: Duration,
    batches: Duration,
}

impl Default for RetentionOptions {
    fn default() -> Self {
        Self { executions: None, by_train: HashMap::new(), dead_letters: MONTH, batches: MONTH }
    }
}

#[doc(hidden)]
impl RetentionOptions {
    /// How long executions are kept where their train does not say, and how long resolved dead letters are.
    pub fn __periods(&self) -> (Option<Duration>, Duration) {
        (self.executions, self.dead_letters)
    }
}

impl RetentionOptions {
    /// Deletes executions, with their logs, this long after they finished. The attempts of a job
    /// that is unfinished or is an open dead letter stay.
    pub fn executions(mut self, age: Duration) -> Self {
        self.executions = Some(age);
        self
    }

    /// The same for one train, in place of the overall age. `None` keeps its executions.
    pub fn executions_of<T: Train>(mut self, age: impl Into<Option<Duration>>) -> Self {
        self.by_train.insert(T::NAME, age.into());
        self
    }

    /// Deletes dead letters this long after they were requeued or acknowledged.
    pub fn resolved_dead_letters(mut self, age: Duration) -> Self {
        self.dead_letters = age;
        self
    }

    /// Deletes batches this long after they finished.
    pub fn finished_batches(mut self, age: Duration) -> Self {
        self.batches = age;
        self
    }

    /// How long a batch is kept after it has finished.
    #[doc(hidden)]
    pub fn batch_age(&self) -> Duration {
        self.batches
    }

    /// Refuses an age of over 100 years.
    #[doc(hidden)]
    pub fn check(&self) -> Result<(), Error> {
        self.ages().try_for_each(|age| check::delay("retention", age).map(drop))
    }

    /// How long this train's executions are kept after they finish. `None` is for ever.
    #[doc(hidden)]
    pub fn age_of(&self, train: &str) -> Option<Duration> {
        self.by_train.get(train).copied().unwrap_or(self.executions)
    }

    /// How long a dead letter is kept after it was resolved.
    #[doc(hidden)]
    pub fn dead_letter_age(&self) -> Duration {
        self.dead_letters
    }

    /// Every age that is set. The shortest decides how often to look for old records.
    #[doc(hidden)]
    pub fn ages(&self) -> impl Iterator<Item = Duration> {
        self.by_train
            .values()
            .chain([&self.executions])
            .flatten()
            .copied()
            .chain([self.dead_letters, self.batches])
    }
}
