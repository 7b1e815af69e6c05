//! Authentication for the application's own routes.

use std::future::{Ready, ready};
use std::ops::Deref;
use std::rc::Rc;
use std::sync::Arc;

use actix_web::body::EitherBody;
use actix_web::dev::{Payload, Service, ServiceRequest, ServiceResponse, Transform, forward_ready};
use actix_web::{Error, FromRequest, HttpMessage, HttpRequest, ResponseError};
use futures_util::future::LocalBoxFuture;
use trax_engine::Principal;
use trax_schema::Access;

use super::error::{AuthError, Denial};
use super::schemes::{Auth, Passed};

impl Auth {
    /// Middleware that lets in those whom `access` allows, and provides the [`Caller`].
    pub fn guard(&self, access: Access) -> Result<Guard, AuthError> {
        self.rights().verify(&access, "a guard").map_err(AuthError::Policy)?;
        self.announce();
        Ok(Guard { auth: self.clone(), access })
    }

    /// The principal that a guard of this `Auth` has let in. One let in by a guard with other schemes does not count.
    pub(crate) fn admitted_principal(&self, request: &HttpRequest) -> Option<Principal> {
        let extensions = request.extensions();
        let Some(Passed(guards)) = extensions.get().filter(|_| self.has_schemes()) else {
            return extensions.get().cloned();
        };
        guards.iter().rfind(|(auth, _)| Arc::ptr_eq(&auth.0, &self.0))?.1.principal.clone()
    }
}

/// The middleware that [`Auth::guard`] makes.
#[derive(Clone, Debug)]
pub struct Guard {
    auth: Auth,
    access: Access,
}

impl Guard {
    async fn check(&self, request: &HttpRequest) -> Result<(), Denial> {
        let identity = self.auth.admit_request(&self.access, request).await?;
        let mut extensions = request.extensions_mut();
        if let Some(principal) = identity.principal.clone().filter(|_| identity.is_proven()) {
            extensions.insert(principal);
            extensions.get_or_insert_with(Passed::default).0.push((self.auth.clone(), identity));
        }
        Ok(())
    }
}

impl<Next, Body: 'static> Transform<Next, ServiceRequest> for Guard
where
    Next: Service<ServiceRequest, Response = ServiceResponse<Body>, Error = Error> + 'static,
{
    type Response = ServiceResponse<EitherBody<Body>>;
    type Error = Error;
    type Transform = Guarded<Next>;
    type InitError = ();
    type Future = Ready<Result<Guarded<Next>, ()>>;

    fn new_transform(&self, next: Next) -> Self::Future {
        ready(Ok(Guarded { guard: Rc::new(self.clone()), next: Rc::new(next) }))
    }
}

/// A service behind a [`Guard`].
pub struct Guarded<Next> {
    guard: Rc<Guard>,
    next: Rc<Next>,
}

impl<Next, Body: 'static> Service<ServiceRequest> for Guarded<Next>
where
    Next: Service<ServiceRequest, Response = ServiceResponse<Body>, Error = Error> + 'static,
{
    type Response = ServiceResponse<EitherBody<Body>>;
    type Error = Error;
    type Future = LocalBoxFuture<'static, Result<Self::Response, Error>>;

    forward_ready!(next);

    fn call(&self, request: ServiceRequest) -> Self::Future {
        let (guard, next) = (Rc::clone(&self.guard), Rc::clone(&self.next));
        Box::pin(async move {
            let mut response = match guard.check(request.request()).await {
                Ok(()) => next.call(request).await?.map_into_left_body(),
                Err(denial) => {
                    let own = guard.auth.own_refusal(request.request(), &denial);
                    request
                        .into_response(own.unwrap_or_else(|| denial.error_response()))
                        .map_into_right_body()
                }
            };
            Auth::conclude(&response.request().clone(), response.headers_mut());
            Ok(response)
        })
    }
}

/// The principal, as an argument of a handler behind a [`Guard`]. An anonymous caller gets a 401,
/// unless the handler takes an `Option<Caller>`.
#[derive(Clone, Debug)]
pub struct Caller(pub Principal);

impl Deref for Caller {
    type Target = Principal;

    fn deref(&self) -> &Principal {
        &self.0
    }
}

impl FromRequest for Caller {
    type Error = Error;
    type Future = Ready<Result<Self, Error>>;

    fn from_request(request: &HttpRequest, _: &mut Payload) -> Self::Future {
        ready(request.extensions().get().cloned().map(Self).ok_or_else(|| Denial::Anonymous.into()))
    }
}
