//! Writes log lines and junction progress in the background. Both may be dropped, so that they
//! never hold up or fail a run.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use trax_engine::__internal::{LogLine, Progress, Store};
use trax_engine::StoreError;

use super::batcher::Batcher;

pub(crate) struct Journal {
    entries: Batcher<Entry, ()>,
    dropped: Arc<AtomicUsize>,
}

enum Entry {
    Line(LogLine),
    Progress(Progress),
    Flush,
}

impl Journal {
    pub(crate) fn start(store: Arc<dyn Store>) -> Self {
        let dropped = Arc::<AtomicUsize>::default();
        let counter = Arc::clone(&dropped);
        let entries = Batcher::start(usize::MAX, move |entries| {
            // Reported from here, because the log layer that drops a line cannot log.
            if let dropped @ 1.. = counter.swap(0, Ordering::Relaxed) {
                tracing::warn!(dropped, "runs log faster than the database stores it");
            }
            write(Arc::clone(&store), entries)
        });
        Self { entries, dropped }
    }

    pub(crate) fn log(&self, line: LogLine) {
        self.offer(Entry::Line(line));
    }

    pub(crate) fn progress(&self, progress: Progress) {
        self.offer(Entry::Progress(progress));
    }

    /// Waits until what came before has been written or given up.
    pub(crate) async fn flush(&self) {
        self.entries.submit(Entry::Flush).await;
    }

    fn offer(&self, entry: Entry) {
        if !self.entries.offer(entry) {
            self.dropped.fetch_add(1, Ordering::Relaxed);
        }
    }
}

async fn write(store: Arc<dyn Store>, entries: Vec<Entry>) -> Vec<()> {
    let (mut lines, mut latest) = (Vec::new(), HashMap::new());
    for entry in &entries {
        match entry {
            Entry::Line(line) => lines.push(line),
            Entry::Progress(progress) => drop(latest.insert(progress.claim.execution, progress)),
            Entry::Flush => {}
        }
    }
    if !lines.is_empty() {
        warn_of(append(&store, &lines).await);
    }
    if !latest.is_empty() {
        warn_of(store.set_progress(&latest.into_values().collect::<Vec<_>>()).await);
    }
    vec![(); entries.len()]
}

async fn append(store: &Arc<dyn Store>, lines: &[&LogLine]) -> Result<(), StoreError> {
    match store.append_logs(lines).await {
        Err(error) if error.is_rejection() && lines.len() > 1 => {
            for line in lines {
                warn_of(store.append_logs(&[line]).await);
            }
            Ok(())
        }
        result => result,
    }
}

fn warn_of(result: Result<(), StoreError>) {
    if let Err(error) = result {
        tracing::warn!(%error, "cannot store a run's log or progress");
    }
}
