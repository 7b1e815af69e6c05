//! The search box: finds whatever a text names.

use maud::{Markup, html};
use trax_engine::__internal::store::Refinement;
use trax_engine::__internal::text::bounded;
use trax_engine::{Execution, ExecutionFilter, ExecutionId, JobId};

use super::job_rows::JobRows;
use crate::dashboard::fields::link;
use crate::dashboard::reply::{Answer, Page, Problem, Reply};
use crate::dashboard::visit::Visit;
use crate::dashboard::widgets::*;

const SHOWN: usize = 20;
const MAX_TAGS: usize = 5;

pub(in crate::dashboard) async fn show(visit: Visit) -> Answer {
    let text = bounded(visit.query.text("q").unwrap_or_default(), 1000);
    if let Some(to) = address_of(&text) {
        return Ok(Reply::Redirect { to, notice: None });
    }
    let mut found = Vec::new();
    if !text.is_empty() {
        found.extend(jobs(&visit, &text).await?);
        found.extend(others(&visit, &text).await?);
    }
    let body = html! {
        div.heading { h1 { "Search" @if !text.is_empty() { " for “" (text) "”" } } }
        @for section in &found { section.card { (section) } }
        @if found.is_empty() {
            section.card { (empty("Nothing was found", "Search for a tag or the part of it after its colon, a unique key, a job's id, an execution as #123, a train or a manifest.")) }
        }
    };
    Page::new("", "Search", body).into()
}

/// A bare number is more likely an order's than an execution's, so it leads nowhere by itself.
fn address_of(text: &str) -> Option<String> {
    let execution = text.strip_prefix('#').and_then(|id| id.parse::<ExecutionId>().ok());
    let job = || text.parse::<JobId>().ok().map(|job| link("job", "id", job));
    execution.map(|id| link("execution", "id", id)).or_else(job)
}

async fn jobs(visit: &Visit, text: &str) -> Result<Vec<Markup>, Problem> {
    let (text, trains) = (
        text.to_owned(),
        Vec::from_iter(
            visit
                .trax()
                .__registry()
                .entries()
                .filter(|train| !train.sensitive)
                .map(|train| train.name),
        ),
    );
    let read = visit.read(async move |store| {
        let spellings = store.spellings(&text).await?;
        Ok((store.tags_in_use(&spellings).await?, store.jobs_by_key(&trains, &spellings).await?))
    });
    let (tags_found, keyed) = read.await?;
    let table = async |latest: Vec<Execution>| {
        Ok::<_, Problem>(JobRows::read(visit, latest).await?.table(visit, &[], false))
    };
    let (mut sections, mut holders) = (Vec::new(), Vec::new());
    for tag in tags_found.iter().take(MAX_TAGS) {
        let outermost = ExecutionFilter::new()
            .tag(tag)
            .__refine([Refinement::Latest, Refinement::NotUnder(tag.clone())]);
        let rows = table(visit.trax().executions(outermost.limit(SHOWN)).await?).await?;
        sections.push(html! { h2 { "Jobs with the tag " (tag) " " a.quiet href=(link("jobs", "tag", tag)) { "all" } } (rows) });
    }
    for job in keyed {
        holders.extend(visit.trax().executions(ExecutionFilter::new().job(job).limit(1)).await?);
    }
    if !holders.is_empty() {
        sections.push(html! { h2 { "Jobs with this unique key" } (table(holders).await?) });
    }
    Ok(sections)
}

async fn others(visit: &Visit, text: &str) -> Result<Option<Markup>, Problem> {
    let (trax, lower) = (visit.trax(), text.to_lowercase());
    let trains =
        trax.__registry().entries().filter(|train| train.name.to_lowercase().contains(&lower));
    let mut lines = Vec::from_iter(
        trains.take(SHOWN).map(|train| html! { "The train " (train_link(train.name)) }),
    );
    if let Some(manifest) = trax.scheduler().manifest(text).await? {
        lines.push(html! { "The manifest " a href=(link("manifest", "name", &manifest.external_id)) { (manifest.external_id) } });
    }
    if let Ok(id) = text.parse()
        && let Some(run) = trax.execution(id).await?
    {
        lines.push(html! { "The execution " (execution_link(id)) ", of " (run.train) });
    }
    Ok((!lines.is_empty())
        .then(|| html! { h2 { "By name or number" } @for line in lines { p { (line) } } }))
}
