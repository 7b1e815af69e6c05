//! Trax as a contender, through its public API.

use std::sync::Arc;

use trax::prelude::*;

use crate::contender::{Contender, Producer, async_trait};
use crate::noop::Noop;

/// Trax with some settings.
pub struct Ours {
    /// Its name in reports.
    pub name: &'static str,
    /// Applies the settings.
    pub configure: fn(TraxBuilder) -> TraxBuilder,
}

/// Inputs saved and 24 workers, and otherwise as it comes.
pub const TRAX: Ours = Ours { name: "Trax", configure: |builder| with_workers(builder, 24) };

/// Saves inputs, and runs so many jobs at once.
pub fn with_workers(builder: TraxBuilder, count: usize) -> TraxBuilder {
    builder
        .effects(|effects| effects.save_parameters())
        .workers(|workers| workers.worker_count(count))
}

impl Ours {
    /// Its builder, on this database.
    pub fn builder(&self, url: &str) -> TraxBuilder {
        (self.configure)(Trax::builder().database(url).train::<Noop>())
    }
}

#[async_trait]
impl Contender for Ours {
    fn name(&self) -> &'static str {
        self.name
    }

    async fn producer(&self, url: &str) -> anyhow::Result<Arc<dyn Producer>> {
        Ok(Arc::new(self.builder(url).without_workers().start().await?))
    }

    async fn work(&self, url: &str) -> anyhow::Result<()> {
        let _trax = self.builder(url).start().await?;
        std::future::pending().await
    }

    /// From the end of the index, where the last jobs are.
    fn unfinished(&self) -> &'static str {
        "SELECT 1 FROM (SELECT train FROM trax.work_queue WHERE state = 'ready' ORDER BY group_priority, priority, id DESC LIMIT 1) AS last
        WHERE train = 'noop'"
    }

    fn history(&self) -> Option<&'static str> {
        Some("SELECT count(*) FROM trax.metadata WHERE state = 'completed' AND train = 'noop'")
    }
}

#[async_trait]
impl Producer for Trax {
    async fn one(&self, job: Noop) -> anyhow::Result<()> {
        Ok(self.queue(job).await.map(drop)?)
    }

    async fn many(&self, jobs: Vec<Noop>) -> anyhow::Result<()> {
        Ok(self.queue_many(jobs).await.map(drop)?)
    }

    async fn close(&self) -> anyhow::Result<()> {
        Ok(self.shutdown().await?)
    }
}
