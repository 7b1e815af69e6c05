//! The actix-web routes of Trax: GraphQL over HTTP and WebSocket, the dashboard, runners,
//! authentication, metrics and a health probe.
//!
//! Applications depend on `trax-rs`, which re-exports what is documented here.

mod auth;
#[cfg(any(feature = "http-runner", feature = "jwt"))]
mod client;
#[cfg(any(feature = "dashboard", feature = "oidc"))]
mod cookies;
mod cors;
#[cfg(feature = "dashboard")]
mod dashboard;
mod endpoint;
mod graphql;
mod health;
mod http;
mod large_bodies;
mod never;
#[cfg(feature = "prometheus")]
mod prometheus;
mod remote;
mod server;
mod socket;

pub use self::auth::{
    ApiKeys, Auth, AuthBuilder, AuthError, Caller, Guard, Refusal, Resolution, WithAuth,
};
#[cfg(feature = "jwt")]
pub use self::auth::{Claims, Jwt, default_principal};
#[cfg(feature = "oidc")]
pub use self::auth::{Oidc, SameSite, SignIn, SignInRoutes, Tokens};
pub use self::cors::{Origin, OriginError};
#[cfg(feature = "dashboard")]
pub use self::dashboard::{DashboardRoutes, DashboardRoutesBuilder, dashboard};
pub use self::graphql::{GraphQlRoute, GraphQlRouteBuilder, graphql};
pub use self::health::{HealthRoute, health};
#[cfg(feature = "prometheus")]
pub use self::prometheus::{MetricsError, PrometheusRoute, prometheus, prometheus_from};
#[cfg(feature = "http-runner")]
pub use self::remote::HttpRunner;
pub use self::remote::{RunnerRoutes, RunnerRoutesBuilder, runner};
pub use self::server::{Server, ServerError};
