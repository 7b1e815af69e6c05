//! Which trains go to which runner.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use tokio::sync::Semaphore;
use trax_engine::__internal::check;
use trax_engine::__internal::request::TrainKey;
use trax_engine::__internal::train::{Registry, TrainEntry};
use trax_engine::{Error, Train};

use super::submitter::{AnySubmitter, Submitter};

/// A runner, and the trains that go to it. Give it to [`TraxBuilder::remote`](crate::TraxBuilder::remote).
#[must_use]
pub struct Remote {
    name: String,
    submitter: Arc<dyn AnySubmitter>,
    trains: Vec<TrainKey>,
    takes_the_rest: bool,
    takes_direct_runs: bool,
    options: DispatchOptions,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct DispatchOptions {
    pub(crate) max_parallel: usize,
    pub(crate) max_undelivered: usize,
    pub(crate) delivery_timeout: Duration,
    pub(crate) retry_delay: Duration,
}

impl Remote {
    /// It gets the queued jobs of the trains whose options name this [`runner`](trax_engine::TrainOptions::runner).
    pub fn new(name: impl Into<String>, submitter: impl Submitter) -> Self {
        let options = DispatchOptions {
            max_parallel: 32,
            max_undelivered: 1000,
            delivery_timeout: Duration::from_secs(5 * 60),
            retry_delay: Duration::from_secs(1),
        };
        Self {
            name: name.into(),
            submitter: Arc::new(submitter),
            trains: Vec::new(),
            takes_the_rest: false,
            takes_direct_runs: false,
            options,
        }
    }

    /// Sends it this train's jobs too. Runners with a train in common share its jobs.
    pub fn train<T: Train>(mut self) -> Self {
        self.trains.push(TrainKey::of::<T>());
        self
    }

    /// Sends it the jobs of every train that no runner is chosen for.
    pub fn all_trains(mut self) -> Self {
        self.takes_the_rest = true;
        self
    }

    /// Sends it the direct runs of its trains too, except those of GraphQL queries. It must trust its callers.
    pub fn direct_runs(mut self) -> Self {
        self.takes_direct_runs = true;
        self
    }

    /// How many submissions this process has in flight, and how many direct runs besides: 32 by default.
    pub fn max_parallel(mut self, limit: usize) -> Self {
        self.options.max_parallel = limit;
        self
    }

    /// How many jobs may have been sent and not yet taken: 1,000 by default.
    pub fn max_undelivered(mut self, limit: usize) -> Self {
        self.options.max_undelivered = limit;
        self
    }

    /// How long a job that was sent may go untaken before it is sent again: 5 minutes by default.
    pub fn delivery_timeout(mut self, timeout: Duration) -> Self {
        self.options.delivery_timeout = timeout;
        self
    }

    /// The wait after a job's first failed dispatch, which doubles with each further one: 1 second by default.
    pub fn retry_delay(mut self, delay: Duration) -> Self {
        self.options.retry_delay = delay;
        self
    }

    fn is_chosen_for(&self, train: &TrainEntry) -> bool {
        train.runner.as_ref() == Some(&self.name)
            || self
                .trains
                .iter()
                .any(|key| matches!(key, TrainKey::Type(id, _) if *id == train.type_id))
    }

    fn check(&self, registry: &Registry) -> Result<(), Error> {
        check::name("runner name", &self.name)?;
        check::count("max_parallel", self.options.max_parallel)?;
        check::count("max_undelivered", self.options.max_undelivered)?;
        check::count("batch_size", self.submitter.batch_size())?;
        check::period("delivery_timeout", self.options.delivery_timeout)?;
        check::delay("retry_delay", self.options.retry_delay)?;
        self.trains.iter().try_for_each(|key| registry.find(key).map(drop))
    }
}

impl fmt::Debug for Remote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Remote").field("name", &self.name).finish_non_exhaustive()
    }
}

/// A [`Remote`] whose trains are known.
pub(crate) struct RemoteRunner {
    pub(crate) name: String,
    pub(crate) submitter: Arc<dyn AnySubmitter>,
    pub(crate) trains: Vec<String>,
    /// The places of its direct runs, if it takes them.
    pub(crate) direct_runs: Option<Arc<Semaphore>>,
    pub(crate) options: DispatchOptions,
    /// Whether its last dispatch handed nothing over.
    pub(crate) is_failing: AtomicBool,
}

/// The runners that this process sends to.
pub(crate) struct RemoteRunners(Vec<Arc<RemoteRunner>>);

impl RemoteRunners {
    pub(crate) fn all(&self) -> &[Arc<RemoteRunner>] {
        &self.0
    }

    /// Those that take this train's jobs.
    pub(crate) fn of<'a>(&'a self, train: &'a str) -> impl Iterator<Item = &'a Arc<RemoteRunner>> {
        self.0.iter().filter(move |runner| runner.trains.iter().any(|own| own == train))
    }

    pub(crate) fn take(&self, train: &str) -> bool {
        self.of(train).next().is_some()
    }
}

/// Without any remote, every train is local. With one, a name that matches none is a mistake.
pub(crate) fn resolve(remotes: &[Remote], registry: &Registry) -> Result<RemoteRunners, Error> {
    for train in registry.entries().filter(|_| !remotes.is_empty()) {
        let is_known = train
            .runner
            .as_ref()
            .is_none_or(|name| remotes.iter().any(|remote| remote.name == *name));
        check::require(
            is_known,
            &format!("runner of train {}", train.name),
            "the builder has no remote of that name",
        )?;
    }
    let runner = |remote: &Remote| {
        remote.check(registry)?;
        let is_left = |train: &TrainEntry| {
            remote.takes_the_rest && !remotes.iter().any(|other| other.is_chosen_for(train))
        };
        let trains =
            registry.entries().filter(|train| remote.is_chosen_for(train) || is_left(train));
        let trains: Vec<_> = trains.map(|train| train.name.to_owned()).collect();
        check::require(
            !trains.is_empty(),
            &format!("remote {:?}", remote.name),
            "no train goes to it",
        )?;
        let (name, submitter) = (remote.name.clone(), Arc::clone(&remote.submitter));
        Ok(Arc::new(RemoteRunner {
            name,
            submitter,
            trains,
            direct_runs: remote
                .takes_direct_runs
                .then(|| Semaphore::new(remote.options.max_parallel).into()),
            options: remote.options,
            is_failing: AtomicBool::new(false),
        }))
    };
    remotes.iter().map(runner).collect::<Result<_, _>>().map(RemoteRunners)
}
