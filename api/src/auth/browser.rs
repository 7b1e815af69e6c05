//! What the dashboard needs in order to sign people in.

use actix_web::HttpRequest;
use trax_engine::Principal;

use super::credentials::Credentials;
use super::error::Denial;
use super::schemes::Auth;

/// Where a person starts and ends an OIDC session, and comes back to a given page.
pub(crate) struct SessionLinks {
    pub(crate) sign_in: String,
    pub(crate) sign_out: String,
}

impl Auth {
    pub(crate) fn takes_api_keys(&self) -> bool {
        self.schemes().api_keys.is_some()
    }

    pub(crate) async fn principal_of(
        &self,
        request: &HttpRequest,
    ) -> Result<Option<Principal>, Denial> {
        Ok(self.identify(request).await?.principal)
    }

    pub(crate) async fn principal_of_key(&self, key: &str) -> Result<Option<Principal>, Denial> {
        let credentials = Credentials { api_key: Some(key.trim().to_owned()), bearer: None };
        Ok(self.authenticate(credentials).await?.principal)
    }

    #[cfg(feature = "oidc")]
    pub(crate) fn session_links(&self, page: &str) -> Option<SessionLinks> {
        let (sign_in, sign_out) = self.0.oidc.as_ref()?.site.links(page);
        Some(SessionLinks { sign_in, sign_out })
    }

    #[cfg(not(feature = "oidc"))]
    pub(crate) fn session_links(&self, _page: &str) -> Option<SessionLinks> {
        None
    }
}
