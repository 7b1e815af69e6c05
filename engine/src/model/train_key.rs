//! A reference to a train.

use std::any::TypeId;

/// How a request names its train.
#[derive(Clone, Debug)]
pub enum TrainKey {
    /// By its Rust type and its `NAME`. Another type that is registered under the name does not match.
    Type(TypeId, &'static str),
    /// By its name alone, as the API and the dashboard do.
    Name(String),
}

impl TrainKey {
    /// The train's `NAME`.
    pub fn name(&self) -> &str {
        match self {
            Self::Type(_, name) => name,
            Self::Name(name) => name,
        }
    }
}
