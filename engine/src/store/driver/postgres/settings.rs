//! The server's settings for each workload: its time limits, and which plans it may choose.

use sqlx::postgres::PgConnectOptions;

use crate::store::driver::contract::Workload;

type Setting = (&'static str, &'static str);

/// Reads back the start-up option that shows a direct connection.
pub(super) const DIRECT_MARK: &str = "SELECT current_setting('trax.direct', true)";

/// What lies between Trax and the server.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Route {
    Direct,
    /// Each transaction may reach a different server session, as through PgBouncer.
    Pooler,
}

impl Route {
    pub(super) fn options(self, host: PgConnectOptions) -> PgConnectOptions {
        match self {
            Self::Direct => host.options([
                ("default_transaction_isolation", "read committed"),
                ("trax.direct", "on"),
            ]),
            Self::Pooler => host.statement_cache_capacity(0),
        }
    }
}

/// The queue's size swings faster than its statistics follow, and a plan made for an empty queue
/// is ruinous for a full one. These leave the planner one choice: index scans and hash joins.
const QUEUE_PLANS: [Setting; 6] = [
    ("enable_seqscan", "off"),
    ("enable_bitmapscan", "off"),
    ("enable_nestloop", "off"),
    ("enable_mergejoin", "off"),
    ("jit", "off"),
    ("plan_cache_mode", "force_generic_plan"),
];

/// The planner's settings for statements that look up each of their rows by an index.
const SCHEDULE_PLANS: [Setting; 5] = [
    ("enable_seqscan", "off"),
    ("enable_bitmapscan", "off"),
    ("enable_hashjoin", "off"),
    ("enable_mergejoin", "off"),
    ("jit", "off"),
];

/// The statements that apply a workload's settings, each after a semicolon. `verb` is `SET` or `SET LOCAL`.
pub(super) fn statements(verb: &str, workload: Workload, keeps_timeout: bool) -> String {
    let settings =
        of(workload).filter(|(name, _)| !(keeps_timeout && *name == "statement_timeout"));
    settings.map(|(name, value)| format!("; {verb} {name} = '{value}'")).collect()
}

fn of(workload: Workload) -> impl Iterator<Item = Setting> {
    let plans: &[Setting] = match workload {
        Workload::Queue | Workload::Heartbeat => &QUEUE_PLANS,
        Workload::Schedule | Workload::Intake | Workload::Lookup => &SCHEDULE_PLANS,
        Workload::General | Workload::Effects => &[],
    };
    time_limits(workload).into_iter().chain(plans.iter().copied())
}

/// The server gives up before the client does. Otherwise each statement that the client gave up on would
/// keep a server connection, and those would pile up behind a lock.
fn time_limits(workload: Workload) -> [Setting; 2] {
    let (lock, statement) = match workload {
        // These are shared, so a wait for a lock must soon make way for other statements.
        Workload::Intake | Workload::Lookup => ("20ms", "30s"),
        Workload::Queue => ("250ms", "30s"),
        Workload::Heartbeat => ("1500ms", "30s"),
        Workload::Schedule | Workload::General => ("0", "30s"),
        // The client's limit is on all of a provider's statements together, and comes first.
        Workload::Effects => ("0", "31s"),
    };
    [("lock_timeout", lock), ("statement_timeout", statement)]
}
