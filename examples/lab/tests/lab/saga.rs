use std::collections::HashMap;
use std::time::Duration;

use trax::{ExecutionFilter, JobId, TrainState, Trax, Wait};
use trax_lab::{Approval, SagaProbe};
use trax_testing::{TestDatabase, eventually, on_every_store};

use crate::fleet::{Fleet, count, until_drained};

on_every_store!(shared:
    a_saga_repeats_nothing_when_its_process_is_killed_at_each_wait,
    sagas_end_shipped_or_refunded_when_their_process_is_killed_in_each_step,
);

const FLAGS: &str = "--role all --workers 8 --visibility-timeout 2";
const SHIPPED: &str = "first reserve charge approved ship";
const REFUNDED: &str = "first reserve charge approved refund release";

/// For each key, its words in the journal.
fn stories(fleet: &Fleet) -> HashMap<String, Vec<String>> {
    let mut stories = HashMap::<_, Vec<_>>::new();
    fleet.lines().into_iter().for_each(|(word, key, _)| stories.entry(key).or_default().push(word));
    stories
}

async fn until_waiting(client: &Trax, job: JobId, wait: Wait) {
    let is_waiting = async || {
        let latest = client.executions(ExecutionFilter::new().job(job)).await.unwrap().remove(0);
        latest.suspension.filter(|_| latest.waiting_for == Some(wait))
    };
    eventually(&format!("a wait for {wait:?}"), is_waiting).await;
}

async fn a_saga_repeats_nothing_when_its_process_is_killed_at_each_wait(database: TestDatabase) {
    let fleet = Fleet::new(database);
    let (mut process, client) = (fleet.start(FLAGS), fleet.client().await);
    client.pause("probe").await.unwrap();
    let saga = SagaProbe {
        key: "a".into(),
        sleep_ms: Some(1500),
        children: Some(3),
        ..SagaProbe::default()
    };
    let job = client.queue(saga).awaitable().await.unwrap();
    for wait in [Wait::Time, Wait::Signal, Wait::Children] {
        until_waiting(&client, job.id(), wait).await;
        drop(process);
        match wait {
            Wait::Signal => {
                let approval = Approval { note: Some("fine".into()) };
                assert!(client.signal(job.id(), approval).await.unwrap().is_new);
            }
            Wait::Children => client.resume("probe").await.unwrap(),
            _ => {}
        }
        process = fleet.start(FLAGS);
    }
    let output = job.output(Duration::from_secs(90)).await.unwrap();
    assert_eq!(
        (output.note.unwrap(), output.children.join(" ")),
        ("fine".into(), "a-0 a-1 a-2".into())
    );
    assert_eq!(stories(&fleet)["a"].join(" "), SHIPPED);
}

/// The steps are instant, so each kill meets a crowd of sagas, as the first of them journals the step.
async fn sagas_end_shipped_or_refunded_when_their_process_is_killed_in_each_step(
    database: TestDatabase,
) {
    const STEPS: [&str; 8] =
        ["first", "reserve", "charge", "approved", "start", "ship", "refund", "release"];
    const CROWD: i32 = 24;

    let fleet = Fleet::new(database);
    let (mut process, client) = (fleet.start(FLAGS), fleet.client().await);
    for step in STEPS {
        let saga = |number| SagaProbe {
            key: format!("{step}.{number}"),
            children: Some(1),
            fail_times: Some(number % 2 * 100),
            ..SagaProbe::default()
        };
        client.pause("sagaProbe").await.unwrap();
        for job in client.queue_many((0..CROWD).map(saga)).await.unwrap() {
            client.signal(job.id, Approval::default()).await.unwrap();
        }
        client.resume("sagaProbe").await.unwrap();
        eventually(step, async || {
            fleet.journal(step).into_keys().find(|key| key.starts_with(step))
        })
        .await;
        drop(process);
        process = fleet.start(FLAGS);
    }
    until_drained(&client).await;

    let mut stories = stories(&fleet);
    for key in STEPS.iter().flat_map(|step| (0..CROWD).map(move |number| (step, number))) {
        let story = stories.remove(&format!("{}.{}", key.0, key.1)).unwrap();
        assert_eq!(
            without_repeats(&story),
            [SHIPPED, REFUNDED][key.1 as usize % 2],
            "{key:?}: {story:?}"
        );
    }
    let half = STEPS.len() as u64 * CROWD as u64 / 2;
    assert_eq!(
        count(&client, TrainState::Completed).await,
        3 * half,
        "half the sagas, and every child"
    );
}

/// A step that a kill cut short runs again. `first` has no checkpoint, so it may run again until the first wait.
fn without_repeats(story: &[String]) -> String {
    let wait = story.iter().position(|word| word == "approved").unwrap_or(0);
    let is_repeat =
        |(place, word): &(usize, &String)| (1..wait).contains(place) && *word == "first";
    let mut words = Vec::from_iter(
        story.iter().enumerate().filter(|word| !is_repeat(word)).map(|(_, word)| word.as_str()),
    );
    words.dedup();
    words.join(" ")
}
