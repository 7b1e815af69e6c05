//! How the cost of a page of executions grows with the history.

use chrono::TimeDelta;
use trax::{ExecutionFilter, TrainState};

use crate::history::{History, Options, report};

const PAGE: usize = 25;

type Search = fn(&History) -> ExecutionFilter;

const SEARCHES: [(&str, Search); 7] = [
    ("First page", |_| ExecutionFilter::new()),
    ("Page from the middle", |history| ExecutionFilter::new().before((history.size / 2).into())),
    ("Page of a rare train", |_| ExecutionFilter::new().train("rare")),
    ("Page of failures", |_| ExecutionFilter::new().state(TrainState::Failed)),
    ("All of one order's tag", |_| ExecutionFilter::new().tag("order:7")),
    ("Page of a common tag", |_| ExecutionFilter::new().tag("shop")),
    ("Page of a past hour", |History { middle, .. }| {
        ExecutionFilter::new().since(*middle).until(*middle + TimeDelta::hours(1))
    }),
];

pub(crate) async fn compare(options: &Options) -> anyhow::Result<()> {
    let both = [History::fill(options, 10_000).await?, History::fill(options, 1_000_000).await?];
    options.print_heading();
    for (name, search) in SEARCHES {
        report(name, options, &both, async |history| {
            Ok(history.store.executions(&search(history).limit(PAGE)).await?.len() == PAGE)
        })
        .await?;
    }
    report("Total count", options, &both, async |history| {
        let count = history.store.count_executions_quickly(&ExecutionFilter::new()).await?;
        Ok((count.total as f64 / history.size as f64 - 1.0).abs() < 0.1)
    })
    .await
}
