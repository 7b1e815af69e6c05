//! The error that user code returned, kept whole so that a caller can have it back.

use std::any::{Any, type_name};
use std::backtrace::{Backtrace, BacktraceStatus};
use std::cell::Cell;
use std::error::Error as StdError;
use std::time::Duration;
use std::{fmt, iter};

/// Any error that can cross threads.
pub type BoxError = Box<dyn StdError + Send + Sync>;

/// The most sources that are followed, since a chain of sources can be endless.
const MAX_CHAIN: usize = 32;

/// An error that user code returned, with the name of its type.
#[derive(Debug)]
#[doc(hidden)]
pub struct Cause {
    type_name: &'static str,
    error: Original,
}

/// Boxing an `anyhow::Error` would hide the error inside it from `downcast_ref`, and its backtrace.
#[derive(Debug)]
enum Original {
    Anyhow(anyhow::Error),
    Boxed(BoxError),
}

impl Cause {
    /// Takes the error before it is boxed, while its type's name is still known.
    pub fn new<E: Into<BoxError> + 'static>(error: E) -> Self {
        let mut slot = Some(error);
        let anyhow = (&mut slot as &mut dyn Any)
            .downcast_mut::<Option<anyhow::Error>>()
            .and_then(Option::take);
        let error = match anyhow {
            Some(error) => Original::Anyhow(error),
            None => Original::Boxed(slot.map_or_else(|| fmt::Error.into(), Into::into)),
        };
        Self { type_name: type_name::<E>(), error }
    }

    /// The error itself, without its type.
    pub fn as_error(&self) -> &(dyn StdError + 'static) {
        match &self.error {
            Original::Anyhow(error) => error.as_ref(),
            Original::Boxed(error) => error.as_ref(),
        }
    }

    /// The error, then its sources.
    pub fn chain(&self) -> impl Iterator<Item = &(dyn StdError + 'static)> {
        iter::successors(Some(self.as_error()), |&error| error.source()).take(MAX_CHAIN)
    }

    /// The first `E` among the error and its sources. It looks inside a [`Permanent`] too.
    pub fn downcast_ref<E: StdError + 'static>(&self) -> Option<&E> {
        self.chain().find_map(|error| match error.downcast_ref::<Permanent>() {
            Some(Permanent(inner)) => inner.downcast_ref(),
            None => error.downcast_ref(),
        })
    }

    /// Whether the error or any of its sources is a [`Permanent`].
    pub fn is_permanent(&self) -> bool {
        self.chain().any(|error| Mark::of(error) == Some(Mark::Permanent))
    }

    /// The delay, if the error or any of its sources is a [`Snooze`].
    pub fn snooze(&self) -> Option<Duration> {
        self.chain().find_map(|error| match Mark::of(error)? {
            Mark::Snooze(delay) => Some(delay),
            Mark::Permanent => None,
        })
    }

    /// The Rust type of the error, or of the one inside it if it is a [`Permanent`].
    pub fn type_name(&self) -> &'static str {
        self.unwrapped().type_name
    }

    /// The error's own backtrace if it carries one, or else one captured here. `None` unless `RUST_BACKTRACE` is set.
    pub fn backtrace(&self) -> Option<String> {
        let render = |trace: &Backtrace| {
            (trace.status() == BacktraceStatus::Captured).then(|| trace.to_string())
        };
        match &self.unwrapped().error {
            Original::Anyhow(error) => render(error.backtrace()),
            Original::Boxed(_) => render(&Backtrace::capture()),
        }
    }

    fn unwrapped(&self) -> &Self {
        self.as_error()
            .downcast_ref::<Permanent>()
            .map_or(self, |Permanent(inner)| inner.unwrapped())
    }
}

/// What [`Permanent`] and [`Snooze`] say about a job.
#[derive(Clone, Copy, PartialEq)]
enum Mark {
    Permanent,
    Snooze(Duration),
}

thread_local! {
    /// Set by the `source` of a marking error.
    static LAST_MARK: Cell<Option<Mark>> = const { Cell::new(None) };
}

impl Mark {
    /// A wrapper such as `#[error(transparent)]` hides its error from a downcast, but passes the call of `source` on.
    fn of(error: &dyn StdError) -> Option<Self> {
        LAST_MARK.set(None);
        error.source();
        LAST_MARK.take()
    }
}

/// An error that no retry would cure. Make one with [`permanent`].
///
/// It reads as the error inside it, and counts anywhere in a chain of sources, also under `#[error(transparent)]`.
#[derive(Debug)]
pub struct Permanent(Cause);

/// Marks an error as permanent: the job goes to the dead letters at once instead of being retried.
///
/// ```
/// # use trax_engine as trax;
/// async fn parse_amount(text: String) -> anyhow::Result<u64> {
///     Ok(text.parse().map_err(trax::permanent)?)
/// }
/// ```
pub fn permanent(error: impl Into<BoxError> + 'static) -> Permanent {
    Permanent(Cause::new(error))
}

impl fmt::Display for Permanent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self.0.as_error(), f)
    }
}

impl StdError for Permanent {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        let source = self.0.as_error().source();
        LAST_MARK.set(Some(Mark::Permanent));
        source
    }
}

/// An error that puts the job back to wait. Make one with [`snooze`].
#[derive(Clone, Copy, Debug)]
pub struct Snooze(Duration);

impl fmt::Display for Snooze {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "snoozed for {:?}, which only a queued job can be", self.0)
    }
}

impl StdError for Snooze {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        LAST_MARK.set(Some(Mark::Snooze(self.0)));
        None
    }
}

/// Return this as a junction's error to run the job again after `delay`, without spending an attempt.
/// The chain starts over, and keeps its checkpoints.
///
/// ```
/// # use {trax_engine as trax, std::time::Duration};
/// async fn wait_for_export(is_ready: bool) -> Result<(), trax::Snooze> {
///     if is_ready { Ok(()) } else { Err(trax::snooze(Duration::from_secs(30))) }
/// }
/// ```
pub fn snooze(delay: Duration) -> Snooze {
    Snooze(delay)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, thiserror::Error)]
    enum ShopError {
        #[error(transparent)]
        Declined(Permanent),
        #[error(transparent)]
        Later(Snooze),
        #[error(transparent)]
        Other(anyhow::Error),
    }

    #[test]
    fn marks_show_through_transparent_wrappers() {
        let marks = |error: ShopError| {
            let cause = Cause::new(error);
            (cause.is_permanent(), cause.snooze())
        };
        let delay = Duration::from_secs(1);
        assert_eq!(marks(ShopError::Declined(permanent("no"))), (true, None));
        assert_eq!(marks(ShopError::Other(anyhow::anyhow!("busy"))), (false, None));
        assert_eq!(marks(ShopError::Other(permanent("no").into())), (true, None));
        assert_eq!(marks(ShopError::Later(snooze(delay))), (false, Some(delay)));
        assert_eq!(marks(ShopError::Declined(permanent(snooze(delay)))), (true, None));
    }
}
