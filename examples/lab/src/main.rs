//! `trax-lab`: a process of a Trax deployment, set up by flags.

use std::path::PathBuf;
use std::time::Duration;

use actix_web::dev::Server;
use actix_web::web::{self, ServiceConfig};
use actix_web::{App, HttpServer};
use anyhow::Context;
use clap::{Parser, ValueEnum};
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;
use trax::prelude::*;
use trax::{
    Access, ApiKeys, Auth, AuthBuilder, AuthError, Caller, GraphQlRouteBuilder, HttpRunner, Jwt,
    Oidc, Origin, Principal, Remote, SameSite, WorkerOptions,
};
use trax_lab::{Journal, Probe};

const FILL_BATCH: usize = 5000;

/// An application whose trains misbehave on request.
#[derive(Parser)]
struct Options {
    /// postgres://… or sqlite://…
    #[arg(long, env = "DATABASE_URL", hide_env_values = true)]
    database_url: String,
    /// The schema of its tables
    #[arg(long, value_name = "NAME", default_value = "trax")]
    schema: String,
    /// The cap on its database connections
    #[arg(long, value_name = "N")]
    max_connections: Option<usize>,
    /// The address to serve on
    #[arg(long, env = "TRAX_LISTEN", default_value = "127.0.0.1:8080")]
    listen: String,
    /// What this process does
    #[arg(long, value_enum, default_value_t = Role::All)]
    role: Role,
    /// How many jobs run at once
    #[arg(long, value_name = "N")]
    workers: Option<usize>,
    /// How long after its last heartbeat this process loses its jobs
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    visibility_timeout: Option<Duration>,
    /// How long a shutdown waits for running jobs
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    shutdown_timeout: Option<Duration>,
    /// The wait after a job's first failure
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    retry_delay: Option<Duration>,
    /// Append `start KEY PID` and `end KEY PID` to this file for each probe
    #[arg(long, value_name = "FILE")]
    journal: Option<PathBuf>,
    /// Declare the manifest `tick`: a probe with key `tick` at this interval
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    every: Option<Duration>,
    /// Where the dashboard is served
    #[arg(long, value_name = "PATH", default_value = "/trax")]
    dashboard_path: String,
    /// Let pages of this origin call the API
    #[arg(long, value_name = "URL")]
    allow_origin: Vec<Origin>,
    /// Let pages of this origin use the session's cookie
    #[arg(long, value_name = "URL", requires = "oidc_authority")]
    trust_origin: Vec<String>,
    /// Keep the session's cookie from other sites' links, and send anonymous people to sign in
    #[arg(long, requires = "oidc_authority")]
    strict_session: bool,
    /// Send queued probes to the runner at this base URL
    #[arg(long, value_name = "URL")]
    remote: Option<String>,
    /// Also accept HS256 tokens with this secret, and `lab` as issuer and audience
    #[arg(long, value_name = "TEXT")]
    jwt_secret: Option<String>,
    /// Also accept the tokens of this OpenID provider, with `lab` as audience
    #[arg(long, value_name = "URL")]
    jwt_authority: Option<String>,
    /// Let people sign in at this OpenID provider, as the client `lab`
    #[arg(long, value_name = "URL")]
    oidc_authority: Option<String>,
    /// Sign in as a confidential client
    #[arg(long, value_name = "TEXT", requires = "oidc_authority")]
    oidc_secret: Option<String>,
    /// Encrypt the session's cookie with this, so that other processes accept it
    #[arg(long, value_name = "TEXT", requires = "oidc_authority")]
    cookie_key: Option<String>,
    /// Queue N probes with keys 0 to N-1, then exit
    #[arg(long, value_name = "N")]
    fill: Option<usize>,
    /// How long each probe of --fill sleeps
    #[arg(long, value_name = "M")]
    sleep_ms: Option<i32>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Role {
    /// API, dashboard, scheduler and workers
    All,
    /// The same without workers
    Hub,
    /// Only the API and the dashboard
    Api,
    /// Only workers
    Worker,
    /// Only /trax/execute and /trax/run
    Runner,
}

fn seconds(text: &str) -> Result<Duration, std::num::ParseIntError> {
    text.parse().map(Duration::from_secs)
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> anyhow::Result<()> {
    let shown = Targets::new()
        .with_default(LevelFilter::WARN)
        .with_target("trax::security", LevelFilter::INFO);
    tracing_subscriber::fmt().with_writer(std::io::stderr).finish().with(shown).init();
    let options = Options::parse();
    let auth = options.auth()?;
    let trax = options.builder()?.auth(&auth).start().await?;
    if let Some(count) = options.fill {
        println!("ready");
        fill(&trax, count, options.sleep_ms).await?;
        return Ok(trax.shutdown().await?);
    }
    let stopped = trax.shutdown_on_signal();
    let server = match options.role {
        Role::Worker => None,
        Role::Runner => Some(serve(&options.listen, runner_routes(&trax)?)?),
        _ => Some(serve(&options.listen, api_routes(&trax, &auth, &options)?)?),
    };
    let server = server.map(|server| (server.handle(), tokio::spawn(server)));
    println!("ready");
    let outcome = stopped.await;
    if let Some((handle, serving)) = server {
        handle.stop(true).await;
        serving.await??;
    }
    Ok(outcome?)
}

trait Routes: Fn(&mut ServiceConfig) + Clone + Send + 'static {}

impl<F: Fn(&mut ServiceConfig) + Clone + Send + 'static> Routes for F {}

fn api_routes(trax: &Trax, auth: &Auth, options: &Options) -> anyhow::Result<impl Routes + use<>> {
    let graphql = trax::graphql(trax, Access::Public).operations(Access::role("Admin"));
    let routes = (
        options
            .allow_origin
            .iter()
            .cloned()
            .fold(graphql, GraphQlRouteBuilder::allow_origin)
            .build()?,
        trax::dashboard(trax, Access::role("Admin"))
            .read_only(Access::role("Viewer"))
            .path(&options.dashboard_path)
            .build()?,
        trax::health(trax),
        trax::prometheus(trax, Access::role("Admin"))?,
        auth.sign_in_routes(),
    );
    let signed_in = auth.guard(Access::Authenticated)?;
    Ok(move |config: &mut ServiceConfig| {
        let me = web::resource("/me")
            .wrap(signed_in.clone())
            .to(async |caller: Caller| web::Json(caller.0));
        config.service(routes.clone()).service(me);
    })
}

fn runner_routes(trax: &Trax) -> anyhow::Result<impl Routes + use<>> {
    let routes = trax::runner(trax)
        .execute(Access::role("Admin"))
        .run(Access::role("Admin"))
        .trust_callers()
        .build()?;
    Ok(move |config: &mut ServiceConfig| {
        config.service(routes.clone());
    })
}

/// Prints each address, since port 0 leaves the choice to the system.
fn serve(address: &str, routes: impl Routes) -> anyhow::Result<Server> {
    let app = move || App::new().configure(routes.clone());
    let server = HttpServer::new(app)
        .disable_signals()
        .shutdown_timeout(1)
        .bind(address)
        .with_context(|| format!("cannot listen on {address}"))?;
    for address in server.addrs() {
        println!("listening on http://{address}");
    }
    Ok(server.run())
}

async fn fill(trax: &Trax, count: usize, sleep_ms: Option<i32>) -> Result<(), trax::Error> {
    for first in (0..count).step_by(FILL_BATCH) {
        let keys = (first..count).take(FILL_BATCH);
        trax.queue_many(keys.map(|key| Probe {
            key: key.to_string(),
            sleep_ms,
            ..Probe::default()
        }))
        .await?;
    }
    Ok(())
}

impl Options {
    fn builder(&self) -> anyhow::Result<TraxBuilder> {
        let journal = match &self.journal {
            Some(path) => Journal::open(path)
                .with_context(|| format!("cannot open the journal {}", path.display()))?,
            None => Journal::default(),
        };
        let builder = trax_lab::trains(Trax::builder(), journal)
            .database(&self.database_url)
            .schema(&self.schema)
            .configure(|builder| {
                self.max_connections.into_iter().fold(builder, TraxBuilder::max_connections)
            })
            .workers(|workers| self.worker_options(workers))
            .scheduler(|manifests| match self.every {
                Some(interval) => manifests.schedule(
                    "tick",
                    Probe { key: "tick".into(), ..Probe::default() },
                    Every::interval(interval),
                ),
                None => manifests,
            })
            .retries(|retries| self.retry_delay.map_or(retries, |delay| retries.delay(delay)));
        let builder = match &self.remote {
            Some(url) => builder.remote(
                Remote::new("lab", HttpRunner::new(url)?.header("X-Api-Key", "admin-key")?)
                    .all_trains(),
            ),
            None => builder,
        };
        Ok(match if self.fill.is_some() { Role::Api } else { self.role } {
            Role::All => builder,
            Role::Hub => builder.without_workers(),
            Role::Api => builder.without_workers().without_scheduler(),
            Role::Worker => builder.without_scheduler(),
            Role::Runner => builder.as_runner(),
        })
    }

    fn auth(&self) -> Result<Auth, AuthError> {
        let keys = ApiKeys::new()
            .key("admin-key", Principal::new("admin").with_role("Admin"))
            .key("viewer-key", Principal::new("viewer").with_role("Viewer"))
            .key("user-key", Principal::new("user"));
        let shared = self.jwt_secret.iter().map(|secret| Jwt::symmetric("lab", "lab", secret));
        let issuers = shared.chain(self.jwt_authority.iter().map(|url| Jwt::authority(url, "lab")));
        let auth = issuers
            .map(|issuer| issuer.clock_skew(Duration::ZERO))
            .fold(Auth::builder().api_keys(keys), AuthBuilder::jwt);
        self.oidc().into_iter().fold(auth, AuthBuilder::oidc).build()
    }

    fn oidc(&self) -> Option<Oidc> {
        let oidc = Oidc::new(self.oidc_authority.as_ref()?, "lab").with_user_info();
        let oidc = self.oidc_secret.iter().fold(oidc, Oidc::client_secret);
        let oidc = self.trust_origin.iter().fold(oidc, Oidc::trusted_origin);
        let oidc = if self.strict_session {
            oidc.same_site(SameSite::Strict).login_page("/trax/signin")
        } else {
            oidc
        };
        Some(self.cookie_key.iter().fold(oidc, Oidc::cookie_key))
    }

    fn worker_options(&self, mut workers: WorkerOptions) -> WorkerOptions {
        if let Some(count) = self.workers {
            workers = workers.worker_count(count);
        }
        if let Some(timeout) = self.visibility_timeout {
            workers = workers.visibility_timeout(timeout);
        }
        if let Some(timeout) = self.shutdown_timeout {
            workers = workers.shutdown_timeout(timeout);
        }
        workers
    }
}
