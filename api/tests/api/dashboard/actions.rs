//! What its forms and buttons do.

use super::*;

on_every_store!(
    a_dead_letter_is_requeued_with_edited_input_or_acknowledged,
    manifests_and_groups_are_steered,
);

#[tokio::test]
async fn a_form_is_read_by_its_types_and_errors_are_shown_at_their_fields() {
    let api = start("sqlite::memory:").await;
    let run = async |quantity, tags| {
        let fields = [
            ("mode", "run"),
            ("input.quantity", quantity),
            ("input.address.city", "Łódź"),
            ("input.speed", "Fast"),
            ("input.tags", tags),
        ];
        api.submit("train?name=Order", &fields).await
    };
    for (quantity, tags, control, words) in [
        ("1.5", "[]", "input.quantity", "This must be a whole number"),
        ("", "[]", "input.quantity", "This is required"),
        ("300", "[]", "input.quantity", "Invalid value"),
        ("1", "[", "input.tags", "This is not JSON"),
        ("1", "[1, \"a\"]", "input.tags", "At tags[1]"),
    ] {
        let reply = run(quantity, tags).await;
        assert_eq!(reply.status, 422);
        assert_contains(&reply.text, &format!("id=\"{control}-note\">{words}"));
        assert_contains(&reply.text, "value=\"Łódź\"");
    }
    assert_eq!(api.count().await, 0);
    assert_contains(&run(" +2 ", "\u{feff}[7]\r\n").await.text, "speed: Some(Fast), tags: [7]");

    let raw = api.submit("train?name=Work", &[("json", "{\"key\": \"raw\"}")]).await;
    assert_eq!(raw.header("location").next(), Some("execution?id=2"));
    assert_contains(&api.until_page("execution?id=2", "Completed").await, "admin");
}

#[tokio::test]
async fn a_job_is_queued_anew_with_its_last_input_and_its_own_principal() {
    let api = start("sqlite::memory:").await;
    let job = api.trax.queue(Work::failing()).principal(Principal::new("ada")).await.unwrap().id;
    until_state(&api.trax, job, TrainState::Failed).await;
    let corrected = json!(Work { fail_times: 2, ..Work::new("corrected") });
    api.trax.dead_letters().requeue_with(1.into(), corrected).await.unwrap();
    until_state(&api.trax, job, TrainState::Failed).await;
    api.act("acknowledge", &["2"]).await;
    assert_eq!(api.act("requeue", &["1", "2"]).await, ".Requeued 1 job.");
    let page = api.page("execution?id=3").await;
    assert!(page.contains("corrected") && page.contains("On behalf of</dt><dd>ada"), "{page}");
}

#[tokio::test]
async fn a_bulk_action_asks_first_and_reports_what_it_left_out() {
    let api = start("sqlite::memory:").await;
    api.trax.run(Work::new("done")).await.unwrap();
    api.trax.queue_many([Work::new("a"), Work::new("b")]).delay(NEVER).await.unwrap();
    let asked = api.submit("act", &[("action", "cancel"), ("id", "2"), ("id", "3")]).await;
    assert_contains(&asked.text, "Cancel 2 jobs?");
    assert_eq!(rows(&api.page("executions?state=pending").await), [3, 2]);
    assert_contains(&api.act("cancel", &["1", "2", "3"]).await, "!Cancelled 2 jobs. Left out 1");
    assert_contains(&api.act("requeue", &["1", "2", "3"]).await, "!Requeued 2 jobs. Left out 1");
    assert_contains(&api.act("requeue", &["2"]).await, "already queued anew");
    assert_contains(
        &api.submit("act", &[("action", "requeue"), ("id", "1")]).await.text,
        "does everything again",
    );
    eventually("both to run", async || (api.journal.keys().len() == 3).then_some(())).await;
}

async fn a_dead_letter_is_requeued_with_edited_input_or_acknowledged(database: TestDatabase) {
    let api = start(database.url()).await;
    let job = api.failed(Work { fail_times: 9, ..Work::new("old") }).await.job_id;
    let refused = api.submit("dead-letter?id=1", &[("json", "{\"key\": 5}")]).await;
    assert_eq!(refused.status, 422);
    assert_contains(&refused.text, "At key: ");
    assert_eq!(api.submit("dead-letter?id=1", &[("json", "{\"key\": \"new\"}")]).await.status, 303);
    assert_eq!(until_state(&api.trax, job, TrainState::Completed).await.attempt, 2);
    assert_eq!(api.journal.keys(), ["old", "new"]);

    api.failed(Work::failing()).await;
    api.failed(Work::failing()).await;
    assert_contains(
        &api.submit("act", &[("action", "acknowledge-all")]).await.text,
        "name=\"newest\" value=\"3\"",
    );
    api.failed(Work::failing()).await;
    api.submit(
        "act",
        &[("action", "acknowledge-all"), ("confirmed", "yes"), ("newest", "3"), ("note", EVIL)],
    )
    .await;
    assert_contains(
        &api.submit("act", &[("action", "acknowledge"), ("id", "4")]).await.text,
        "name=\"note\"",
    );
    assert_eq!(rows(&api.page("dead-letters?status=acknowledged").await), [3, 2]);
    let page = api.page("dead-letter?id=3").await;
    assert!(page.contains(ESCAPED) && page.contains(" by admin"), "{page}");
}

async fn manifests_and_groups_are_steered(database: TestDatabase) {
    let api = start(database.url()).await;
    let scheduler = api.trax.scheduler();
    scheduler.schedule("m", Work::held(), Cron::daily(9, 30)).await.unwrap();
    assert_contains(&api.page("manifests").await, "At 09:30");
    assert_eq!(api.act("trigger", &["m"]).await, ".Triggered 1 manifest.");
    api.until_page("manifest?name=m", "holding").await;
    assert_contains(&api.page("nodes").await, "1 job, 4 workers");
    assert_eq!(api.act("cancel-manifest", &["m"]).await, ".Cancelled 1 job.");
    api.until_page("manifest?name=m", "Cancelled").await;
    assert_contains(&api.act("requeue", &["1"]).await, "belongs to a manifest");
    api.act("disable", &["m"]).await;
    assert!(!scheduler.manifest("m").await.unwrap().unwrap().is_enabled);

    assert_eq!(api.submit("group?name=m", &[("limit", "0"), ("priority", "3")]).await.status, 422);
    let page = api.page("group?name=m").await;
    let basis = page.split("name=\"basis\" value=\"").nth(1).unwrap().split('"').next().unwrap();
    for (limit, status) in [("2", 303), ("9", 409)] {
        let fields = [("limit", limit), ("priority", "3"), ("basis", basis)];
        assert_eq!(api.submit("group?name=m", &fields).await.status, status);
    }
    let group = scheduler.group("m").await.unwrap().unwrap();
    assert_eq!((group.max_active_jobs, group.priority, group.is_enabled), (Some(2), 3, false));

    let batch =
        api.trax.queue_batch([Work::new("a"), Work::failing(), Work::held()]).await.unwrap();
    api.until_page("batches", "2 of 3 ended, 1 failed").await;
    assert_eq!(api.act("cancel-batch", &[&batch.id.to_string()]).await, ".Cancelled 1 job.");
}

#[tokio::test]
async fn a_bulk_action_takes_up_to_1000() {
    let api = start("sqlite::memory:").await;
    api.trax.queue_many((0..1001).map(Work::new)).delay(NEVER).await.unwrap();
    let cancel = async |count| {
        let ids = Vec::from_iter((1..=count).map(|id: u32| id.to_string()));
        api.act("cancel", &Vec::from_iter(ids.iter().map(String::as_str))).await
    };
    for over in [1001, 100_000] {
        assert_eq!(cancel(over).await, "!Select from 1 to 1,000 jobs first.");
    }
    assert_eq!(cancel(1000).await, ".Cancelled 1,000 jobs.");
    assert_eq!(rows(&api.page("executions?state=pending").await), [1001]);
}

/// The app is on the test's own thread, whose log is captured.
#[test]
fn each_change_is_logged_with_who_made_it() {
    actix_web::rt::System::new().block_on(make_each_change());
}

async fn make_each_change() {
    use actix_web::test::{TestRequest, call_service, init_service};

    let log = trax_testing::LogCapture::start_for("trax_api", Level::INFO);
    let api = start("sqlite::memory:").await;
    api.failed(Work::failing()).await;
    api.trax.scheduler().schedule("m", Work::new("m"), Schedule::manual()).await.unwrap();
    let app = actix_web::App::new().service(dashboard(&api.trax, Access::role("Admin")));
    let app = init_service(app).await;
    for (page, form, action) in [
        ("act", "action=disable&id=m", "disable"),
        ("dead-letter?id=1", "json={}", "requeue-edited"),
        ("group?name=m", "priority=3", "edit-group"),
        ("settings", "timeout=5", "edit-settings"),
        ("train?name=Work", "json={}", "queue"),
        ("train?name=Work", "json={}&mode=run", "run"),
    ] {
        let request = TestRequest::post().uri(&format!("/trax/{page}")).set_payload(form);
        call_service(&app, request.insert_header(("X-Api-Key", "admin-key")).to_request()).await;
        assert_eq!(log.lines_with(&format!("action={action} by=admin")).len(), 1, "{page}");
    }
}

#[tokio::test]
async fn a_waiting_job_is_signalled_or_cancelled_without_undoing() {
    use crate::workflows::Loan;

    let api = mount(in_memory().train::<Loan>(), "/trax").await;
    let [approved, dropped] = api.trax.queue_many([Loan, Loan]).await.unwrap()[..] else {
        panic!()
    };
    let page = api.until_page("execution?id=1", "Waits for the signal approval").await;
    assert_contains(&page, "Send the signal approval");
    let send = async |headers, payload| {
        let fields = [("signal", "approval"), ("input.level", payload)];
        let reply = api.submit_as(&[headers], "execution?id=1", &fields).await;
        (reply.status, reply.text)
    };
    assert_eq!(send(USER, "1").await.0, 403);
    assert_contains(&send(ADMIN, "").await.1, "This is required.");
    assert_contains(&send(ADMIN, "high").await.1, "This must be a whole number.");
    api.until_page("train?name=Loan", "2 jobs here").await;
    assert_eq!(rows(&api.page("jobs?train=Loan&at=approval").await).len(), 2);
    assert_eq!(send(ADMIN, " 3 ").await.0, 303);
    until_state(&api.trax, approved.id, TrainState::Completed).await;
    assert_contains(&api.page("execution?id=1").await, "3 by admin");
    api.until_page(&format!("job?id={}", approved.id), "<strong>approval</strong> came from admin")
        .await;
    assert_eq!(send(ADMIN, "3").await.0, 422);
    let story = format!(
        r#"{{ operations {{ jobStory(externalId: "{}") {{ kind name sender }} trainWaits(trainName: "Loan") {{ step jobs }} }} }}"#,
        approved.id
    );
    let told = api.post(&[ADMIN], &json!({ "query": story })).await.text;
    assert_contains(&told, r#"{"kind":"STORED","name":"approval","sender":"admin"}"#);
    assert_contains(&told, r#"[{"step":"approval","jobs":1}]"#);

    api.until_page("execution?id=2", "Waits for the signal approval").await;
    api.act("abandon", &["2"]).await;
    until_state(&api.trax, dropped.id, TrainState::Cancelled).await;
    assert!(!api.page("execution?id=2").await.contains("Undone"));
}
