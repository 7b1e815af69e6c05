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
    /// A caller must meet them all.
    pub requirements: Vec<Requirement>,
}

#[derive(Clone, Debug)]
pub enum Requirement {
    AnyRole(Vec<String>),
    Policy(String),
}

impl Exposure {
    pub fn roles(&self) -> impl Iterator<Item = &String> {
        self.requirements.iter().flat_map(|requirement| match requirement {
            Requirement::AnyRole(roles) => roles.as_slice(),
            Requirement::Policy(_) => &[],
        })
    }

    pub fn policies(&self) -> impl Iterator<Item = &String> {
        self.requirements.iter().filter_map(|requirement| match requirement {
            Requirement::Policy(name) => Some(name),
            Requirement::AnyRole(_) => None,
        })
    }
}
