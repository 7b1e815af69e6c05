//! The list of jobs, filtered.

use maud::{Markup, html};
use trax_engine::__internal::store::{JobCount, Refinement};
use trax_engine::{Batch, BatchFilter, Execution, ExecutionFilter, ExecutionId, TrainState};

use super::executions::{STATES, filter, toolbar};
use super::job_rows::{JobRows, at_least};
use crate::dashboard::fields::Fields;
use crate::dashboard::reply::{Answer, Page, Problem};
use crate::dashboard::visit::Visit;
use crate::dashboard::widgets::*;

/// No index skips children, so one request passes at most this many ids and links to the next.
const SCANNED: i64 = 25_000;
/// The same for the failures, of which many were retried, and for the executions of a tag.
const SIFTED: usize = 500;
/// Counting stops here. Each failure needs a look for a later attempt, so fewer of those are counted.
const COUNTED: u64 = 1000;
const COUNTED_FAILURES: u64 = 200;
/// The filters that other pages link to, which have no control.
const LINKED: [&str; 4] = ["at", "batch", "parent", "manifest"];

pub(in crate::dashboard) async fn list(visit: Visit) -> Answer {
    let query = &visit.query;
    let is_filtered =
        query.pairs().any(|(name, value)| name != "before" && name != "all" && !value.is_empty());
    let is_folded = !is_filtered && query.text("all").is_none();
    let folding = match query.text("tag") {
        Some(tag) if query.text("state").is_none() && query.text("all").is_none() => {
            Some(Refinement::NotUnder(tag.to_owned()))
        }
        _ => is_folded.then_some(Refinement::Unattached),
    };
    let (can_unfold, unsearched) = (folding.is_some(), beyond_scan(&visit, is_folded).await?);
    let wanted =
        filter(&visit, query).await?.__refine(folding.into_iter().chain([Refinement::Latest]));
    let found = visit
        .trax()
        .executions(unsearched.into_iter().fold(wanted, ExecutionFilter::after).limit(PAGE))
        .await?;
    let older = cursor(&found, |run| run.id).or(unsearched.map(|id| (i64::from(id) + 1).into()));
    let batches = if is_folded { batches_beside(&visit, older).await? } else { Vec::new() };
    let (is_empty, counts) = (found.is_empty() && batches.is_empty(), counts(&visit).await?);
    let rows = JobRows::read(&visit, found).await?;
    let body = html! {
        div.heading { h1 { "Jobs" } (tabs(&visit, &counts)) }
        (filters(&visit, is_filtered))
        form.card method="post" action="act" {
            @if !is_empty { (toolbar(&visit)) (rows.table(&visit, &batches, true)) }
            @else if older.is_some() { (empty("None among these", html! { a data-follow href=(query.link("jobs", "before", older)) { "Look at older ones" } })) }
            @else if is_filtered { (empty("Nothing matches", "Widen the filters, or clear them.")) }
            @else { (empty("No jobs to show", html! { "Start one of the " a href="trains" { "trains" } "." })) }
        }
        div.heading {
            div.buttons {
                @if can_unfold { a href=(query.link("jobs", "all", Some(1))) { "Unfold children and batches" } span.quiet { "·" } }
                a href=(query.link("executions", "all", None::<&str>)) { "List every attempt" }
            }
            (pager(&visit, "jobs", older))
        }
    };
    Page::new("jobs", "Jobs", body).into()
}

/// The newest execution that this request does not come to.
async fn beyond_scan(visit: &Visit, is_folded: bool) -> Result<Option<ExecutionId>, Problem> {
    let newest = async |filter: ExecutionFilter| {
        Ok::<_, Problem>(visit.trax().executions(filter.limit(1)).await?.pop().map(|run| run.id))
    };
    let (query, all) = (&visit.query, ExecutionFilter::new());
    let rest = query.parsed("before")?.into_iter().fold(all.clone(), ExecutionFilter::before);
    if let Some(tag) = query.text("tag") {
        newest(rest.tag(tag).skip(SIFTED)).await
    } else if query.text("state") == Some("failed") {
        newest(filter(visit, query).await?.skip(SIFTED)).await
    } else if is_folded && let Some(top) = newest(rest).await? {
        newest(all.before((i64::from(top) - SCANNED).into())).await
    } else {
        Ok(None)
    }
}

/// Those of the newest batches that were queued in the span of this page, which ends before `older`.
async fn batches_beside(visit: &Visit, older: Option<ExecutionId>) -> Result<Vec<Batch>, Problem> {
    let time_of = async |id: Option<ExecutionId>| match id {
        Some(id) => {
            Ok::<_, Problem>(visit.trax().execution(id).await?.map(|run: Execution| run.created_at))
        }
        None => Ok(None),
    };
    let mut batches = visit.trax().batches(BatchFilter::new().limit(PAGE)).await?;
    if !batches.is_empty() {
        let (from, until) = (time_of(older).await?, time_of(visit.query.parsed("before")?).await?);
        batches.retain(|batch| {
            from.is_none_or(|from| batch.created_at >= from)
                && until.is_none_or(|until| batch.created_at < until)
        });
    }
    Ok(batches)
}

/// How many jobs pass the other filters in each state, children included.
async fn counts(visit: &Visit) -> Result<Vec<(TrainState, JobCount)>, Problem> {
    let others = filter(visit, &visit.query.without(&["state", "before"])).await?;
    if let Some(tag) = visit.query.text("tag") {
        return count_tagged(visit, tag, others).await;
    }
    let count = visit.read(async move |store| {
        let mut counts = Vec::new();
        for state in STATES {
            let most = if state == TrainState::Failed { COUNTED_FAILURES } else { COUNTED };
            counts.push((state, store.count_jobs(&others.clone().state(state), most).await?));
        }
        Ok(counts)
    });
    count.await
}

/// No index has both tags and states, so this counts among the tag's newest executions.
async fn count_tagged(
    visit: &Visit,
    tag: &str,
    filter: ExecutionFilter,
) -> Result<Vec<(TrainState, JobCount)>, Problem> {
    let beyond =
        visit.trax().executions(ExecutionFilter::new().tag(tag).skip(SIFTED).limit(1)).await?.pop();
    let newest = beyond.iter().fold(filter, |filter, run| filter.after(run.id));
    let jobs = visit.trax().executions(newest.__refine([Refinement::Latest]).limit(SIFTED)).await?;
    let count = |state| jobs.iter().filter(|run| run.state == state).count() as u64;
    Ok(STATES
        .map(|state| (state, JobCount { count: count(state), is_cut: beyond.is_some() }))
        .into())
}

fn tabs(visit: &Visit, counts: &[(TrainState, JobCount)]) -> Markup {
    let (query, chosen): (Fields, _) =
        (visit.query.without(&["before"]), visit.query.text("state"));
    let tab = |state: Option<&str>, label: Markup| html! { a href=(query.link("jobs", "state", state)) aria-current=[(state == chosen).then_some("true")] { (label) } };
    html! {
        nav.tabs aria-label="State" {
            (tab(None, html! { "All" }))
            @for (state, count) in counts { (tab(Some(state.as_str()), html! { (tone(*state).1) " " strong { (at_least(*count)) } })) }
        }
    }
}

fn filters(visit: &Visit, is_filtered: bool) -> Markup {
    let value = |name| visit.query.text(name).unwrap_or_default();
    html! {
        form.filters method="get" action="jobs" role="search" {
            (train_filter(visit))
            (field("tag", "Tag", input("tag", value("tag"), "text"), None, None))
            div.buttons {
                input type="hidden" name="state" value=(value("state"));
                @for name in LINKED.into_iter().filter(|name| !value(name).is_empty()) {
                    input type="hidden" name=(name) value=(value(name));
                    span.badge { (name) " " (value(name)) }
                }
                button.primary { "Filter" }
                @if is_filtered { a.button href="jobs" { "Clear" } }
            }
        }
    }
}
