//! How a train shows in the GraphQL API.

/// Which kind of GraphQL field a train has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    /// A field under `discover`, which runs the train and returns its output.
    Query,
    /// A field under `dispatch`. If both flags are set, the caller chooses.
    Mutation {
        /// Whether the field can run the train directly.
        can_run: bool,
        /// Whether the field can queue a job.
        can_queue: bool,
    },
}

/// What a train's options say about the API: its field, its events, and who may run it.
#[derive(Clone, Debug, Default)]
pub struct Exposure {
    /// `None` for a train that has no field.
    pub operation: Option<Operation>,
    /// The field's name. `None` takes the train's name in camelCase.
    pub name: Option<String>,
    /// The field's description. `None` takes the doc comment of the train's type.
    pub description: Option<String>,
    /// Why the field is deprecated. `None` if it is not.
    pub deprecation: Option<String>,
    /// An object to put the field in, one level below `discover` or `dispatch`.
    pub namespace: Option<String>,
    /// Whether the train's lifecycle events go to subscribers in every process.
    pub broadcast: bool,
    /// Whether its jobs' progress from step to step does too.
    pub broadcasts_progress: bool,
    /// A caller of the API must meet all of these.
    pub requirements: Vec<Requirement>,
}

/// One condition that a caller of the API must meet. An anonymous caller meets none.
#[derive(Clone, Debug)]
pub enum Requirement {
    /// The caller has at least one of these roles.
    AnyRole(Vec<String>),
    /// The caller passes the policy that is registered under this name.
    Policy(String),
}

impl Exposure {
    /// Every role that a requirement names. A role may come more than once.
    pub fn roles(&self) -> impl Iterator<Item = &String> {
        self.requirements.iter().flat_map(|requirement| match requirement {
            Requirement::AnyRole(roles) => roles.as_slice(),
            Requirement::Policy(_) => &[],
        })
    }

    /// The names of the policies that the train requires, which must be registered.
    pub fn policies(&self) -> impl Iterator<Item = &String> {
        self.requirements.iter().filter_map(|requirement| match requirement {
            Requirement::Policy(name) => Some(name),
            Requirement::AnyRole(_) => None,
        })
    }
}
