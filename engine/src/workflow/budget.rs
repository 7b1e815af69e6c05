//! Retries and a timeout for one junction.

use std::time::Duration;

use crate::chain::adapters::AsAdapter;
use crate::chain::junction::{Callable, Plain, forward_calls};
use crate::chain::step::{Budget, Step};
use crate::options::retry::RetryOptions;

/// Lets a junction or an undo have retries and a timeout of its own. A checkpoint has the same methods.
///
/// ```
/// # use {std::time::Duration, trax_engine::{workflow::*, *}};
/// # #[derive(Clone, serde::Serialize, serde::Deserialize, schemars::JsonSchema)] struct Quote;
/// # async fn fetch_rates() {}
/// # impl Train for Quote { const NAME: &str = "a"; type Output = (); fn route() -> Route<Self> {
/// chain![junction(fetch_rates).retries(|retries| retries.max_attempts(5)).timeout(Duration::from_secs(2))]
/// # } }
/// ```
pub fn junction<J>(junction: J) -> Budgeted<J> {
    Budgeted { junction, budget: Budget::default() }
}

/// The junction that [`junction`] makes.
#[derive(Clone, Copy, Debug)]
pub struct Budgeted<J> {
    junction: J,
    budget: Budget,
}

impl<J> Budgeted<J> {
    /// Calls it again when it fails, at no cost to the job's attempts. When these are spent, the job has failed for
    /// good. What is not set here comes from the train.
    ///
    /// A delay of over a second frees the worker. The job then comes back as it does after a snooze.
    pub fn retries(mut self, configure: impl FnOnce(RetryOptions) -> RetryOptions) -> Self {
        self.budget.retries = Some(configure(self.budget.retries.unwrap_or_default()));
        self
    }

    /// Fails each call that takes longer. Its token fires, and its future is dropped.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.budget.timeout = Some(timeout);
        self
    }
}

#[diagnostic::do_not_recommend]
impl<J: Callable<Marker, Role: Plain>, Marker> Callable<AsAdapter<Marker>> for Budgeted<J> {
    type Arguments = J::Arguments;
    type Returned = J::Returned;
    type Role = J::Role;
    type Life = J::Life;
    type Undo = J::Undo;

    fn name(&self) -> String {
        self.junction.name()
    }

    fn budget(&self) -> Budget {
        self.budget.or(self.junction.budget())
    }

    fn configure(&self, step: &mut Step) {
        self.junction.configure(step);
    }
}

forward_calls!(Budgeted<J> => junction);
