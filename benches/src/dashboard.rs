//! How the cost of the dashboard's pages grows with the history.

use actix_web::{App, test};
use anyhow::ensure;
use chrono::{SecondsFormat, TimeDelta, Utc};
use trax::{Access, Trax};

use trax_benches::noop::{Noop, noop};

use crate::history::{History, Options, report};

/// A page's address, given the size of the history, and words that it must show.
type Page = (&'static str, fn(i64) -> String, &'static str);

const PAGES: [Page; 27] = [
    ("Overview, hour", |_| String::new(), "rare"),
    ("Overview, day", |_| "?period=day".into(), "rare"),
    ("Overview, week", |_| "?period=week".into(), "rare"),
    ("Jobs", |_| "jobs".into(), "Older"),
    ("… that failed", |_| "jobs?state=failed".into(), "Older"),
    ("… of a rare train", |_| "jobs?train=rare".into(), "Older"),
    ("… with a common tag", |_| "jobs?tag=shop".into(), "Older"),
    ("Search for an order", |_| "search?q=7".into(), "order:7"),
    ("Logs", |_| "logs".into(), "Logs"),
    ("Executions", |_| "executions".into(), "Older"),
    ("… from the middle", |size| format!("executions?before={}", size / 2), "Older"),
    ("… of a rare train", |_| "executions?train=rare".into(), "Older"),
    ("… that failed", |_| "executions?state=failed".into(), "Older"),
    ("… cancelled: none", |_| "executions?state=cancelled".into(), "Nothing matches"),
    (
        "… train's failures: none",
        |_| "executions?train=common&state=failed".into(),
        "Nothing matches",
    ),
    ("… that are waiting", |_| "executions?state=pending".into(), "Nothing matches"),
    ("… of a past hour", |_| format!("executions?since={}&until={}", ago(50), ago(49)), "Older"),
    ("… by failure text", |_| "executions?text=declined".into(), "Older"),
    ("… by absent text", |_| "executions?text=absent".into(), "class=\"empty\""),
    ("One execution", |size| format!("execution?id={}", size / 2), "declined"),
    ("Dead letters", |_| "dead-letters".into(), "Dead letters"),
    ("Trains", |_| "trains".into(), "noop"),
    ("Manifests", |_| "manifests".into(), "Failed"),
    ("One manifest", |_| "manifest?name=nightly".into(), "declined"),
    ("One group", |_| "group?name=nightly".into(), "Failed"),
    ("Batches", |_| "batches".into(), "Batches"),
    ("Nodes", |_| "nodes".into(), "This one"),
];

fn ago(hours: i64) -> String {
    (Utc::now() - TimeDelta::hours(hours)).to_rfc3339_opts(SecondsFormat::Secs, true)
}

pub(crate) async fn compare(options: &Options) -> anyhow::Result<()> {
    let site = async |size| {
        let history = History::fill(options, size).await?;
        let builder = Trax::builder().database(history.url()).train::<Noop>().without_scheduler();
        let trax = builder.start().await?;
        trax.scheduler().schedule("nightly", noop(0_u64), trax::Schedule::manual()).await?;
        let app = App::new().service(trax::dashboard(&trax, Access::Public));
        anyhow::Ok((test::init_service(app).await, trax, history))
    };
    let both = [site(10_000).await?, site(1_000_000).await?];
    options.print_heading();
    for (name, address, words) in PAGES {
        report(name, options, &both, async |(app, _, history)| {
            let request = test::TestRequest::with_uri(&format!("/trax/{}", address(history.size)));
            let response = test::call_service(app, request.to_request()).await;
            ensure!(response.status().is_success(), "{name} answered {}", response.status());
            Ok(String::from_utf8_lossy(&test::read_body(response).await).contains(words))
        })
        .await?;
    }
    Ok(())
}
