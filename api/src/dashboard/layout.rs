//! What is around every page, and the headers that go with it.

use std::sync::LazyLock;

use actix_web::http::header::{self, HeaderValue};
use actix_web::http::{Method, StatusCode};
use actix_web::{HttpRequest, HttpResponse};
use maud::{DOCTYPE, Markup, html};
use sha2::{Digest, Sha256};
use trax_engine::__internal::text::bounded;

use super::fields::{Fields, decode, encode};
use super::reply::{Answer, Notice, Page, Reply};
use super::visit::{Visit, key_of};
use crate::cookies::cookie;

const NOTICE: &str = "trax.notice";
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'self'; frame-ancestors 'none'";
const SECTIONS: [(&str, &str); 10] = [
    ("./", "Overview"),
    ("jobs", "Jobs"),
    ("dead-letters", "Dead letters"),
    ("trains", "Trains"),
    ("manifests", "Manifests"),
    ("groups", "Groups"),
    ("batches", "Batches"),
    ("logs", "Logs"),
    ("nodes", "Nodes"),
    ("settings", "Settings"),
];

pub(super) struct Asset {
    pub(super) name: &'static str,
    media: &'static str,
    text: &'static str,
}

pub(super) static ASSETS: [Asset; 3] = [
    Asset {
        name: "trax.css",
        media: "text/css; charset=utf-8",
        text: include_str!("assets/trax.css"),
    },
    Asset {
        name: "trax.js",
        media: "text/javascript; charset=utf-8",
        text: include_str!("assets/trax.js"),
    },
    Asset { name: "trax.svg", media: "image/svg+xml", text: include_str!("assets/trax.svg") },
];

/// Part of the assets' links, so that browsers fetch the assets of a new release.
static VERSION: LazyLock<String> = LazyLock::new(|| {
    let hash =
        ASSETS.iter().fold(Sha256::new(), |hash, asset| hash.chain_update(asset.text)).finalize();
    hash.iter().take(6).map(|byte| format!("{byte:02x}")).collect()
});

impl Asset {
    pub(super) fn response(&self) -> HttpResponse {
        let mut response = HttpResponse::Ok();
        response
            .content_type(self.media)
            .insert_header((header::X_CONTENT_TYPE_OPTIONS, "nosniff"));
        response.insert_header((header::CACHE_CONTROL, "max-age=86400")).body(self.text)
    }
}

pub(super) fn respond(visit: &Visit, answer: Answer) -> HttpResponse {
    let page = match answer {
        Ok(Reply::Page(page)) => page,
        Ok(Reply::Redirect { to, notice }) => {
            let mut response = see_other(&to);
            if let Some(Notice { text, is_trouble }) = notice {
                let marked =
                    format!("{}{}", if is_trouble { '!' } else { '.' }, bounded(text, 600));
                set_cookie(&visit.request, &mut response, NOTICE, &marked, 30);
            }
            return response;
        }
        Err(problem) => {
            let title = problem.status.canonical_reason().unwrap_or("Error");
            let body = html! { h1 { (title) } p.notice.trouble role="alert" { (problem.message) } p { a href="./" { "Go to the overview" } } };
            Page::new("", title, body).with_status(problem.status)
        }
    };
    // The script's own requests must not use up a notice that another tab is about to show.
    let notice =
        notice_of(&visit.request).filter(|_| !visit.request.headers().contains_key("trax-live"));
    let mut response =
        document(visit, page.status, &page.title, frame(visit, &page, notice.as_ref()));
    if notice.is_some() {
        set_cookie(&visit.request, &mut response, NOTICE, "", 0);
    }
    response
}

pub(super) fn document(
    visit: &Visit,
    status: StatusCode,
    title: &str,
    body: Markup,
) -> HttpResponse {
    let (prefix, asset) = (&visit.site.prefix, |name| format!("{name}?v={}", *VERSION));
    let markup = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                // The prefix without its slash is one level above the other pages.
                @if visit.request.path() == prefix { base href={ "./" (prefix.rsplit('/').next().unwrap_or_default()) "/" }; }
                title { (title) " · Trax" }
                link rel="icon" href=(asset("trax.svg"));
                link rel="stylesheet" href=(asset("trax.css"));
                script src=(asset("trax.js")) {}
            }
            body { (body) }
        }
    };
    // Signing out of OIDC is a form that leads on to the provider.
    let forms = if sign_out_link(visit).is_some() { "" } else { "; form-action 'self'" };
    HttpResponse::build(status)
        .content_type("text/html; charset=utf-8")
        .insert_header((header::CONTENT_SECURITY_POLICY, format!("{POLICY}{forms}")))
        .insert_header((header::X_CONTENT_TYPE_OPTIONS, "nosniff"))
        .insert_header((header::REFERRER_POLICY, "same-origin"))
        .insert_header((header::CACHE_CONTROL, "no-store"))
        .body(markup.into_string())
}

pub(super) fn logo() -> Markup {
    html! { img.logo src={ "trax.svg?v=" (*VERSION) } alt=""; }
}

fn frame(visit: &Visit, page: &Page, notice: Option<&Notice>) -> Markup {
    let is_live = visit.request.method() == Method::GET && page.status.is_success();
    html! {
        a.skip href="#main" { "Skip to the page" }
        header.top {
            a.brand href="./" { (logo()) "Trax" }
            nav aria-label="Sections" {
                @for (link, name) in SECTIONS { a href=(link) aria-current=[(link == page.section).then_some("page")] { (name) } }
            }
            div.account {
                form method="get" action="search" role="search" {
                    input #search type="search" name="q" value=[visit.query.text("q")] placeholder="Search ( / )" aria-label="Find a tag, key, id, train or manifest" autocomplete="off";
                }
                span #stale.badge.failed hidden role="status" { "Not updating" }
                @if !visit.can_act { span.badge { "Read-only" } }
                button #theme.plain type="button" hidden { "Theme" }
                (account(visit))
            }
        }
        @if let Some(Notice { text, is_trouble }) = notice { p.notice.trouble[*is_trouble] role="status" { (text) } }
        main #main tabindex="-1" data-live[is_live] { (page.body) }
    }
}

fn account(visit: &Visit) -> Markup {
    let sign_out =
        sign_out_link(visit).or_else(|| key_of(&visit.request).map(|_| "logout".to_owned()));
    html! {
        @if let Some(caller) = &visit.principal {
            span.who { (caller.display_name()) }
            @if let Some(action) = sign_out { form method="post" action=(action) { button.plain { "Sign out" } } }
        } @else if visit.site.auth.has_schemes() {
            details.menu { summary { "Sign in" } div.card.stack { (choices(visit, &visit.here())) } }
        }
    }
}

fn sign_out_link(visit: &Visit) -> Option<String> {
    let has_session = visit.principal.is_some() && cookie(&visit.request, "trax.oidc").is_some();
    Some(
        visit
            .site
            .auth
            .session_links(&format!("{}/", visit.site.prefix))
            .filter(|_| has_session)?
            .sign_out,
    )
}

fn notice_of(request: &HttpRequest) -> Option<Notice> {
    let text = decode(cookie(request, NOTICE)?);
    let (mark, text) = text.split_at_checked(1)?;
    Some(Notice { text: text.to_owned(), is_trouble: mark == "!" })
}

/// The page that a form asks to return to, if it is one of ours.
pub(super) fn back_to(form: &Fields) -> String {
    let (page, query) = form
        .text("back")
        .map(|back| back.split_once('?').unwrap_or((back, "")))
        .unwrap_or_default();
    let is_ours =
        !page.is_empty() && page.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'-');
    Fields::read(query.as_bytes()).link(if is_ours { page } else { "./" }, "", None::<&str>)
}

pub(super) fn see_other(to: &str) -> HttpResponse {
    HttpResponse::SeeOther()
        .insert_header((header::LOCATION, to))
        .insert_header((header::CACHE_CONTROL, "no-store"))
        .finish()
}

/// The cookie names no path, so the browser keeps it for the prefix under which it sees the dashboard.
pub(super) fn set_cookie(
    request: &HttpRequest,
    response: &mut HttpResponse,
    name: &str,
    value: &str,
    seconds: u32,
) {
    let from_https = request
        .headers()
        .get(header::ORIGIN)
        .is_some_and(|origin| origin.as_bytes().starts_with(b"https:"));
    let secure =
        if from_https || request.connection_info().scheme() == "https" { "; Secure" } else { "" };
    let cookie =
        format!("{name}={}; Max-Age={seconds}; HttpOnly; SameSite=Lax{secure}", encode(value));
    if let Ok(cookie) = HeaderValue::try_from(cookie) {
        response.headers_mut().append(header::SET_COOKIE, cookie);
    }
}

/// The ways to sign in, which lead `back` to a page.
pub(super) fn choices(visit: &Visit, back: &str) -> Markup {
    let (auth, page) =
        (&visit.site.auth, format!("{}/{}", visit.site.prefix, back.trim_start_matches("./")));
    let links = auth.session_links(&page);
    html! {
        @if let Some(links) = &links { a.button.primary href=(links.sign_in) { "Sign in with your organization" } }
        @if auth.takes_api_keys() {
            form.stack method="post" action="login" {
                input type="hidden" name="back" value=(back);
                label { "API key" input type="password" name="key" autocomplete="current-password" required; }
                button.primary[links.is_none()] { "Sign in" }
            }
        } @else if links.is_none() {
            p.quiet { "This dashboard needs credentials that a browser cannot enter here. Set up API keys or OIDC." }
        }
    }
}
