//! Sets up and mounts the GraphQL route.

use std::fmt;
use std::sync::Arc;

use actix_web::dev::{AppService, HttpServiceFactory};
use actix_web::middleware::from_fn;
use actix_web::web;
use trax_actors::Trax;
use trax_schema::__serving::Blueprint;
use trax_schema::{Access, Limits, SchemaError, TopicField};

use crate::auth::Auth;
use crate::cors::{Origin, Sharing};
use crate::endpoint::Endpoint;
use crate::large_bodies::LargeBodies;
use crate::{http, never};

/// The GraphQL API of `trax`, for those whom `access` lets in, as an actix-web service at `/trax/graphql`.
///
/// ```no_run
/// # use {actix_web::{App, HttpServer}, trax_api::graphql, trax_schema::Access};
/// # async fn serve(trax: trax_actors::Trax) -> Result<(), Box<dyn std::error::Error>> {
/// let api = graphql(&trax, Access::Authenticated).operations(Access::role("Admin")).build()?;
/// HttpServer::new(move || App::new().service(api.clone())).bind("127.0.0.1:8080")?.run().await?;
/// # Ok(()) }
/// ```
pub fn graphql(trax: &Trax, access: Access) -> GraphQlRouteBuilder {
    GraphQlRouteBuilder {
        trax: trax.clone(),
        access,
        path: "/trax/graphql".to_owned(),
        has_ide: true,
        takes_get: true,
        origins: Vec::new(),
        blueprint: Blueprint::default(),
    }
}

/// The settings of a GraphQL route. Get one from [`graphql`].
///
/// It can be mounted as it is. If the schema then cannot be built, that is logged and the server
/// fails to start; [`build`](Self::build) gives the error instead.
#[derive(Clone, Debug)]
#[must_use]
pub struct GraphQlRouteBuilder {
    trax: Trax,
    access: Access,
    path: String,
    has_ide: bool,
    takes_get: bool,
    origins: Vec<Origin>,
    blueprint: Blueprint,
}

impl GraphQlRouteBuilder {
    /// Where it is served.
    pub fn path(mut self, path: impl Into<String>) -> Self {
        self.path = path.into();
        self
    }

    /// Opens `operations` and `deadLetters` to these callers. Otherwise they are closed to all.
    pub fn operations(mut self, access: Access) -> Self {
        self.blueprint.operations = Some(access);
        self
    }

    /// Adds a subscription field.
    pub fn subscription(mut self, field: TopicField) -> Self {
        self.blueprint.topics.push(field);
        self
    }

    /// Changes what a request or a socket may ask for.
    pub fn limits(mut self, change: impl FnOnce(&mut Limits)) -> Self {
        change(&mut self.blueprint.limits);
        self
    }

    /// Lets pages of this origin call it. Call it once for each. Their requests may carry keys and tokens, and the
    /// session's cookie only if the origin is also an `Oidc::trusted_origin`.
    pub fn allow_origin(mut self, origin: Origin) -> Self {
        self.origins.push(origin);
        self
    }

    /// Takes queries by POST only. Sockets and GraphiQL still open.
    pub fn without_get(mut self) -> Self {
        self.takes_get = false;
        self
    }

    /// Makes a lifecycle event's `output` an object in place of JSON text, as clients of .NET Trax expect.
    pub fn event_output_as_object(mut self) -> Self {
        self.blueprint.event_output_as_object = true;
        self
    }

    /// Serves no GraphiQL page to browsers.
    pub fn without_ide(mut self) -> Self {
        self.has_ide = false;
        self
    }

    /// Refuses `__schema` and `__type`.
    pub fn without_introspection(mut self) -> Self {
        self.blueprint.without_introspection = true;
        self
    }

    /// Builds the schema, once for all of the server's workers.
    pub fn build(self) -> Result<GraphQlRoute, SchemaError> {
        let auth = Auth::of(&self.trax);
        auth.rights().verify(&self.access, "the GraphQL route")?;
        let schema = self.blueprint.build(&self.trax, auth.rights())?;
        let sharing = Sharing::new(self.origins, auth.clone());
        let endpoint = Endpoint {
            large_bodies: LargeBodies::new(schema.limits()),
            schema,
            auth,
            access: self.access,
            has_ide: self.has_ide,
            takes_get: self.takes_get,
            feed_closed: self.trax.__feed_closed(),
        };
        Ok(GraphQlRoute { path: self.path, endpoint: Arc::new(endpoint), sharing })
    }
}

/// A GraphQL route, ready to mount. Clones share it.
#[derive(Clone)]
pub struct GraphQlRoute {
    path: String,
    endpoint: Arc<Endpoint>,
    sharing: Sharing,
}

impl GraphQlRoute {
    /// The schema in GraphQL's schema language, for code generators.
    pub fn sdl(&self) -> String {
        self.endpoint.schema.sdl()
    }
}

impl HttpServiceFactory for GraphQlRoute {
    fn register(self, config: &mut AppService) {
        let path = self.path.trim_end_matches('/');
        web::resource([path.to_owned(), format!("{path}/")])
            .app_data(web::Data::from(self.endpoint))
            .to(http::serve)
            .wrap(self.sharing.cors())
            .wrap(from_fn(move |request, next| {
                self.sharing.clone().allow_credentials(request, next)
            }))
            .register(config);
    }
}

impl HttpServiceFactory for GraphQlRouteBuilder {
    fn register(self, config: &mut AppService) {
        let path = self.path.clone();
        let error = match self.build() {
            Ok(route) => return route.register(config),
            Err(error) => error,
        };
        tracing::error!(%error, "the GraphQL schema cannot be built");
        never::register(path, config);
    }
}

impl fmt::Debug for GraphQlRoute {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("GraphQlRoute").field("path", &self.path).finish_non_exhaustive()
    }
}
