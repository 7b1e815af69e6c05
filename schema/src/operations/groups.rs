//! Groups of manifests.

use std::collections::BTreeSet;

use chrono::{DateTime, Utc};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use trax_engine::{Error, GroupFilter, GroupId, GroupOptions, ManifestGroup};

use super::page::{Paging, exactly, pages};
use super::response::{Answer, OperationResponse};
use super::{ById, Given, INSIDE, SWEEP, int};
use crate::assembly::{Assembly, NoArguments};
use crate::error::{ApiError, SchemaError};
use crate::resolve::Call;

/// `manifestGroups` is a page in Trax for Rust and a namespace in .NET, so the page has the namespace's fields too.
pub(super) const QUERIES: &str = "ManifestGroupPage";
const MUTATIONS: &str = "ManifestGroupMutations";

#[derive(Serialize, JsonSchema)]
struct ManifestGroupSummary {
    id: i64,
    name: String,
    max_active_jobs: Option<i32>,
    priority: i32,
    is_enabled: bool,
    created_at: DateTime<Utc>,
    updated_at: DateTime<Utc>,
}

#[derive(Serialize, JsonSchema)]
struct ManifestGroupDependencyGraph {
    nodes: Vec<DependencyGraphNode>,
    edges: Vec<DependencyGraphEdge>,
    /// Whether there may be more than the 1,000 nodes or edges that it has.
    is_truncated: bool,
}

#[derive(Serialize, JsonSchema)]
struct DependencyGraphNode {
    id: i64,
    name: String,
    /// Whether it is the group that was asked about.
    is_highlighted: bool,
    is_enabled: bool,
}

/// Manifests of the group `toId` depend on some of `fromId`.
#[derive(Serialize, JsonSchema)]
struct DependencyGraphEdge {
    from_id: i64,
    to_id: i64,
}

#[derive(Deserialize, JsonSchema)]
struct Search {
    #[serde(flatten)]
    paging: Paging,
    /// In any ASCII case.
    name_contains: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
struct ByGroupId {
    group_id: i64,
}

#[derive(Deserialize, JsonSchema)]
struct Update {
    id: i64,
    input: UpdateManifestGroupInput,
}

/// What is left out stays as it is.
#[derive(Deserialize, JsonSchema)]
struct UpdateManifestGroupInput {
    max_active_jobs: Option<i32>,
    /// Removes the limit.
    #[serde(default)]
    clear_max_active_jobs: bool,
    priority: Option<i32>,
    is_enabled: Option<bool>,
}

pages!(ManifestGroupPage of ManifestGroupSummary);

pub(super) fn add(assembly: &mut Assembly) -> Result<(), SchemaError> {
    assembly.lookup((super::QUERIES, "manifestGroups"), "Groups, newest first.", list)?;
    assembly.lookup((QUERIES, "groups"), "Groups, newest first.", list)?;
    assembly.lookup((QUERIES, "group"), "One group.", get)?;
    assembly.lookup(
        (QUERIES, "graph"),
        "A group, with those that it depends on and those that depend on it.",
        graph,
    )?;
    assembly.lookup(
        (QUERIES, "dependencyGraph"),
        "The newest 1,000 groups, and which depend on which.",
        whole_graph,
    )?;
    assembly.lookup(
        (super::MUTATIONS, "triggerGroup"),
        "Triggers the group's enabled manifests that are no dependents.",
        trigger,
    )?;
    assembly.lookup(
        (super::MUTATIONS, "cancelGroup"),
        "Cancels the unfinished jobs of the group's manifests.",
        cancel,
    )?;
    assembly.own_namespace((super::MUTATIONS, "manifestGroups"), MUTATIONS, &INSIDE)?;
    assembly.lookup(
        (MUTATIONS, "updateManifestGroup"),
        "Changes a group, for every job that has not started.",
        update,
    )
}

pub(super) async fn find(call: &Call, id: i64) -> Result<Option<ManifestGroup>, Error> {
    Ok(call.trax.__read(async move |store| store.groups_numbered(&[id.into()]).await).await?.pop())
}

async fn list(
    call: Call,
    Search { paging, name_contains }: Search,
) -> Result<ManifestGroupPage, ApiError> {
    let (scheduler, window) = (call.trax.scheduler(), paging.window(&call));
    let filter = GroupFilter::new().given(name_contains, GroupFilter::name_containing);
    let found = if call.selects("items") || call.selects("nextCursor") {
        scheduler
            .groups(filter.clone().before(window.before()).skip(window.skip).limit(window.limit))
            .await?
    } else {
        Vec::new()
    };
    Ok(ManifestGroupPage {
        page: window.page(&call, found, exactly(scheduler.count_groups(filter))).await?,
    })
}

async fn get(call: Call, ById { id }: ById) -> Result<Option<ManifestGroupSummary>, ApiError> {
    Ok(find(&call, id).await?.map(Into::into))
}

async fn graph(
    call: Call,
    ByGroupId { group_id }: ByGroupId,
) -> Result<Option<ManifestGroupDependencyGraph>, ApiError> {
    let focus = GroupId::from(group_id);
    let (groups, edges) = call
        .trax
        .__read(async move |store| {
            let edges = store.group_dependencies(Some(focus), SWEEP).await?;
            let ids: BTreeSet<_> =
                edges.iter().flat_map(|(from, to)| [*from, *to]).chain([focus]).collect();
            Ok((store.groups_numbered(&Vec::from_iter(ids)).await?, edges))
        })
        .await?;
    Ok((!groups.is_empty()).then(|| ManifestGroupDependencyGraph::new(groups, edges, Some(focus))))
}

async fn whole_graph(call: Call, _: NoArguments) -> Result<ManifestGroupDependencyGraph, ApiError> {
    let groups = call.trax.scheduler().groups(GroupFilter::new().limit(SWEEP)).await?;
    let edges = call.trax.__read(async |store| store.group_dependencies(None, SWEEP).await).await?;
    Ok(ManifestGroupDependencyGraph::new(groups, edges, None))
}

async fn trigger(call: Call, ByGroupId { group_id }: ByGroupId) -> Answer {
    let Some(group) = find(&call, group_id).await? else { return Ok(no_such_group(group_id)) };
    for train in trains_of(&call, group.id).await? {
        call.authorize(&train).await?;
    }
    let triggered =
        call.trax.scheduler().on_behalf_of(call.principal.as_ref()).trigger_group(&group.name);
    OperationResponse::of(triggered.await.map(|jobs| Some(jobs.len())), "triggered")
}

async fn cancel(call: Call, ByGroupId { group_id }: ByGroupId) -> Answer {
    let Some(group) = find(&call, group_id).await? else { return Ok(no_such_group(group_id)) };
    OperationResponse::of(
        call.trax.scheduler().cancel_group(&group.name).await.map(Some),
        "cancelled",
    )
}

async fn update(call: Call, Update { id, input }: Update) -> Answer {
    let Some(group) = find(&call, id).await? else { return Ok(no_such_group(id)) };
    for train in trains_of(&call, group.id).await? {
        call.authorize_handling(&train).await?;
    }
    // A negative limit is refused as zero is.
    let limit = input.max_active_jobs.map(|limit| Some(u32::try_from(limit).unwrap_or(0)));
    let limit = if input.clear_max_active_jobs { Some(None) } else { limit };
    let edited = call.trax.scheduler().edit_group(&group.name, |options| {
        options
            .given(limit, GroupOptions::max_active_jobs)
            .given(input.priority, GroupOptions::priority)
            .given(input.is_enabled, GroupOptions::enabled)
    });
    OperationResponse::about(edited.await.map(|()| id), "updated")
}

async fn trains_of(call: &Call, group: GroupId) -> Result<Vec<String>, Error> {
    call.trax.__read(async move |store| store.trains_of_group(group).await).await
}

fn no_such_group(id: i64) -> OperationResponse {
    OperationResponse::refused(Error::unknown_group(&id.to_string()))
}

impl ManifestGroupDependencyGraph {
    fn new(
        groups: Vec<ManifestGroup>,
        edges: Vec<(GroupId, GroupId)>,
        focus: Option<GroupId>,
    ) -> Self {
        let is_truncated = groups.len().max(edges.len()) >= SWEEP;
        let known: BTreeSet<_> = groups.iter().map(|group| group.id).collect();
        let edges =
            edges.into_iter().filter(|(from, to)| known.contains(from) && known.contains(to));
        let node = |group: ManifestGroup| DependencyGraphNode {
            id: group.id.into(),
            name: group.name,
            is_highlighted: Some(group.id) == focus,
            is_enabled: group.is_enabled,
        };
        Self {
            nodes: groups.into_iter().map(node).collect(),
            edges: edges
                .map(|(from, to)| DependencyGraphEdge { from_id: from.into(), to_id: to.into() })
                .collect(),
            is_truncated,
        }
    }
}

impl From<ManifestGroup> for ManifestGroupSummary {
    fn from(group: ManifestGroup) -> Self {
        Self {
            id: group.id.into(),
            name: group.name,
            max_active_jobs: group.max_active_jobs.map(int),
            priority: group.priority,
            is_enabled: group.is_enabled,
            created_at: group.created_at,
            updated_at: group.updated_at,
        }
    }
}
