//! Who may look and act, and where it is served.

use super::*;

#[tokio::test]
async fn viewers_look_operators_act_and_other_sites_do_neither() {
    let api = start("sqlite::memory:").await;
    let pause = [("action", "pause"), ("id", "Work")];
    for (headers, looks, acts) in [
        (&[][..], 401, 401),
        (&["X-Api-Key: wrong"], 401, 401),
        (&[USER], 200, 403),
        (&[ADMIN, "Sec-Fetch-Site: same-site"], 200, 403),
        (&["Cookie: trax.key=admin-key", "Origin: http://elsewhere.test"], 200, 403),
    ] {
        assert_eq!(
            api.send("GET", "/trax/trains", headers, b"").await.status,
            looks,
            "{headers:?}"
        );
        for page in ["act", "settings", "train?name=Work", "group?name=a", "dead-letter?id=1"] {
            assert_eq!(
                api.submit_as(headers, page, &pause).await.status,
                acts,
                "{headers:?} {page}"
            );
        }
    }
    assert_eq!(api.send("GET", "/trax/act?action=pause&id=Work", &[ADMIN], b"").await.status, 405);
    assert!(api.trax.queues().await.unwrap().is_empty());
    assert!(
        !api.send("GET", "/trax/train?name=Work", &[USER], b"")
            .await
            .text
            .contains("method=\"post\"")
    );

    let away = [("back", "//elsewhere.test/"), pause[0], pause[1]];
    assert_eq!(api.submit("act", &away).await.header("location").next(), Some("./"));
    assert!(api.trax.queues().await.unwrap()[0].is_paused);
}

#[tokio::test]
async fn it_is_served_at_any_path_and_hides_no_other_route() {
    for (path, page) in [("/trax", "/trax"), ("/", "/nodes"), ("/ops/jobs/", "/ops/jobs/nodes")] {
        let api = mount(in_memory(), path).await;
        assert_eq!(api.send("GET", page, &[ADMIN], b"").await.status, 200, "{path}");
        assert_eq!(api.send("GET", "/trax/health", &[], b"").await.status, 200);
        assert_eq!(api.data("{ __typename }").await["__typename"], "Query");
        let error = dashboard(&api.trax, Access::policy("nope")).build().unwrap_err();
        assert_contains(&error.to_string(), "nope");
    }
}

#[tokio::test]
async fn a_trains_own_rules_apply() {
    let api = start("sqlite::memory:").await;
    let audit = api.trax.run(Audit(Work::new("a"))).with_ids().await.unwrap().execution_id;
    api.trax
        .scheduler()
        .schedule("audit", Audit(Work::new("a")), Schedule::manual())
        .await
        .unwrap();
    assert_contains(&api.page("train?name=Audit").await, "Role Auditor");
    assert_eq!(api.submit("train?name=Audit", &[("json", "{}")]).await.status, 403);
    for (action, id) in
        [("requeue", &*audit.to_string()), ("trigger", "audit"), ("trigger-group", "audit")]
    {
        assert_eq!(api.act(action, &[id]).await, "!You are not authorized to run Audit.");
    }
    assert_eq!(api.count().await, 1);
}
