//! Reaching a managed database: poolers, certificates, credentials that rotate, and failovers.

use sqlx::postgres::{PgConnectOptions, PgPoolOptions};

use crate::support::*;

async fn start_at(database: impl Into<Database>) -> Result<Trax, Error> {
    lively(builder(database, &Arc::default())).start().await
}

#[tokio::test]
async fn the_parameters_of_other_drivers_do_no_harm() {
    let database = TestDatabase::postgres().await.unwrap();
    for query in [
        "schema=public&connection_limit=1&connect_timeout=30&target_session_attrs=read-write",
        "pgbouncer=true&sslmode=allow&channel_binding=prefer&options=-c%20search_path%3Dpublic",
    ] {
        assert_works(&start_at(format!("{}?{query}", database.url())).await.unwrap()).await;
    }
}

#[tokio::test]
async fn a_certificate_must_come_from_the_authority_in_sslrootcert() {
    let (server, stranger) = (PrivateServer::start(&["--tls"]), PrivateServer::start(&["--tls"]));
    let start = async |host, mode, issuer: &PrivateServer| {
        let url = server.url.replace("127.0.0.1", host);
        start_at(format!("{url}?{mode}&sslrootcert={}", issuer.authority().display())).await
    };
    for mode in
        ["sslmode=require", "sslmode=verify-ca", "sslmode=verify-full", "channel_binding=require"]
    {
        let refusal = start("localhost", mode, &stranger).await.unwrap_err().to_string();
        assert!(refusal.contains("does not pass against sslrootcert"), "{refusal}");
        start("localhost", mode, &server).await.unwrap();
    }
    // The certificate names only localhost.
    start("127.0.0.1", "sslmode=verify-full", &server).await.unwrap_err();
    let log = LogCapture::start();
    assert_works(&start("127.0.0.1", "sslmode=verify-ca", &server).await.unwrap()).await;
    assert_eq!(log.lines_with("use sslmode=verify-full").len(), 1);

    let unbound = start_at(format!("{}?sslmode=require&channel_binding=require", server.url)).await;
    assert!(unbound.unwrap_err().to_string().contains("channel_binding"));
}

/// The proxy answers as Neon's pooler is documented to.
#[tokio::test]
async fn a_proxy_that_refuses_start_up_options_is_taken_for_a_pooler() {
    let database = TestDatabase::postgres().await.unwrap();
    let proxy = Proxy::start(database.url()).await;
    let fields = b"SERROR\0VERROR\0CXX000\0Munsupported startup parameter in options: x\0\0";
    let length = u32::try_from(fields.len() + 4).unwrap().to_be_bytes();
    proxy.answer_instead("\0options\0", [b"E".as_slice(), &length, fields].concat());
    assert_works(&start_at(&proxy.url).await.unwrap()).await;
    assert_eq!(proxy.listeners(), 0);
}

#[tokio::test]
async fn behind_a_pooler_a_direct_url_brings_wake_ups() {
    let database = TestDatabase::postgres().await.unwrap();
    let (bouncer, direct) =
        (PgBouncer::start(database.url()).await, Proxy::start(database.url()).await);
    let stage = Arc::default();
    let pooled = Database::from(&bouncer.url).listener_url(&direct.url);
    let _worker = builder(pooled, &stage).start().await.unwrap();
    let client = builder(&bouncer.url, &stage).without_workers().start().await.unwrap();
    until("the listener", || direct.listeners() == 1).await;
    // Neither process ever polls.
    for _ in 0..3 {
        assert_works(&client).await;
    }
}

#[tokio::test]
async fn a_database_gets_time_to_wake() {
    let database = TestDatabase::postgres().await.unwrap();
    let proxy = Proxy::start(database.url()).await;
    proxy.sleep_for(Duration::from_secs(15));
    let hasty = start_at(format!("{}&connect_timeout=1", proxy.url)).await.unwrap_err();
    assert!(hasty.to_string().ends_with("no answer within 1s"), "{hasty}");
    assert_works(&start_at(&proxy.url).await.unwrap()).await;
}

#[tokio::test]
async fn a_new_password_is_taken_from_the_pool_or_a_callback() {
    let database = TestDatabase::postgres().await.unwrap();
    let (role, url) = create_role(&database, "").await;
    let options: PgConnectOptions = url.as_str().parse().unwrap();
    let pool = PgPoolOptions::new().connect_lazy_with(options.clone());
    let password = Arc::new(Mutex::new("first"));
    let known = Arc::clone(&password);
    let asking = Database::from(url.as_str().replace(":first@", "@"))
        .password_from(move || std::future::ready(Ok(known.lock().to_string())));
    let nodes = [start_at(&pool).await.unwrap(), start_at(asking).await.unwrap()];

    query(&database, &format!("ALTER ROLE {role} PASSWORD 'second'")).await;
    query(
        &database,
        &format!(
            "SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity WHERE usename = '{role}'"
        ),
    )
    .await;
    for trax in &nodes {
        until_status(trax, HealthStatus::Unhealthy).await;
    }
    pool.set_connect_options(options.password("second"));
    *password.lock() = "second";
    for trax in &nodes {
        until_status(trax, HealthStatus::Healthy).await;
        assert_works(trax).await;
    }
}

#[tokio::test]
async fn a_password_source_that_fails_or_panics_is_named() {
    let database = TestDatabase::postgres().await.unwrap();
    let given = || Database::from(database.url());
    for source in [
        given().password_from(async || Err("sealed".into())),
        given().password_from(async || panic!("sealed")),
    ] {
        let error = start_at(source).await.unwrap_err().to_string();
        assert!(error.contains("cannot get the password") && error.contains("sealed"), "{error}");
    }
}

#[tokio::test]
async fn two_hosts_follow_a_failover() {
    let primary = PrivateServer::start(&[]);
    let standby = PrivateServer::start(&["--follow", &primary.url]);
    let place = standby.url.split(['@', '/']).nth(3).unwrap();
    let url = primary.url.replace('@', &format!("@{place},")) + "?target_session_attrs=read-write";
    let stage = Arc::<Stage>::default();
    let _worker = lively(builder(&url, &stage)).start().await.unwrap();
    let client = lively(builder(&url, &stage)).without_workers().start().await.unwrap();
    assert_works(&client).await;
    let held = client.queue(Task::held("held", Hold::Politely)).await.unwrap();
    stage.started("held").await;
    let claimed = "SELECT count(*) FROM pg_class WHERE relname = 'work_queue'";
    eventually("the schema", async || (query_at(&standby.url, claimed).await == [1]).then_some(()))
        .await;
    let claimed =
        "SELECT count(*) FROM trax.work_queue WHERE input LIKE '%held%' AND node_id IS NOT NULL";
    eventually("the standby", async || {
        (query_at(&standby.url, claimed).await == [1]).then_some(())
    })
    .await;

    primary.crash();
    until_status(&client, HealthStatus::Unhealthy).await;
    query_at(&standby.url, "SELECT pg_promote()::int::bigint").await;
    until_status(&client, HealthStatus::Healthy).await;
    stage.release();
    assert_eq!(outcomes(&client, held.id).await, [TrainState::Completed]);
    assert_works(&client).await;
}

#[tokio::test]
async fn a_host_that_never_answers_is_passed_over() {
    let database = TestDatabase::postgres().await.unwrap();
    let mute = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let url = database.url().replace('@', &format!("@{},", mute.local_addr().unwrap()));
    assert_works(&start_at(url + "?connect_timeout=3600").await.unwrap()).await;
}
