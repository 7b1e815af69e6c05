//! Signs people in to the dashboard, with an API key or through OIDC.
//!
//! The key is kept in a cookie and checked anew for each page. So every replica accepts it, and
//! revoking it takes effect at once.

use actix_web::http::StatusCode;
use actix_web::{HttpRequest, HttpResponse, ResponseError, web};
use maud::html;

use super::fields::Fields;
use super::layout::{self, back_to, choices, see_other, set_cookie};
use super::reply::sentence;
use super::visit::{KEY, Site, Visit, key_of, read_form};
use crate::auth::{Denial, refuse_forgery};

const SESSION_SECONDS: u32 = 8 * 60 * 60;
/// A key of this length still fits a cookie once it is encoded.
const MAX_KEY_BYTES: usize = 1024;

/// The sign-in page, in place of the one that was asked for.
pub(super) fn refuse(visit: &Visit, denial: &Denial) -> HttpResponse {
    let trouble = match (denial, &visit.principal) {
        (Denial::Anonymous, _) => None,
        (Denial::Forbidden, Some(caller)) => {
            Some(format!("{} may not use this dashboard.", caller.display_name()))
        }
        _ => Some(sentence(&denial.to_string())),
    };
    let mut response = page(visit, denial.status_code(), trouble.as_deref(), &visit.here());
    if matches!(denial, Denial::Invalid(_)) && key_of(&visit.request).is_some() {
        set_cookie(&visit.request, &mut response, KEY, "", 0);
    }
    response
}

pub(super) async fn sign_in(
    request: HttpRequest,
    body: web::Payload,
    site: web::Data<Site>,
) -> HttpResponse {
    let (query, form) = (Fields::default(), read_form(&request, body, 4 * MAX_KEY_BYTES).await);
    let visit = Visit {
        site: site.into_inner(),
        request,
        principal: None,
        can_act: false,
        query,
        form: Fields::default(),
    };
    let form = match form {
        Ok(form) => form,
        Err(problem) => return page(&visit, problem.status, Some(&problem.message), "./"),
    };
    let (key, back) = (
        form.text("key").filter(|key| key.len() <= MAX_KEY_BYTES).unwrap_or_default(),
        back_to(&form),
    );
    let (status, trouble) = match visit.site.auth.principal_of_key(key).await {
        Ok(Some(caller)) if visit.site.admit(Some(&caller)).await.is_ok() => {
            let mut response = see_other(&back);
            set_cookie(&visit.request, &mut response, KEY, key, SESSION_SECONDS);
            return response;
        }
        Ok(Some(_)) => (StatusCode::FORBIDDEN, "That key may not use this dashboard."),
        _ => (StatusCode::UNAUTHORIZED, "That key is not valid."),
    };
    page(&visit, status, Some(trouble), &back)
}

pub(super) async fn sign_out(request: HttpRequest) -> Result<HttpResponse, Denial> {
    refuse_forgery(&request, &[])?;
    let mut response = see_other("./");
    set_cookie(&request, &mut response, KEY, "", 0);
    Ok(response)
}

fn page(visit: &Visit, status: StatusCode, trouble: Option<&str>, back: &str) -> HttpResponse {
    let body = html! {
        main.login {
            h1 { (layout::logo()) "Trax" }
            @if let Some(trouble) = trouble { p.notice.trouble role="alert" { (trouble) } }
            (choices(visit, back))
        }
    };
    layout::document(visit, status, "Sign in", body)
}
