//! The trains that a process knows.

use std::any::{TypeId, type_name};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use schemars::{Schema, SchemaGenerator};

use super::definition::Train;
use crate::chain::codec::{self, Codec, CodecError};
use crate::chain::gateway::{AnyValue, Input, TrainKey};
use crate::chain::route::Chain;
use crate::chain::service::Services;
use crate::error::Error;
use crate::error::check;
use crate::model::signal::SignalEntry;
use crate::model::text::bounded;
use crate::options::exposure::{Exposure, Operation};
use crate::options::limits::{TrainLimits, Uniqueness};
use crate::options::retry::{RetryOptions, RetryPolicy};
use crate::request::signal;

/// The worker pool of the trains that name none.
pub const DEFAULT_POOL: &str = "default";

/// The builder's settings for trains that have none of their own.
#[derive(Clone, Copy, Debug)]
pub struct Defaults {
    /// How long one attempt may take: 20 minutes unless the builder says otherwise.
    pub timeout: Duration,
    /// Fills in whichever retry settings a train leaves unset.
    pub retries: RetryOptions,
    /// The most bytes of JSON in one input: 1 MiB unless the builder says otherwise.
    pub max_input_bytes: usize,
}

impl Default for Defaults {
    fn default() -> Self {
        Self {
            timeout: Duration::from_secs(20 * 60),
            retries: RetryOptions::default(),
            max_input_bytes: 1 << 20,
        }
    }
}

/// A train with its types erased and its settings resolved.
pub struct TrainEntry {
    /// The train's `NAME`, which is stored with every job.
    pub name: &'static str,
    /// Tells the train from another type that has the same name.
    pub type_id: TypeId,
    /// The Rust path of the train's type, for errors and the API.
    pub type_name: &'static str,
    /// The junctions, built once and shared by every run.
    pub chain: Chain,
    /// Converts the train's own type to and from JSON.
    pub input: Codec,
    /// Converts the train's `Output` to and from JSON.
    pub output: Codec,
    /// From 0 to 31. It applies unless the caller or the manifest gives a priority.
    pub priority: i16,
    /// The train's own timeout, which overrides those of the builder and of the cluster's settings.
    pub timeout: Option<Duration>,
    own_retries: RetryOptions,
    default_retries: RetryOptions,
    /// The train's retry options over the builder's, which fill in those of a junction or an undo.
    pub retries: RetryOptions,
    /// The same with the defaults filled in. [`retry_under`](Self::retry_under) adds the cluster's delay.
    pub retry: RetryPolicy,
    /// Whether the train's jobs are exempt from the cluster's `max_active_jobs`.
    pub is_exempt: bool,
    /// How many direct runs of the train this process has going at once, if the train limits that.
    pub max_direct_runs: Option<usize>,
    /// The builder's limit on the JSON of one input.
    pub max_input_bytes: usize,
    /// Whether the input, the output and junction data are kept out of records and logs.
    pub sensitive: bool,
    /// The name of the builder's remote that the train asks to run on.
    pub runner: Option<String>,
    /// The name of the worker pool that runs its jobs.
    pub pool: String,
    /// The limits that the train declares. `is_remote` is never set here: [`Registry::limits`] sets it.
    pub limits: TrainLimits,
    /// The train's `unique_for` and `debounce`, which a call may override.
    pub uniqueness: Uniqueness,
    /// Gets an input's limit key and unique key.
    keys: fn(&AnyValue) -> Option<[Option<String>; 2]>,
    tags: fn(&AnyValue) -> Option<Vec<String>>,
    /// How the train shows in the API, and who may run it there.
    pub exposure: Exposure,
    /// The Rust path of the train's `Output`.
    pub output_type_name: &'static str,
    /// Makes the input's JSON Schema, for GraphQL types and the dashboard's form.
    pub input_schema: fn(&mut SchemaGenerator) -> Schema,
    /// Makes the output's JSON Schema, for GraphQL types.
    pub output_schema: fn(&mut SchemaGenerator) -> Schema,
}

/// The input of a job that is to be queued.
pub struct Accepted {
    /// Within the size limit, and known to decode as the train's type.
    pub json: String,
    /// Empty for an input without a key if the train has limits per key, so that all such jobs share one.
    pub limit_key: Option<String>,
    /// What the train's `unique_key` returned. A key that the call gives takes its place.
    pub unique_key: Option<String>,
    /// What the train's `tags` returned.
    pub tags: Vec<String>,
}

/// Makes a train's entry, once the defaults are known.
pub type Registration = fn(&Defaults) -> Result<TrainEntry, Error>;

impl TrainEntry {
    /// Calls the train's `route` and `options`, and checks them. An error names the train.
    pub fn of<T: Train>(defaults: &Defaults) -> Result<Self, Error> {
        check::name("train name", T::NAME)?;
        Self::resolve::<T>(defaults).map_err(|error| error.about(format_args!("train {}", T::NAME)))
    }

    fn resolve<T: Train>(defaults: &Defaults) -> Result<Self, Error> {
        let (options, chain) = (T::options(), T::route().chain);
        chain.check(options.retries.or(defaults.retries))?;
        check_queueing(&options.exposure, &chain)?;
        let pool = options.pool.unwrap_or_else(|| DEFAULT_POOL.to_owned());
        check::name("pool", &pool)?;
        Ok(Self {
            name: T::NAME,
            type_id: TypeId::of::<T>(),
            type_name: type_name::<T>(),
            chain,
            pool,
            input: Codec::of::<T>(),
            output: Codec::of::<T::Output>(),
            priority: check::priority(options.priority)?,
            timeout: options
                .timeout
                .map(|timeout| check::period("timeout", timeout))
                .transpose()?,
            own_retries: options.retries,
            default_retries: defaults.retries,
            retries: options.retries.or(defaults.retries),
            is_exempt: options.is_exempt,
            retry: options.retries.or(defaults.retries).resolve()?,
            max_direct_runs: options
                .max_direct_runs
                .map(|limit| check::count("max_direct_runs", limit))
                .transpose()?,
            max_input_bytes: defaults.max_input_bytes,
            sensitive: options.sensitive,
            runner: options.runner,
            limits: options.limits.checked()?,
            uniqueness: options.uniqueness.or(Uniqueness::default())?,
            keys: |input| {
                input.downcast_ref::<T>().map(|input| [input.limit_key(), input.unique_key()])
            },
            tags: |input| input.downcast_ref().map(T::tags),
            exposure: options.exposure,
            output_type_name: type_name::<T::Output>(),
            input_schema: SchemaGenerator::subschema_for::<T>,
            output_schema: SchemaGenerator::subschema_for::<T::Output>,
        })
    }

    /// The train's retry policy, given the retry delay in the cluster's settings. The train's own delay still wins.
    pub fn retry_under(&self, delay: Option<Duration>) -> RetryPolicy {
        let changed = delay.and_then(|delay| {
            self.own_retries.or(self.default_retries.delay(delay)).resolve().ok()
        });
        changed.unwrap_or(self.retry)
    }

    /// The signal of this name that the train waits for.
    pub fn signal(&self, name: &str) -> Option<&SignalEntry> {
        self.chain.signals().find(|signal| signal.name == name)
    }

    /// Checks the input of a direct run, and returns it both as a value and as JSON.
    pub fn accept(&self, input: Input) -> Result<(AnyValue, String), Error> {
        let json = self.encode(&input)?;
        match input {
            Input::Typed(value) => Ok((value, json)),
            Input::Json(_) => {
                Ok((self.input.decode(&json).map_err(|error| self.refusal(error))?, json))
            }
        }
    }

    /// Checks and decodes the input of a direct run that has come as JSON text.
    pub fn read(&self, json: &str) -> Result<AnyValue, Error> {
        let fitting = Some(json)
            .filter(|json| json.len() <= self.max_input_bytes)
            .ok_or(CodecError::TooLarge(self.max_input_bytes));
        fitting
            .and_then(|json| self.input.decode(json.trim_start_matches('\u{feff}')))
            .map_err(|error| self.refusal(error))
    }

    /// Checks the input of a queued job. It is decoded again, so that an input which no worker could decode, such as a
    /// NaN, is refused while the caller can still be told.
    pub fn accept_for_later(&self, input: &Input) -> Result<Accepted, Error> {
        let json = self.encode(input)?;
        let read_back = self.input.decode(&json).map_err(|error| self.refusal(error))?;
        let value = if let Input::Typed(value) = input { value } else { &read_back };
        let keys = codec::contain(|| Ok((self.keys)(value)));
        let [limit_key, unique_key] =
            keys.map_err(|error| self.refusal(error))?.unwrap_or_default();
        for (name, key) in [("limit key", &limit_key), ("unique key", &unique_key)] {
            key.iter()
                .try_for_each(|key| check::key(name, key))
                .map_err(|error| error.about(format_args!("train {}", self.name)))?;
        }
        Ok(Accepted {
            json,
            limit_key: limit_key.or_else(|| self.limits.is_keyed().then(String::new)),
            unique_key,
            tags: self.tags_of(value)?,
        })
    }

    /// The input's own tags.
    pub fn tags_of(&self, input: &AnyValue) -> Result<Vec<String>, Error> {
        let tags = codec::contain(|| Ok((self.tags)(input))).map_err(|error| self.refusal(error))?;
        check::tags(tags.unwrap_or_default()).map_err(|error| error.about(format_args!("train {}", self.name)))
    }

    fn encode(&self, input: &Input) -> Result<String, Error> {
        let json = match input {
            Input::Typed(value) => self.input.encode(value, self.max_input_bytes),
            Input::Json(value) => codec::encode(value, self.max_input_bytes),
        };
        json.map_err(|error| self.refusal(error))
    }

    fn refusal(&self, error: CodecError) -> Error {
        let train = self.name;
        match error {
            CodecError::TooLarge(limit) => Error::InputTooLarge { train, limit },
            CodecError::Invalid { path, reason } => Error::InvalidInput { train, path, reason },
            CodecError::Panic(message) => Error::InvalidInput {
                train,
                path: ".".to_owned(),
                reason: format!("its serde code panicked: {message}"),
            },
        }
    }
}

fn check_queueing(exposure: &Exposure, chain: &Chain) -> Result<(), Error> {
    let only_runs = matches!(
        exposure.operation,
        Some(Operation::Query | Operation::Mutation { can_queue: false, .. })
    );
    let advice = "a train that waits or undoes must be queued; use `mutation()`";
    check::require(!(only_runs && chain.needs_queue()), "GraphQL field", advice)
}

/// The trains that this process knows, by name. It does not change after start-up.
pub struct Registry(BTreeMap<&'static str, Arc<TrainEntry>>);

impl Registry {
    /// Builds and checks every train. Registering one type twice is harmless, since two libraries may share a train.
    pub fn new(
        trains: &[Registration],
        defaults: &Defaults,
        services: &Services,
    ) -> Result<Self, Error> {
        let mut entries = BTreeMap::<_, Arc<TrainEntry>>::new();
        for register in trains {
            let entry = register(defaults)?;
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
        let registry = Self(entries);
        registry.check_workflows().map(|()| registry)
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

    /// The name of every train, sorted.
    pub fn names(&self) -> Vec<String> {
        self.0.keys().map(|&name| name.to_owned()).collect()
    }
}
