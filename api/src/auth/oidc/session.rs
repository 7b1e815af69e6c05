//! A signed-in person, kept in the `trax.oidc` cookie.

use std::fmt;
use std::time::{Duration, Instant, SystemTime};

use actix_web::http::header::{CACHE_CONTROL, HeaderMap, HeaderValue, SET_COOKIE};
use actix_web::{HttpMessage, HttpRequest};
use serde::{Deserialize, Serialize};
use trax_engine::Principal;

use super::jar::{Jar, SameSite};
use crate::auth::error::Denial;
use crate::cookies::cookie;

const NAME: &str = "trax.oidc";
/// A browser drops a cookie of over 4,096 bytes without a word, so a session is cut into parts.
const PART_BYTES: usize = 3800;
/// How long after a request its cookie changes are still sent. A slower response could undo a
/// sign-out that another tab has made meanwhile.
const CHANGES_LAST: Duration = Duration::from_secs(2);
const RENEW_AFTER: Duration = Duration::from_secs(60);

#[derive(Clone, Copy)]
pub(super) struct Terms {
    pub(super) idle: Duration,
    pub(super) longest: Duration,
    pub(super) max_bytes: usize,
    pub(super) saves_tokens: bool,
    pub(super) same_site: SameSite,
}

pub(in crate::auth) struct Sessions {
    pub(super) jar: Jar,
    pub(super) terms: Terms,
}

/// Browsers keep sessions across releases, so a new field needs a default.
#[derive(Serialize, Deserialize)]
pub(in crate::auth) struct Session {
    pub(in crate::auth) principal: Principal,
    pub(in crate::auth) tokens: Option<Tokens>,
    began: SystemTime,
    renewed: SystemTime,
}

/// In a request's extensions: changes that wait for its response, and since when.
struct Owed(Changes, Instant);

/// `Set-Cookie` headers.
#[derive(Default)]
pub(in crate::auth) struct Changes(pub(super) Vec<HeaderValue>);

/// What the provider gave at sign-in. They are not refreshed.
#[derive(Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Tokens {
    /// Says who signed in.
    pub id_token: String,
    /// For the provider's APIs.
    pub access_token: String,
}

impl fmt::Debug for Tokens {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tokens").finish_non_exhaustive()
    }
}

impl Sessions {
    pub(super) fn begin(
        &self,
        request: &HttpRequest,
        principal: Principal,
        tokens: Tokens,
    ) -> Result<Changes, String> {
        let (now, max_bytes) = (SystemTime::now(), self.terms.max_bytes);
        let tokens = self.terms.saves_tokens.then_some(tokens);
        let mut session = Session { principal, tokens, began: now, renewed: now };
        loop {
            let bytes = self.jar.seal(NAME, &session).len();
            if bytes <= max_bytes {
                return Ok(self.write(request, &session));
            } else if session.tokens.take().is_none() {
                return Err(format!(
                    "the session takes {bytes} bytes, and max_cookie_bytes is {max_bytes}; a resolver can leave out roles and claims"
                ));
            }
            tracing::warn!(
                bytes,
                max_bytes,
                "a session is too large with its tokens, and is saved without them"
            );
        }
    }

    /// Reads the request's session, and slides its end. A cookie that is of no use is removed.
    pub(in crate::auth) fn resume(&self, request: &HttpRequest) -> Result<Option<Session>, Denial> {
        let mut session = match self.read(request) {
            Ok(Some(session)) => session,
            Ok(None) => return Ok(None),
            Err(denial) => {
                request.extensions_mut().insert(Owed(self.end(request), Instant::now()));
                return Err(denial);
            }
        };
        if session.renewed.elapsed().is_ok_and(|age| age >= RENEW_AFTER.min(self.terms.idle / 10)) {
            session.renewed = SystemTime::now();
            request.extensions_mut().insert(Owed(self.write(request, &session), Instant::now()));
        }
        Ok(Some(session))
    }

    pub(in crate::auth) fn read(&self, request: &HttpRequest) -> Result<Option<Session>, Denial> {
        let sealed: String = parts(request).collect();
        if sealed.is_empty() {
            return Ok(None);
        }
        match self.jar.open(NAME, &sealed) {
            Some(session) if self.end_of(&session) > SystemTime::now() => Ok(Some(session)),
            Some(_) => Err(Denial::invalid("the session has expired")),
            None => Err(Denial::invalid("the session's cookie cannot be decrypted")),
        }
    }

    pub(in crate::auth) fn end_of(&self, session: &Session) -> SystemTime {
        (session.renewed + self.terms.idle).min(session.began + self.terms.longest)
    }

    pub(super) fn end(&self, request: &HttpRequest) -> Changes {
        Changes(
            (0..parts(request).count().max(1))
                .flat_map(|part| self.jar.unset(&name(part), self.terms.same_site))
                .collect(),
        )
    }

    /// Writes a session's cookies, and removes the extra parts of an earlier, longer session.
    fn write(&self, request: &HttpRequest, session: &Session) -> Changes {
        let sealed = self.jar.seal(NAME, session);
        let lifetime = self.end_of(session).duration_since(session.renewed).unwrap_or_default();
        let mut pieces = sealed.as_bytes().chunks(PART_BYTES).map(String::from_utf8_lossy);
        let change = |part| match pieces.next() {
            Some(piece) => {
                Vec::from_iter(self.jar.set(&name(part), &piece, lifetime, self.terms.same_site))
            }
            None => self.jar.unset(&name(part), self.terms.same_site),
        };
        let count = sealed.len().div_ceil(PART_BYTES).max(parts(request).count());
        Changes((0..count).flat_map(change).collect())
    }
}

fn name(part: usize) -> String {
    if part == 0 { NAME.to_owned() } else { format!("{NAME}.{part}") }
}

fn parts(request: &HttpRequest) -> impl Iterator<Item = &str> {
    (0..64_000_usize.div_ceil(PART_BYTES)).map_while(|part| cookie(request, &name(part)))
}

impl Changes {
    /// Adds the cookie changes that the request has left, unless the response itself begins or ends a session.
    pub(in crate::auth) fn deliver(request: &HttpRequest, response: &mut HeaderMap) {
        let own = format!("{NAME}=");
        let is_settled =
            response.get_all(SET_COOKIE).any(|set| set.as_bytes().starts_with(own.as_bytes()));
        if let Some(Owed(changes, since)) = request.extensions_mut().remove()
            && !is_settled
            && since.elapsed() < CHANGES_LAST
        {
            changes.add_to(response);
        }
    }

    pub(super) fn add_to(self, response: &mut HeaderMap) {
        self.0.into_iter().for_each(|change| response.append(SET_COOKIE, change));
        response.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    }
}
