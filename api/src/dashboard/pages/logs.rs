//! The stored logs of all runs.

use maud::{Markup, html};
use tracing::Level;
use trax_engine::__internal::store::{LogSearch, LogWindow};
use trax_engine::LogEntry;

use crate::dashboard::reply::{Answer, Page};
use crate::dashboard::visit::Visit;
use crate::dashboard::widgets::*;

/// No index finds text or a level, so one request searches this many lines and links to the next.
const SEARCHED: i64 = 10_000;
const LEVELS: [(&str, &str); 4] =
    [("", "Any"), ("info", "Info or worse"), ("warn", "Warnings and errors"), ("error", "Errors")];

pub(in crate::dashboard) async fn list(visit: Visit) -> Answer {
    let search = LogSearch {
        level: visit.query.parsed::<Level>("level")?,
        message_text: visit.query.text("text").map(str::to_owned),
        ..LogSearch::default()
    };
    let before = visit.query.parsed("before")?;
    let window = move |cursor, floor, limit| LogWindow {
        is_oldest_first: false,
        cursor,
        floor,
        skip: 0,
        limit,
    };
    let read = visit.read(async move |store| {
        let newest = async |cursor| {
            let lines = store.search_logs(&LogSearch::default(), window(cursor, None, 1)).await;
            lines.map(|lines| lines.first().map(|line| line.id))
        };
        let Some(top) = newest(before).await? else { return Ok((Vec::new(), None)) };
        let lines = store.search_logs(&search, window(before, Some(top - SEARCHED), PAGE)).await?;
        let unsearched = newest(Some(top - SEARCHED + 1)).await?;
        Ok((lines, unsearched.map(|id| id + 1)))
    });
    let (lines, unsearched) = read.await?;
    let older = cursor(&lines, |line| line.id).or(unsearched);
    let stores_logs = !lines.is_empty() || visit.trax().__stores_logs().await?;
    let value = |name| visit.query.text(name).unwrap_or_default();
    let body = html! {
        div.heading { h1 { "Logs" } }
        form.filters method="get" action="logs" role="search" {
            (field("text", "Message", input("text", value("text"), "search"), None, None))
            (field("level", "Level", select("level", value("level"), LEVELS.into()), None, None))
            div.buttons { button.primary { "Filter" } }
        }
        section.card {
            @if !lines.is_empty() {
                ol.log.all { @for found in &lines { li data-key=(found.id) { (time(found.entry.logged_at, "exact")) " " (execution_link(found.execution)) " " (line(&found.entry)) } } }
            } @else if older.is_some() {
                (empty("Not in these 10,000 lines", html! { a data-follow href=(visit.query.link("logs", "before", older)) { "Search older ones" } }))
            } @else if stores_logs { (empty("No line matches", html! { "What junctions log appears here, if the tracing subscriber has " code { "LogLayer" } "." })) }
            @else { (empty("Logs are not stored", how_to_store())) }
        }
        (pager(&visit, "logs", older))
    };
    Page::new("logs", "Logs", body).into()
}

pub(super) fn line(line: &LogEntry) -> Markup {
    html! {
        span class={ "level " (line.level.as_str().to_lowercase()) } { (line.level) } " " (line.message)
        @for (name, value) in &line.fields { " " span.quiet { (name) "=" (value) } }
    }
}

pub(super) fn how_to_store() -> Markup {
    html! { "To keep logs, switch on stored logs in the " a href="settings" { "settings" } ", and add " code { "LogLayer" } " to the tracing subscriber." }
}
