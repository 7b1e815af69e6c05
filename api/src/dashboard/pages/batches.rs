//! Batches, and how far they have got.

use maud::{Markup, html};
use trax_engine::{Batch, BatchFilter};

use crate::dashboard::fields::link;
use crate::dashboard::reply::{Answer, Page};
use crate::dashboard::visit::Visit;
use crate::dashboard::widgets::*;

pub(in crate::dashboard) async fn list(visit: Visit) -> Answer {
    let filter =
        visit.query.parsed("before")?.into_iter().fold(BatchFilter::new(), BatchFilter::before);
    let batches = visit.trax().batches(filter.limit(PAGE)).await?;
    let body = html! {
        div.heading { h1 { "Batches" } }
        section.card {
            @if batches.is_empty() { (empty("There are no batches", html! { "Queue many jobs as one with " code { "trax.queue_batch(…)" } "." })) } @else {
                table.runs {
                    thead { tr { th { "Batch" } th { "Train" } th.grow { "Progress" } th.wide { "Queued" } th.wide { "Finished" } th { span.unseen { "Actions" } } } }
                    tbody { @for batch in &batches {
                        tr data-key=(batch.id) {
                            td { a.id href=(link("jobs", "batch", batch.id)) { "#" (batch.id) } }
                            td { (train_link(&batch.train)) }
                            td.grow { (progress(batch)) }
                            td.wide { (ago(batch.created_at)) }
                            td.wide { (ago(batch.finished_at)) }
                            td { div.buttons {
                                @if let Some(job) = batch.follow_up { a href=(link("job", "id", job)) { "Follow-up" } }
                                @if batch.finished_at.is_none() { (buttons(&visit, batch.id, &[("cancel-batch", "Cancel")])) }
                            } }
                        }
                    } }
                }
            }
        }
        (pager(&visit, "batches", cursor(&batches, |batch| batch.id)))
    };
    Page::new("batches", "Batches", body).into()
}

pub(super) fn progress(batch: &Batch) -> Markup {
    let parts =
        [("completed", batch.completed), ("failed", batch.failed), ("cancelled", batch.cancelled)];
    let starts =
        parts.iter().scan(0, |start, (_, count)| Some(std::mem::replace(start, *start + count)));
    html! {
        svg.meter viewBox={ "0 0 " (batch.total.max(1)) " 1" } preserveAspectRatio="none" aria-hidden="true" {
            @for ((class, count), start) in parts.iter().zip(starts) { rect class=(class) x=(start) width=(count) height="1" {} }
        }
        small.quiet {
            (number(batch.total - batch.pending())) " of " (number(batch.total)) " ended"
            @for (word, count) in parts.iter().skip(1).filter(|(_, count)| *count > 0) { ", " (number(*count)) " " (word) }
        }
    }
}
