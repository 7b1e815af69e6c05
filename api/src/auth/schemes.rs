//! The schemes and the policies of one application.

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, SystemTime};

use actix_web::http::header::HeaderMap;
use actix_web::{HttpMessage, HttpRequest};
use futures_util::FutureExt;
use serde_json::Value;
use trax_actors::Trax;
use trax_engine::Principal;
use trax_schema::__serving::Rights;
use trax_schema::Access;

use super::api_keys::ApiKeys;
use super::credentials::{Credentials, Schemes};
use super::error::Denial;
use super::refusal;

const DEFAULT_RECHECK: Duration = Duration::from_secs(30);

/// How callers prove who they are, and the policies that routes and trains name. Clones share it.
///
/// ```
/// # use {trax_api::*, trax_engine::Principal};
/// let keys = ApiKeys::new().key("a long random key", Principal::new("billing").with_role("Admin"));
/// let auth = Auth::builder().api_keys(keys).policy("staff", |caller| caller.has_role("Admin")).build()?;
/// let builder = trax_actors::Trax::builder().auth(&auth);
/// # Ok::<(), AuthError>(())
/// ```
#[derive(Clone)]
pub struct Auth(pub(super) Arc<Setup>);

#[derive(Default)]
pub(super) struct Setup {
    pub(super) api_keys: Option<ApiKeys>,
    #[cfg(feature = "jwt")]
    pub(super) issuers: Vec<super::jwt::Issuer>,
    #[cfg(feature = "oidc")]
    pub(super) oidc: Option<Arc<super::oidc::Client>>,
    pub(super) rights: Arc<Rights>,
    pub(super) recheck: Option<Duration>,
    pub(super) on_refusal: Option<Box<refusal::Handler>>,
    pub(super) announcement: OnceLock<()>,
}

/// A caller, with what it presented so that a socket can check that again.
#[derive(Clone, Default)]
pub(crate) struct Identity {
    pub(crate) principal: Option<Principal>,
    pub(super) credentials: Credentials,
    pub(super) expires_at: Option<SystemTime>,
    /// What a socket is told unless it presents credentials.
    refusal: Option<Denial>,
}

impl Identity {
    /// Whether one of our schemes found the principal, rather than someone else's middleware.
    pub(super) fn is_proven(&self) -> bool {
        !self.credentials.is_empty() || self.expires_at.is_some()
    }
}

/// In a request's extensions: the guards that have taken its credentials.
#[derive(Clone, Default)]
pub(crate) struct Passed(pub(crate) Vec<(Auth, Identity)>);

impl Auth {
    /// The `Auth` that the builder was given. Without one, only the application's own middleware provides principals.
    pub(crate) fn of(trax: &Trax) -> Self {
        let auth = trax.__service::<Self>().inspect(|auth| auth.announce());
        auth.cloned().unwrap_or_else(|| Self(Arc::default()))
    }

    /// It waits for the first route, because an application may set up its log after its `Auth`.
    pub(super) fn announce(&self) {
        let Schemes { api_keys, jwt, oidc } = self.schemes();
        self.0.announcement.get_or_init(|| {
            tracing::info!(
                target: "trax::security",
                api_keys = api_keys.is_some(),
                jwt,
                oidc,
                "authentication is set up; securing the deployment is the operator's duty"
            );
        });
    }

    pub(crate) fn rights(&self) -> &Arc<Rights> {
        &self.0.rights
    }

    pub(crate) fn has_schemes(&self) -> bool {
        let Schemes { api_keys, jwt, oidc } = self.schemes();
        api_keys.is_some() || jwt || oidc
    }

    pub(super) fn schemes(&self) -> Schemes<'_> {
        Schemes {
            api_keys: self.0.api_keys.as_ref().map(ApiKeys::header_name),
            #[cfg(feature = "jwt")]
            jwt: !self.0.issuers.is_empty(),
            #[cfg(not(feature = "jwt"))]
            jwt: false,
            #[cfg(feature = "oidc")]
            oidc: self.0.oidc.is_some(),
            #[cfg(not(feature = "oidc"))]
            oidc: false,
        }
    }

    /// Finds the caller. A request without credentials is from the principal in its extensions, if it has one that was
    /// not put there by a guard with other schemes.
    pub(super) async fn identify(&self, request: &HttpRequest) -> Result<Identity, Denial> {
        let credentials = Credentials::in_headers(request.headers(), self.schemes())?;
        #[cfg(feature = "oidc")]
        if credentials.is_empty()
            && let Some(identity) = self.resume_session(request)?
        {
            return Ok(identity);
        }
        let mut identity = self.authenticate(credentials).await?;
        let extensions = request.extensions();
        if identity.principal.is_none() && !(self.has_schemes() && extensions.contains::<Passed>())
        {
            identity.principal = extensions.get().cloned();
        }
        Ok(identity)
    }

    /// Adds what admitting the request has done to the session's cookie.
    #[cfg_attr(not(feature = "oidc"), allow(unused_variables))]
    pub(crate) fn conclude(request: &HttpRequest, response: &mut HeaderMap) {
        #[cfg(feature = "oidc")]
        super::oidc::Changes::deliver(request, response);
    }

    /// A browser can neither set a socket's headers nor leave out its cookies. So unless the request
    /// has credentials, a refusal waits for `connection_init`, which may bring some.
    pub(crate) async fn admit_upgrade(
        &self,
        access: &Access,
        request: &HttpRequest,
    ) -> Result<Identity, Denial> {
        let has_credentials =
            !Credentials::in_headers(request.headers(), self.schemes())?.is_empty();
        match self.admit_request(access, request).await {
            Err(denial) if self.has_schemes() && !has_credentials => {
                Ok(Identity { refusal: Some(denial), ..Identity::default() })
            }
            verdict => verdict,
        }
    }

    pub(crate) async fn admit_request(
        &self,
        access: &Access,
        request: &HttpRequest,
    ) -> Result<Identity, Denial> {
        let identity = self.identify(request).await?;
        self.admit(access, identity).await
    }

    /// Credentials in `connection_init` replace those of the upgrade request.
    pub(crate) async fn identify_socket(
        &self,
        payload: &Value,
        upgrade: &Identity,
    ) -> Result<Identity, Denial> {
        let credentials = Credentials::in_payload(payload, self.schemes())?;
        if credentials.is_empty() {
            upgrade.refusal.clone().map_or_else(|| Ok(upgrade.clone()), Err)
        } else {
            self.authenticate(credentials).await
        }
    }

    pub(crate) async fn admit(
        &self,
        access: &Access,
        identity: Identity,
    ) -> Result<Identity, Denial> {
        if self.0.rights.allows(access, identity.principal.as_ref()).await {
            return Ok(identity);
        }
        Err(if identity.principal.is_some() { Denial::Forbidden } else { Denial::Anonymous })
    }

    /// Returns once the credentials no longer stand for the same principal.
    pub(crate) async fn lapse(self, identity: Identity) {
        let revoked = async {
            if identity.credentials.is_empty() {
                return std::future::pending().await;
            }
            loop {
                tokio::time::sleep(self.0.recheck.unwrap_or(DEFAULT_RECHECK)).await;
                let again = self.authenticate(identity.credentials.clone()).await;
                if !again.is_ok_and(|again| again.principal == identity.principal) {
                    return;
                }
            }
        };
        let left = |end: SystemTime| end.duration_since(SystemTime::now()).unwrap_or_default();
        // Running out of time is the other way to lapse.
        let _ =
            tokio::time::timeout(identity.expires_at.map_or(Duration::MAX, left), revoked).await;
    }

    /// Checks credentials. That calls the user's factories and hooks, and a panic in one counts as a refusal.
    pub(super) async fn authenticate(&self, credentials: Credentials) -> Result<Identity, Denial> {
        let checked = AssertUnwindSafe(self.check(credentials)).catch_unwind().await;
        checked.unwrap_or(Err(Denial::invalid("they could not be checked")))
    }

    /// Every credential that is presented must be valid. With both a token and a key, the token names the caller.
    async fn check(&self, credentials: Credentials) -> Result<Identity, Denial> {
        let mut identity = Identity { credentials, ..Identity::default() };
        if let Some((keys, key)) =
            self.0.api_keys.as_ref().zip(identity.credentials.api_key.as_ref())
        {
            identity.principal = Some(keys.authenticate(key).await?);
        }
        #[cfg(feature = "jwt")]
        if let Some(token) = &identity.credentials.bearer {
            let (principal, expires_at) = super::jwt::authenticate(&self.0.issuers, token).await?;
            (identity.principal, identity.expires_at) = (Some(principal), expires_at);
        }
        Ok(identity)
    }
}

#[cfg(feature = "oidc")]
impl Auth {
    /// The routes that start and finish sign-in and sign-out. Mount them at the application's root,
    /// open to anonymous callers. Without [`Oidc`](crate::Oidc) there are none.
    pub fn sign_in_routes(&self) -> super::SignInRoutes {
        super::SignInRoutes(self.0.oidc.clone())
    }

    /// The provider's tokens, if the request has a session that saved them.
    pub fn tokens(&self, request: &HttpRequest) -> Option<super::Tokens> {
        self.0.oidc.as_ref()?.sessions.read(request).ok()??.tokens
    }

    fn resume_session(&self, request: &HttpRequest) -> Result<Option<Identity>, Denial> {
        let Some(client) = &self.0.oidc else { return Ok(None) };
        let Some(session) = client.sessions.resume(request)? else { return Ok(None) };
        client.site.refuse_forgery(request)?;
        let expires_at = Some(client.sessions.end_of(&session));
        Ok(Some(Identity { principal: Some(session.principal), expires_at, ..Identity::default() }))
    }
}

impl fmt::Debug for Auth {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Schemes { api_keys, jwt, oidc } = self.schemes();
        f.debug_struct("Auth")
            .field("api_keys", &api_keys.is_some())
            .field("jwt", &jwt)
            .field("oidc", &oidc)
            .finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicBool, Ordering};

    use actix_web::test::TestRequest;
    use tokio::time::Instant;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn credentials_lapse_as_they_expire_or_within_30_seconds_of_being_revoked() {
        static IS_REVOKED: AtomicBool = AtomicBool::new(false);
        let owner =
            async |_| Ok((!IS_REVOKED.load(Ordering::SeqCst)).then(|| Principal::new("ada")));
        let auth = Auth::builder().api_keys(ApiKeys::new().resolver(owner)).build().unwrap();
        let request = TestRequest::get().insert_header(("X-Api-Key", "key")).to_http_request();
        let identity = auth.identify(&request).await.unwrap();
        let seconds_until_lapse = async |identity| {
            let began = Instant::now();
            auth.clone().lapse(identity).await;
            began.elapsed().as_secs()
        };

        let expires_at = Some(SystemTime::now() + Duration::from_secs(3600));
        let left = seconds_until_lapse(Identity { expires_at, ..identity.clone() }).await;
        assert!((3590..=3600).contains(&left), "{left}");
        IS_REVOKED.store(true, Ordering::SeqCst);
        assert_eq!(seconds_until_lapse(identity).await, 30);
    }
}
