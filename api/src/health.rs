//! A route for load balancers and orchestrators to probe.

use std::time::Duration;

use actix_web::dev::{AppService, HttpServiceFactory};
use actix_web::http::header::{CacheControl, CacheDirective};
use actix_web::http::{Method, StatusCode};
use actix_web::{HttpResponse, web};
use serde_json::json;
use trax_actors::Trax;
use trax_engine::HealthStatus;

const PATIENCE: Duration = Duration::from_secs(3);

/// A probe at `/trax/health`, open to anyone. It says nothing but a status.
///
/// It answers 200 with `Healthy` or `Degraded`, since restarting a process mends no dead letter,
/// and 503 with `Unhealthy` when the process cannot do its work. [`Trax::diagnose`] gives the reasons.
pub fn health(trax: &Trax) -> HealthRoute {
    HealthRoute { trax: trax.clone(), path: "/trax/health".to_owned() }
}

/// The actix-web service that [`health`] makes.
#[derive(Clone, Debug)]
#[must_use]
pub struct HealthRoute {
    trax: Trax,
    path: String,
}

impl HealthRoute {
    /// Where it is served.
    pub fn path(mut self, path: impl Into<String>) -> Self {
        self.path = path.into();
        self
    }
}

impl HttpServiceFactory for HealthRoute {
    fn register(self, config: &mut AppService) {
        let resource = web::resource(self.path).app_data(web::Data::new(self.trax));
        resource
            .route(web::get().to(probe))
            .route(web::method(Method::HEAD).to(probe))
            .register(config);
    }
}

async fn probe(trax: web::Data<Trax>) -> HttpResponse {
    // The limit is kept here too, in case Trax's own thread is stuck.
    let diagnosis = tokio::time::timeout(PATIENCE, trax.diagnose()).await;
    let status = diagnosis.map_or(HealthStatus::Unhealthy, |diagnosis| diagnosis.status());
    let code = if status == HealthStatus::Unhealthy {
        StatusCode::SERVICE_UNAVAILABLE
    } else {
        StatusCode::OK
    };
    HttpResponse::build(code)
        .insert_header(CacheControl(vec![CacheDirective::NoStore]))
        .json(json!({ "status": status }))
}
