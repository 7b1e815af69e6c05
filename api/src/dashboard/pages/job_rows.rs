//! Jobs as a table: each is one row, whatever its number of attempts.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use maud::{Markup, html};
use trax_engine::__internal::store::{Glance, JobCount};
use trax_engine::{Batch, Execution, JobId, QueueStatus};

use super::{batches, runs};
use crate::dashboard::fields::link;
use crate::dashboard::reply::Problem;
use crate::dashboard::visit::Visit;
use crate::dashboard::widgets::*;

pub(super) struct JobRows {
    /// Their latest attempts, newest first.
    latest: Vec<Execution>,
    glances: HashMap<JobId, Glance>,
    queues: Arc<Vec<QueueStatus>>,
}

impl JobRows {
    pub(super) async fn read(visit: &Visit, latest: Vec<Execution>) -> Result<Self, Problem> {
        let runs = latest.clone();
        let mut glances = visit.read(async move |store| store.glances(&runs).await).await?;
        let mut hidden = BTreeSet::new();
        for train in BTreeSet::from_iter(latest.iter().map(|run| &run.train)) {
            hidden.extend((!visit.may_see_values(train).await).then_some(train));
        }
        // A finished attempt has an input only if that was to be saved.
        for run in
            latest.iter().filter(|run| !run.state.is_finished() && hidden.contains(&run.train))
        {
            glances.entry(run.job_id).or_default().input = None;
        }
        Ok(Self { queues: visit.queues_for(&latest).await?, latest, glances })
    }

    /// Each of the batches is a row among the jobs.
    pub(super) fn table(&self, visit: &Visit, batches: &[Batch], is_selectable: bool) -> Markup {
        let mut batches = Vec::from_iter(batches);
        batches.sort_by_key(|batch| Reverse(batch.created_at));
        let (mut batches, has_box) =
            (batches.into_iter().peekable(), is_selectable && visit.can_act);
        let mut rows = Vec::new();
        for run in &self.latest {
            while let Some(batch) = batches.next_if(|batch| batch.created_at >= run.created_at) {
                rows.push(batch_row(batch, has_box));
            }
            rows.push(self.row(visit, run, has_box));
        }
        rows.extend(batches.map(|batch| batch_row(batch, has_box)));
        html! {
            table.runs {
                thead { tr { @if has_box { (select_all(visit)) } th { "Job" } th { "State" } th.grow { "About" } th.wide.number { "Attempt" } th.wide { "Queued" } } }
                tbody { @for row in rows { (row) } }
            }
        }
    }

    fn row(&self, visit: &Visit, run: &Execution, has_box: bool) -> Markup {
        let glance = self.glances.get(&run.job_id);
        let input =
            glance.and_then(|glance| glance.input.as_deref()).filter(|input| *input != "null");
        html! {
            tr data-key=(run.id) {
                @if has_box { (select_one(visit, run.id)) }
                td { a href=(link("job", "id", run.job_id)) { (run.train) " " span.id { "#" (run.id) } } }
                td { (badge(tone(run.state))) }
                td.grow {
                    div.about { (tags(&run.tags)) @if let Some(input) = input { code.quiet { (input) } } }
                    (runs::detail(run, &self.queues))
                    @for (parent, count) in glance.iter().flat_map(|glance| &glance.children) {
                        div { a href=(link("jobs", "parent", parent)) { "↳ Children " @if *parent != run.id { "of #" (parent) " " } "(" (at_least(*count)) ")" } }
                    }
                }
                td.wide.number { (run.attempt) }
                td.wide { (ago(run.created_at)) }
            }
        }
    }
}

fn batch_row(batch: &Batch, has_box: bool) -> Markup {
    html! {
        tr data-batch=(batch.id) {
            @if has_box { td.pick {} }
            td { a href=(link("jobs", "batch", batch.id)) { (number(batch.total)) " × " (batch.train) } }
            td { (badge(("", "Batch"))) }
            td.grow { (batches::progress(batch)) }
            td.wide {}
            td.wide { (ago(batch.created_at)) }
        }
    }
}

pub(super) fn at_least(JobCount { count, is_cut }: JobCount) -> String {
    number(count) + if is_cut { "+" } else { "" }
}
