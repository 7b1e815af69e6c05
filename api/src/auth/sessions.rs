//! What the routes ask about sign-in sessions. Without the feature `oidc` there are none.
#![cfg_attr(not(feature = "oidc"), allow(unused_variables))]

use actix_web::http::header::HeaderValue;
use actix_web::{HttpRequest, HttpResponse};

use super::error::Denial;
use super::refusal;
use super::schemes::{Auth, Identity};

impl Auth {
    /// Whether pages of this origin may use the session's cookie.
    pub(crate) fn trusts(&self, origin: &HeaderValue) -> bool {
        #[cfg(feature = "oidc")]
        if let Some(client) = &self.0.oidc {
            return client.site.trusted_origins.iter().any(|trusted| trusted == origin);
        }
        false
    }

    /// Refuses a request of any method that only the cookie authenticates, if another site had the browser make it.
    pub(crate) fn refuse_borrowed_session(
        &self,
        request: &HttpRequest,
        identity: &Identity,
    ) -> Result<(), Denial> {
        #[cfg(feature = "oidc")]
        if let Some(client) =
            self.0.oidc.as_ref().filter(|_| identity.is_proven() && identity.credentials.is_empty())
        {
            return super::origin::refuse_other_site(request, &client.site.trusted_origins);
        }
        Ok(())
    }

    /// The application's own answer to a refusal: its handler's, or else a redirect to its login page.
    pub(crate) fn own_refusal(
        &self,
        request: &HttpRequest,
        denial: &Denial,
    ) -> Option<HttpResponse> {
        let handled =
            self.0.on_refusal.as_ref().and_then(|handler| refusal::ask(handler, request, denial));
        #[cfg(feature = "oidc")]
        let handled = handled.or_else(|| self.0.oidc.as_ref()?.send_to_login(request, denial));
        handled
    }
}
