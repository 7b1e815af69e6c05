//! The actix-web routes of Trax: GraphQL over HTTP and WebSocket, and a health probe.
//!
//! Applications depend on `trax-rs`, which re-exports what is documented here.

mod endpoint;
mod graphql;
mod health;
mod http;
mod socket;

pub use self::graphql::{GraphQl, GraphQlBuilder, graphql};
pub use self::health::{HealthRoute, health};
