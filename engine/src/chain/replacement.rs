//! A test's stand-in for one junction of a real train.

use std::any::{Any, TypeId};
use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::context::Context;
use super::memory::Memory;
use crate::error::{Error, check};

/// Clones its arguments now, and calls the stand-in when the future is awaited.
pub(crate) type StandIn<Returned> =
    Arc<dyn Fn(&Memory, &Context) -> Option<BoxFuture<'static, Returned>> + Send + Sync>;

/// A stand-in with its types erased.
#[derive(Clone)]
pub struct Replacement {
    /// The type of the junction that it replaces.
    pub(crate) source: TypeId,
    pub(super) name: String,
    pub(crate) arguments: Vec<TypeId>,
    /// A [`StandIn`] for what that junction returns.
    pub(super) stand_in: Arc<dyn Any + Send + Sync>,
}

impl Replacement {
    pub(crate) fn stand_in<Returned: 'static>(&self) -> Option<StandIn<Returned>> {
        self.stand_in.downcast_ref().cloned()
    }

    /// The compiler has proved only that the real junction's arguments are there.
    pub(crate) fn check_arguments(&self, real: &[TypeId]) -> Result<(), Error> {
        let is_there = |argument| real.contains(argument) || *argument == TypeId::of::<Context>();
        self.require(
            self.arguments.iter().all(is_there),
            "it may take only the junction's own arguments, and the `Context`",
        )
    }

    pub(crate) fn require(&self, is_fine: bool, reason: &str) -> Result<(), Error> {
        check::require(is_fine, &format!("replacement of junction {}", self.name), reason)
    }
}
