//! A route for Prometheus to scrape.

use std::fmt;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use actix_web::dev::{AppService, HttpServiceFactory};
use actix_web::http::header::{CacheControl, CacheDirective};
use actix_web::{HttpResponse, web};
use metrics_exporter_prometheus::{Matcher, PrometheusBuilder, PrometheusHandle};
use trax_actors::Trax;
use trax_engine::BoxError;
use trax_schema::Access;

use crate::auth::{Auth, AuthError, Guard};

/// From a millisecond to an hour.
const BUCKETS: [f64; 14] =
    [0.001, 0.005, 0.025, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0, 30.0, 60.0, 300.0, 1200.0, 3600.0];
/// The recorder keeps every sample until it is asked to fold them.
const UPKEEP_INTERVAL: Duration = Duration::from_secs(5);
/// Within Prometheus' usual timeout.
const PATIENCE: Duration = Duration::from_secs(8);

/// Why the metrics route cannot be set up.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum MetricsError {
    /// The process has a recorder already, or none could be started.
    #[error("cannot install a metrics recorder: {0}; to serve your own, use `prometheus_from`")]
    Recorder(String),
    /// The access names a policy that is not registered.
    #[error(transparent)]
    Access(#[from] AuthError),
}

/// The process's metrics at `/trax/metrics`, for those whom `access` lets in. The first call installs
/// the global recorder of the `metrics` facade, so your own metrics are served too.
pub fn prometheus(trax: &Trax, access: Access) -> Result<PrometheusRoute, MetricsError> {
    static RECORDER: OnceLock<Result<PrometheusHandle, String>> = OnceLock::new();
    let recorder = RECORDER.get_or_init(|| install().map_err(|error| error.to_string()));
    let recorder = recorder.clone().map_err(MetricsError::Recorder)?;
    prometheus_from(trax, access, move || recorder.render())
}

/// [`prometheus`] for a process with a recorder of its own, which `render` asks for its text.
pub fn prometheus_from(
    trax: &Trax,
    access: Access,
    render: impl Fn() -> String + Send + Sync + 'static,
) -> Result<PrometheusRoute, MetricsError> {
    let guard = Auth::of(trax).guard(access)?;
    Ok(PrometheusRoute {
        trax: trax.clone(),
        guard,
        path: "/trax/metrics".to_owned(),
        render: Arc::new(render),
    })
}

fn install() -> Result<PrometheusHandle, BoxError> {
    let builder = PrometheusBuilder::new()
        .set_buckets_for_metric(Matcher::Prefix("trax_".to_owned()), &BUCKETS)?;
    let recorder = builder.install_recorder()?;
    let kept = recorder.clone();
    std::thread::Builder::new().name("trax-metrics".to_owned()).spawn(move || {
        loop {
            std::thread::sleep(UPKEEP_INTERVAL);
            kept.run_upkeep();
        }
    })?;
    Ok(recorder)
}

/// The actix-web service that [`prometheus`] makes.
#[derive(Clone)]
#[must_use]
pub struct PrometheusRoute {
    trax: Trax,
    guard: Guard,
    path: String,
    render: Arc<dyn Fn() -> String + Send + Sync>,
}

impl PrometheusRoute {
    /// Where it is served.
    pub fn path(mut self, path: impl Into<String>) -> Self {
        self.path = path.into();
        self
    }
}

impl HttpServiceFactory for PrometheusRoute {
    fn register(self, config: &mut AppService) {
        let resource = web::resource(&self.path).wrap(self.guard.clone());
        resource.app_data(web::Data::new(self)).route(web::get().to(scrape)).register(config);
    }
}

/// Old gauges would look like a healthy queue, so a scrape fails while the database does.
async fn scrape(route: web::Data<PrometheusRoute>) -> HttpResponse {
    match tokio::time::timeout(PATIENCE, route.trax.sample_metrics()).await {
        Ok(Ok(())) => HttpResponse::Ok()
            .content_type("text/plain; version=0.0.4; charset=utf-8")
            .insert_header(CacheControl(vec![CacheDirective::NoStore]))
            .body((route.render)()),
        _ => HttpResponse::ServiceUnavailable().body("the database does not answer"),
    }
}

impl fmt::Debug for PrometheusRoute {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PrometheusRoute").field("path", &self.path).finish_non_exhaustive()
    }
}
