//! What the database says about runs, as users read it.

pub(crate) mod batch;
pub(crate) mod dead_letter;
pub(crate) mod execution;
pub(crate) mod health;
pub(crate) mod host;
pub(crate) mod log;
pub(crate) mod manifest;
pub(crate) mod node;
pub(crate) mod settings;
pub(crate) mod switches;
pub(crate) mod workflow;

/// How many records a list returns unless told otherwise, and at most.
const DEFAULT_PAGE: usize = 100;
const MAX_PAGE: usize = 1000;

pub(crate) fn page_size(asked: Option<usize>) -> Result<usize, crate::error::Error> {
    match asked.unwrap_or(DEFAULT_PAGE) {
        size @ ..=MAX_PAGE => Ok(size),
        _ => {
            Err(crate::error::Error::LimitReached { what: "records in one page", limit: MAX_PAGE })
        }
    }
}
