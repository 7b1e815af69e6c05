//! Groups of manifests, and their limits.

use actix_web::http::StatusCode;
use maud::{Markup, html};
use trax_engine::__internal::check;
use trax_engine::{GroupFilter, ManifestFilter, ManifestGroup};

use super::manifests;
use crate::dashboard::fields::link;
use crate::dashboard::reply::{Answer, Page, Problem, done};
use crate::dashboard::visit::Visit;
use crate::dashboard::widgets::*;

/// What is wrong with the limit, and with the priority.
type Errors = [Option<&'static str>; 2];

pub(in crate::dashboard) async fn list(visit: Visit) -> Answer {
    let filter =
        visit.query.parsed("before")?.into_iter().fold(GroupFilter::new(), GroupFilter::before);
    let groups = visit.trax().scheduler().groups(filter.limit(PAGE)).await?;
    let body = html! {
        div.heading { h1 { "Groups" } }
        section.card {
            @if groups.is_empty() { (empty("There are no groups", "Every manifest is in one, so they appear with the first manifest.")) } @else {
                table {
                    thead { tr { th.grow { "Group" } th { "State" } th.number { "Limit" } th.number { "Priority" } } }
                    tbody { @for group in &groups {
                        tr data-key=(group.id) {
                            td.grow { a href=(link("group", "name", &group.name)) { (group.name) } }
                            td { (state(group)) }
                            td.number { (or_dash(group.max_active_jobs)) }
                            td.number { (group.priority) }
                        }
                    } }
                }
            }
        }
        (pager(&visit, "groups", cursor(&groups, |group| group.id)))
    };
    Page::new("groups", "Groups", body).into()
}

pub(in crate::dashboard) async fn show(visit: Visit) -> Answer {
    page(&visit, [None; 2]).await?.into()
}

pub(in crate::dashboard) async fn edit(visit: Visit) -> Answer {
    let (name, form): (String, _) = (visit.query.required("name")?, &visit.form);
    form.refuse_if_stale(&visit.group(&name).await?)?;
    let limit = form
        .parsed::<u32>("limit")
        .ok()
        .filter(|limit| limit.is_none_or(|limit| check::count("", limit as usize).is_ok()));
    let priority =
        form.required::<i32>("priority").ok().filter(|priority| check::priority(*priority).is_ok());
    let Some((limit, priority)) = limit.zip(priority) else {
        let errors = [
            limit.is_none().then_some("This must be from 1 to 1,000,000, or blank."),
            priority.is_none().then_some("This must be from 0 to 31."),
        ];
        return page(&visit, errors).await?.with_status(StatusCode::UNPROCESSABLE_ENTITY).into();
    };
    let is_enabled = form.text("enabled").is_some();
    visit
        .trax()
        .scheduler()
        .edit_group(&name, |group| {
            group.max_active_jobs(limit).priority(priority).enabled(is_enabled)
        })
        .await?;
    visit.log("edit-group", 1, Some(&name));
    done(visit.here(), "Saved.")
}

async fn page(visit: &Visit, [limit_error, priority_error]: Errors) -> Result<Page, Problem> {
    let name: String = visit.query.required("name")?;
    let group = visit.group(&name).await?;
    let (members, table) = manifests::table(visit, ManifestFilter::new().group(&name)).await?;
    let picture =
        manifests::picture(visit, members.iter().map(|manifest| manifest.id).collect(), None)
            .await?;
    let typed = |name, stored: Option<String>| {
        visit.form.raw(name).map(str::to_owned).or(stored).unwrap_or_default()
    };
    let (limit, priority) = (
        typed("limit", group.max_active_jobs.map(|limit| limit.to_string())),
        typed("priority", Some(group.priority.to_string())),
    );
    let is_enabled = if visit.form.raw("priority").is_some() {
        visit.form.text("enabled").is_some()
    } else {
        group.is_enabled
    };
    let body = html! {
        div.heading { h1 { (name) " " (state(&group)) } (buttons(visit, &name, &[("trigger-group", "Trigger all"), ("cancel-group", "Cancel its jobs")])) }
        form.card method="post" action=(visit.here()) {
            (visit.form.basis(&group))
            fieldset.row disabled[!visit.can_act] {
                (field("limit", "Jobs at once", input("limit", &limit, "numeric"), Some("Across the cluster. Blank for no limit."), limit_error))
                (field("priority", "Priority", input("priority", &priority, "numeric"), Some("From 0 to 31. Higher goes first."), priority_error))
                label.check { input type="checkbox" name="enabled" checked[is_enabled]; "Its jobs may start" }
                @if visit.can_act { button.primary { "Save" } }
            }
        }
        (picture)
        section.card { h2 { "Manifests" } @if members.is_empty() { p.quiet { "It has none." } } @else { (table) } }
        (pager(visit, "group", cursor(&members, |manifest| manifest.id)))
    };
    Ok(Page::new("groups", &name, body))
}

fn state(group: &ManifestGroup) -> Markup {
    badge(if group.is_enabled { ("completed", "Enabled") } else { ("cancelled", "Disabled") })
}
