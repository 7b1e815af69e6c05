//! Encrypted cookies.

use std::time::Duration;

use actix_web::http::header::HeaderValue;
use cookie::{Cookie, CookieJar, Key};
use serde::Serialize;
use serde::de::DeserializeOwned;
use sha2::{Digest, Sha512};
use trax_engine::BoxError;

/// With which requests from other sites a browser sends the session's cookie.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SameSite {
    /// With none, so someone who follows a link from elsewhere arrives anonymous.
    Strict,
    /// With links only.
    Lax,
    /// With all, as a trusted origin on another site needs.
    None,
}

pub(super) struct Jar {
    key: Key,
    domain: Option<String>,
}

impl Jar {
    /// Two applications with one secret have two keys, as long as their `owner`s differ.
    pub(super) fn new(
        secret: Option<Vec<u8>>,
        owner: [&str; 2],
        domain: Option<String>,
    ) -> Result<Self, BoxError> {
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "-.".contains(c);
        if let Some(domain) = domain.as_ref().filter(|domain| !domain.chars().all(is_plain)) {
            return Err(format!("{domain:?} is no domain").into());
        }
        let key = match secret {
            Some(secret) => {
                Key::try_from(Sha512::digest(serde_json::to_vec(&(owner, secret))?).as_slice())?
            }
            None => Key::try_generate().ok_or("the system has no random numbers")?,
        };
        Ok(Self { key, domain })
    }

    /// The text opens only under the same `purpose`.
    pub(super) fn seal(&self, purpose: &str, value: &impl Serialize) -> String {
        let mut jar = CookieJar::new();
        let plain = serde_json::to_string(value).unwrap_or_default();
        jar.private_mut(&self.key).add((purpose.to_owned(), plain));
        jar.get(purpose).map(|sealed| sealed.value().to_owned()).unwrap_or_default()
    }

    pub(super) fn open<T: DeserializeOwned>(&self, purpose: &str, sealed: &str) -> Option<T> {
        let sealed = Cookie::new(purpose.to_owned(), sealed.to_owned());
        serde_json::from_str(CookieJar::new().private(&self.key).decrypt(sealed)?.value()).ok()
    }

    /// The value of a `Set-Cookie` header.
    pub(super) fn set(
        &self,
        name: &str,
        value: &str,
        lifetime: Duration,
        same_site: SameSite,
    ) -> Option<HeaderValue> {
        header(name, value, lifetime, self.domain.as_deref(), same_site)
    }

    /// The headers that remove a cookie, with and without the domain: to a browser those are two cookies.
    pub(super) fn unset(&self, name: &str, same_site: SameSite) -> Vec<HeaderValue> {
        let scopes = [None].into_iter().chain(self.domain.as_deref().map(Some));
        scopes.filter_map(|domain| header(name, "", Duration::ZERO, domain, same_site)).collect()
    }
}

fn header(
    name: &str,
    value: &str,
    lifetime: Duration,
    domain: Option<&str>,
    same_site: SameSite,
) -> Option<HeaderValue> {
    let same_site = match same_site {
        SameSite::Strict => cookie::SameSite::Strict,
        SameSite::Lax => cookie::SameSite::Lax,
        SameSite::None => cookie::SameSite::None,
    };
    let cookie =
        Cookie::build((name, value)).path("/").http_only(true).secure(true).same_site(same_site);
    let cookie = domain.into_iter().fold(cookie, |cookie, domain| cookie.domain(domain));
    cookie.max_age(lifetime.try_into().ok()?).to_string().try_into().ok()
}
