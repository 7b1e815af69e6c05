//! Catches the `tracing` events of a run, to be stored with it.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

use serde_json::{Map, Value};
use tracing::field::{Field, Visit};
use tracing::span::{Attributes, Id};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::layer::{Context, Layer};
use tracing_subscriber::registry::LookupSpan;

use crate::model::ids::ExecutionId;
use crate::model::text::bounded;

const MAX_LINES_PER_RUN: usize = 1000;
const MESSAGE_LIMIT: usize = 8 * 1024;
const FIELD_LIMIT: usize = 4 * 1024;

tokio::task_local! {
    static CURRENT: Arc<RunLog>;
}

/// The `tracing` layer behind [`EffectOptions::store_logs`](crate::EffectOptions::store_logs).
///
/// It passes on the events of junctions, and of tasks that they spawn with
/// `Instrument::instrument`: at most 1,000 per run.
///
/// ```
/// # use trax_engine as trax;
/// use tracing_subscriber::prelude::*;
///
/// tracing_subscriber::registry().with(trax::LogLayer::new()).init();
/// ```
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct LogLayer;

impl LogLayer {
    /// The layer. It does nothing outside a run.
    pub fn new() -> Self {
        Self
    }
}

impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for LogLayer {
    fn on_new_span(&self, _: &Attributes<'_>, id: &Id, context: Context<'_, S>) {
        if let (Ok(log), Some(span)) = (CURRENT.try_with(Arc::clone), context.span(id)) {
            span.extensions_mut().replace(log);
        }
    }

    fn on_event(&self, event: &Event<'_>, context: Context<'_, S>) {
        let inherited = || {
            context
                .event_scope(event)?
                .find_map(|span| span.extensions().get::<Arc<RunLog>>().cloned())
        };
        if let Some(log) = CURRENT.try_with(Arc::clone).ok().or_else(inherited) {
            log.take(event);
        }
    }
}

/// A `tracing` event of a run, on its way to the table `log`.
#[doc(hidden)]
pub struct LogLine {
    /// The attempt that emitted the event.
    pub execution: ExecutionId,
    /// When it was emitted. The store converts this to the database's time.
    pub at: Instant,
    /// Never more verbose than the level that is stored.
    pub level: Level,
    /// The module that emitted the event, unless the event names another target.
    pub target: String,
    /// The event's `message` field, cut at 8 KiB.
    pub message: String,
    /// The other fields. Numbers and booleans keep their types, and text is cut at 4 KiB.
    pub fields: Map<String, Value>,
}

impl LogLine {
    /// Roughly its bytes.
    pub fn size(&self) -> usize {
        let field =
            |(name, value): (&String, &Value)| 64 + name.len() + value.as_str().map_or(0, str::len);
        128 + self.target.len() + self.message.len() + self.fields.iter().map(field).sum::<usize>()
    }
}

/// Collects the `tracing` events of one run: the first 1,000, and then a warning that there were more.
#[doc(hidden)]
pub struct RunLog {
    execution: ExecutionId,
    level: Level,
    lines: AtomicUsize,
    sink: Box<dyn Fn(LogLine) + Send + Sync>,
}

impl RunLog {
    /// `sink` gets each event at `level` or a more severe one, on the thread that emits it.
    pub fn new(
        execution: ExecutionId,
        level: Level,
        sink: impl Fn(LogLine) + Send + Sync + 'static,
    ) -> Arc<Self> {
        Arc::new(Self { execution, level, lines: AtomicUsize::new(0), sink: Box::new(sink) })
    }

    /// Awaits `run`, and collects its events if the subscriber includes [`LogLayer`].
    pub async fn capture<T>(self: &Arc<Self>, run: impl Future<Output = T>) -> T {
        CURRENT.scope(Arc::clone(self), run).await
    }

    /// Whether the run has emitted nothing to store.
    pub fn is_empty(&self) -> bool {
        self.lines.load(Ordering::Relaxed) == 0
    }

    fn take(&self, event: &Event<'_>) {
        let (level, target) = (*event.metadata().level(), event.metadata().target());
        if level > self.level {
            return;
        }
        match self.lines.fetch_add(1, Ordering::Relaxed) {
            ..MAX_LINES_PER_RUN => {
                let mut line = self.line(level, target, "");
                event.record(&mut line);
                (self.sink)(line);
            }
            MAX_LINES_PER_RUN => (self.sink)(self.line(
                Level::WARN,
                "trax",
                "later events of this run were not stored",
            )),
            _ => {}
        }
    }

    fn line(&self, level: Level, target: &str, message: &str) -> LogLine {
        let (target, message) = (bounded(target, FIELD_LIMIT), message.to_owned());
        LogLine {
            execution: self.execution,
            at: Instant::now(),
            level,
            target,
            message,
            fields: Map::new(),
        }
    }
}

impl LogLine {
    fn set(&mut self, field: &Field, value: impl Into<Value>) {
        self.fields.insert(field.name().to_owned(), value.into());
    }

    fn set_text(&mut self, field: &Field, text: impl fmt::Display) {
        match field.name() {
            "message" => self.message = bounded(text, MESSAGE_LIMIT),
            _ => self.set(field, bounded(text, FIELD_LIMIT)),
        }
    }
}

impl Visit for LogLine {
    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.set_text(field, format_args!("{value:?}"));
    }

    fn record_str(&mut self, field: &Field, value: &str) {
        self.set_text(field, value);
    }

    fn record_bool(&mut self, field: &Field, value: bool) {
        self.set(field, value);
    }

    fn record_i64(&mut self, field: &Field, value: i64) {
        self.set(field, value);
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.set(field, value);
    }

    fn record_f64(&mut self, field: &Field, value: f64) {
        self.set(field, value);
    }
}
