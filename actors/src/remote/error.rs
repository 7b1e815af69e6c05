//! A runner's refusals.

use trax_engine::Error;

/// Why a runner did not take a request. Nothing has run.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum RunnerError {
    /// The request names no train that is registered, or its input does not fit.
    #[error(transparent)]
    Invalid(Error),
    /// The caller may not ask for this.
    #[error("{0}")]
    Forbidden(&'static str),
    /// It has as many runs as it may, or too little time left. Ask again later.
    #[error("the runner has no room for another run")]
    Busy,
    /// It is shutting down, or cannot reach the database. Ask again later.
    #[error("the runner is unavailable")]
    Unavailable(#[source] Error),
}
