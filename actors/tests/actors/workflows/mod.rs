//! Chains that wait, undo, branch and fan out.

mod branches;
mod child_runs;
mod costs;
mod deploys;
mod fan_outs;
mod neighbours;
mod script;
mod signals;
mod sleeps;
mod undos;
