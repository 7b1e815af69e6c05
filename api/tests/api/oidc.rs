use crate::support::browser::*;
use crate::support::provider::*;
use crate::support::*;

async fn start(configure: impl FnOnce(Oidc) -> Oidc) -> (Api, Idp, Browser) {
    let idp = Idp::start();
    (Api::signing_in(configure(idp.oidc())).await, idp, Browser::default())
}

#[track_caller]
fn assert_refused(reply: &Reply, browser: &Browser, status: u16, words: &str) {
    assert_eq!((reply.status, browser.names()), (status, vec![]), "{reply:?}");
    assert_contains(&reply.text, words);
}

fn groups(count: usize) -> Value {
    (0..count).map(|n| format!("{n:036}")).collect()
}

#[tokio::test]
async fn without_a_cookie_a_caller_is_anonymous_and_gets_no_redirect() {
    let (api, _idp, mut browser) = start(|oidc| oidc).await;
    assert_eq!(api.who(&["Cookie: other=1; junk; é=é"]).await, Ok(Value::Null));
    let reply = browser.send(&api, "GET", "/admin", &["Accept: text/html"]).await;
    assert_eq!((reply.status, reply.header("location").count()), (401, 0));
}

#[tokio::test]
async fn a_valid_callback_signs_the_person_in() {
    let (api, idp, mut browser) = start(|oidc| oidc.scope("email")).await;
    let visit = browser.depart(&api, "").await;
    assert_eq!(
        (&*visit["scope"], &*visit["code_challenge_method"]),
        ("openid profile email", "S256")
    );
    assert_eq!(visit["redirect_uri"], format!("http://{}/signin-oidc", api.address));
    idp.grant(&visit, &idp.signer, json!({ "name": "Ada", "role": "A", "groups": ["Admin"] }));
    let reply = browser.come_back(&api, &visit).await;
    let set = reply.header("set-cookie").find(|set| set.starts_with("trax.oidc=")).unwrap();
    assert!(set.ends_with("; HttpOnly; SameSite=Lax; Secure; Path=/; Max-Age=28800"), "{set}");
    assert_eq!(browser.names(), ["trax.oidc"]);

    let me = browser.who(&api).await.unwrap();
    assert_eq!(
        json!([me["id"], me["displayName"], me["kind"], me["roles"]]),
        json!(["ada", "Ada", "oidc", ["A", "Admin"]])
    );
    assert_eq!(browser.get(&api, "/admin").await.text, "the-access-token");
    assert_eq!(api.who(&[&browser.header(), USER]).await.unwrap()["id"], "user");
    assert_eq!(browser.come_back(&api, &visit).await.status, 401);
}

#[tokio::test]
async fn a_signed_in_person_without_the_role_is_forbidden() {
    let (api, idp, _) = start(|oidc| oidc).await;
    let mut browser = Browser::signed_in(&api, &idp, json!({})).await;
    assert_eq!(browser.get(&api, "/admin").await.status, 403);
}

#[tokio::test]
async fn an_invalid_id_token_leaves_no_cookie() {
    let (api, idp, mut browser) =
        start(|oidc| oidc.validate(|claims| !claims.contains_key("banned"))).await;
    for (changes, words) in [
        (json!({ "nonce": "another" }), "nonce"),
        (json!({ "nonce": null }), "nonce"),
        (json!({ "aud": "another" }), "another audience"),
        (json!({ "aud": ["api", "another"], "azp": "another" }), "another client"),
        (json!({ "aud": ["api", "another"] }), "another client"),
        (json!({ "sub": null }), "no subject"),
        (json!({ "exp": in_seconds(-400) }), "expired"),
        (json!({ "iss": "https://elsewhere.example" }), "elsewhere.example"),
        (json!({ "banned": true }), "not accepted"),
    ] {
        assert_refused(&browser.sign_in(&api, &idp, changes).await, &browser, 401, words);
    }
    let visit = browser.depart(&api, "").await;
    idp.grant(&visit, &Signer::ec().named("one"), json!({}));
    assert_refused(&browser.come_back(&api, &visit).await, &browser, 401, "signature");
}

#[tokio::test]
async fn a_callback_needs_the_state_that_this_browser_got() {
    let (api, idp, mut browser) = start(|oidc| oidc).await;
    let visit = browser.depart(&api, "").await;
    idp.grant(&visit, &idp.signer, json!({}));
    let mut other = Browser::default();
    assert_refused(&other.come_back(&api, &visit).await, &other, 401, "state");
    other.0.push(("trax.oidc.visit.chosen".into(), browser.0[0].1.clone()));
    for query in ["code=c&state=chosen", "code=c"] {
        assert_eq!(other.get(&api, &format!("/signin-oidc?{query}")).await.status, 401);
    }
    assert_eq!(idp.provider.posted().1, "");
}

#[tokio::test]
async fn a_resolver_finds_the_principal_or_refuses() {
    let resolve = async |sign_in: SignIn| match sign_in.claims["sub"].as_str().unwrap() {
        "ada" => Ok(Some(Principal::new(sign_in.tokens.access_token.len().to_string()))),
        "stranger" => Ok(None),
        _ => Err("the directory is down".into()),
    };
    let (api, idp, mut browser) = start(|oidc| oidc.resolver(resolve)).await;
    for (sub, words) in [("stranger", "no known principal"), ("other", "could not be checked")] {
        assert_refused(
            &browser.sign_in(&api, &idp, json!({ "sub": sub })).await,
            &browser,
            401,
            words,
        );
    }
    browser.sign_in(&api, &idp, json!({})).await;
    assert_eq!(browser.who(&api).await, Ok(json!({ "id": "16", "kind": "oidc" })));
}

#[tokio::test]
async fn a_named_claim_holds_more_roles() {
    let (api, idp, mut browser) = start(|oidc| oidc.role_claim("cognito:groups")).await;
    browser.sign_in(&api, &idp, json!({ "groups": ["A"], "cognito:groups": ["B"] })).await;
    assert_eq!(browser.who(&api).await.unwrap()["roles"], json!(["A", "B"]));
}

#[tokio::test]
async fn a_provider_that_refuses_or_is_down_is_named_as_the_cause() {
    let (api, idp, mut browser) = start(|oidc| oidc).await;
    let visit = browser.depart(&api, "").await;
    let declined = browser
        .get(&api, &format!("/signin-oidc?error=%3Cb%3Edenied&state={}", visit["state"]))
        .await;
    assert_refused(&declined, &browser, 401, "<b>denied");
    assert_contains(&declined.head, "content-type: text/plain");

    let visit = browser.depart(&api, "").await;
    idp.provider.serve("/token", json!({ "error": "invalid_grant" }));
    assert_refused(&browser.come_back(&api, &visit).await, &browser, 502, "identity provider");

    idp.provider.publish(None);
    let fresh = Api::signing_in(idp.oidc()).await;
    assert_refused(&browser.get(&fresh, "/trax/signin").await, &browser, 502, "identity provider");
}

#[tokio::test]
async fn a_client_proves_itself_as_the_provider_asks() {
    let idp = Idp::start();
    let mut seen = Vec::new();
    for (secret, methods) in [
        (None, Value::Null),
        (Some("a:b c"), Value::Null),
        (Some("a:b c"), json!(["client_secret_post"])),
    ] {
        idp.announce(json!({ "token_endpoint_auth_methods_supported": methods }));
        let api = Api::signing_in(secret.into_iter().fold(idp.oidc(), Oidc::client_secret)).await;
        Browser::signed_in(&api, &idp, json!({})).await;
        let (authorization, body) = idp.provider.posted();
        let form = parameters(&body);
        assert_eq!((&*form["code"], form["code_verifier"].len()), ("the-code", 43));
        seen.push(json!([authorization, form.get("client_id"), form.get("client_secret")]));
    }
    let basic = "Basic YXBpOmElM0FiK2M="; // api:a%3Ab+c
    assert_eq!(
        json!(seen),
        json!([[null, "api", null], [basic, null, null], [null, "api", "a:b c"]])
    );
}

#[tokio::test]
async fn user_info_adds_claims_about_the_same_person_only() {
    let (api, idp, mut browser) = start(Oidc::with_user_info).await;
    idp.provider.serve("/userinfo", json!({ "sub": "eve" }));
    assert_refused(
        &browser.sign_in(&api, &idp, json!({})).await,
        &browser,
        502,
        "identity provider",
    );
    idp.provider.serve("/userinfo", json!({ "sub": "ada", "name": "Unsigned", "roles": ["A"] }));
    browser.sign_in(&api, &idp, json!({ "name": "Ada" })).await;
    let me = browser.who(&api).await.unwrap();
    assert_eq!((&me["displayName"], &me["roles"]), (&json!("Ada"), &json!(["A"])));
}

#[tokio::test]
async fn a_return_url_on_another_site_is_not_followed() {
    let (api, idp, mut browser) = start(|oidc| oidc.trusted_origin("https://app.example")).await;
    let long = format!("/{}", "a".repeat(5000));
    let elsewhere = [
        "https://other.example",
        "//other.example",
        "/\\other.example",
        "/\t/other.example",
        "https:app.example",
        "https://app.example.other.example",
        "https://app.example@other.example",
        "javascript:1",
        "/a\r\nX: 1",
        "",
        &long,
    ];
    let ours = [
        ("/jobs?a=1#b", "/jobs?a=1#b"),
        ("/é", "/%C3%A9"),
        ("https://app.example/a", "https://app.example/a"),
    ];
    for (wanted, followed) in elsewhere.map(|url| (url, "/")).into_iter().chain(ours) {
        let wanted: String = url::form_urlencoded::byte_serialize(wanted.as_bytes()).collect();
        let visit = browser.depart(&api, &format!("?returnUrl={wanted}")).await;
        idp.grant(&visit, &idp.signer, json!({}));
        assert_eq!(location(&browser.come_back(&api, &visit).await), followed, "{wanted}");
    }
}

#[tokio::test]
async fn several_tabs_sign_in_at_once_and_abandoned_visits_do_not_pile_up() {
    let (api, idp, mut browser) = start(|oidc| oidc).await;
    let mut visits = Vec::new();
    for _ in 0..10 {
        visits.push(browser.depart(&api, "").await);
    }
    assert_eq!(browser.names().len(), 3);
    for visit in &visits[7..] {
        idp.grant(visit, &idp.signer, json!({}));
        assert_eq!(location(&browser.come_back(&api, visit).await), "/");
    }
}

#[tokio::test]
async fn a_large_session_is_cut_up_then_loses_its_tokens_then_is_refused() {
    let (api, idp, mut browser) = start(|oidc| oidc).await;
    let with = |count| json!({ "role": "Admin", "groups": groups(count) });
    assert_refused(
        &browser.sign_in(&api, &idp, with(200)).await,
        &browser,
        500,
        "max_cookie_bytes is 7000",
    );
    for (count, cookies, token_status) in [(40, 2, 200), (100, 2, 404), (1, 1, 200)] {
        browser.sign_in(&api, &idp, with(count)).await;
        assert_eq!(browser.who(&api).await.unwrap()["roles"].as_array().unwrap().len(), count + 1);
        assert_eq!(
            (browser.names().len(), browser.get(&api, "/admin").await.status),
            (cookies, token_status)
        );
    }
    let roomy = Api::signing_in(idp.oidc().max_cookie_bytes(16_000).without_saved_tokens()).await;
    let mut browser = Browser::signed_in(&roomy, &idp, with(200)).await;
    assert_eq!(browser.names(), ["trax.oidc", "trax.oidc.1", "trax.oidc.2"]);
    browser.send(&roomy, "POST", "/trax/signout", &[]).await;
    assert!(browser.names().is_empty());
}

#[tokio::test]
async fn a_cookie_is_good_wherever_its_key_is_and_is_removed_elsewhere() {
    let (api, idp, _) = start(|oidc| oidc.cookie_key([1; 32])).await;
    let browser = Browser::signed_in(&api, &idp, json!({})).await;
    let replica = Api::signing_in(idp.oidc().cookie_key([1; 32])).await;
    assert_eq!(browser.who(&replica).await.unwrap()["id"], "ada");

    let other_client =
        Oidc::new(&idp.provider.url, "other").allow_http_metadata().cookie_key([1; 32]);
    for oidc in [idp.oidc(), idp.oidc().cookie_key([2; 32]), other_client] {
        let stranger = Api::signing_in(oidc).await;
        assert_invalid(browser.who(&stranger).await, "cannot be decrypted");
        for path in ["/admin", "/trax/graphql?query=%7B__typename%7D"] {
            let mut browser = browser.clone();
            assert_refused(
                &browser.get(&stranger, path).await,
                &browser,
                401,
                "cannot be decrypted",
            );
        }
    }
}

#[tokio::test]
async fn a_session_slides_while_it_is_used_up_to_its_greatest_age() {
    let terms = |oidc: Oidc| {
        oidc.idle_timeout(Duration::from_secs(3)).max_session_age(Duration::from_secs(7))
    };
    let (api, idp, _) = start(terms).await;
    let mut busy = Browser::signed_in(&api, &idp, json!({ "role": "Admin" })).await;
    let idle = busy.clone();
    let (_, mut socket) = api.upgrade_with(CURRENT, &[&idle.header()]).await;
    socket.init().await;
    while idle.who(&api).await.is_ok() {
        assert_eq!(busy.get(&api, "/admin").await.status, 200);
    }
    assert_invalid(idle.who(&api).await, "expired");
    assert_eq!(busy.get(&api, "/admin").await.status, 200);
    assert_eq!(socket.closed().await.0, 4403);
    while busy.get(&api, "/admin").await.status == 200 {}
    assert!(busy.names().is_empty());
}

#[tokio::test]
async fn only_our_own_pages_write_or_open_sockets_with_the_cookie() {
    let (api, idp, _) = start(|oidc| oidc.trusted_origin("https://app.example/")).await;
    let mut browser = Browser::signed_in(&api, &idp, json!({ "role": "Admin" })).await;
    let (own, cookie) = (format!("Origin: http://{}", api.address), browser.header());
    let cases: [(&[&str], bool); 9] = [
        (&[], true),
        (&[&own], true),
        (&["Sec-Fetch-Site: same-origin", "Origin: https://behind-a-proxy.example"], true),
        (&["Sec-Fetch-Site: cross-site", "Origin: https://app.example"], true),
        (&["Sec-Fetch-Site: same-site", &own], false),
        (&["Sec-Fetch-Site: cross-site"], false),
        (&["Origin: http://127.0.0.1:1"], false),
        (&["Origin: null"], false),
        (&[&own, "X-Forwarded-Proto: https"], false),
    ];
    for (headers, is_own) in cases {
        let with_cookie = [headers, &[&cookie]].concat();
        let statuses = [
            api.who(&with_cookie).await.map_or_else(|(status, _)| status, |_| 200),
            browser.send(&api, "POST", "/admin", headers).await.status,
            browser.clone().send(&api, "POST", "/trax/signout", headers).await.status,
        ];
        assert_eq!(statuses, if is_own { [200, 200, 303] } else { [403; 3] }, "{headers:?}");
        for payload in [json!({}), json!({ "apiKey": "user-key" })] {
            let (_, mut socket) = api.upgrade_with(CURRENT, &with_cookie).await;
            socket.send(json!({ "type": "connection_init", "payload": payload })).await;
            if is_own || payload != json!({}) {
                assert_eq!(socket.receive().await["type"], "connection_ack");
            } else {
                assert_eq!(socket.closed().await.0, 4403);
            }
        }
        assert_eq!(browser.send(&api, "GET", "/admin", headers).await.status, 200);
    }
}

#[tokio::test]
async fn signing_out_ends_the_session_here_and_at_the_provider() {
    let (api, idp, mut browser) = start(|oidc| oidc).await;
    let visit = browser.depart(&api, "").await;
    let token = idp.grant(&visit, &idp.signer, json!({}));
    browser.come_back(&api, &visit).await;
    assert_eq!(browser.get(&api, "/trax/signout").await.status, 405);
    let farewell = parameters(location(
        &browser.send(&api, "POST", "/trax/signout?returnUrl=/bye", &[]).await,
    ));
    assert_eq!((&farewell["id_token_hint"], browser.names().len()), (&token, 0));
    let state: String =
        url::form_urlencoded::byte_serialize(farewell["state"].as_bytes()).collect();
    for (state, destination) in [(&*state, "/bye"), ("//other.example", "/")] {
        assert_eq!(
            location(&browser.get(&api, &format!("/signout-callback-oidc?state={state}")).await),
            destination
        );
    }

    let local = Api::signing_in(idp.oidc().local_sign_out().cookie_domain("app.example")).await;
    let reply = browser.send(&local, "POST", "/trax/signout", &[]).await;
    let scopes: Vec<_> =
        reply.header("set-cookie").map(|set| set.contains("Domain=app.example")).collect();
    assert_eq!((location(&reply), scopes), ("/", vec![false, true]));

    idp.announce(json!({ "end_session_endpoint": null }));
    let plain = Api::signing_in(idp.oidc()).await;
    assert_eq!(
        location(&browser.send(&plain, "POST", "/trax/signout?returnUrl=/bye", &[]).await),
        "/bye"
    );
}

#[tokio::test]
async fn the_paths_and_the_public_url_can_be_set() {
    let (api, _idp, mut browser) =
        start(|oidc| oidc.sign_in_paths("/in", "/back").public_url("https://app.example/jobs/"))
            .await;
    let visit = parameters(location(&browser.get(&api, "/in").await));
    assert_eq!(visit["redirect_uri"], "https://app.example/jobs/back");
}

#[test]
fn settings_that_cannot_work_are_refused() {
    let oidc = || Oidc::new("https://login.example", "api");
    for (oidc, words) in [
        (Oidc::new("http://login.example", "api"), "HTTPS"),
        (Oidc::new("https://login.example", ""), "empty"),
        (oidc().cookie_key("short"), "32 bytes"),
        (oidc().cookie_domain("a; Secure"), "no domain"),
        (oidc().idle_timeout(Duration::MAX), "400 days"),
        (oidc().max_cookie_bytes(0), "max_cookie_bytes"),
        (oidc().sign_out_paths("out", "/{any}"), "no plain path"),
        (oidc().trusted_origin("app.example"), "no HTTP or HTTPS URL"),
    ] {
        assert_contains(&Auth::builder().oidc(oidc).build().unwrap_err().to_string(), words);
    }
}
