//! Shared values that junctions take as arguments.

use std::any::{Any, TypeId};
use std::collections::HashMap;
use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use parking_lot::Mutex;

/// A junction's handle on a value that was given to the builder, such as a client or a pool.
///
/// `T` may be a trait object: add an `Arc<dyn Mailer>` with `shared_service`, and take a
/// `Service<dyn Mailer>`.
///
/// ```
/// # use trax_engine::Service;
/// struct Prices {
///     cents_each: u32,
/// }
///
/// async fn total(quantity: u32, prices: Service<Prices>) -> u32 {
///     quantity * prices.cents_each
/// }
/// ```
pub struct Service<T: ?Sized>(Arc<T>);

impl<T> Service<T> {
    /// Wraps a value, to call a junction in a test.
    pub fn new(value: T) -> Self {
        Self(Arc::new(value))
    }
}

impl<T: ?Sized> Service<T> {
    /// The shared value itself.
    pub fn into_arc(self) -> Arc<T> {
        self.0
    }
}

impl<T: ?Sized> From<Arc<T>> for Service<T> {
    fn from(value: Arc<T>) -> Self {
        Self(value)
    }
}

impl<T: ?Sized> Clone for Service<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T: ?Sized> Deref for Service<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for Service<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A `Service<T>` with its type erased.
pub(crate) type AnyService = Arc<dyn Any + Send + Sync>;

/// The services that one run has opened, oldest first.
#[derive(Default)]
pub(crate) struct Opened(pub(crate) Mutex<Vec<(TypeId, AnyService)>>);

impl Opened {
    pub(crate) fn get<S: Any + Clone>(&self) -> Option<S> {
        self.0.lock().iter().find_map(|(_, service)| service.downcast_ref().cloned())
    }

    pub(crate) fn contains(&self, service: TypeId) -> bool {
        self.0.lock().iter().any(|(id, _)| *id == service)
    }
}

/// Every service, under the type `Service<T>`.
#[derive(Clone, Default)]
#[doc(hidden)]
pub struct Services(HashMap<TypeId, AnyService>);

impl Services {
    /// Adds what junctions take as `Service<T>`, replacing any earlier service of that type.
    pub fn insert<T: ?Sized + Send + Sync + 'static>(&mut self, service: Arc<T>) {
        self.0.insert(TypeId::of::<Service<T>>(), Arc::new(Service(service)));
    }

    /// `S` is the whole type `Service<T>`, not `T`.
    pub fn get<S: 'static>(&self) -> Option<&S> {
        self.0.get(&TypeId::of::<S>())?.downcast_ref()
    }

    pub(crate) fn contains(&self, service: TypeId) -> bool {
        self.0.contains_key(&service)
    }
}
