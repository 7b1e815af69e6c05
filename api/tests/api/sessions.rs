//! The choices that an application has about sign-in from a browser.

use crate::support::browser::*;
use crate::support::*;

async fn start(configure: impl FnOnce(Oidc) -> Oidc) -> (Api, Idp, Browser) {
    let idp = Idp::start();
    (Api::signing_in(configure(idp.oidc())).await, idp, Browser::default())
}

#[tokio::test]
async fn another_sites_link_runs_no_train_with_the_cookie() {
    let (api, idp, _) = start(|oidc| oidc.trusted_origin("https://app.example")).await;
    let mut browser = Browser::signed_in(&api, &idp, json!({})).await;
    let (query, other) =
        (format!("{ROUTE}?query=%7Bdiscover%7Bme%7D%7D"), "Sec-Fetch-Site: cross-site");
    for (headers, status) in [
        (&[other][..], 403),
        (&["Sec-Fetch-Site: same-site"], 403),
        (&["Sec-Fetch-Site: same-origin"], 200),
        (&[other, "Origin: https://app.example"], 200),
        (&[other, USER], 200),
    ] {
        assert_eq!(browser.send(&api, "GET", &query, headers).await.status, status, "{headers:?}");
    }
    assert_eq!(api.trax.count_executions(ExecutionFilter::new()).await.unwrap(), 3);
    assert_eq!(browser.send(&api, "GET", ROUTE, &[other, "Accept: text/html"]).await.status, 200);
    assert_eq!(api.send("GET", &query, &[other], b"").await.status, 200);
}

#[tokio::test]
async fn only_an_anonymous_person_is_sent_to_the_login_page() {
    let (api, idp, mut browser) = start(|oidc| oidc.login_page("/login")).await;
    let page = ["Accept: text/html,*/*"];
    assert_eq!(
        location(&browser.send(&api, "GET", "/admin?a=1&b", &page).await),
        "/login?returnUrl=%2Fadmin%3Fa%3D1%26b"
    );
    assert_eq!(
        [
            browser.get(&api, "/admin").await.status,
            browser.send(&api, "POST", "/admin", &page).await.status
        ],
        [401, 401]
    );
    browser.sign_in(&api, &idp, json!({})).await;
    assert_eq!(browser.send(&api, "GET", "/admin", &page).await.status, 403);
}

#[tokio::test]
async fn the_sessions_cookie_has_the_chosen_same_site() {
    for (same_site, attribute, status) in
        [(SameSite::Strict, "SameSite=Strict", 200), (SameSite::None, "SameSite=None", 303)]
    {
        let (api, idp, mut browser) = start(|oidc| oidc.same_site(same_site)).await;
        // The provider's redirect must bring this one back.
        assert_contains(&browser.get(&api, "/trax/signin").await.head, "samesite=lax");
        let reply = browser.sign_in(&api, &idp, json!({})).await;
        assert_contains(
            reply.header("set-cookie").find(|set| set.starts_with("trax.oidc=")).unwrap(),
            attribute,
        );
        assert_eq!(
            (reply.status, reply.header("refresh").next()),
            (status, (status == 200).then_some("0; url=/"))
        );
    }
}

#[tokio::test]
async fn further_parameters_reach_the_provider() {
    let (api, idp, mut browser) =
        start(|oidc| oidc.parameter("prompt", "login").parameter("audience", "a&b=c")).await;
    let visit = browser.depart(&api, "").await;
    assert_eq!([&*visit["prompt"], &*visit["audience"]], ["login", "a&b=c"]);
    for (oidc, words) in [
        (idp.oidc().parameter("state", "1"), "state"),
        (idp.oidc().login_page("//evil.example"), "plain path"),
    ] {
        assert_contains(&Auth::builder().oidc(oidc).build().unwrap_err().to_string(), words);
    }
}
