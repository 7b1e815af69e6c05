//! Puts a schema together from a running Trax.

use std::sync::Arc;

use trax_actors::Trax;

use crate::access::Access;
use crate::assembly::Assembly;
use crate::error::SchemaError;
use crate::execute::Parts;
use crate::limits::Limits;
use crate::mirror::{blank, mirror};
use crate::resolve::Gate;
use crate::rights::Rights;
use crate::schema::Schema;
use crate::topic::TopicField;
use crate::{lifecycle, operations, progress, signals, trains};

/// What a schema has besides its trains.
#[doc(hidden)]
#[derive(Clone, Debug, Default)]
pub struct Blueprint {
    /// Who may use `operations` and `deadLetters`. `None` closes them to all.
    pub operations: Option<Access>,
    /// The subscription fields that the application adds.
    pub topics: Vec<TopicField>,
    /// What one request or socket may ask for. `build` checks them.
    pub limits: Limits,
    /// Whether `__schema` and `__type` are refused.
    pub without_introspection: bool,
    /// Whether an event's `output` is an object, and not text.
    pub event_output_as_object: bool,
}

impl Blueprint {
    /// Makes the schema of the registered trains. It fails on a name clash, an unknown policy or a
    /// limit that cannot work.
    pub fn build(&self, trax: &Trax, rights: &Arc<Rights>) -> Result<Arc<Schema>, SchemaError> {
        self.check_limits()?;
        self.operations.iter().try_for_each(|access| rights.verify(access, "operations"))?;
        trax.__registry().entries().try_for_each(|train| rights.verify_train(train))?;
        let mut assembly = Assembly::new()?;
        trains::add(&mut assembly, trax.__registry())?;
        signals::add(&mut assembly, trax.__registry())?;
        progress::add(&mut assembly, trax.__registry())?;
        self.topics.iter().try_for_each(|topic| topic.add(&mut assembly))?;
        // These come last and give way, so that a type which Trax gains takes no name from an application.
        operations::add(
            &mut assembly,
            &self.operations.clone().map_or(Gate::Closed, Gate::OpenTo),
        )?;
        lifecycle::add(&mut assembly, self.event_output_as_object)?;

        trax.__start_receiving();
        let Assembly { mut model, resolvers } = assembly;
        model.drop_unused_scalars();
        let model = Arc::new(model);
        let parts = Parts {
            trax: trax.clone(),
            mirror: mirror(&model).limit_depth(MAX_DEPTH),
            model,
            resolvers,
            limits: self.limits,
            rights: Arc::clone(rights),
        };
        Ok(Arc::new(Schema {
            parts,
            blank: blank(&self.limits),
            introspection: !self.without_introspection,
        }))
    }

    fn check_limits(&self) -> Result<(), SchemaError> {
        match self.limits {
            Limits { depth: 0 | 129.., .. } => {
                Err(SchemaError::InvalidLimit("depth must be from 1 to 128"))
            }
            Limits { page_size: 0 | 1001.., .. } => {
                Err(SchemaError::InvalidLimit("page_size must be from 1 to 1,000"))
            }
            _ => Ok(()),
        }
    }
}

/// The highest depth limit allowed. Parsing and planning recurse, so a thread's stack must hold this many levels.
const MAX_DEPTH: usize = 128;
