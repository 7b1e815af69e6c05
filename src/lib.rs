//! An orchestration engine. Business logic is a [`Train`]: a [`chain!`] of small async functions
//! that the compiler checks. The same train runs directly, from a durable queue or on a schedule,
//! in one process on SQLite or across a fleet on PostgreSQL.
//!
//! Start with [`Train`], then `Trax::builder`. The `docs` folder of the package is the manual.
//!
//! | Feature | Adds |
//! |---|---|
//! | none | Chains, run with [`Standalone`] |
//! | `postgres` (default) | The engine on PostgreSQL, with TLS |
//! | `sqlite` (default) | The engine on a bundled SQLite |
//! | `graphql` (default) | The GraphQL API, API keys, a runner's routes and the health probe, as actix-web services |
//! | `dashboard` (default) | The dashboard |
//! | `jwt` (default) | Authentication by JSON Web Token |
//! | `oidc` (default) | Sign-in from a browser, by OpenID Connect |
//! | `prometheus` (default) | A route that serves the metrics |
//! | `http-runner` (default) | Sending trains to a runner over HTTP |
//! | `aws` | Lambda and SQS runners, in `trax::aws` |
//! | `rabbitmq` | Events between processes through RabbitMQ |

#[cfg(any(
    feature = "aws",
    feature = "graphql",
    feature = "postgres",
    feature = "rabbitmq",
    feature = "sqlite"
))]
pub use trax_actors::*;
#[cfg(feature = "aws")]
pub use trax_aws as aws;
pub use trax_engine::*;
#[cfg(feature = "graphql")]
pub use {trax_api::*, trax_schema::*};

/// What most programs use: `use trax::prelude::*;`.
pub mod prelude {
    #[cfg(any(feature = "graphql", feature = "postgres", feature = "sqlite"))]
    pub use trax_actors::{Trax, TraxBuilder};
    pub use trax_engine::{
        Context, Route, Service, Train, TrainOptions, chain, checkpoint, extract, permanent,
        short_circuit, snooze,
    };
    #[cfg(any(feature = "graphql", feature = "postgres", feature = "sqlite"))]
    pub use trax_engine::{Cron, Database, Every, Schedule};
    #[cfg(feature = "graphql")]
    pub use {trax_api::Server, trax_api::WithAuth, trax_schema::Access};
}

/// Compiles the Rust in the README and the manual.
#[cfg(doctest)]
mod manual {
    macro_rules! pages {
        ($($name:ident: $path:literal,)*) => {$(
            #[doc = include_str!($path)]
            mod $name {}
        )*};
    }

    pages! {
        readme: "../README.md",
        getting_started: "../docs/getting-started.md",
        deployment: "../docs/deployment.md",
        testing: "../docs/testing.md",
        trains: "../docs/trains.md",
        queue: "../docs/queue.md",
        dashboard: "../docs/dashboard.md",
        effects: "../docs/effects.md",
        flow: "../docs/flow.md",
        middleware: "../docs/middleware.md",
        workflows: "../docs/workflows.md",
        databases: "../docs/databases.md",
        operations: "../docs/operations.md",
        telemetry: "../docs/telemetry.md",
        graphql: "../docs/graphql.md",
        remote: "../docs/remote.md",
        scheduling: "../docs/scheduling.md",
        security: "../docs/security.md",
    }
}
