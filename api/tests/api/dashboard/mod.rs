use url::form_urlencoded::Serializer;

use crate::support::*;

on_every_store!(
    every_page_shows_users_text_as_text,
    the_overview_counts_what_ended_and_leaves_cancellations_out,
    a_waiting_job_says_why,
    executions_are_filtered_and_failures_searched,
    a_dead_letter_is_requeued_with_edited_input_or_acknowledged,
    a_run_shows_its_junctions_once_the_switch_is_on,
    manifests_and_groups_are_steered,
);

const EVIL: &str = "<script>'\"&";
const ESCAPED: &str = "&lt;script&gt;";

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
struct Order {
    quantity: u8,
    address: Address,
    speed: Option<Speed>,
    tags: Vec<u8>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
struct Address {
    city: String,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
enum Speed {
    Slow,
    Fast,
}

async fn pay(order: Order) -> String {
    format!("{order:?}")
}

async fn ship(order: Order, receipt: String) -> Result<String, BoxError> {
    if order.quantity == 0 { Err("nothing to ship".into()) } else { Ok(receipt) }
}

train!(Order -> String = [checkpoint(pay), ship], TrainOptions::new());

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Audit(Work);

train!(Audit -> () = [], TrainOptions::new().require_role("Auditor"));

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Single(Work);

train!(Single -> () = [async |_: Single| std::future::pending::<()>().await], TrainOptions::new().max_concurrent(1));

/// `admin-key` may act, and `user-key` may look.
async fn mount(builder: TraxBuilder, path: &'static str) -> Api {
    let builder =
        builder.effects(EffectOptions::save_parameters).auth(&two_keys().build().unwrap());
    let site = Arc::new(std::sync::OnceLock::new());
    let built = Arc::clone(&site);
    let route = move |trax: &Trax| {
        let site = dashboard(trax, Access::role("Admin")).read_only(Access::Authenticated);
        built.set(site.path(path)).unwrap();
        graphql(trax, Access::Public)
    };
    Api::mount_with(builder, route, move |config, _| {
        config.service(site.get().unwrap().clone());
    })
    .await
}

async fn start(url: &str) -> Api {
    mount(builder(url).train::<Order>().train::<Audit>().train::<Single>(), "/trax").await
}

impl Api {
    async fn page(&self, page: &str) -> String {
        let reply = self.send("GET", &format!("/trax/{page}"), &[ADMIN], b"").await;
        assert_eq!(reply.status, 200, "{page}: {reply:?}");
        reply.text
    }

    async fn until_page(&self, page: &str, words: &str) -> String {
        eventually(words, async || Some(self.page(page).await).filter(|html| html.contains(words)))
            .await
    }

    async fn submit_as(&self, headers: &[&str], page: &str, fields: &[(&str, &str)]) -> Reply {
        let body = Serializer::new(String::new()).extend_pairs(fields).finish();
        self.send("POST", &format!("/trax/{page}"), headers, body.as_bytes()).await
    }

    async fn submit(&self, page: &str, fields: &[(&str, &str)]) -> Reply {
        self.submit_as(&[ADMIN], page, fields).await
    }

    /// The notice that an action leaves, which starts with `!` if it is about trouble.
    async fn act(&self, action: &str, ids: &[&str]) -> String {
        let ids = ids.iter().map(|id| ("id", *id));
        let fields: Vec<_> = ids.chain([("action", action), ("confirmed", "yes")]).collect();
        let reply = self.submit("act", &fields).await;
        let cookie = reply.header("set-cookie").next().unwrap().split(';').next().unwrap();
        url::form_urlencoded::parse(cookie.as_bytes()).next().unwrap().1.into_owned()
    }

    async fn failed<T: Train>(&self, input: T) -> Execution {
        until_state(&self.trax, self.trax.queue(input).await.unwrap().id, TrainState::Failed).await
    }

    async fn count(&self) -> u64 {
        self.trax.count_executions(ExecutionFilter::new()).await.unwrap()
    }
}

fn nothing_to_ship() -> Order {
    Order { quantity: 0, address: Address { city: EVIL.into() }, speed: None, tags: Vec::new() }
}

fn encoded(text: &str) -> String {
    url::form_urlencoded::byte_serialize(text.as_bytes()).collect()
}

/// The ids of the rows of a list.
fn rows(html: &str) -> Vec<i64> {
    let id = |rest: &str| rest.split('"').next().unwrap().parse().unwrap();
    html.split("<tr data-key=\"").skip(1).map(id).collect()
}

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
async fn a_bad_address_gets_a_page_that_says_what_is_wrong() {
    let api = start("sqlite::memory:").await;
    for (page, status, words) in [
        ("execution", 400, "has no id"),
        ("execution?id=7", 404, "no such execution"),
        ("execution?id=99999999999999999999", 400, "not a valid id"),
        ("executions?state=asleep", 400, "no such state"),
        ("executions?since=noon", 400, "not a valid time"),
        ("executions?manifest=a%00b", 404, "manifest"),
        ("group?name=%FF", 404, "group"),
    ] {
        let reply = api.send("GET", &format!("/trax/{page}"), &[ADMIN], b"").await;
        assert_eq!(reply.status, status, "{page}");
        assert_contains(&reply.text, words);
    }
    assert_eq!(api.submit("login", &[("key", &"x".repeat(20_000))]).await.status, 413);
}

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

async fn every_page_shows_users_text_as_text(database: TestDatabase) {
    let api = start(database.url()).await;
    let scheduler = api.trax.scheduler();
    let declared = scheduler.declare(|manifests| {
        manifests
            .schedule(EVIL, Work::new(EVIL), Schedule::manual())
            .then_include("child", Work::new("b"))
    });
    declared.await.unwrap();
    let failed = api.failed(nothing_to_ship()).await.id;
    api.trax.queue_batch([Work::new(EVIL)]).await.unwrap();
    let evil = encoded(EVIL);
    let showing = [
        format!("execution?id={failed}"),
        format!("executions?text={evil}&train={evil}"),
        format!("train?name={evil}"),
        format!("manifest?name={evil}"),
        format!("group?name={evil}"),
        "manifest?name=child".into(),
        "manifests".into(),
        "groups".into(),
        "dead-letter?id=1".into(),
    ];
    let others = [
        "",
        "?period=week",
        "executions",
        "trains",
        "dead-letters",
        "batches",
        "nodes",
        "settings",
    ];
    for (index, page) in showing.iter().map(String::as_str).chain(others).enumerate() {
        let reply = api.send("GET", &format!("/trax/{page}"), &[ADMIN], b"").await;
        assert_eq!(reply.status, 200, "{page}: {}", reply.text);
        assert!(!reply.text.contains("<script>") && !reply.text.contains(" style="), "{page}");
        assert!(index >= showing.len() || reply.text.contains(ESCAPED), "{page}");
        assert_contains(&reply.head, "default-src 'none'; script-src 'self'; style-src 'self'");
    }
}

async fn the_overview_counts_what_ended_and_leaves_cancellations_out(database: TestDatabase) {
    let api = start(database.url()).await;
    api.trax.queue_many((0..3).map(Work::new)).await.unwrap();
    api.failed(Work::failing()).await;
    let later = api.trax.queue(Work::new("later")).delay(NEVER).await.unwrap();
    api.trax.cancel(later.id).await.unwrap();
    for period in ["hour", "day", "week"] {
        let page = api.until_page(&format!("?period={period}"), "<span>5</span>").await;
        assert_contains(&page, "<strong>75%</strong><small>3 completed, 1 failed");
        assert_contains(&page, "Open dead letters</span><strong>1</strong>");
    }
}

async fn a_waiting_job_says_why(database: TestDatabase) {
    let api = start(database.url()).await;
    let says = async |job: Job, words| {
        api.until_page(&format!("execution?id={}", job.execution_id), words).await
    };
    says(api.trax.queue(Work::new("a")).delay(NEVER).await.unwrap(), "warning\">Due ").await;
    let first = api.trax.queue(Single(Work::held())).await.unwrap();
    until_state(&api.trax, first.id, TrainState::InProgress).await;
    says(api.trax.queue(Single(Work::held())).await.unwrap(), "Held by a limit").await;
    api.act("pause", &["Work"]).await;
    says(api.trax.queue(Work::new("b")).await.unwrap(), "Its train is paused").await;

    let api = mount(in_memory().without_workers(), "/trax").await;
    api.trax.queue(Work::new("c")).await.unwrap();
    assert_contains(&api.page("executions").await, "No live worker knows its train");
}

async fn executions_are_filtered_and_failures_searched(database: TestDatabase) {
    let api = start(database.url()).await;
    let (order, work) = (api.failed(nothing_to_ship()).await, api.failed(Work::failing()).await);
    api.trax.scheduler().schedule("m", Work::new("m"), Schedule::manual()).await.unwrap();
    api.act("trigger", &["m"]).await;
    for (query, expected) in [
        ("", &[3, 2, 1][..]),
        ("train=Work", &[3, 2]),
        ("train=Work&state=failed", &[2]),
        ("manifest=m", &[3]),
        (&format!("id={}", order.job_id), &[1]),
        ("text=+TO+SHIP", &[1]),
        ("text=%25", &[]),
        (&format!("since={}", encoded(&work.created_at.to_rfc3339())), &[3, 2]),
        ("until=2001-01-01T00:00", &[]),
        ("before=2", &[1]),
    ] {
        assert_eq!(rows(&api.page(&format!("executions?{query}")).await), expected, "{query}");
    }

    api.trax.queue_many(vec![Work::failing(); 499]).await.unwrap();
    let open = async || api.trax.dead_letters().count(DeadLetterFilter::open()).await.unwrap();
    eventually("all to fail", async || (open().await == 501).then_some(())).await;
    assert_contains(
        &api.page("executions?text=ship").await,
        "href=\"executions?text=ship&amp;before=2\"",
    );
    assert_eq!(rows(&api.page("executions?text=ship&before=2").await), [1]);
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

async fn a_run_shows_its_junctions_once_the_switch_is_on(database: TestDatabase) {
    let api = start(database.url()).await;
    let chain = async |id: ExecutionId| {
        let page = api.page(&format!("execution?id={id}")).await;
        page.split("class=\"chain\"").nth(1).unwrap().split("</ol>").next().unwrap().to_owned()
    };
    let first = api.failed(nothing_to_ship()).await;
    assert_contains(&chain(first.id).await, "<strong>pay</strong><small>Finished</small>");

    let refused = api.submit("settings", &[("timeout", "-1"), ("junction_progress", "true")]).await;
    assert_contains(&refused.text, "id=\"timeout-note\">This must be");
    api.submit(
        "settings",
        &[("timeout", "1.5"), ("junction_progress", "true"), ("save_parameters", "false")],
    )
    .await;
    assert_eq!(
        api.trax.scheduler().settings().await.unwrap().timeout,
        Some(Duration::from_millis(1500))
    );
    api.act("requeue", &[&first.id.to_string()]).await;
    let second = until_state(&api.trax, first.job_id, TrainState::Failed).await;
    let drawn = chain(second.id).await;
    assert_contains(&drawn, "<strong>pay</strong><small>From its checkpoint");
    assert_contains(&drawn, "<strong>ship</strong><small>Failed · ");
    assert_eq!(api.trax.parameters(second.id).await.unwrap().unwrap_or_default().input, None);
    assert_contains(&api.page("dead-letter?id=2").await, "quantity");
    assert!(
        !api.send("GET", "/trax/dead-letter?id=2", &[USER], b"").await.text.contains("quantity")
    );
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
    assert!(!scheduler.manifest("m").await.unwrap().is_enabled);

    assert_eq!(api.submit("group?name=m", &[("limit", "0"), ("priority", "3")]).await.status, 422);
    let page = api.page("group?name=m").await;
    let basis = page.split("name=\"basis\" value=\"").nth(1).unwrap().split('"').next().unwrap();
    for (limit, status) in [("2", 303), ("9", 409)] {
        let fields = [("limit", limit), ("priority", "3"), ("basis", basis)];
        assert_eq!(api.submit("group?name=m", &fields).await.status, status);
    }
    let group = scheduler.group("m").await.unwrap();
    assert_eq!((group.max_active_jobs, group.priority, group.is_enabled), (Some(2), 3, false));

    let batch =
        api.trax.queue_batch([Work::new("a"), Work::failing(), Work::held()]).await.unwrap();
    api.until_page("batches", "2 of 3 ended, 1 failed").await;
    assert_eq!(api.act("cancel-batch", &[&batch.id.to_string()]).await, ".Cancelled 1 job.");
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Verbose(String, usize);

train!(Verbose -> () = [async |Verbose(text, times): Verbose| Err::<(), _>(text.repeat(times))], TrainOptions::new());

#[tokio::test]
async fn pages_load_after_a_huge_or_garbled_error() {
    let database = TestDatabase::postgres().await.unwrap();
    let api = mount(builder(database.url()).train::<Verbose>(), "/trax").await;
    let served = Api::start(builder(database.url()).train::<Verbose>()).await;
    for (number, (text, times, shown)) in
        (1..).zip([("🚂", 2_500_000, "🚂"), ("\u{fffd}\u{fffd}\0", 1, "\u{fffd}␀")])
    {
        let run = api.failed(Verbose(text.into(), times)).await;
        for page in [
            format!("execution?id={}", run.id),
            "executions".into(),
            "dead-letters".into(),
            format!("dead-letter?id={number}"),
        ] {
            let html = api.page(&page).await;
            assert!(html.contains(shown) && html.len() < 1 << 20, "{page}");
        }
        assert_contains(
            &served
                .data("{ operations { executions { items { failureReason } } } }")
                .await
                .to_string(),
            shown,
        );
    }
}
