//! Writes log lines and runs' statuses in the background. Both may be dropped, so that they
//! never hold up or fail a run.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering;

use parking_lot::Mutex;
use trax_engine::__internal::effects::LogLine;
use trax_engine::__internal::job::Claim;
use trax_engine::__internal::store::{RunStatus, Store, sql};
use trax_engine::StoreError;

use crate::runtime::batcher::{Batcher, Batches};
use crate::runtime::byte_budget::{ByteBudget, Bytes};
use crate::runtime::children::Children;

const MAX_BYTES: u32 = 16 << 20;

pub(crate) struct LogWriter {
    budget: ByteBudget,
    entries: Batcher<Entry, ()>,
    dropped: Arc<AtomicUsize>,
    statuses: Arc<Statuses>,
}

/// At most one for each run, however often it reports.
type Statuses = Mutex<HashMap<Claim, RunStatus>>;

enum Entry {
    Line { line: LogLine, _room: Bytes },
    Flush,
}

impl LogWriter {
    pub(crate) fn new(store: Arc<dyn Store>, children: &mut Children) -> Self {
        let dropped = Arc::<AtomicUsize>::default();
        let statuses = Arc::<Statuses>::default();
        let (counter, unwritten) = (Arc::clone(&dropped), Arc::clone(&statuses));
        let entries = Batcher::new("log writer", children, Batches::LARGE, move |entries| {
            // Reported from here, because the log layer that drops a line cannot log.
            if let dropped @ 1.. = counter.swap(0, Ordering::Relaxed) {
                tracing::warn!(dropped, "runs log faster than the database stores it");
            }
            write(Arc::clone(&store), entries, unwritten.lock().drain().collect())
        });
        Self { budget: ByteBudget::new(MAX_BYTES), entries, dropped, statuses }
    }

    pub(crate) fn log(&self, line: LogLine) {
        let entry = self.budget.try_take(line.size()).map(|_room| Entry::Line { line, _room });
        if !entry.is_some_and(|entry| self.entries.offer(entry)) {
            self.dropped.fetch_add(1, Ordering::Relaxed);
        }
    }

    /// Every write takes all the statuses along, so none is lost when the queue is full.
    pub(crate) fn update(&self, claim: Claim, change: impl FnOnce(&mut RunStatus)) {
        let mut statuses = self.statuses.lock();
        if statuses.is_empty() {
            self.entries.offer(Entry::Flush);
        }
        change(statuses.entry(claim).or_default());
    }

    /// Waits until what came before has been written or given up.
    pub(crate) async fn flush(&self) {
        self.entries.submit(Entry::Flush).await;
    }
}

async fn write(
    store: Arc<dyn Store>,
    entries: Vec<Entry>,
    statuses: Vec<(Claim, RunStatus)>,
) -> Vec<()> {
    let lines: Vec<_> = entries
        .iter()
        .filter_map(|entry| if let Entry::Line { line, .. } = entry { Some(line) } else { None })
        .collect();
    for lines in sql::chunks(&lines, |line| line.size()) {
        warn_of(append(&store, lines).await);
    }
    if !statuses.is_empty() {
        warn_of(store.set_statuses(&statuses).await);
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
