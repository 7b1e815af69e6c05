//! An HTTP server that lives as long as a Trax does.

use std::net::{SocketAddr, TcpListener};
use std::{env, io};

use actix_web::dev::HttpServiceFactory;
use actix_web::middleware::from_fn;
use actix_web::{App, HttpServer};
use trax_actors::Trax;

use crate::auth::Auth;
use crate::cors::{Origin, Sharing};

/// A short wait is enough: by the time the server stops, the runs that requests waited for are over.
const SHUTDOWN_SECONDS: u64 = 1;

/// Serves routes until SIGTERM or Ctrl-C. For TLS, mount them on an `HttpServer` of your own instead.
///
/// ```no_run
/// # use {trax_api::{Server, health}, trax_actors::Trax};
/// # async fn serve(trax: Trax) -> Result<(), trax_api::ServerError> {
/// let server = Server::bind_env_or("127.0.0.1:8080")?;
/// println!("Health: {}/trax/health", server.url());
/// server.serve(&trax, health(&trax)).await
/// # }
/// ```
#[derive(Debug)]
pub struct Server {
    listener: TcpListener,
    address: SocketAddr,
    origins: Vec<Origin>,
}

/// Why a [`Server`] did not start, or did not stop cleanly.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages say what the fields are")]
pub enum ServerError {
    /// The address is malformed, taken or not this machine's.
    #[error("cannot listen on {address:?}")]
    #[non_exhaustive]
    Bind { address: String, source: io::Error },
    /// actix-web gave up.
    #[error("the server failed")]
    Serve(#[source] io::Error),
    /// The shutdown of Trax failed.
    #[error(transparent)]
    Trax(#[from] trax_engine::Error),
}

impl Server {
    /// Listens on this address. With port 0 the system chooses one.
    pub fn bind(address: &str) -> Result<Self, ServerError> {
        let bound = TcpListener::bind(address.trim()).and_then(|listener| {
            Ok(Self { address: listener.local_addr()?, listener, origins: Vec::new() })
        });
        bound.map_err(|source| ServerError::Bind { address: address.to_owned(), source })
    }

    /// Listens on the address in `TRAX_LISTEN`, or on this one if that is not set.
    pub fn bind_env_or(default: &str) -> Result<Self, ServerError> {
        Self::bind(
            &env::var_os("TRAX_LISTEN")
                .map_or(default.into(), |given| given.to_string_lossy().into_owned()),
        )
    }

    /// [`allow_origin`](crate::GraphQlRouteBuilder::allow_origin) for all its routes, your own included.
    #[must_use]
    pub fn allow_origin(mut self, origin: Origin) -> Self {
        self.origins.push(origin);
        self
    }

    /// As in `http://127.0.0.1:8080`.
    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// Serves a route or a tuple of them, until a signal or a call of [`Trax::shutdown`]. The server goes on
    /// while Trax winds down, so that running requests get their answers.
    pub async fn serve(
        self,
        trax: &Trax,
        routes: impl HttpServiceFactory + Clone + Send + 'static,
    ) -> Result<(), ServerError> {
        self.serve_with(trax, move || routes.clone()).await
    }

    /// The same for routes that each thread makes for itself, such as a scope with middleware of your own.
    ///
    /// ```no_run
    /// # use {actix_web::{middleware::Logger, web}, trax_api::{Server, health}, trax_actors::Trax};
    /// # async fn serve(server: Server, trax: Trax) -> Result<(), trax_api::ServerError> {
    /// let probe = health(&trax);
    /// server.serve_with(&trax, move || web::scope("").wrap(Logger::default()).service(probe.clone())).await
    /// # }
    /// ```
    pub async fn serve_with<Routes: HttpServiceFactory + 'static>(
        self,
        trax: &Trax,
        routes: impl Fn() -> Routes + Clone + Send + 'static,
    ) -> Result<(), ServerError> {
        let (stopped, sharing) =
            (trax.shutdown_on_signal(), Sharing::new(self.origins, Auth::of(trax)));
        let app = move || {
            let (app, sharing) =
                (App::new().service(routes()).wrap(sharing.cors()), sharing.clone());
            app.wrap(from_fn(move |request, next| sharing.clone().allow_credentials(request, next)))
        };
        let server = HttpServer::new(app).disable_signals().shutdown_timeout(SHUTDOWN_SECONDS);
        let mut running = server.listen(self.listener).map_err(ServerError::Serve)?.run();
        let handle = running.handle();
        let (served, stopped) = tokio::select! {
            served = &mut running => (served, trax.shutdown().await),
            stopped = stopped => (tokio::join!(running, handle.stop(true)).0, stopped),
        };
        served.map_err(ServerError::Serve)?;
        Ok(stopped?)
    }
}
