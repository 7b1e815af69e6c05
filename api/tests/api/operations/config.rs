use super::*;

on_every_store!(shared: settings_are_changed_and_reset, an_effect_is_switched);

async fn settings_are_changed_and_reset(database: TestDatabase) {
    let api = Api::start(builder(database.url())).await;
    let update = async |input: &str| {
        change(&api, &format!("config {{ updateScheduler(input: {{ {input} }})")).await
    };
    let settings = async || {
        let fields = "manifestManagerEnabled maxActiveJobs jobDispatcherPollingInterval defaultMaxRetries localWorkerCount";
        read(&api, &format!("config {{ scheduler {{ {fields} }} }}")).await["scheduler"].take()
    };
    let own = json!({
        "manifestManagerEnabled": true, "maxActiveJobs": null, "jobDispatcherPollingInterval": "PT3600S", "defaultMaxRetries": 1, "localWorkerCount": 4,
    });
    assert_refused(&update(r#"maxActiveJobs: 5, defaultJobTimeout: "PT0S""#).await, "timeout");
    assert_eq!(settings().await, own);

    let three = r#"manifestManagerEnabled: false, maxActiveJobs: 5, jobDispatcherPollingInterval: "00:00:01.5""#;
    assert_eq!(update(three).await["count"], 3);
    assert_eq!(update(three).await["count"], 0);
    assert_eq!(settings().await["jobDispatcherPollingInterval"], "PT1.5S");
    let stored = api.trax.scheduler().settings().await.unwrap();
    assert_eq!((stored.is_paused, stored.max_active_jobs), (true, Some(5)));
    update("manifestManagerEnabled: true, clearMaxActiveJobs: true, reset: [JOB_DISPATCHER_POLLING_INTERVAL]").await;
    assert_eq!(settings().await, own);
    let environment = api.trax.nodes().await.unwrap().remove(0).host.environment;
    assert_reads(
        &api,
        "config",
        json!({ "version": env!("CARGO_PKG_VERSION"), "environmentName": environment }),
    )
    .await;
}

async fn an_effect_is_switched(database: TestDatabase) {
    let api = Api::start(builder(database.url())).await;
    for (enabled, is_saved) in [("true", true), ("null", false)] {
        change(
            &api,
            &format!(r#"setEffectEnabled(fullName: "save_parameters", enabled: {enabled})"#),
        )
        .await;
        let effects = read(&api, "effects { name enabled isSetForCluster }").await;
        assert_eq!(
            effects[0],
            json!({ "name": "save_parameters", "enabled": is_saved, "isSetForCluster": is_saved })
        );
        let run = api.trax.run(Work::new("a")).with_ids().await.unwrap().execution_id;
        assert_eq!(api.trax.parameters(run).await.unwrap().unwrap().input.is_some(), is_saved);
    }
    assert_refused(
        &change(&api, r#"setEffectEnabled(fullName: "x", enabled: true)"#).await,
        "no such effect",
    );
}
