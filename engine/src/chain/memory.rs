//! The values of one run, by type.

use std::any::{Any, TypeId};
use std::mem;
use std::sync::Arc;

use parking_lot::Mutex;

use super::context::Context;
use super::gateway::AnyValue;

#[derive(Default)]
pub struct Memory {
    /// A list, because chains are short and comparing a few ids beats hashing one.
    values: Vec<(TypeId, AnyValue)>,
    /// What a branch of `parallel` shares with the others. The lock is there because values need not be `Sync`.
    outer: Option<Arc<Mutex<Memory>>>,
}

impl Memory {
    pub(crate) fn new(input: AnyValue, junctions: usize) -> Self {
        let mut memory = Self::without_input(junctions + 1);
        memory.values.push(((*input).type_id(), input));
        memory
    }

    pub(crate) fn without_input(junctions: usize) -> Self {
        let mut values = Vec::with_capacity(junctions + 1);
        values.push((TypeId::of::<()>(), Box::new(()) as AnyValue));
        Self { values, outer: None }
    }

    /// Replaces any earlier value of the type.
    pub(crate) fn insert<T: Any + Send>(&mut self, value: T) {
        match self
            .values
            .iter_mut()
            .find_map(|(id, held)| (*id == TypeId::of::<T>()).then(|| held.downcast_mut())?)
        {
            Some(held) => *held = value,
            None => self.values.push((TypeId::of::<T>(), Box::new(value))),
        }
    }

    pub(crate) fn get<T: Any>(&self) -> Option<&T> {
        self.values.iter().find(|(id, _)| *id == TypeId::of::<T>())?.1.downcast_ref()
    }

    pub(crate) fn take<T: Any>(&mut self) -> Option<T> {
        Some(*self.remove(TypeId::of::<T>())?.downcast().ok()?)
    }

    pub(crate) fn remove(&mut self, wanted: TypeId) -> Option<AnyValue> {
        let index = self.values.iter().position(|(id, _)| *id == wanted)?;
        Some(self.values.swap_remove(index).1)
    }

    /// A junction's argument: a value of this run, or else the context or a service.
    pub(super) fn argument<T: Any + Clone>(&self, context: &Context) -> Option<T> {
        match (self.get::<T>(), &self.outer) {
            (Some(value), _) => Some(value.clone()),
            (None, Some(outer)) => outer.lock().argument(context),
            (None, None) => {
                let context_itself = (context as &dyn Any).downcast_ref();
                context_itself
                    .or_else(|| context.environment().services.get())
                    .cloned()
                    .or_else(|| context.scoped().get())
            }
        }
    }

    /// Has `value` hide any other of its type while `look` runs.
    pub(crate) fn with<R>(&mut self, value: AnyValue, look: impl FnOnce(&Self) -> R) -> R {
        self.values.insert(0, ((*value).type_id(), value));
        let seen = look(self);
        self.values.remove(0);
        seen
    }

    /// Gives each of `count` branches a memory of its own. This one is empty until it has [joined](Self::join) them.
    pub(crate) fn fork(&mut self, count: usize) -> Vec<Self> {
        let outer = Arc::new(Mutex::new(mem::take(self)));
        self.outer = Some(Arc::clone(&outer));
        (0..count).map(|_| Self { values: Vec::new(), outer: Some(Arc::clone(&outer)) }).collect()
    }

    /// Of two values of one type, that of the later branch stays.
    pub(crate) fn join(&mut self, branches: Vec<Self>) {
        if let Some(outer) = self.outer.take() {
            *self = mem::take(&mut outer.lock());
        }
        for (id, value) in branches.into_iter().flat_map(|branch| branch.values) {
            self.remove(id);
            self.values.push((id, value));
        }
    }
}
