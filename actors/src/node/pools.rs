//! Which worker pools a process has.

use std::collections::BTreeMap;

use trax_engine::__internal::check;
use trax_engine::__internal::train::{DEFAULT_POOL, Registry};
use trax_engine::Error;

use super::settings::Settings;

/// One pool, as the builder describes it.
#[derive(Clone)]
pub(crate) struct PoolPlan {
    pub(crate) name: String,
    pub(crate) worker_count: usize,
    pub(crate) trains: Vec<String>,
}

/// The pools that the process serves. A process with no train at all still has the default one.
pub(crate) fn resolve(settings: &Settings, registry: &Registry) -> Result<Vec<PoolPlan>, Error> {
    let options = &settings.workers;
    for name in options.pool_sizes.keys().chain(options.only_pools.iter().flatten()) {
        check_named(registry, name)?;
    }
    for (name, size) in &options.pool_sizes {
        check::count(&format!("worker count of pool {name}"), *size)?;
    }
    let serves_any = options.only_pools.as_ref().is_none_or(|names| !names.is_empty());
    check::require(serves_any, "only_pools", "it needs a name; for none, use `without_workers`")?;

    let mut trains = BTreeMap::from([(DEFAULT_POOL, Vec::new())]);
    for train in registry.entries() {
        trains.entry(&train.pool).or_default().push(train.name.to_owned());
    }
    let is_served =
        |name: &str| options.only_pools.as_ref().is_none_or(|names| names.contains(name));
    let has_others = trains.len() > 1;
    trains.retain(|name, trains| {
        settings.has_workers && is_served(name) && !(trains.is_empty() && has_others)
    });
    let plan = |(name, trains): (&str, _)| PoolPlan {
        worker_count: options.size_of(name),
        name: name.to_owned(),
        trains,
    };
    Ok(trains.into_iter().map(plan).collect())
}

/// A misspelt name must not look like a setting that has taken effect.
pub(crate) fn check_named(registry: &Registry, name: &str) -> Result<(), Error> {
    check::name("pool", name)?;
    let is_named = name == DEFAULT_POOL || registry.entries().any(|train| train.pool == name);
    check::require(is_named, &format!("pool {name}"), "no registered train names it in its options")
}
