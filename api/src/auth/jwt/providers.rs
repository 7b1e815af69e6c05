//! Shortcuts for well-known providers.

use std::future::ready;

use super::claims::principal_with;
use super::dialect::{Dialect, ENTRA, GOOGLE, is_guid};
use super::settings::Jwt;

impl Jwt {
    /// Google's ID tokens for this OAuth client. Anyone with a Google account can get one.
    pub fn google(client_id: impl Into<String>) -> Self {
        Self { dialect: Dialect::Google, ..Self::authority(GOOGLE, client_id) }
    }

    /// An Auth0 tenant's access tokens. The audience is the API's identifier, not a client id.
    pub fn auth0(domain: &str, audience: impl Into<String>) -> Self {
        let domain = domain.trim().trim_start_matches("https://").trim_start_matches("http://");
        let domain = domain.trim_end_matches('/');
        Self::authority(format!("https://{domain}/"), audience).made_of("domain", domain)
    }

    /// Microsoft Entra's tokens, of version 1 or 2. The tenant is an id, a verified domain,
    /// `organizations` or `common`. The last two let in every tenant, with the roles that it grants.
    pub fn entra(tenant: &str, audience: impl Into<String>) -> Self {
        let (tenant, audience) = (tenant.trim().to_ascii_lowercase(), audience.into());
        let dialect = Dialect::Entra { takes_personal_accounts: tenant != "organizations" };
        let mut jwt =
            Self { dialect, ..Self::authority(format!("{ENTRA}{tenant}/v2.0"), &audience) };
        // Version 2 names the application by its id, and version 1 mostly by its URI.
        if let Some(id) = Some(audience.trim_start_matches("api://")).filter(|id| is_guid(id)) {
            jwt.audiences = vec![id.to_owned(), format!("api://{id}")];
        }
        jwt.made_of("tenant", &tenant)
    }

    /// The ID tokens and access tokens of a Cognito user pool, for this app client. Groups are roles.
    pub fn cognito(region: &str, user_pool_id: &str, client_id: impl Into<String>) -> Self {
        let (region, pool) = (region.trim(), user_pool_id.trim());
        let host = format!("cognito-idp.{region}.amazonaws.com");
        let mut jwt = Self {
            dialect: Dialect::Cognito,
            ..Self::authority(format!("https://{host}/{pool}"), client_id)
        };
        // A pool can be switched to this issuer while tokens of the other issuer are still in use.
        jwt.alias = Some(format!("https://issuer-{host}/{pool}"));
        jwt.validate(|claims| {
            claims.get("token_use").is_some_and(|kind| kind == "id" || kind == "access")
        })
        .resolver(|claims| {
            ready(Ok(principal_with(
                claims,
                &["cognito:username", "username"],
                &["cognito:groups"],
            )))
        })
        .made_of("region", region)
        .made_of("user pool id", pool)
    }

    /// A part with a slash or an `@` would point the URL elsewhere.
    fn made_of(mut self, name: &str, part: &str) -> Self {
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
        if part.is_empty() || !part.chars().all(is_plain) {
            self.key = Some(Err(format!("{part:?} is no {name}").into()));
        }
        self
    }
}
