//! How a train shows in the GraphQL API.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Query,
    Mutation { can_run: bool, can_queue: bool },
}

#[derive(Clone, Debug, Default)]
pub struct Exposure {
    /// `None` for a train that has no field.
    pub operation: Option<Operation>,
    pub name: Option<String>,
    pub description: Option<String>,
    pub deprecation: Option<String>,
    pub namespace: Option<String>,
    pub broadcast: bool,
}
