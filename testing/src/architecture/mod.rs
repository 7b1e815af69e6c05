//! Rules for a cargo workspace's layout and its items, checked against its source.
//!
//! ```no_run
//! use trax_testing::architecture::*;
//!
//! Workspace::at(env!("CARGO_MANIFEST_DIR"))?.check([
//!     crates().named("shop-domain").must_not(depend_on("sqlx").or(depend_on("actix*"))),
//!     modules().named("shop_domain::pricing*").must_not(refer_to("shop_domain::billing")),
//!     types().that(implement("Train")).must(be_public().and(derive("Debug"))),
//!     functions().named("new").must(give("Self")),
//! ])?;
//! # Ok::<(), trax_testing::TestError>(())
//! ```
//!
//! In a pattern, `*` stands for any text. It reads libraries and executables, without their
//! `#[cfg(test)]` parts. It expands no macro, so it does not see items that one defines.

mod condition;
mod conditions;
mod cycles;
mod item;
mod layers;
mod paths;
mod reader;
mod rule;
mod suite;
mod syntax;
mod workspace;

pub use self::condition::Condition;
pub use self::conditions::*;
pub use self::item::{Crates, Functions, Item, Modules, Types};
pub use self::layers::{ApplicationRules, DomainRules};
pub use self::rule::{Rule, Selection, crates, functions, modules, types};
pub use self::suite::trains_library;
pub use self::workspace::Workspace;
