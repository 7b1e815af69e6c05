//! A Trax behind a server on a free port.

use std::net::SocketAddr;

use actix_web::web::ServiceConfig;
use trax_testing::TestHost;

use super::*;

/// The server stops when this is dropped.
pub(crate) struct Api {
    pub(crate) trax: Trax,
    pub(crate) journal: Arc<Journal>,
    pub(crate) sdl: String,
    pub(crate) address: SocketAddr,
    pub(crate) host: TestHost,
}

impl Api {
    /// Everything is open to everyone.
    pub(crate) async fn start(builder: TraxBuilder) -> Self {
        Self::start_with(builder, |route| route.operations(Access::Public)).await
    }

    pub(crate) async fn limited(change: impl FnOnce(&mut Limits)) -> Self {
        Self::start_with(in_memory(), |route| route.operations(Access::Public).limits(change)).await
    }

    pub(crate) async fn start_with(
        builder: TraxBuilder,
        configure: impl FnOnce(GraphQlRouteBuilder) -> GraphQlRouteBuilder,
    ) -> Self {
        Self::mount(builder, |trax| configure(graphql(trax, Access::Public))).await
    }

    pub(crate) async fn mount(
        builder: TraxBuilder,
        route: impl FnOnce(&Trax) -> GraphQlRouteBuilder,
    ) -> Self {
        Self::mount_with(builder, route, |_, _| {}).await
    }

    /// `more` gets the GraphQL route, and adds services ahead of it.
    pub(crate) async fn mount_with(
        builder: TraxBuilder,
        route: impl FnOnce(&Trax) -> GraphQlRouteBuilder,
        more: impl Fn(&mut ServiceConfig, GraphQlRoute) + Clone + Send + 'static,
    ) -> Self {
        let journal = Arc::<Journal>::default();
        let trax = builder.shared_service(Arc::clone(&journal)).start().await.unwrap();
        let (route, probe) = (route(&trax).build().unwrap(), health(&trax));
        let sdl = route.sdl();
        let host = TestHost::configured(move |config| {
            more(config, route.clone());
            config.service((route.clone(), probe.clone()));
        });
        let host = host.unwrap();
        Self { trax, journal, sdl, address: host.address(), host }
    }
}
