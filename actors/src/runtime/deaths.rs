//! Counts a child's deaths, and says how long to wait before it starts again.

use std::time::Duration;

use tokio::time::Instant;
use trax_engine::{HealthReason, HealthReasonKind};

/// Keeps a child that dies as it starts from spinning. It doubles with each death in a row.
const FIRST_PAUSE: Duration = Duration::from_millis(10);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// After this long without a death, the count starts again.
const FORGIVEN_AFTER: Duration = Duration::from_secs(60);
/// A child that dies this often in a row is reported as a trouble.
const KEEPS_DYING: u32 = 5;

#[derive(Default)]
pub(super) struct Deaths(Option<Streak>);

struct Streak {
    count: u32,
    last: Instant,
    cause: String,
}

impl Deaths {
    pub(super) fn record(&mut self, part: &str, cause: String) {
        let deaths = self.streak().map_or(1, |streak| streak.count.saturating_add(1));
        if deaths < KEEPS_DYING {
            tracing::error!(part, cause, "a part of Trax has died, and is restarting");
        } else {
            tracing::error!(part, cause, deaths, "a part of Trax keeps dying, and is restarting");
        }
        self.0 = Some(Streak { count: deaths, last: Instant::now(), cause });
    }

    /// What is left of the pause after the last death.
    pub(super) fn pause(&self) -> Duration {
        let Some(Streak { count, last, .. }) = self.streak() else { return Duration::ZERO };
        let pause = FIRST_PAUSE.saturating_mul(2_u32.saturating_pow(count - 1));
        pause.min(LONGEST_PAUSE).saturating_sub(last.elapsed())
    }

    pub(super) fn trouble(&self, part: &str) -> Option<HealthReason> {
        let Streak { count, cause, .. } =
            self.streak().filter(|streak| streak.count >= KEEPS_DYING)?;
        let detail = format!("it has died {count} times in a row: {cause}");
        Some(HealthReason::new(HealthReasonKind::Restarts, part, detail))
    }

    fn streak(&self) -> Option<&Streak> {
        self.0.as_ref().filter(|streak| streak.last.elapsed() < FORGIVEN_AFTER)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn the_pause_doubles_up_to_a_limit_and_a_quiet_minute_resets_it() {
        let mut deaths = Deaths::default();
        let mut die = || {
            deaths.record("pool", "a panic".to_owned());
            (deaths.pause().as_millis(), deaths.trouble("pool").is_some())
        };
        let first: Vec<_> = (0..5).map(|_| die()).collect();
        assert_eq!(first, [(10, false), (20, false), (40, false), (80, false), (160, true)]);
        assert_eq!((0..100).map(|_| die()).last(), Some((5000, true)));
        tokio::time::advance(FORGIVEN_AFTER).await;
        assert_eq!(die(), (10, false));
    }
}
