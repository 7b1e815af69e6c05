//! The steps with which a [`chain!`](crate::chain!) waits, branches and fans out. The manual's page on workflows has
//! the whole story.
//!
//! ```
//! # use {std::time::Duration, trax_engine::*, schemars::JsonSchema, serde::{Deserialize, Serialize}};
//! use trax_engine::workflow::*;
//! # #[derive(Clone, Serialize, Deserialize, JsonSchema)] struct Order;
//! # #[derive(Clone, Serialize, Deserialize, JsonSchema)] struct Approval;
//! # impl Signal for Approval { const NAME: &str = "approval"; }
//! # async fn charge() -> u32 { 1 }
//! # async fn refund(_: Option<u32>) {}
//! # async fn is_large(cents: u32) -> bool { cents > 100 }
//! # async fn require_approval(_: Option<Approval>) {}
//! # async fn ask_for_review() {}
//! # const DAY: Duration = Duration::from_secs(86_400);
//! # impl Train for Order { const NAME: &str = "a"; type Output = (); fn route() -> Route<Self> {
//! chain![
//!     checkpoint(charge).undo(refund),
//!     when(is_large) => [signal::<Approval>().within(3 * DAY), require_approval],
//!     sleep(7 * DAY),
//!     ask_for_review,
//! ]
//! # } }
//! ```

mod budget;
mod choice;
mod fan_out;
mod parallel;
mod section;
mod signal;
mod sleep;

pub use self::budget::{Budgeted, junction};
pub use self::choice::{Switch, When, switch, when};
pub use self::fan_out::{ChildFailure, ForEach, for_each};
pub use self::parallel::{Parallel, parallel};
pub use self::section::{EnterSection, MayWait, NeverWaits, Section, section};
pub use self::signal::{AwaitSignal, SentBy, signal};
pub use self::sleep::{Sleep, sleep, sleep_until};
pub use crate::chain::signal::{Signal, SignalOptions};
pub use crate::drive::lack::Lack;
pub use crate::model::address::{Addressee, Sent};
#[cfg(feature = "store")]
pub use crate::records::workflow::{Mismatch, RefusedSignal, Suspension, WorkflowStatus};
pub use crate::request::SignalRequest;
