//! One train, with its types erased and its settings resolved.

use std::any::{TypeId, type_name};
use std::time::Duration;

use schemars::{Schema, SchemaGenerator};

use super::definition::{Train, chain_of};
use crate::chain::codec::{self, Codec, CodecError};
use crate::chain::gateway::{AnyValue, Input, TrainKey};
use crate::chain::route::Chain;
use crate::chain::signal::SignalEntry;
use crate::error::Error;
use crate::error::check;
use crate::options::exposure::{Exposure, Operation};
use crate::options::limits::{TrainLimits, Uniqueness};
use crate::options::retry::{RetryOptions, RetryPolicy};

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
    /// How often one attempt may snooze, if the train limits that.
    pub max_snoozes: Option<u32>,
    /// How long a job waits before it gets the highest rank, if the train says.
    pub promote_after: Option<Duration>,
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
    /// The train to queue when one of its jobs becomes a dead letter.
    pub on_dead_letter: Option<TrainKey>,
    /// The limits that the train declares. `is_remote` is never set here: the registry sets it.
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
    /// The name of the train that its own names for a dead letter.
    pub on_dead_letter: Option<&'static str>,
    /// Whether the train promotes jobs that wait for long.
    pub is_promotable: bool,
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
        let (options, chain) = (T::options(), chain_of::<T>());
        chain.check(options.retries.or(defaults.retries))?;
        check_queueing(&options.exposure, &chain)?;
        let pool = options.pool.unwrap_or_else(|| DEFAULT_POOL.to_owned());
        check::name("pool", &pool)?;
        let period = |name, span: Option<_>| span.map(|span| check::period(name, span)).transpose();
        Ok(Self {
            name: T::NAME,
            type_id: TypeId::of::<T>(),
            type_name: type_name::<T>(),
            chain,
            pool,
            on_dead_letter: options.on_dead_letter,
            input: Codec::of::<T>(),
            output: Codec::of::<T::Output>(),
            priority: check::priority(options.priority)?,
            timeout: period("timeout", options.timeout)?,
            promote_after: period("promote_after", options.promote_after)?,
            own_retries: options.retries,
            default_retries: defaults.retries,
            retries: options.retries.or(defaults.retries),
            is_exempt: options.is_exempt,
            max_snoozes: options.max_snoozes,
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
            on_dead_letter: self.follows_dead_letters(),
            is_promotable: self.promote_after.is_some(),
        })
    }

    /// The name of the train to queue when one of its jobs becomes a dead letter.
    pub fn follows_dead_letters(&self) -> Option<&'static str> {
        if let TrainKey::Type(_, name) = self.on_dead_letter.as_ref()? { Some(name) } else { None }
    }

    /// The input's own tags.
    pub fn tags_of(&self, input: &AnyValue) -> Result<Vec<String>, Error> {
        let tags =
            codec::contain(|| Ok((self.tags)(input))).map_err(|error| self.refusal(error))?;
        check::tags(tags.unwrap_or_default())
            .map_err(|error| error.about(format_args!("train {}", self.name)))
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
