//! The dashboard: pages that are rendered on the server, and forms that work without its script.
//!
//! Every page is one level under the prefix, and every link is relative. So it works at any prefix
//! and behind any proxy, and no scope hides the other routes under `/trax`.

mod actions;
mod cache;
mod chart;
mod fields;
mod form;
mod graph;
mod layout;
mod login;
mod pages;
mod reply;
mod serving;
mod visit;
mod widgets;

use std::fmt;
use std::sync::Arc;

use actix_web::dev::{AppService, HttpServiceFactory};
use actix_web::{HttpRequest, Resource, Route, web};
use trax_actors::Trax;
use trax_schema::Access;

use self::reply::Answer;
use self::visit::{Site, Visit};
use crate::auth::{Auth, AuthError};
use crate::never;

/// The dashboard of `trax`, as an actix-web service at `/trax`. Those whom `access` lets in see
/// everything, and can cancel, requeue, run and change settings.
///
/// ```no_run
/// # use {actix_web::{App, HttpServer}, trax_api::dashboard, trax_schema::Access};
/// # async fn serve(trax: trax_actors::Trax) -> Result<(), Box<dyn std::error::Error>> {
/// let dashboard = dashboard(&trax, Access::role("Admin")).read_only(Access::Authenticated).build()?;
/// HttpServer::new(move || App::new().service(dashboard.clone())).bind("127.0.0.1:8080")?.run().await?;
/// # Ok(()) }
/// ```
pub fn dashboard(trax: &Trax, access: Access) -> DashboardRoutesBuilder {
    DashboardRoutesBuilder {
        trax: trax.clone(),
        operators: access,
        viewers: None,
        path: "/trax".to_owned(),
    }
}

/// The settings of a dashboard. Get one from [`dashboard`].
///
/// It can be mounted as it is. If it then names a policy that is not registered, that is logged and
/// the server fails to start; [`build`](Self::build) gives the error instead.
#[derive(Clone, Debug)]
#[must_use]
pub struct DashboardRoutesBuilder {
    trax: Trax,
    operators: Access,
    viewers: Option<Access>,
    path: String,
}

impl DashboardRoutesBuilder {
    /// Also lets these callers in, to see everything and change nothing.
    pub fn read_only(self, access: Access) -> Self {
        Self { viewers: Some(access), ..self }
    }

    /// Where it is served. A proxy may show it under any other prefix.
    pub fn path(self, path: impl Into<String>) -> Self {
        Self { path: path.into(), ..self }
    }

    /// Checks the policies that it and the trains name.
    pub fn build(self) -> Result<DashboardRoutes, AuthError> {
        let Self { trax, operators, viewers, path } = self;
        let auth = Auth::of(&trax);
        let routes = [&operators]
            .into_iter()
            .chain(&viewers)
            .map(|access| auth.rights().verify(access, "the dashboard"));
        let trains = trax.__registry().entries().map(|train| auth.rights().verify_train(train));
        routes.chain(trains).collect::<Result<(), _>>().map_err(AuthError::Policy)?;
        Ok(DashboardRoutes(Arc::new(Site::new(
            trax,
            auth,
            operators,
            viewers,
            path.trim_end_matches('/'),
        ))))
    }
}

/// A dashboard, ready to mount. Clones share it.
#[derive(Clone)]
pub struct DashboardRoutes(Arc<Site>);

impl DashboardRoutes {
    fn at(&self, page: &str) -> Resource {
        web::resource(format!("{}/{page}", self.0.prefix))
    }

    fn serving<F: Future<Output = Answer> + 'static>(
        &self,
        route: Route,
        page: fn(Visit) -> F,
    ) -> Route {
        let site = Arc::clone(&self.0);
        route.to(move |request: HttpRequest, body: web::Payload| {
            serving::serve(Arc::clone(&site), request, body, page)
        })
    }
}

impl HttpServiceFactory for DashboardRoutes {
    fn register(self, config: &mut AppService) {
        use pages::*;

        macro_rules! routes {
            ($($name:literal $(get $get:path)? $(, post $post:path)?;)*) => {$(
                self.at($name)$(.route(self.serving(web::get(), $get)))?$(.route(self.serving(web::post(), $post)))?.register(config);
            )*};
        }
        routes! {
            "" get overview::show;
            "executions" get executions::list;
            "execution" get execution::show, post execution::signal;
            "jobs" get jobs::list;
            "job" get execution::show, post execution::signal;
            "search" get search::show;
            "logs" get logs::list;
            "trains" get trains::list;
            "train" get trains::show, post trains::submit;
            "manifests" get manifests::list;
            "manifest" get manifests::show;
            "groups" get groups::list;
            "group" get groups::show, post groups::edit;
            "dead-letters" get dead_letters::list;
            "dead-letter" get dead_letters::show, post dead_letters::requeue_edited;
            "batches" get batches::list;
            "nodes" get nodes::list;
            "settings" get settings::show, post settings::save;
            "act", post actions::act;
        }
        if !self.0.prefix.is_empty() {
            web::resource(&self.0.prefix)
                .route(self.serving(web::get(), overview::show))
                .register(config);
        }
        let site = web::Data::from(Arc::clone(&self.0));
        self.at("login").app_data(site).post(login::sign_in).register(config);
        self.at("logout").post(login::sign_out).register(config);
        for asset in &layout::ASSETS {
            self.at(asset.name).get(async || asset.response()).register(config);
        }
    }
}

impl HttpServiceFactory for DashboardRoutesBuilder {
    fn register(self, config: &mut AppService) {
        let path = self.path.clone();
        match self.build() {
            Ok(dashboard) => dashboard.register(config),
            Err(error) => {
                tracing::error!(%error, "the dashboard cannot be built");
                never::register(path, config);
            }
        }
    }
}

impl fmt::Debug for DashboardRoutes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DashboardRoutes").field("path", &self.0.prefix).finish_non_exhaustive()
    }
}
