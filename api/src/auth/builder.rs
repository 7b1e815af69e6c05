//! Sets up an [`Auth`].

use std::fmt;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use actix_web::HttpResponse;
use futures_util::FutureExt;
use trax_actors::TraxBuilder;
use trax_engine::Principal;
use trax_schema::__serving::{Policy, Rights};
use trax_schema::TrainAccess;

use super::api_keys::ApiKeys;
use super::error::AuthError;
#[cfg(feature = "jwt")]
use super::jwt::Jwt;
#[cfg(feature = "oidc")]
use super::oidc::Oidc;
use super::refusal::{self, Refusal};
use super::schemes::{Auth, Setup};

const MIN_RECHECK: Duration = Duration::from_millis(10);

/// The settings of an [`Auth`].
#[derive(Default)]
#[must_use]
pub struct AuthBuilder {
    api_keys: Option<ApiKeys>,
    #[cfg(feature = "jwt")]
    issuers: Vec<Jwt>,
    #[cfg(feature = "oidc")]
    oidc: Option<Oidc>,
    rights: Rights,
    recheck: Option<Duration>,
    on_refusal: Option<Box<refusal::Handler>>,
}

impl Auth {
    /// No schemes and no policies yet.
    pub fn builder() -> AuthBuilder {
        AuthBuilder::default()
    }
}

impl AuthBuilder {
    /// Accepts these keys. A later call replaces them.
    pub fn api_keys(mut self, keys: ApiKeys) -> Self {
        self.api_keys = Some(keys);
        self
    }

    /// Accepts an issuer's tokens in `Authorization: Bearer`. Call it once for each issuer.
    #[cfg(feature = "jwt")]
    pub fn jwt(mut self, issuer: Jwt) -> Self {
        self.issuers.push(issuer);
        self
    }

    /// Accepts the cookie of those who have signed in at this provider. A later call replaces it.
    #[cfg(feature = "oidc")]
    pub fn oidc(mut self, provider: Oidc) -> Self {
        self.oidc = Some(provider);
        self
    }

    /// Names a rule for `Access::policy` and `TrainOptions::require_policy`. No anonymous caller passes one.
    pub fn policy(
        mut self,
        name: impl Into<String>,
        passes: impl Fn(&Principal) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.rights.policies.insert(name.into(), Policy::Plain(Arc::new(passes)));
        self
    }

    /// A [`policy`](Self::policy) that must wait for its answer, as from a database. It refuses if it takes over 10 seconds.
    pub fn async_policy<Answer>(
        mut self,
        name: impl Into<String>,
        passes: impl Fn(Principal) -> Answer + Send + Sync + 'static,
    ) -> Self
    where
        Answer: Future<Output = bool> + Send + 'static,
    {
        self.rights
            .policies
            .insert(name.into(), Policy::Async(Arc::new(move |caller| passes(caller).boxed())));
        self
    }

    /// Is told when the GraphQL route or a guard refuses a request, as for a token that has expired. A response that it
    /// gives is sent in place of Trax's. It cannot let the caller in.
    pub fn on_refusal(
        mut self,
        handler: impl Fn(&Refusal<'_>) -> Option<HttpResponse> + Send + Sync + 'static,
    ) -> Self {
        self.on_refusal = Some(Box::new(handler));
        self
    }

    /// Decides in Trax's place who may run a train. It is also asked for each event that a subscriber would get.
    pub fn train_check<Answer>(
        mut self,
        allows: impl Fn(TrainAccess) -> Answer + Send + Sync + 'static,
    ) -> Self
    where
        Answer: Future<Output = bool> + Send + 'static,
    {
        self.rights.check = Some(Arc::new(move |question| allows(question).boxed()));
        self
    }

    /// How often a socket's credentials are checked again: 30 seconds by default, and at least 10 ms.
    pub fn recheck_sockets_every(mut self, interval: Duration) -> Self {
        self.recheck = Some(interval.max(MIN_RECHECK));
        self
    }

    /// Checks the settings.
    pub fn build(self) -> Result<Auth, AuthError> {
        Ok(Auth(Arc::new(Setup {
            api_keys: self.api_keys.map(ApiKeys::checked).transpose()?,
            #[cfg(feature = "jwt")]
            issuers: self
                .issuers
                .into_iter()
                .map(Jwt::build)
                .collect::<Result<Vec<_>, _>>()?
                .into_iter()
                .flatten()
                .collect(),
            #[cfg(feature = "oidc")]
            oidc: self.oidc.map(Oidc::build).transpose()?.map(Arc::new),
            rights: Arc::new(self.rights),
            recheck: self.recheck,
            on_refusal: self.on_refusal,
            announcement: OnceLock::new(),
        })))
    }
}

impl fmt::Debug for AuthBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AuthBuilder").finish_non_exhaustive()
    }
}

/// Adds [`auth`](Self::auth) to the builder of a Trax.
pub trait WithAuth: sealed::Sealed {
    /// Makes every route of this Trax authenticate its callers with `auth`.
    #[must_use]
    fn auth(self, auth: &Auth) -> Self;
}

impl WithAuth for TraxBuilder {
    fn auth(self, auth: &Auth) -> Self {
        let builder = self.service(auth.clone());
        if auth.rights().check.is_some() {
            builder.service(trax_actors::OwnTrainCheck)
        } else {
            builder
        }
    }
}

mod sealed {
    pub trait Sealed {}

    impl Sealed for trax_actors::TraxBuilder {}
}
