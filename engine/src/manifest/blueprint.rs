//! Declarations that have been checked as far as they can be without the database.

use std::collections::HashSet;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::time::Duration;

use chrono::Utc;

use super::declare::{Draft, ManifestSet, Manifests, Step, Trigger};
use super::options::GroupOptions;
use crate::error::Error;
use crate::error::check::{self, MAX_PRIORITY};
use crate::job::JobExtras;
use crate::records::manifest::ScheduleKind;
use crate::schedule::spec::{Rule, Schedule};
use crate::schedule::timetable::Timetable;
use crate::train::entry::TrainEntry;
use crate::train::registry::Registry;

/// The most dependencies in one declaration. A set that follows another set has an edge for every pair.
const MAX_EDGES: usize = 1_000_000;

/// The manifests and groups of one declaration, checked and ready to store.
#[derive(Default)]
pub struct Blueprint {
    /// In the order they were declared. No two have the same id.
    pub manifests: Vec<Definition>,
    /// The groups that the declaration configures, by name. Groups that it only uses are not listed.
    pub groups: Vec<(String, GroupOptions)>,
    /// The named sets. Stored members of these that are not in `manifests` are pruned.
    pub set_names: Vec<String>,
    /// Stored manifests whose ids start with one of these, and that are not in `manifests`, are pruned.
    pub prefixes: Vec<String>,
}

/// One manifest, with every default filled in.
pub struct Definition {
    /// The external id, with its set's name in front if it has one.
    pub id: String,
    /// The external ids of its parents, sorted and without repeats.
    pub parents: Vec<String>,
    /// The parsed schedule, which for a dependent is a manual one.
    pub timetable: Arc<Timetable>,
    /// What is stored in the manifest's row.
    pub fields: Fields,
}

/// The declared columns of a manifest. Their hash tells whether a declaration has changed anything.
#[derive(Hash)]
pub struct Fields {
    /// The `NAME` of the train that the manifest runs.
    pub train: &'static str,
    /// The input of each job, as JSON.
    pub input: String,
    /// The input's limit key, which each job gets.
    pub limit_key: Option<String>,
    /// The column `memo` of each job.
    pub extras: Option<String>,
    /// What makes the manifest fire.
    pub kind: ScheduleKind,
    /// The schedule as JSON, shared by the manifests of one set.
    pub schedule: Arc<str>,
    /// The named set that the manifest is in, by which it is pruned.
    pub set_name: Option<String>,
    /// The group's name: by default that of the set, or else the manifest's id.
    pub group: String,
    /// The priority as it was declared, from 0 to 31.
    pub priority: i16,
    /// The priority that jobs get, which for a dependent includes the boost.
    pub job_priority: i16,
    /// How many attempts each job has, the first included.
    pub max_attempts: u32,
    /// The manifest's own timeout for one attempt. `None` leaves it to the train.
    pub timeout: Option<Duration>,
    /// Whether the train is exempt from the global limit.
    pub is_exempt: bool,
    /// Whether it fires while it has an open dead letter.
    pub ignores_dead_letters: bool,
    /// What the code asks for. An operator's choice stands until this value changes.
    pub is_enabled: bool,
}

/// What the manifests of one step have in common.
struct Shared<'a> {
    step: &'a Step,
    train: &'a TrainEntry,
    timetable: Arc<Timetable>,
    schedule: Arc<str>,
    parents: Option<Vec<String>>,
    boost: i16,
}

impl Blueprint {
    /// Checks the declarations, which calls the inputs' serde code. `boost` is added to the priority of dependents.
    pub fn new(manifests: Manifests, registry: &Registry, boost: i16) -> Result<Self, Error> {
        let Manifests { steps, items, groups } = manifests;
        for (name, options) in &groups {
            check::name("group name", name)?;
            options.check().map_err(|error| error.about(format_args!("group {name:?}")))?;
        }
        let mut blueprint = Self { groups, ..Self::default() };
        let mut edges = 0;
        for step in &steps {
            blueprint.add_set(&step.set)?;
            let Some(first) = items.get(step.items.clone()).and_then(<[_]>::first) else {
                continue;
            };
            let shared = Shared::new(step, &steps, &items, registry, boost)
                .map_err(|error| about(first, error))?;
            for draft in &items[step.items.clone()] {
                let definition = shared.define(draft).map_err(|error| about(draft, error))?;
                edges += definition.parents.len();
                if edges > MAX_EDGES {
                    return Err(Error::LimitReached {
                        what: "dependencies declared at once",
                        limit: MAX_EDGES,
                    });
                }
                blueprint.manifests.push(definition);
            }
        }
        let mut seen = HashSet::new();
        match blueprint.manifests.iter().find(|manifest| !seen.insert(&manifest.id)) {
            Some(repeated) => Err(Error::DuplicateManifest { id: repeated.id.clone() }),
            None => Ok(blueprint),
        }
    }

    /// A hash of the manifests' ids alone, so it is the same for every process that declares the same ids.
    pub fn fingerprint(&self) -> i64 {
        let mut ids: Vec<_> = self.manifests.iter().map(|manifest| &manifest.id).collect();
        ids.sort_unstable();
        digest(ids)
    }

    /// A hash of everything that is declared, with this global limit. It tells one version of the code from another.
    pub fn digest(&self, max_active_jobs: Option<u32>) -> i64 {
        let each = self.manifests.iter().map(|one| digest((&one.id, &one.parents, &one.fields)));
        digest((each.fold(0, i64::wrapping_add), &self.groups, max_active_jobs))
    }

    fn add_set(&mut self, set: &ManifestSet) -> Result<(), Error> {
        set.name.iter().try_for_each(|name| check::name("set name", name))?;
        set.prune_prefix
            .iter()
            .try_for_each(|prefix| check::name("prune_prefix", prefix.trim_end()))?;
        self.set_names.extend(set.name.clone());
        self.prefixes.extend(set.prune_prefix.clone());
        Ok(())
    }
}

impl Definition {
    /// A hash of the fields. A stored manifest with the same digest needs no rewrite.
    pub fn digest(&self) -> i64 {
        digest(&self.fields)
    }
}

impl<'a> Shared<'a> {
    fn new(
        step: &'a Step,
        steps: &[Step],
        items: &[Draft],
        registry: &'a Registry,
        boost: i16,
    ) -> Result<Self, Error> {
        let ids_of =
            |step: &Step| items[step.items.clone()].iter().map(|item| item.id.clone()).collect();
        let (schedule, parents) = match &step.trigger {
            Trigger::Schedule(schedule) => (schedule.clone(), None),
            Trigger::Step(earlier) => {
                (Schedule::manual(), earlier.and_then(|index| steps.get(index)).map(ids_of))
            }
            Trigger::Named(parents) => (Schedule::manual(), Some(parents.clone())),
        };
        let (timetable, now) = (Arc::new(Timetable::new(schedule)?), Utc::now());
        if let Some(warning) = timetable.schedule.__warning() {
            tracing::warn!(cron = timetable.schedule.cron_expression(), "{warning}");
        }
        // An anchored schedule is checked later, because that needs the anchor which is stored.
        if !timetable.is_anchored() {
            timetable.counting_from(now).require_first(now)?;
        }
        let json = serde_json::to_string(&timetable.schedule)
            .map_err(|error| Error::invalid_option("schedule", error.to_string()))?;
        Ok(Self {
            step,
            train: registry.find(&step.train)?,
            timetable,
            schedule: json.into(),
            parents,
            boost,
        })
    }

    fn define(&self, draft: &Draft) -> Result<Definition, Error> {
        check::name("id", &draft.id)?;
        let (train, options) = (self.train, draft.options.clone().or(&self.step.options));
        let (kind, parents) = self.kind_and_parents(draft, options.dormant)?;
        let group = options
            .group
            .or_else(|| self.step.set.name.clone())
            .unwrap_or_else(|| draft.id.clone());
        check::name("group name", &group)?;
        let priority = options.priority.map_or(Ok(train.priority), check::priority)?;
        let max_attempts = options.max_attempts.unwrap_or(train.retry.max_attempts);
        check::count("max_attempts", max_attempts as usize)?;
        let accepted = train.accept_for_later(&draft.input)?;
        let fields = Fields {
            train: train.name,
            extras: JobExtras::of(&accepted).to_json(),
            input: accepted.json,
            limit_key: accepted.limit_key,
            kind,
            schedule: Arc::clone(&self.schedule),
            set_name: self.step.set.name.clone(),
            group,
            priority,
            job_priority: if kind.is_dependent() {
                (priority + self.boost).min(MAX_PRIORITY)
            } else {
                priority
            },
            max_attempts,
            timeout: options
                .timeout
                .map(|timeout| check::period("timeout", timeout))
                .transpose()?,
            is_exempt: train.is_exempt,
            ignores_dead_letters: options.ignores_dead_letters,
            is_enabled: options.enabled.unwrap_or(true),
        };
        Ok(Definition {
            id: draft.id.clone(),
            parents,
            timetable: Arc::clone(&self.timetable),
            fields,
        })
    }

    fn kind_and_parents(
        &self,
        draft: &Draft,
        dormant: bool,
    ) -> Result<(ScheduleKind, Vec<String>), Error> {
        if let Trigger::Schedule(schedule) = &self.step.trigger {
            check::require(
                draft.parents.is_empty(),
                "depends_on",
                "a manifest has a schedule or parents, not both",
            )?;
            check::require(!dormant, "dormant", "only a dependent can be dormant")?;
            let kind = match schedule.rule {
                Rule::Manual => ScheduleKind::Manual,
                Rule::Interval(_) => ScheduleKind::Interval,
                Rule::Cron(_) => ScheduleKind::Cron,
                Rule::OnceAt(_) | Rule::OnceAfter(_) => ScheduleKind::Once,
            };
            return Ok((kind, Vec::new()));
        }
        let parents = if draft.parents.is_empty() {
            self.parents.clone()
        } else {
            Some(draft.parents.clone())
        };
        let mut parents = parents
            .ok_or_else(|| Error::invalid_option("parent", "no manifest comes before it"))?;
        parents.iter().try_for_each(|parent| check::name("parent", parent))?;
        parents.sort_unstable();
        parents.dedup();
        Ok((
            if dormant { ScheduleKind::DormantDependent } else { ScheduleKind::Dependent },
            parents,
        ))
    }
}

fn about(draft: &Draft, error: Error) -> Error {
    error.about(format_args!("manifest {:?}", crate::model::text::bounded(&draft.id, 200)))
}

/// Another compiler may hash differently, which only costs a rewrite of what has not changed.
fn digest(value: impl Hash) -> i64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish().cast_signed()
}
