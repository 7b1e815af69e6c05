//! No user code can kill an actor or a writer, so these tests reach inside to do it.

mod duties;
mod restarts;
mod runs;
mod support;
pub(crate) mod tree;
