//! Declares and steers manifests while Trax runs.

use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, Utc};
use serde_json::Value;
use trax_engine::__internal::check;
use trax_engine::__internal::request::{Input, TrainKey};
use trax_engine::__internal::schedule::Blueprint;
use trax_engine::__internal::store::{Declarer, ManifestEdit, Store, Target, Wakeup};
use trax_engine::{
    ClusterSettings, Error, GroupFilter, GroupOptions, Job, Manifest, ManifestFilter,
    ManifestGroup, ManifestId, ManifestItem, ManifestSet, Manifests, Principal, Schedule, Train,
};

use super::Trax;

/// Manifests, groups and the cluster's settings. Get it from [`Trax::scheduler`].
///
/// It works from any process, and what it changes is stored. Manifests go by their external ids
/// and groups by their names; to act on an unknown one is an error.
///
/// ```
/// # use {std::time::Duration, trax_actors::*, trax_engine::*};
/// # #[derive(Clone, serde::Serialize, serde::Deserialize, schemars::JsonSchema)] struct Ping;
/// # impl Train for Ping { const NAME: &str = "ping"; type Output = (); fn route() -> Route<Self> { chain![] } }
/// # async fn steer(trax: Trax) -> Result<(), Error> {
/// trax.scheduler().schedule("nightly", Ping, Cron::daily(3, 0).in_zone("Europe/Berlin")).await?;
/// trax.scheduler().trigger("nightly").await?;
/// trax.scheduler().disable("nightly").await
/// # }
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Scheduler<'a>(&'a Trax, Option<&'a Principal>);

impl Trax {
    /// Declares and steers manifests.
    pub fn scheduler(&self) -> Scheduler<'_> {
        Scheduler(self, None)
    }
}

/// Declaring.
impl Scheduler<'_> {
    /// Stores manifests and groups in one transaction, then prunes their sets. It returns the
    /// manifests' numbers in order. Unlike a builder's, they stay until they are deleted or pruned.
    pub async fn declare(
        self,
        declare: impl FnOnce(Manifests) -> Manifests,
    ) -> Result<Vec<ManifestId>, Error> {
        let parts = self.0.parts();
        let (manifests, boost) =
            (declare(Manifests::default()), parts.settings.as_built().boost()?);
        let blueprint = Blueprint::new(manifests, &parts.registry, boost)?;
        self.change(async move |store| store.declare(&blueprint, Declarer::Caller).await).await
    }

    /// [`declare`](Self::declare) for one manifest with default options.
    pub async fn schedule<T: Train>(
        self,
        external_id: impl Into<String>,
        input: T,
        schedule: Schedule,
    ) -> Result<(), Error> {
        self.declare(|manifests| manifests.schedule(external_id, input, schedule)).await.map(drop)
    }

    /// [`declare`](Self::declare) for one set.
    pub async fn schedule_many<T: Train>(
        self,
        set: impl Into<ManifestSet>,
        items: impl IntoIterator<Item = impl Into<ManifestItem<T>>>,
        schedule: Schedule,
    ) -> Result<Vec<ManifestId>, Error> {
        self.declare(|manifests| manifests.schedule_many(set, items, schedule)).await
    }

    /// Deletes a manifest. Its unfinished jobs and its history stay, and its children stop waiting
    /// for it. If a builder declares it, it is back at the next start: disable it instead.
    pub async fn delete(self, external_id: &str) -> Result<(), Error> {
        let external_id = external_id.to_owned();
        self.change(async move |store| store.delete_manifest(&external_id).await).await
    }
}

/// Steering.
impl<'a> Scheduler<'a> {
    /// Has the jobs that it triggers run on behalf of this principal.
    pub fn on_behalf_of(self, principal: impl Into<Option<&'a Principal>>) -> Self {
        Self(self.0, principal.into())
    }

    /// Queues a job of the manifest, enabled or not. If one is running, this one follows it.
    pub async fn trigger(self, external_id: &str) -> Result<Job, Error> {
        self.trigger_after(external_id, Duration::ZERO).await
    }

    /// [`trigger`](Self::trigger) for later. The schedule goes on meanwhile.
    pub async fn trigger_after(self, external_id: &str, delay: Duration) -> Result<Job, Error> {
        let (target, delay) =
            (Target::Manifest(external_id.to_owned()), check::delay("delay", delay)?);
        let jobs = self.queue_jobs_of(target, delay);
        jobs.await?.pop().ok_or_else(|| Error::unknown_manifest(external_id))
    }

    /// Lets a manifest fire again, from its next slot on.
    pub async fn enable(self, external_id: &str) -> Result<(), Error> {
        self.switch(external_id.to_owned(), true).await
    }

    /// Stops a manifest from firing. A job that it has already queued goes on.
    pub async fn disable(self, external_id: &str) -> Result<(), Error> {
        self.switch(external_id.to_owned(), false).await
    }

    /// Cancels a manifest's unfinished jobs, and says how many. It goes on firing.
    pub async fn cancel(self, external_id: &str) -> Result<usize, Error> {
        self.cancel_jobs_of(Target::Manifest(external_id.to_owned())).await
    }

    /// Triggers the group's enabled manifests, except dependents, which follow their parents.
    pub async fn trigger_group(self, name: &str) -> Result<Vec<Job>, Error> {
        self.queue_jobs_of(Target::Group(name.to_owned()), Duration::ZERO).await
    }

    /// Cancels the unfinished jobs of the group's manifests, and says how many.
    pub async fn cancel_group(self, name: &str) -> Result<usize, Error> {
        self.cancel_jobs_of(Target::Group(name.to_owned())).await
    }

    /// Changes those of a group's settings that `change` sets. It applies to every job that has not started.
    pub async fn edit_group(
        self,
        name: &str,
        change: impl FnOnce(GroupOptions) -> GroupOptions,
    ) -> Result<(), Error> {
        let (name, changes) = (name.to_owned(), change(GroupOptions::default()));
        self.change(async move |store| store.edit_group(&name, changes).await).await
    }

    /// Changes the cluster's settings, and returns them.
    pub async fn update_settings(
        self,
        change: impl FnOnce(&mut ClusterSettings),
    ) -> Result<ClusterSettings, Error> {
        let old = self.settings().await?;
        let mut new = old;
        change(&mut new);
        let current = Arc::clone(&self.0.parts().settings);
        let update = self.0.change(&[Wakeup::Settings], async move |store| {
            store.change_settings(old, new).await.inspect(|changed| current.adopt(*changed))
        });
        update.await
    }
}

/// Reading.
impl Scheduler<'_> {
    /// One manifest, retired or not.
    pub async fn manifest(self, external_id: &str) -> Result<Option<Manifest>, Error> {
        let external_id = external_id.to_owned();
        self.0.call(async move |store| Ok(store.manifest_named(&external_id).await?)).await
    }

    /// A page of manifests, newest first.
    pub async fn manifests(self, filter: ManifestFilter) -> Result<Vec<Manifest>, Error> {
        self.0.call(async move |store| store.manifests(&filter).await).await
    }

    /// How many manifests match, whatever the filter's limit.
    pub async fn count_manifests(self, filter: ManifestFilter) -> Result<u64, Error> {
        self.0.call(async move |store| Ok(store.count_manifests(&filter).await?)).await
    }

    /// When a manifest will fire next: up to `count` times, which is at most 1,000. Only the first has its variance.
    pub async fn next_fire_times(
        self,
        external_id: &str,
        count: usize,
    ) -> Result<Vec<DateTime<Utc>>, Error> {
        let external_id = external_id.to_owned();
        self.0.call(async move |store| store.next_fire_times(&external_id, count).await).await
    }

    /// One group.
    pub async fn group(self, name: &str) -> Result<Option<ManifestGroup>, Error> {
        let name = name.to_owned();
        self.0.call(async move |store| Ok(store.group_named(&name).await?)).await
    }

    /// A page of groups, newest first.
    pub async fn groups(self, filter: GroupFilter) -> Result<Vec<ManifestGroup>, Error> {
        self.0.call(async move |store| store.groups(&filter).await).await
    }

    /// How many groups match, whatever the filter's page.
    pub async fn count_groups(self, filter: GroupFilter) -> Result<u64, Error> {
        self.0.call(async move |store| Ok(store.count_groups(&filter).await?)).await
    }

    /// The cluster's settings.
    pub async fn settings(self) -> Result<ClusterSettings, Error> {
        self.0.call(async |store| Ok(store.settings().await?)).await
    }
}

/// For the GraphQL API and the test kit.
#[doc(hidden)]
impl Scheduler<'_> {
    /// Changes a manifest, until it is declared differently.
    pub async fn __edit(self, external_id: &str, edit: ManifestEdit) -> Result<(), Error> {
        let (external_id, boost) =
            (external_id.to_owned(), self.0.parts().settings.as_built().boost()?);
        self.change(async move |store| store.edit_manifest(&external_id, edit, boost).await).await
    }

    /// [`trigger`](Self::trigger) with another input, which is for `train`, and another priority.
    pub async fn __trigger_with(
        self,
        external_id: &str,
        train: &'static str,
        input: Value,
        priority: i32,
    ) -> Result<Job, Error> {
        let (external_id, priority) = (external_id.to_owned(), check::priority(priority)?);
        let input = self
            .0
            .parts()
            .registry
            .find(&TrainKey::Name(train.to_owned()))?
            .accept_for_later(&Input::Json(input))?;
        self.change(async move |store| {
            store.trigger_with(&external_id, train, &input, priority).await
        })
        .await
    }
}

impl Scheduler<'_> {
    async fn switch(self, external_id: String, enabled: bool) -> Result<(), Error> {
        self.change(async move |store| store.switch_manifest(&external_id, enabled).await).await
    }

    async fn queue_jobs_of(self, target: Target, delay: Duration) -> Result<Vec<Job>, Error> {
        let principal = self.1.and_then(|principal| serde_json::to_string(principal).ok());
        self.change(async move |store| store.trigger(&target, delay, principal.as_deref()).await)
            .await
    }

    async fn cancel_jobs_of(self, target: Target) -> Result<usize, Error> {
        let recorder = Arc::clone(&self.0.parts().recorder);
        let cancel = self.0.call(async move |store| {
            Ok(recorder.cancel_jobs(&store.unfinished_jobs(&target).await?).await?)
        });
        cancel.await
    }

    /// Also wakes the schedulers and dispatchers.
    async fn change<T, F>(self, change: impl FnOnce(Arc<dyn Store>) -> F) -> Result<T, Error>
    where
        T: Send + 'static,
        F: Future<Output = Result<T, Error>> + Send + 'static,
    {
        self.0.change(&[Wakeup::Schedule, Wakeup::Waiting], change).await
    }
}
