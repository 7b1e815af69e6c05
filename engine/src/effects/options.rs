//! Which effects a process has.

use std::any::{Any, TypeId, type_name};
use std::collections::HashSet;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use parking_lot::RwLock;
use tracing::Level;

use super::hook::{AnyHook, LifecycleHook};
use super::provider::{
    AnyProvider, AnySqlProvider, AsHook, EffectProvider, OnDatabase, OutcomeProvider,
    SqlEffectProvider,
};
use crate::drive::run::JunctionLog;
use crate::error::Error;
use crate::model::text::short_type_name;
use crate::model::trace::TracePropagator;
use crate::records::switches::EffectSwitches;
use crate::train::definition::Train;
use crate::train::entry::TrainEntry;

/// What happens around each run, beyond the execution record that it always leaves.
///
/// Everything is off by default. Effects belong to the process that runs the train.
#[derive(Default)]
#[must_use]
pub struct EffectOptions(Effects);

/// The effects that the builder chose, with the cluster's switches applied over them.
#[derive(Default)]
#[doc(hidden)]
pub struct Effects {
    save_parameters: bool,
    junction_log: JunctionLog,
    junction_progress: bool,
    log_state_changes: bool,
    store_logs: Option<Level>,
    switches: RwLock<EffectSwitches>,
    /// Connects jobs' trace contexts to `tracing` spans, if the builder was given one.
    pub propagator: Option<Box<dyn TracePropagator>>,
    /// The providers that commit outside Trax's database, before the run is recorded.
    pub providers: Vec<Box<dyn AnyProvider>>,
    /// The providers that commit in the transaction which records the run.
    pub sql_providers: Vec<Arc<dyn AnySqlProvider>>,
    hooks: Vec<(Option<&'static str>, Box<dyn AnyHook>)>,
    /// Whether a hook is an outcome provider, and needs each outcome's record.
    pub wants_records: bool,
    signatures: Vec<Signature>,
}

/// What start-up checks about a provider.
struct Signature {
    name: &'static str,
    item: TypeId,
    connection: Option<TypeId>,
}

impl EffectOptions {
    /// Saves each run's input and output with its record, except for
    /// [sensitive](crate::TrainOptions::sensitive) trains.
    pub fn save_parameters(mut self) -> Self {
        self.0.save_parameters = true;
        self
    }

    /// Emits a `tracing` event with target `trax::junction` as each junction starts and ends.
    pub fn log_junctions(mut self) -> Self {
        self.0.junction_log = self.0.junction_log.max(JunctionLog::Names);
        self
    }

    /// As [`log_junctions`](Self::log_junctions), with the train's input and what each junction
    /// returned: its `Debug` form, or else its JSON, cut at 4 KiB.
    pub fn log_junctions_with_data(mut self) -> Self {
        self.0.junction_log = JunctionLog::Data;
        self
    }

    /// Keeps [`Execution::current_junction`](crate::Execution::current_junction) up to date, and records
    /// how long each junction took, for the dashboard.
    pub fn junction_progress(mut self) -> Self {
        self.0.junction_progress = true;
        self
    }

    /// Emits each change of an execution's state as JSON, in a `tracing` event with target `trax::state`.
    pub fn log_state_changes(mut self) -> Self {
        self.0.log_state_changes = true;
        self
    }

    /// Stores the `tracing` events of each run, from this level up, in the database. The
    /// subscriber must include [`LogLayer`](crate::LogLayer).
    pub fn store_logs(mut self, level: Level) -> Self {
        self.0.store_logs = Some(level);
        self
    }

    /// Carries the current span's trace to the runs and jobs that start in it, in any process.
    pub fn propagate_traces(mut self, propagator: impl TracePropagator) -> Self {
        self.0.propagator = Some(Box::new(propagator));
        self
    }

    /// Adds a hook for every train. Hooks are called in the order they were added.
    pub fn hook(mut self, hook: impl LifecycleHook) -> Self {
        self.0.hooks.push((None, Box::new(hook)));
        self
    }

    /// Adds a hook for one train.
    pub fn hook_for<T: Train>(mut self, hook: impl LifecycleHook) -> Self {
        self.0.hooks.push((Some(T::NAME), Box::new(hook)));
        self
    }

    /// Adds a provider that commits somewhere other than Trax's database.
    pub fn provider<P: EffectProvider>(mut self, provider: P) -> Self {
        self.0.signatures.push(Signature {
            name: type_name::<P>(),
            item: TypeId::of::<P::Item>(),
            connection: None,
        });
        self.0.providers.push(Box::new(provider));
        self
    }

    /// Adds a provider that commits in the transaction which records the run.
    pub fn sql_provider<DB, P>(mut self, provider: P) -> Self
    where
        DB: sqlx::Database<Connection: Any>,
        P: SqlEffectProvider<DB>,
    {
        let connection = Some(TypeId::of::<DB::Connection>());
        self.0.signatures.push(Signature {
            name: type_name::<P>(),
            item: TypeId::of::<P::Item>(),
            connection,
        });
        self.0.sql_providers.push(Arc::new(OnDatabase(provider, PhantomData::<fn() -> DB>)));
        self
    }

    /// Adds a provider that is told of every outcome. It takes its turn among the hooks.
    pub fn outcome_provider(mut self, provider: impl OutcomeProvider) -> Self {
        self.0.hooks.push((None, Box::new(AsHook(provider))));
        self.0.wants_records = true;
        self
    }

    /// Ends the building, and gives the form that runs read.
    #[doc(hidden)]
    pub fn into_effects(self) -> Effects {
        self.0
    }
}

impl fmt::Debug for EffectOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EffectOptions").finish_non_exhaustive()
    }
}

impl Effects {
    /// The types that runs may track. It fails if two providers take one type, or if a provider needs another type of
    /// connection than the store's.
    pub fn trackable(&self, connection: TypeId) -> Result<HashSet<TypeId>, Error> {
        let mut items = HashSet::new();
        for provider in &self.signatures {
            let refuse = |reason| {
                Error::invalid_option(
                    format!("effect provider {}", short_type_name(provider.name)),
                    reason,
                )
            };
            if provider.connection.is_some_and(|wanted| wanted != connection) {
                return Err(refuse("it is written for another kind of database"));
            }
            if !items.insert(provider.item) {
                return Err(refuse("another provider already takes its type of item"));
            }
        }
        Ok(items)
    }

    /// The hooks for this train and those for every train, in the order they were added.
    pub fn hooks_of<'a>(&'a self, train: &'a str) -> impl Iterator<Item = &'a dyn AnyHook> + Send {
        self.hooks
            .iter()
            .filter(move |(only, _)| only.is_none_or(|name| name == train))
            .map(|(_, hook)| &**hook)
    }

    /// Whether any hook hears of this train.
    pub fn has_hooks(&self, train: &str) -> bool {
        self.hooks_of(train).next().is_some()
    }

    /// Whether any code besides the train's junctions may ask for a run's input.
    pub fn keeps_input(&self, train: &TrainEntry) -> bool {
        !self.signatures.is_empty() || !train.chain.is_bare() || self.has_hooks(train.name)
    }

    /// Replaces the cluster's overrides with those of its latest settings.
    pub fn switch(&self, switches: EffectSwitches) {
        *self.switches.write() = switches;
    }

    /// What the builder chose, ignoring the cluster's switches.
    pub fn as_built(&self) -> EffectSwitches {
        EffectSwitches {
            save_parameters: Some(self.save_parameters),
            log_junctions: Some(self.junction_log != JunctionLog::Off),
            junction_progress: Some(self.junction_progress),
            log_state_changes: Some(self.log_state_changes),
            store_logs: Some(self.store_logs.is_some()),
        }
    }

    /// Whether the train's inputs and outputs are saved with its records. A sensitive train's never are.
    pub fn saves(&self, train: &TrainEntry) -> bool {
        self.switches.read().save_parameters.unwrap_or(self.save_parameters) && !train.sensitive
    }

    /// Like [`saves`](Self::saves), but a broadcast train's output is saved too, for late subscribers.
    pub fn saves_output(&self, train: &TrainEntry) -> bool {
        self.saves(train) || (train.exposure.broadcast && !train.sensitive)
    }

    /// How much to log about the train's junctions. For a sensitive train, that never includes data.
    pub fn junction_log_of(&self, train: &TrainEntry) -> JunctionLog {
        let log = match self.switches.read().log_junctions {
            Some(true) => self.junction_log.max(JunctionLog::Names),
            Some(false) => JunctionLog::Off,
            None => self.junction_log,
        };
        if train.sensitive { log.min(JunctionLog::Names) } else { log }
    }

    /// Whether runs record their current junction and their junction times.
    pub fn records_junctions(&self) -> bool {
        self.switches.read().junction_progress.unwrap_or(self.junction_progress)
    }

    /// Whether each change of an execution's state is emitted as a `tracing` event.
    pub fn logs_state_changes(&self) -> bool {
        self.switches.read().log_state_changes.unwrap_or(self.log_state_changes)
    }

    /// The most verbose level that is stored, or `None` if logs are not. It is INFO if only the cluster turns them on.
    pub fn stored_log_level(&self) -> Option<Level> {
        let switch = self.switches.read().store_logs;
        switch
            .map_or(self.store_logs, |is_on| is_on.then(|| self.store_logs.unwrap_or(Level::INFO)))
    }
}
