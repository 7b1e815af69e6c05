//! The trait that makes a type a train.

use std::any::TypeId;

use schemars::JsonSchema;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::options::TrainOptions;
use crate::chain::builder::{Owner, Permits};
use crate::chain::gateway::TrainKey;
use crate::chain::proof::{End, Entry, Lasting};
use crate::chain::route::{Chain, Route};

/// A piece of business logic, named by its input type as an actix message is.
///
/// ```
/// # use trax_engine::{Route, Standalone, Train, chain};
/// # use {schemars::JsonSchema, serde::{Deserialize, Serialize}};
/// #[derive(Clone, Serialize, Deserialize, JsonSchema)]
/// struct Greet {
///     name: String,
/// }
///
/// async fn compose(input: Greet) -> String {
///     format!("Hello, {}!", input.name)
/// }
///
/// impl Train for Greet {
///     const NAME: &str = "greet";
///     type Output = String;
///
///     fn route() -> Route<Self> {
///         chain![compose]
///     }
/// }
///
/// # tokio::runtime::Builder::new_current_thread().build()?.block_on(async {
/// assert_eq!(Standalone::new().run(Greet { name: "Ada".into() }).await?, "Hello, Ada!");
/// # anyhow::Ok(()) })?; anyhow::Ok(())
/// ```
pub trait Train: Serialize + DeserializeOwned + JsonSchema + Send + Sized + 'static {
    /// The name that is stored with every job. Keep it when you rename or move the type.
    ///
    /// It has 1 to 200 bytes, with no control characters and no spaces at its ends.
    const NAME: &'static str;

    /// What a run returns.
    type Output: Serialize + DeserializeOwned + JsonSchema + Send + 'static;

    /// The junctions, listed with [`chain!`](crate::chain!).
    fn route() -> Route<Self>;

    /// Where this train differs from the builder's settings.
    fn options() -> TrainOptions {
        TrainOptions::new()
    }

    /// What [`max_concurrent_per_key`](TrainOptions::max_concurrent_per_key) and its like count
    /// by, such as a tenant: 1 to 255 bytes. Jobs without a key share one.
    fn limit_key(&self) -> Option<String> {
        None
    }

    /// Nothing is queued while an unfinished job of this train has the same key: 1 to 255 bytes.
    fn unique_key(&self) -> Option<String> {
        None
    }

    /// What to find the job by, such as `order:1234`. Its children inherit them. A job has up to 32, and the rules
    /// for each are those of a [`NAME`](Self::NAME).
    fn tags(&self) -> Vec<String> {
        Vec::new()
    }
}

impl TrainOptions {
    /// Queues a `T` in the write that makes one of its jobs a dead letter, so that no crash can come between. `T` must be
    /// registered, and be a newtype of [`GaveUp`](crate::GaveUp). It inherits the job's principal and tags.
    pub fn on_dead_letter<T: Train>(mut self) -> Self {
        self.on_dead_letter = Some(TrainKey::of::<T>());
        self
    }
}

/// The train's chain, inside its own middleware.
pub(super) fn chain_of<T: Train>() -> Chain {
    let mut chain = T::route().chain;
    chain.middleware = T::options().middleware;
    chain
}

impl TrainKey {
    /// The key that matches only `T`, and no other type with the same `NAME`.
    #[doc(hidden)]
    pub fn of<T: Train>() -> Self {
        Self::Type(TypeId::of::<T>(), T::NAME)
    }
}

pub struct AsTrain;

/// A train may wait.
impl<List> Permits<List> for AsTrain {}

#[diagnostic::do_not_recommend]
impl<T: Train> Owner<AsTrain> for T {
    type Output = T::Output;
    type List = Entry<(), Lasting, Entry<T, Lasting, End>>;
    type Waits = AsTrain;
}
