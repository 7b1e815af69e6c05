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

type Policy = dyn Fn(&Principal) -> bool + Send + Sync;
type Check = dyn Fn(TrainAccess) -> BoxFuture<'static, bool> + Send + Sync;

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
    pub policies: HashMap<String, Arc<Policy>>,
    /// The application's own check, which has the last word on who may run a train.
    pub check: Option<Arc<Check>>,
}

impl Rights {
    /// Whether `caller` has this access. An anonymous caller has only `Access::Public`.
    pub fn allows(&self, access: &Access, caller: Option<&Principal>) -> bool {
        let Some(caller) = caller else { return *access == Access::Public };
        match access {
            Access::Public | Access::Authenticated => true,
            Access::Scheme(kind) => caller.kind() == Some(kind),
            Access::Role(role) => caller.has_role(role),
            Access::Policy(name) => self.passes(name, caller),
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
        let is_met = |requirement: &Requirement| {
            caller.is_some_and(|caller| match requirement {
                Requirement::AnyRole(roles) => roles.iter().any(|role| caller.has_role(role)),
                Requirement::Policy(name) => self.passes(name, caller),
            })
        };
        let meets_requirements = requirements.iter().all(is_met);
        let Some(check) = &self.check else { return meets_requirements };
        let question =
            TrainAccess { train: train.name, principal: caller.cloned(), meets_requirements };
        let answer = AssertUnwindSafe(async { check(question).await }).catch_unwind();
        matches!(tokio::time::timeout(PATIENCE, answer).await, Ok(Ok(true)))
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

    fn passes(&self, name: &str, caller: &Principal) -> bool {
        let policy = self.policies.get(name);
        policy.is_some_and(|policy| {
            catch_unwind(AssertUnwindSafe(|| policy(caller))).unwrap_or(false)
        })
    }
}
