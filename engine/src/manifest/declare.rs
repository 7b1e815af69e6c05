//! Says what runs when.

use std::fmt;
use std::ops::Range;

use super::options::{GroupOptions, ManifestOptions};
use crate::chain::gateway::{Input, TrainKey};
use crate::schedule::spec::Schedule;
use crate::train::definition::Train;

/// Manifests and groups to store together. A manifest is a train, an input and a schedule under an
/// id of your choice; declaring that id again updates it.
///
/// Mistakes, such as a cycle or an id that is used twice, are reported when it is stored, and then
/// nothing is.
///
/// ```
/// # use {std::time::Duration, trax_engine::*};
/// # #[derive(Clone, serde::Serialize, serde::Deserialize, schemars::JsonSchema)] struct Ping;
/// # impl Train for Ping { const NAME: &str = "ping"; type Output = (); fn route() -> Route<Self> { chain![] } }
/// fn declare(manifests: Manifests) -> Manifests {
///     manifests
///         .schedule("extract", Ping, Every::hours(1))
///         .options(|options| options.max_attempts(5))
///         .then_include("load", Ping)
/// }
/// ```
#[derive(Default)]
#[must_use]
pub struct Manifests {
    pub(super) steps: Vec<Step>,
    pub(super) items: Vec<Draft>,
    pub(super) groups: Vec<(String, GroupOptions)>,
}

/// One call that added manifests.
pub(super) struct Step {
    pub(super) train: TrainKey,
    pub(super) set: ManifestSet,
    pub(super) trigger: Trigger,
    pub(super) options: ManifestOptions,
    pub(super) items: Range<usize>,
}

pub(super) enum Trigger {
    Schedule(Schedule),
    /// The manifests of an earlier step, if there is one to follow.
    Step(Option<usize>),
    Named(Vec<String>),
}

pub(super) struct Draft {
    pub(super) id: String,
    pub(super) input: Input,
    pub(super) parents: Vec<String>,
    pub(super) options: ManifestOptions,
}

/// How manifests that are declared together are named and pruned. A string is a named set.
#[derive(Clone, Debug)]
#[must_use]
pub struct ManifestSet {
    pub(super) name: Option<String>,
    pub(super) prune_prefix: Option<String>,
}

impl ManifestSet {
    /// Its manifests have the ids `name-item`, and the group `name`. Former members that are
    /// no longer listed are pruned.
    pub fn named(name: impl Into<String>) -> Self {
        Self { name: Some(name.into()), prune_prefix: None }
    }

    /// Its manifests have their items' ids, and each its own group. Nothing is pruned.
    pub fn unnamed() -> Self {
        Self { name: None, prune_prefix: None }
    }

    /// Also prunes every manifest that is not listed and whose id starts with exactly this text.
    pub fn prune_prefix(mut self, prefix: impl Into<String>) -> Self {
        self.prune_prefix = Some(prefix.into());
        self
    }
}

impl From<&str> for ManifestSet {
    fn from(name: &str) -> Self {
        Self::named(name)
    }
}

impl From<String> for ManifestSet {
    fn from(name: String) -> Self {
        Self::named(name)
    }
}

/// One manifest of a set. An `(id, input)` pair is one too.
#[derive(Clone, Debug)]
#[must_use]
pub struct ManifestItem<T> {
    id: String,
    input: T,
    parents: Vec<String>,
    options: ManifestOptions,
}

impl<T> ManifestItem<T> {
    /// An item with the settings of its set.
    pub fn new(id: impl Into<String>, input: T) -> Self {
        Self { id: id.into(), input, parents: Vec::new(), options: ManifestOptions::default() }
    }

    /// Names a parent by its full id, in place of the set's. Call it again to wait for several.
    pub fn depends_on(mut self, parent: impl Into<String>) -> Self {
        self.parents.push(parent.into());
        self
    }

    /// Overrides the settings of its set.
    pub fn options(mut self, configure: impl FnOnce(ManifestOptions) -> ManifestOptions) -> Self {
        self.options = configure(self.options);
        self
    }
}

impl<Id: Into<String>, T> From<(Id, T)> for ManifestItem<T> {
    fn from((id, input): (Id, T)) -> Self {
        Self::new(id, input)
    }
}

impl Manifests {
    /// Adds a manifest that fires on a schedule. It is the root for what is included after it.
    pub fn schedule<T: Train>(self, id: impl Into<String>, input: T, schedule: Schedule) -> Self {
        self.schedule_many(ManifestSet::unnamed(), [(id, input)], schedule)
    }

    /// Adds a manifest for each item, all on one schedule.
    pub fn schedule_many<T: Train>(
        self,
        set: impl Into<ManifestSet>,
        items: impl IntoIterator<Item = impl Into<ManifestItem<T>>>,
        schedule: Schedule,
    ) -> Self {
        self.add(set.into(), items, Trigger::Schedule(schedule))
    }

    /// Adds a manifest that runs when the previous one has succeeded: all of them, if that was a set.
    pub fn then_include<T: Train>(self, id: impl Into<String>, input: T) -> Self {
        self.then_include_many(ManifestSet::unnamed(), [(id, input)])
    }

    /// [`then_include`](Self::then_include) for each item that does not name its own parent.
    pub fn then_include_many<T: Train>(
        self,
        set: impl Into<ManifestSet>,
        items: impl IntoIterator<Item = impl Into<ManifestItem<T>>>,
    ) -> Self {
        let previous = self.steps.len().checked_sub(1);
        self.add(set.into(), items, Trigger::Step(previous))
    }

    /// Adds a manifest that runs when the root has succeeded: the last one that has a schedule.
    pub fn include<T: Train>(self, id: impl Into<String>, input: T) -> Self {
        self.include_many(ManifestSet::unnamed(), [(id, input)])
    }

    /// [`include`](Self::include) for each item that does not name its own parent.
    pub fn include_many<T: Train>(
        self,
        set: impl Into<ManifestSet>,
        items: impl IntoIterator<Item = impl Into<ManifestItem<T>>>,
    ) -> Self {
        let root = self.steps.iter().rposition(|step| matches!(step.trigger, Trigger::Schedule(_)));
        self.add(set.into(), items, Trigger::Step(root))
    }

    /// Adds a manifest that runs when all these have succeeded since it was last queued. They may
    /// have been declared elsewhere.
    pub fn include_after<T: Train>(
        self,
        parents: impl IntoIterator<Item = impl Into<String>>,
        id: impl Into<String>,
        input: T,
    ) -> Self {
        self.add(
            ManifestSet::unnamed(),
            [(id, input)],
            Trigger::Named(parents.into_iter().map(Into::into).collect()),
        )
    }

    /// Changes the settings of the manifest or set that was added last.
    pub fn options(mut self, configure: impl FnOnce(ManifestOptions) -> ManifestOptions) -> Self {
        if let Some(step) = self.steps.last_mut() {
            step.options = configure(std::mem::take(&mut step.options));
        }
        self
    }

    /// Sets a group's limit, priority or switch.
    pub fn group(
        mut self,
        name: impl Into<String>,
        configure: impl FnOnce(GroupOptions) -> GroupOptions,
    ) -> Self {
        let name = name.into();
        match self.groups.iter_mut().find(|(known, _)| *known == name) {
            Some((_, options)) => *options = configure(*options),
            None => self.groups.push((name, configure(GroupOptions::default()))),
        }
        self
    }

    fn add<T: Train>(
        mut self,
        set: ManifestSet,
        items: impl IntoIterator<Item = impl Into<ManifestItem<T>>>,
        trigger: Trigger,
    ) -> Self {
        let first = self.items.len();
        self.items.extend(items.into_iter().map(Into::into).map(
            |ManifestItem { id, input, parents, options }| {
                let id = set.name.as_ref().map(|name| format!("{name}-{id}")).unwrap_or(id);
                Draft { id, input: Input::Typed(Box::new(input)), parents, options }
            },
        ));
        let (train, options) = (TrainKey::of::<T>(), ManifestOptions::default());
        self.steps.push(Step { train, set, trigger, options, items: first..self.items.len() });
        self
    }
}

impl fmt::Debug for Manifests {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.items.iter().map(|item| &item.id)).finish()
    }
}
