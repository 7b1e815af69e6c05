//! The trains that a process knows.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use super::entry::{Defaults, Registration, TrainEntry};
use crate::chain::gateway::TrainKey;
use crate::chain::middleware::AnyMiddleware;
use crate::chain::replacement::Replacement;
use crate::chain::scope::AnyScope;
use crate::chain::service::Services;
use crate::chain::signal::{self, SignalEntry};
use crate::error::{Error, check};
use crate::model::gave_up::GaveUp;
use crate::model::ids::JobId;
use crate::model::text::bounded;
use crate::options::limits::TrainLimits;

/// What the builder gives to all its trains.
#[derive(Clone, Default)]
pub struct Equipment {
    /// Those that all runs share.
    pub services: Services,
    /// At most one for each type of service.
    pub scopes: Vec<Arc<dyn AnyScope>>,
    /// The outermost comes first.
    pub middleware: Vec<Arc<dyn AnyMiddleware>>,
    /// A test's stand-ins for junctions.
    pub replacements: Vec<Replacement>,
}

/// The trains that this process knows, by name. It does not change after start-up.
pub struct Registry(BTreeMap<&'static str, Arc<TrainEntry>>);

impl Registry {
    /// Builds and checks every train. Registering one type twice is harmless, since two libraries may share a train.
    pub fn new(
        trains: &[Registration],
        defaults: &Defaults,
        equipment: &Equipment,
    ) -> Result<Self, Error> {
        let Equipment { services, scopes, middleware, replacements } = equipment;
        let mut replaced = BTreeSet::new();
        let mut entries = BTreeMap::<_, Arc<TrainEntry>>::new();
        for register in trains {
            let mut entry = register(defaults)?;
            for replacement in replacements {
                replaced.extend(entry.chain.replace(replacement)?.then_some(replacement.source));
            }
            entry.chain.equip(middleware, scopes, services);
            entry.chain.check_services(entry.name, services)?;
            if let Some(first) =
                entries.get(entry.name).filter(|first| first.type_id != entry.type_id)
            {
                return Err(Error::DuplicateTrain {
                    name: entry.name,
                    first: first.type_name,
                    second: entry.type_name,
                });
            }
            entries.insert(entry.name, Arc::new(entry));
        }
        for replacement in replacements {
            replacement.require(
                replaced.contains(&replacement.source),
                "no registered train has that junction",
            )?;
        }
        let registry = Self(entries);
        registry.entries().try_for_each(|train| registry.check_dead_letter_train(train))?;
        registry.check_workflows().map(|()| registry)
    }

    fn check_dead_letter_train(&self, train: &TrainEntry) -> Result<(), Error> {
        let Some(key) = &train.on_dead_letter else { return Ok(()) };
        let refuse = |why| {
            Error::invalid_option(
                format!("on_dead_letter of train {}", train.name),
                format!("train {} {why}", key.name()),
            )
        };
        let follower =
            self.find(key).map_err(|_| refuse("must be registered on the builder too"))?;
        let sample =
            serde_json::to_string(&GaveUp::new(JobId::generate(), 1.into(), train.name, ""))
                .unwrap_or_default();
        follower.input.decode(&sample).map_err(|_| refuse("must be a newtype of `GaveUp`"))?;
        follower.on_dead_letter.as_ref().map_or(Ok(()), |_| {
            Err(refuse("must name none itself, or failures could go round for ever"))
        })
    }

    fn check_workflows(&self) -> Result<(), Error> {
        let mut signals = BTreeMap::new();
        for train in self.entries() {
            if let Some(child) =
                train.chain.child_trains().find(|child| self.find(&child.key).is_err())
            {
                let reason = format!(
                    "its children's train, {child:?}, must be registered on the builder too"
                );
                return Err(Error::invalid_option(
                    format!("for_each of train {}", train.name),
                    reason,
                ));
            }
            check::require(
                !(train.limits.is_ordered && self.fans_out_to_itself(train)),
                &format!("ordered_per_key of train {}", train.name),
                "its `for_each` leads back to it, so a child could wait for ever behind a job that waits for that child",
            )?;
            for signal in train.chain.signals() {
                let first: &SignalEntry = signals.entry(signal.name).or_insert(signal);
                let reason =
                    format!("both {} and {} have this name", first.type_name, signal.type_name);
                check::require(
                    first.type_id == signal.type_id,
                    &format!("signal {}", signal.name),
                    &reason,
                )?;
            }
        }
        Ok(())
    }

    fn fans_out_to_itself(&self, train: &TrainEntry) -> bool {
        let (mut reached, mut parents) = (BTreeSet::new(), vec![train]);
        while let Some(parent) = parents.pop() {
            let children =
                parent.chain.child_trains().filter_map(|child| self.get(child.key.name()));
            parents.extend(children.filter(|child| reached.insert(child.name)).map(Arc::as_ref));
        }
        reached.contains(train.name)
    }

    /// What is allowed, but is probably a mistake.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.entries().flat_map(|train| {
            let repeating = train.chain.needs().filter(|(_, needs)| needs.repeats_a_type());
            repeating.map(|(junction, _)| {
                format!(
                    "junction `{junction}` of train {} takes one type twice, so both arguments get the same value; give each a type of its own",
                    train.name
                )
            })
        })
    }

    /// The trains that take the signal of this name, or an error if this JSON does not fit its type.
    pub fn takers(&self, name: &str, json: &str) -> Result<Vec<&'static str>, Error> {
        let takers: Vec<_> = self.signals().filter(|(_, signal)| signal.name == name).collect();
        takers
            .first()
            .map(|(_, entry)| (entry.check)(json))
            .transpose()
            .map_err(|error| signal::refusal(name, error))?;
        Ok(takers.into_iter().map(|(train, _)| train.name).collect())
    }

    /// Each train with each signal that it takes, some more than once.
    pub fn signals(&self) -> impl Iterator<Item = (&Arc<TrainEntry>, &SignalEntry)> {
        self.entries().flat_map(|train| train.chain.signals().map(move |signal| (train, signal)))
    }

    /// The train with this `NAME`. `None` if only other processes know it.
    pub fn get(&self, name: &str) -> Option<&Arc<TrainEntry>> {
        self.0.get(name)
    }

    /// The train that a request names, or `Error::UnknownTrain`.
    pub fn find(&self, key: &TrainKey) -> Result<&Arc<TrainEntry>, Error> {
        let (entry, name) = match key {
            TrainKey::Type(id, name) => {
                (self.get(name).filter(|entry| entry.type_id == *id), *name)
            }
            TrainKey::Name(name) => (self.get(name), name.as_str()),
        };
        entry.ok_or_else(|| Error::UnknownTrain { name: bounded(name, 200) })
    }

    /// Every train, in the order of their names.
    pub fn entries(&self) -> impl Iterator<Item = &Arc<TrainEntry>> {
        self.0.values()
    }

    /// The limits that this process declares to the cluster. A train that is neither limited nor remote has no entry.
    pub fn limits(&self, is_remote: impl Fn(&str) -> bool) -> BTreeMap<&'static str, TrainLimits> {
        let all = self.entries().map(|train| {
            (train.name, TrainLimits { is_remote: is_remote(train.name), ..train.limits })
        });
        all.filter(|(_, limits)| !limits.is_empty()).collect()
    }

    /// The trains that promote their jobs, each with the wait after which it does.
    pub fn promoting(&self) -> Vec<(&'static str, Duration)> {
        self.entries().filter_map(|train| Some((train.name, train.promote_after?))).collect()
    }

    /// The name of every train, sorted.
    pub fn names(&self) -> Vec<String> {
        self.0.keys().map(|&name| name.to_owned()).collect()
    }
}
