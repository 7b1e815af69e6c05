//! The routes that sign a person in and out.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use actix_web::dev::{AppService, HttpServiceFactory};
use actix_web::http::header::HeaderValue;
use actix_web::http::{StatusCode, header};
use actix_web::web::{self, Data, Query};
use actix_web::{HttpRequest, HttpResponse, ResponseError};
use serde::Deserialize;
use trax_engine::__internal::text::bounded;

use super::client::{Client, Failure, Visit};
use super::jar::SameSite;
use super::session::Changes;
use crate::auth::error::Denial;
use crate::cookies::{cookie, cookies};

/// Each visit has a cookie of its own, so that several tabs can sign in at once.
const VISIT: &str = "trax.oidc.visit.";
const MAX_VISITS: usize = 3;
const VISIT_LIFETIME: Duration = Duration::from_secs(15 * 60);
const FAREWELL: &str = "farewell";

/// The service that [`Auth::sign_in_routes`](crate::Auth::sign_in_routes) makes.
#[derive(Clone)]
pub struct SignInRoutes(pub(in crate::auth) Option<Arc<Client>>);

impl HttpServiceFactory for SignInRoutes {
    fn register(self, config: &mut AppService) {
        let Some(client) = self.0 else { return };
        let at = |path: &str| web::resource(path).app_data(Data::from(Arc::clone(&client)));
        let paths = &client.site.paths;
        at(&paths.sign_in).get(sign_in).register(config);
        at(&paths.signed_in).get(signed_in).register(config);
        at(&paths.sign_out).post(sign_out).register(config);
        at(&paths.signed_out).get(signed_out).register(config);
    }
}

impl fmt::Debug for SignInRoutes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SignInRoutes").finish_non_exhaustive()
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Wish {
    return_url: Option<String>,
}

#[derive(Deserialize)]
struct Answer {
    #[serde(default)]
    state: String,
    code: Option<String>,
    error: Option<String>,
}

async fn sign_in(
    request: HttpRequest,
    client: Data<Client>,
    wish: Query<Wish>,
) -> Result<HttpResponse, Failure> {
    let (site, jar) = (&client.site, &client.sessions.jar);
    let destination = site.destination(wish.return_url.as_deref());
    let (visit, page) =
        client.depart(site.url(&request, &site.paths.signed_in), destination).await?;
    // A browser sends its oldest cookies first.
    let visits: Vec<_> = cookies(&request).filter(|(name, _)| name.starts_with(VISIT)).collect();
    let abandoned = visits
        .iter()
        .rev()
        .skip(MAX_VISITS - 1)
        .flat_map(|(name, _)| jar.unset(name, SameSite::Lax));
    let name = format!("{VISIT}{}", visit.state);
    let begun = jar.set(&name, &jar.seal(&name, &visit), VISIT_LIFETIME, SameSite::Lax);
    Ok(redirect(page.as_str(), Changes(abandoned.chain(begun).collect())))
}

async fn signed_in(
    request: HttpRequest,
    client: Data<Client>,
    answer: Query<Answer>,
) -> Result<HttpResponse, Failure> {
    let (jar, name) = (&client.sessions.jar, format!("{VISIT}{}", answer.state));
    let visit = cookie(&request, &name).and_then(|sealed| jar.open::<Visit>(&name, sealed));
    let visit = visit.filter(|visit| visit.began.elapsed().unwrap_or_default() < VISIT_LIFETIME);
    let visit = visit.ok_or(Denial::invalid(
        "the state is of no sign-in that this browser began in the last 15 minutes",
    ))?;
    let mut response = admit(&request, &client, &visit, &answer)
        .await
        .unwrap_or_else(|failure| failure.error_response());
    Changes(jar.unset(&name, SameSite::Lax)).add_to(response.headers_mut());
    Ok(response)
}

async fn admit(
    request: &HttpRequest,
    client: &Client,
    visit: &Visit,
    answer: &Answer,
) -> Result<HttpResponse, Failure> {
    let (Some(code), None) = (&answer.code, &answer.error) else {
        let error = bounded(answer.error.as_deref().unwrap_or("no code"), 100);
        return Err(Denial::invalid(format!("the identity provider answered {error:?}")).into());
    };
    let (principal, tokens) = client.redeem(visit, code).await?;
    let session = client.sessions.begin(request, principal, tokens).map_err(Failure::TooLarge)?;
    let mut response = redirect(&visit.destination, session);
    // A redirect would still count as coming from the provider's site, so the browser would leave a strict cookie out.
    if client.sessions.terms.same_site == SameSite::Strict
        && let Some(location) = response.headers_mut().remove(header::LOCATION).next()
        && let Ok(refresh) = [b"0; url=", location.as_bytes()].concat().try_into()
    {
        *response.status_mut() = StatusCode::OK;
        response.headers_mut().insert(header::REFRESH, refresh);
        response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static("text/html"));
    }
    Ok(response)
}

impl Client {
    pub(in crate::auth) fn send_to_login(
        &self,
        request: &HttpRequest,
        denial: &Denial,
    ) -> Option<HttpResponse> {
        let link = self
            .site
            .login_link(request)
            .filter(|_| denial.status_code() == StatusCode::UNAUTHORIZED)?;
        Some(redirect(&link, Changes::default()))
    }
}

async fn sign_out(
    request: HttpRequest,
    client: Data<Client>,
    wish: Query<Wish>,
) -> Result<HttpResponse, Denial> {
    let Client { site, sessions, .. } = &**client;
    site.refuse_forgery(&request)?;
    let destination = site.destination(wish.return_url.as_deref());
    let tokens = sessions.read(&request).ok().flatten().and_then(|session| session.tokens);
    let (callback, state) =
        (site.url(&request, &site.paths.signed_out), sessions.jar.seal(FAREWELL, &destination));
    let page = client.farewell(tokens, &callback, &state).await;
    Ok(redirect(&page.map_or(destination, String::from), sessions.end(&request)))
}

async fn signed_out(client: Data<Client>, answer: Query<Answer>) -> HttpResponse {
    let wanted: Option<String> = client.sessions.jar.open(FAREWELL, &answer.state);
    redirect(&client.site.destination(wanted.as_deref()), Changes::default())
}

fn redirect(to: &str, changes: Changes) -> HttpResponse {
    let to = percent_encoding::utf8_percent_encode(to, percent_encoding::CONTROLS).to_string();
    let mut response = HttpResponse::SeeOther().insert_header((header::LOCATION, to)).finish();
    changes.add_to(response.headers_mut());
    response
}

/// The response is written for a person, who reads it in a browser.
impl ResponseError for Failure {
    fn status_code(&self) -> StatusCode {
        match self {
            Self::Denied(denial) => denial.status_code(),
            Self::Provider(_) => StatusCode::BAD_GATEWAY,
            Self::TooLarge(_) => StatusCode::INTERNAL_SERVER_ERROR,
        }
    }

    fn error_response(&self) -> HttpResponse {
        tracing::warn!(cause = ?self, "a sign-in failed");
        HttpResponse::build(self.status_code())
            .content_type("text/plain; charset=utf-8")
            .insert_header((header::X_CONTENT_TYPE_OPTIONS, "nosniff"))
            .insert_header((header::CACHE_CONTROL, "no-store"))
            .body(format!("Sign-in failed: {self}."))
    }
}
