//! Runs a chain: from its start, from the wait at which its job resumes, or backwards through its undos.

mod calls;
mod chain;
pub(crate) mod change;
pub(crate) mod fit;
pub(crate) mod lack;
pub(crate) mod records;
mod replay;
pub(crate) mod run;
pub(crate) mod saved;
mod unwind;
mod waits;
mod walk;
mod wrapping;
