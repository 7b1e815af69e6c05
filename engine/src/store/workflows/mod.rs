//! Jobs that wait, undo and fan out: their steps, signals and children, and what wakes them.

pub(super) mod children;
mod fan_outs;
pub(super) mod patrol;
pub(super) mod reruns;
pub(super) mod shapes;
pub(super) mod signals;
pub(super) mod status;
pub(super) mod steps;
pub(super) mod tending;
mod waking;
