//! The trains that a process knows.

use std::any::{TypeId, type_name};
use std::collections::BTreeMap;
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
use crate::model::text::bounded;
use crate::options::exposure::Exposure;
use crate::options::limits::{TrainLimits, Uniqueness};
use crate::options::retry::{RetryOptions, RetryPolicy};

/// The builder's settings for trains that have none of their own.
#[derive(Clone, Copy, Debug)]
pub struct Defaults {
    pub timeout: Duration,
    pub retries: RetryOptions,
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
    pub name: &'static str,
    pub type_id: TypeId,
    pub type_name: &'static str,
    pub chain: Chain,
    pub input: Codec,
    pub output: Codec,
    pub priority: i16,
    /// Its own, which the builder's and the cluster's settings give way to.
    pub timeout: Option<Duration>,
    own_retries: RetryOptions,
    default_retries: RetryOptions,
    pub retry: RetryPolicy,
    pub is_exempt: bool,
    pub max_direct_runs: Option<usize>,
    pub max_input_bytes: usize,
    pub sensitive: bool,
    pub runner: Option<String>,
    pub limits: TrainLimits,
    pub uniqueness: Uniqueness,
    /// Its limit key and its unique key.
    keys: fn(&AnyValue) -> Option<[Option<String>; 2]>,
    pub exposure: Exposure,
    pub output_type_name: &'static str,
    pub input_schema: fn(&mut SchemaGenerator) -> Schema,
    pub output_schema: fn(&mut SchemaGenerator) -> Schema,
}

/// The input of a job that is to be queued.
pub struct Accepted {
    pub json: String,
    pub limit_key: Option<String>,
    pub unique_key: Option<String>,
}

/// Makes a train's entry, once the defaults are known.
pub type Registration = fn(&Defaults) -> Result<TrainEntry, Error>;

impl TrainEntry {
    pub fn of<T: Train>(defaults: &Defaults) -> Result<Self, Error> {
        check::name("train name", T::NAME)?;
        Self::resolve::<T>(defaults).map_err(|error| error.about(format_args!("train {}", T::NAME)))
    }

    fn resolve<T: Train>(defaults: &Defaults) -> Result<Self, Error> {
        let options = T::options();
        Ok(Self {
            name: T::NAME,
            type_id: TypeId::of::<T>(),
            type_name: type_name::<T>(),
            chain: T::route().chain.checked()?,
            input: Codec::of::<T>(),
            output: Codec::of::<T::Output>(),
            priority: check::priority(options.priority)?,
            timeout: options
                .timeout
                .map(|timeout| check::period("timeout", timeout))
                .transpose()?,
            own_retries: options.retries,
            default_retries: defaults.retries,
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
            exposure: options.exposure,
            output_type_name: type_name::<T::Output>(),
            input_schema: SchemaGenerator::subschema_for::<T>,
            output_schema: SchemaGenerator::subschema_for::<T::Output>,
        })
    }

    /// Its policy when the cluster's settings have this retry delay.
    pub fn retry_under(&self, delay: Option<Duration>) -> RetryPolicy {
        let changed = delay.and_then(|delay| {
            self.own_retries.or(self.default_retries.delay(delay)).resolve().ok()
        });
        changed.unwrap_or(self.retry)
    }

    /// The input of a direct run, as a value and as JSON.
    pub fn accept(&self, input: Input) -> Result<(AnyValue, String), Error> {
        let json = self.encode(&input)?;
        match input {
            Input::Typed(value) => Ok((value, json)),
            Input::Json(_) => {
                Ok((self.input.decode(&json).map_err(|error| self.refusal(error))?, json))
            }
        }
    }

    /// The input of a direct run that has come as JSON text.
    pub fn read(&self, json: &str) -> Result<AnyValue, Error> {
        let fitting = Some(json)
            .filter(|json| json.len() <= self.max_input_bytes)
            .ok_or(CodecError::TooLarge(self.max_input_bytes));
        fitting
            .and_then(|json| self.input.decode(json.trim_start_matches('\u{feff}')))
            .map_err(|error| self.refusal(error))
    }

    /// The input of a queued job. It is read back first, so that one which no worker could decode,
    /// such as a NaN, is refused while the caller is still there to hear it.
    pub fn accept_for_later(&self, input: &Input) -> Result<Accepted, Error> {
        let json = self.encode(input)?;
        let read_back = self.input.decode(&json).map_err(|error| self.refusal(error))?;
        let keys = match input {
            Input::Typed(input) => codec::contain(|| Ok((self.keys)(input))),
            Input::Json(_) => codec::contain(|| Ok((self.keys)(&read_back))),
        };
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
        })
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

pub struct Registry(BTreeMap<&'static str, Arc<TrainEntry>>);

impl Registry {
    /// Registering one type twice is harmless, since two libraries may share a train.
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
        Ok(Self(entries))
    }

    pub fn get(&self, name: &str) -> Option<&Arc<TrainEntry>> {
        self.0.get(name)
    }

    pub fn find(&self, key: &TrainKey) -> Result<&Arc<TrainEntry>, Error> {
        let (entry, name) = match key {
            TrainKey::Type(id, name) => {
                (self.get(name).filter(|entry| entry.type_id == *id), *name)
            }
            TrainKey::Name(name) => (self.get(name), name.as_str()),
        };
        entry.ok_or_else(|| Error::UnknownTrain { name: bounded(name, 200) })
    }

    pub fn entries(&self) -> impl Iterator<Item = &Arc<TrainEntry>> {
        self.0.values()
    }

    pub fn limits(&self, is_remote: impl Fn(&str) -> bool) -> BTreeMap<&'static str, TrainLimits> {
        let all = self.entries().map(|train| {
            (train.name, TrainLimits { is_remote: is_remote(train.name), ..train.limits })
        });
        all.filter(|(_, limits)| !limits.is_empty()).collect()
    }

    pub fn names(&self) -> Vec<String> {
        self.0.keys().map(|&name| name.to_owned()).collect()
    }
}
