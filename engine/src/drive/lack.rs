//! What a train's code can lack for a job.

use std::fmt;

/// Why a train's code cannot go on with a job. Most have the name of a step.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Lack {
    /// The job is at this wait or past it, and the code has no such wait.
    Wait(String),
    /// The code has this step before the job's wait and needs its value later, and the job has not stored one.
    Value(String),
    /// The value that the job has stored does not fit the type that this step now has.
    Type(String),
    /// The job has begun this step, and the code has no undo for it. That matters only if the job must be undone.
    Undo(String),
    /// The job's input does not fit the train's type.
    Input,
}

impl fmt::Display for Lack {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Wait(name) => write!(f, "the code lacks the wait `{name}`"),
            Self::Value(name) => {
                write!(f, "the code needs a stored value of `{name}`, and there is none")
            }
            Self::Type(name) => write!(f, "the stored value of `{name}` does not fit its type"),
            Self::Input => f.write_str("the input does not fit its type"),
            Self::Undo(name) => write!(f, "the code lacks the undo of `{name}`"),
        }
    }
}
