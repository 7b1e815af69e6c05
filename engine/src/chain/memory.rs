//! The values of one run, by type.

use std::any::{Any, TypeId};

use super::context::Context;
use super::gateway::AnyValue;

/// A list, because chains are short and comparing a few ids beats hashing one.
pub struct Memory(Vec<(TypeId, AnyValue)>);

impl Memory {
    pub(super) fn new(input: AnyValue, junctions: usize) -> Self {
        let mut values = Vec::with_capacity(junctions + 2);
        values.push((TypeId::of::<()>(), Box::new(()) as AnyValue));
        values.push(((*input).type_id(), input));
        Self(values)
    }

    /// Replaces any earlier value of the type.
    pub(super) fn insert<T: Any + Send>(&mut self, value: T) {
        match self
            .0
            .iter_mut()
            .find_map(|(id, held)| (*id == TypeId::of::<T>()).then(|| held.downcast_mut())?)
        {
            Some(held) => *held = value,
            None => self.0.push((TypeId::of::<T>(), Box::new(value))),
        }
    }

    /// A junction's argument: a value of this run, or else the context or a service.
    pub(super) fn argument<T: Any + Clone>(&self, context: &Context) -> Option<T> {
        let held = self
            .0
            .iter()
            .find(|(id, _)| *id == TypeId::of::<T>())
            .and_then(|(_, held)| held.downcast_ref());
        held.or_else(|| (context as &dyn Any).downcast_ref())
            .or_else(|| context.environment().services.get())
            .cloned()
    }

    pub(super) fn into_value(self, wanted: TypeId) -> Option<AnyValue> {
        self.0.into_iter().find_map(|(id, value)| (id == wanted).then_some(value))
    }
}
