//! The API as its clients see it: over HTTP and WebSocket, on a real server.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod access;
mod api_keys;
mod clashes;
mod cluster;
#[cfg(feature = "dashboard")]
mod dashboard;
mod dead_letters;
mod errors;
mod executions;
mod fields;
mod flow;
mod fuzz;
mod http;
#[cfg(feature = "jwt")]
mod jwt;
mod limits;
mod manifests;
#[cfg(feature = "oidc")]
mod oidc;
mod operations;
mod origins;
#[cfg(feature = "jwt")]
mod providers;
mod refusals;
#[cfg(feature = "http-runner")]
mod runner;
#[cfg(feature = "oidc")]
mod secrets;
#[cfg(feature = "oidc")]
mod sessions;
mod sockets;
mod subscriptions;
mod support;
mod train_rights;
mod types;
mod workflows;
