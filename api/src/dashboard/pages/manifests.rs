//! What runs when.

use std::collections::HashMap;

use chrono::Utc;
use maud::{Markup, html};
use trax_engine::__internal::store::Activity;
use trax_engine::{ExecutionFilter, Manifest, ManifestFilter, ManifestId};

use super::runs;
use crate::dashboard::fields::link;
use crate::dashboard::graph;
use crate::dashboard::reply::{Answer, Page, Problem};
use crate::dashboard::visit::Visit;
use crate::dashboard::widgets::*;

/// The most manifests in one picture.
const DRAWN: usize = 60;

type Activities = HashMap<ManifestId, Activity>;

pub(in crate::dashboard) async fn list(visit: Visit) -> Answer {
    let (manifests, table) = table(&visit, ManifestFilter::new()).await?;
    let body = html! {
        div.heading { h1 { "Manifests" } }
        section.card {
            @if manifests.is_empty() { (empty("Nothing is scheduled", html! { "Declare a manifest with " code { ".scheduler(|s| s.schedule(…))" } " on the builder." })) } @else { (table) }
        }
        (pager(&visit, "manifests", cursor(&manifests, |manifest| manifest.id)))
    };
    Page::new("manifests", "Manifests", body).into()
}

pub(in crate::dashboard) async fn show(visit: Visit) -> Answer {
    let (scheduler, name): (_, String) = (visit.trax().scheduler(), visit.query.required("name")?);
    let manifest = visit.manifest(&name).await?;
    let activities = activities(&visit, std::slice::from_ref(&manifest)).await?;
    let upcoming = scheduler.next_fire_times(&name, 5).await?;
    let latest =
        visit.trax().executions(ExecutionFilter::new().manifest(manifest.id).limit(10)).await?;
    let (picture, queues) =
        (picture(&visit, vec![manifest.id], Some(manifest.id)).await?, visit.queues().await?);
    let body = html! {
        div.heading {
            h1 { (name) " " (badge(status(&manifest, &activities))) }
            (buttons(&visit, &name, &[("trigger", "Trigger"), switch(&manifest), ("cancel-manifest", "Cancel its jobs")]))
        }
        section.card {
            dl.facts {
                (fact("Schedule", html! { (manifest.__when_it_fires()) @if let Some(cron) = manifest.schedule.cron_expression() { div { code { (cron) } } } }))
                (fact("Train", train_link(&manifest.train)))
                (fact("Group", html! { a href=(link("group", "name", &manifest.group)) { (manifest.group) } }))
                (fact("Attempts", html! { (manifest.max_attempts) ", at priority " (manifest.priority) @if let Some(timeout) = manifest.timeout { ", each within " (span(timeout)) } }))
                (fact("Last success", ago(manifest.last_successful_run)))
                (fact("Next runs", or_dash((!upcoming.is_empty()).then(|| html! { @for at in &upcoming { div { (time(*at, "full")) } } }))))
            }
        }
        (picture)
        section.card {
            h2 { "Latest executions " a.quiet href=(link("executions", "manifest", &name)) { "all" } }
            @if latest.is_empty() { p.quiet { "It has not run yet." } } @else { (runs::table(&visit, &latest, &queues, false)) }
        }
    };
    Page::new("manifests", &name, body).into()
}

/// A page of the manifests that match, and their table.
pub(super) async fn table(
    visit: &Visit,
    filter: ManifestFilter,
) -> Result<(Vec<Manifest>, Markup), Problem> {
    let filter = visit.query.parsed("before")?.into_iter().fold(filter, ManifestFilter::before);
    let manifests = visit.trax().scheduler().manifests(filter.with_retired().limit(PAGE)).await?;
    let activities = activities(visit, &manifests).await?;
    let table = html! {
        table.runs {
            thead { tr { th { "Manifest" } th { "State" } th.grow { "Schedule" } th.wide { "Train" } th.wide { "Last run" } th.wide { "Next run" } @if visit.can_act { th.wide { span.unseen { "Actions" } } } } }
            tbody { @for manifest in &manifests {
                tr data-key=(manifest.id) {
                    td { a href=(link("manifest", "name", &manifest.external_id)) { (manifest.external_id) } }
                    td { (badge(status(manifest, &activities))) }
                    td.grow { (manifest.__when_it_fires()) }
                    td.wide { (train_link(&manifest.train)) }
                    td.wide { (or_dash(activities.get(&manifest.id).and_then(|activity| activity.last).map(|(id, _, at)| html! { a href=(link("execution", "id", id)) { (ago(at)) } }))) }
                    td.wide { @if manifest.next_run_at.is_some_and(|at| at < Utc::now()) { "Due" } @else { (ago(manifest.next_run_at)) } }
                    @if visit.can_act { td.wide { (buttons(visit, &manifest.external_id, &[("trigger", "Trigger"), switch(manifest)])) } }
                }
            } }
        }
    };
    Ok((manifests, table))
}

/// These manifests with their relatives. Nothing if none has a parent or a child.
pub(super) async fn picture(
    visit: &Visit,
    ids: Vec<ManifestId>,
    focus: Option<ManifestId>,
) -> Result<Markup, Problem> {
    let mut family = visit
        .read(async move |store| {
            store.manifests_numbered(&store.relatives(ids, DRAWN).await?).await
        })
        .await?;
    let (is_cut, parents): (_, Vec<_>) = (
        family.len() == DRAWN,
        family.iter().flat_map(|manifest| manifest.depends_on.clone()).collect(),
    );
    family.retain(|manifest| !manifest.depends_on.is_empty() || parents.contains(&manifest.id));
    let activities = activities(visit, &family).await?;
    let family: Vec<_> = family
        .into_iter()
        .rev()
        .map(|manifest| (status(&manifest, &activities), manifest))
        .map(|(status, manifest)| (manifest, status))
        .collect();
    Ok(html! {
        @if !family.is_empty() { section.card data-key="graph" { h2 { "Dependencies " @if is_cut { span.quiet { "the nearest " (DRAWN) } } } (graph::draw(&family, focus)) } }
    })
}

async fn activities(visit: &Visit, manifests: &[Manifest]) -> Result<Activities, Problem> {
    let ids: Vec<_> = manifests.iter().map(|manifest| manifest.id).collect();
    visit.read(async move |store| store.activities(&ids).await).await
}

fn status(manifest: &Manifest, activities: &Activities) -> (&'static str, &'static str) {
    match activities.get(&manifest.id) {
        Some(Activity { unfinished: Some(state), .. }) => tone(*state),
        Some(Activity { has_dead_letter: true, .. }) => ("failed", "Dead letter"),
        _ if manifest.is_retired => ("cancelled", "Retired"),
        _ if !manifest.is_enabled => ("cancelled", "Disabled"),
        Some(Activity { last: Some((_, state, _)), .. }) => tone(*state),
        _ => ("", "Not run yet"),
    }
}

fn switch(manifest: &Manifest) -> (&'static str, &'static str) {
    if manifest.is_enabled { ("disable", "Disable") } else { ("enable", "Enable") }
}
