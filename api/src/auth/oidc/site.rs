//! Which addresses are the application's own.

use actix_web::HttpRequest;
use actix_web::http::Method;
use actix_web::http::header::ACCEPT;
use reqwest::Url;
use trax_engine::BoxError;

use crate::auth::{Denial, refuse_forgery};

const MAX_RETURN_BYTES: usize = 1000;

pub(super) struct Paths {
    pub(super) sign_in: String,
    pub(super) signed_in: String,
    pub(super) sign_out: String,
    pub(super) signed_out: String,
    /// Where an anonymous person is sent, in place of a 401.
    pub(super) login_page: Option<String>,
}

impl Default for Paths {
    fn default() -> Self {
        Self {
            sign_in: "/trax/signin".into(),
            signed_in: "/signin-oidc".into(),
            sign_out: "/trax/signout".into(),
            signed_out: "/signout-callback-oidc".into(),
            login_page: None,
        }
    }
}

pub(in crate::auth) struct Site {
    pub(super) paths: Paths,
    public_url: Option<Url>,
    pub(in crate::auth) trusted_origins: Vec<String>,
}

impl Site {
    pub(super) fn new(
        paths: Paths,
        public_url: Option<&str>,
        trusted: &[String],
    ) -> Result<Self, BoxError> {
        let all = [&paths.sign_in, &paths.signed_in, &paths.sign_out, &paths.signed_out];
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "/-._~".contains(c);
        if let Some(path) = all
            .into_iter()
            .chain(&paths.login_page)
            .find(|path| !is_local(path) || !path.chars().all(is_plain))
        {
            return Err(format!("{path:?} is no plain path that starts with a slash").into());
        }
        let origins = trusted.iter().map(String::as_str).chain(public_url);
        let origins = origins.map(|url| Ok(web_url(url)?.origin().ascii_serialization()));
        Ok(Self {
            paths,
            public_url: public_url.map(web_url).transpose()?,
            trusted_origins: origins.collect::<Result<_, BoxError>>()?,
        })
    }

    /// A forged `Host` gains nothing: the provider returns only to addresses that are registered.
    pub(super) fn url(&self, request: &HttpRequest, path: &str) -> String {
        let seen = request.connection_info();
        match &self.public_url {
            Some(url) => format!("{}{path}", url.as_str().trim_end_matches('/')),
            None => format!("{}://{}{path}", seen.scheme(), seen.host()),
        }
    }

    /// Where a person goes afterwards: where they asked to, if that is ours, or else home.
    pub(super) fn destination(&self, wanted: Option<&str>) -> String {
        let is_trusted =
            |url: Url| self.trusted_origins.contains(&url.origin().ascii_serialization());
        let wanted = wanted.filter(|wanted| {
            wanted.len() <= MAX_RETURN_BYTES && !wanted.contains(char::is_control)
        });
        let wanted =
            wanted.filter(|wanted| is_local(wanted) || web_url(wanted).is_ok_and(is_trusted));
        wanted.unwrap_or(self.public_url.as_ref().map_or("/", Url::path)).to_owned()
    }

    pub(in crate::auth) fn refuse_forgery(&self, request: &HttpRequest) -> Result<(), Denial> {
        refuse_forgery(request, &self.trusted_origins)
    }

    /// The links that sign in and out, and come back to `page` of this application.
    #[cfg(feature = "dashboard")]
    pub(in crate::auth) fn links(&self, page: &str) -> (String, String) {
        (self.link(&self.paths.sign_in, page), self.link(&self.paths.sign_out, page))
    }

    /// Where to send an anonymous person who has asked for a page. A program gets no redirect.
    pub(in crate::auth) fn login_link(&self, request: &HttpRequest) -> Option<String> {
        let login = self.paths.login_page.as_ref().filter(|login| *login != request.path())?;
        let accepted = request.headers().get(ACCEPT)?.to_str().ok()?;
        let page = request.uri().path_and_query()?.as_str();
        (request.method() == Method::GET && accepted.contains("text/html"))
            .then(|| self.link(login, page))
    }

    fn link(&self, path: &str, page: &str) -> String {
        let prefix = self.public_url.as_ref().map_or("", |url| url.path().trim_end_matches('/'));
        let back: String =
            url::form_urlencoded::byte_serialize(format!("{prefix}{page}").as_bytes()).collect();
        format!("{prefix}{path}?returnUrl={back}")
    }
}

/// Browsers read `//host` and `/\host` as another site.
fn is_local(path: &str) -> bool {
    path.strip_prefix('/').is_some_and(|rest| !rest.starts_with(['/', '\\']))
}

/// `https:host` is a path to a browser, and a host to the parser.
fn web_url(text: &str) -> Result<Url, BoxError> {
    let is_web = text.starts_with("https://") || text.starts_with("http://");
    Ok(Url::parse(text)
        .ok()
        .filter(|_| is_web)
        .ok_or_else(|| format!("{text:?} is no HTTP or HTTPS URL"))?)
}
