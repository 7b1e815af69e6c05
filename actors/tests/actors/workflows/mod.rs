//! Chains that wait, undo, branch and fan out.

mod branches;
mod child_runs;
mod costs;
mod deploys;
mod fan_outs;
mod neighbours;
mod outputs;
mod requeues;
mod retyping;
mod script;
mod signals;
mod sleeps;
mod undos;
