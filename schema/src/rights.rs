//! Decides what a caller may use, and which trains it may run.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use trax_engine::__internal::train::{Requirement, SignalEntry, TrainEntry};
use trax_engine::Principal;

use crate::access::Access;
use crate::error::SchemaError;

/// How long the application's own check may take. One that takes longer counts as a refusal.
pub(crate) const PATIENCE: Duration = Duration::from_secs(10);

type Check = dyn Fn(TrainAccess) -> BoxFuture<'static, bool> + Send + Sync;

/// A rule that routes and trains can require.
#[doc(hidden)]
#[derive(Clone)]
pub enum Policy {
    /// It answers at once.
    Plain(Arc<dyn Fn(&Principal) -> bool + Send + Sync>),
    /// It must be waited for.
    Async(Arc<dyn Fn(Principal) -> BoxFuture<'static, bool> + Send + Sync>),
}

/// What your own check of trains is asked.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TrainAccess {
    /// The train's name.
    pub train: &'static str,
    /// `None` for an anonymous caller.
    pub principal: Option<Principal>,
    /// Whether the caller has the roles and passes the policies that the train requires, or a signal in its place.
    pub meets_requirements: bool,
}

/// The application's rules on who may do what. A policy or a check that panics counts as a refusal.
#[doc(hidden)]
#[derive(Clone, Default)]
pub struct Rights {
    /// The policies that routes and trains can require, by name.
    pub policies: HashMap<String, Policy>,
    /// The application's own check, which has the last word on who may run a train.
    pub check: Option<Arc<Check>>,
}

impl Rights {
    /// Whether `caller` has this access. An anonymous caller has only `Access::Public`.
    pub async fn allows(&self, access: &Access, caller: Option<&Principal>) -> bool {
        match (access, caller) {
            (Access::Policy(name), Some(caller)) => self.passes(name, caller).await,
            _ => self.allows_at_once(access, caller) == Some(true),
        }
    }

    /// The same without waiting. `None` if it depends on an async policy.
    pub(crate) fn allows_at_once(
        &self,
        access: &Access,
        caller: Option<&Principal>,
    ) -> Option<bool> {
        let Some(caller) = caller else { return Some(*access == Access::Public) };
        match access {
            Access::Public | Access::Authenticated => Some(true),
            Access::Scheme(kind) => Some(caller.kind() == Some(kind)),
            Access::Role(role) => Some(caller.has_role(role)),
            Access::Policy(name) => self.passes_at_once(name, caller),
        }
    }

    /// Whether `caller` may run the train: by the application's check if there is one, or else by its requirements.
    pub async fn allows_train(&self, train: &TrainEntry, caller: Option<&Principal>) -> bool {
        self.decide(train, &train.exposure.requirements, caller).await
    }

    /// Whether `caller` may send the signal to a job of the train. Requirements of the signal's own replace the train's.
    pub async fn allows_signal(
        &self,
        train: &TrainEntry,
        signal: &SignalEntry,
        caller: Option<&Principal>,
    ) -> bool {
        let own = Some(&signal.exposure.requirements).filter(|own| !own.is_empty());
        self.decide(train, own.unwrap_or(&train.exposure.requirements), caller).await
    }

    async fn decide(
        &self,
        train: &TrainEntry,
        requirements: &[Requirement],
        caller: Option<&Principal>,
    ) -> bool {
        let meets_requirements = self.meets(requirements, caller).await;
        let Some(check) = &self.check else { return meets_requirements };
        let question =
            TrainAccess { train: train.name, principal: caller.cloned(), meets_requirements };
        says_yes(async { check(question).await }).await
    }

    async fn meets(&self, requirements: &[Requirement], caller: Option<&Principal>) -> bool {
        let Some(caller) = caller else { return requirements.is_empty() };
        for requirement in requirements {
            let is_met = match requirement {
                Requirement::AnyRole(roles) => roles.iter().any(|role| caller.has_role(role)),
                Requirement::Policy(name) => self.passes(name, caller).await,
            };
            if !is_met {
                return false;
            }
        }
        true
    }

    /// Refuses an access whose policy is not registered.
    pub fn verify(&self, access: &Access, owner: &str) -> Result<(), SchemaError> {
        match access {
            Access::Policy(name) if !self.policies.contains_key(name) => {
                Err(SchemaError::UnknownPolicy { policy: name.clone(), owner: owner.to_owned() })
            }
            _ => Ok(()),
        }
    }

    /// Refuses a train if it or one of its signals requires a policy which is not registered.
    pub fn verify_train(&self, train: &TrainEntry) -> Result<(), SchemaError> {
        let of_signals = train.chain.signals().map(|signal| (&signal.exposure, signal.type_name));
        [(&train.exposure, train.type_name)].into_iter().chain(of_signals).try_for_each(
            |(exposure, owner)| {
                exposure.policies().try_for_each(|name| self.verify(&Access::policy(name), owner))
            },
        )
    }

    async fn passes(&self, name: &str, caller: &Principal) -> bool {
        match self.policies.get(name) {
            Some(Policy::Async(policy)) => says_yes(async { policy(caller.clone()).await }).await,
            _ => self.passes_at_once(name, caller) == Some(true),
        }
    }

    fn passes_at_once(&self, name: &str, caller: &Principal) -> Option<bool> {
        match self.policies.get(name) {
            Some(Policy::Plain(policy)) => {
                Some(catch_unwind(AssertUnwindSafe(|| policy(caller))).unwrap_or(false))
            }
            Some(Policy::Async(_)) => None,
            None => Some(false),
        }
    }
}

async fn says_yes(answer: impl Future<Output = bool>) -> bool {
    let answer = tokio::time::timeout(PATIENCE, AssertUnwindSafe(answer).catch_unwind()).await;
    if !matches!(answer, Ok(Ok(_))) {
        tracing::warn!(
            "a policy or a check has panicked or taken over {PATIENCE:?}, which counts as a refusal"
        );
    }
    matches!(answer, Ok(Ok(true)))
}
