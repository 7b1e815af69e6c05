use crate::support::*;

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Shout(usize);

train!(Shout -> String = [async |Shout(length): Shout| "é".repeat(length)], TrainOptions::new().broadcast());

/// Each has a database of its own, so events can only come through the broker.
async fn start_on(broker: &str, exchange: &str) -> Trax {
    let broadcaster = RabbitMq::new(broker).unwrap().exchange(exchange).unwrap();
    builder("sqlite::memory:", &Arc::default())
        .train::<Shout>()
        .broadcaster(broadcaster)
        .start()
        .await
        .unwrap()
}

fn broker() -> String {
    std::env::var("TRAX_TEST_RABBITMQ").expect("TRAX_TEST_RABBITMQ, which scripts/test sets")
}

/// The next output's length in bytes.
async fn next_completion(events: &Subscription) -> usize {
    loop {
        if let Some(Notice::Lifecycle(event)) =
            tokio::time::timeout(Duration::from_secs(60), events.next()).await.unwrap()
        {
            return event.output::<String>().unwrap_or_default().len();
        }
    }
}

/// Returns once `listener` has its queue at the broker.
async fn until_heard(speaker: &Trax, listener: &Trax) {
    let topic = JobId::generate().to_string();
    let pings = listener.__subscribe(Interest::Topic(topic.as_str().into()));
    let ping = async || {
        speaker.publish(&topic, &()).unwrap();
        tokio::time::timeout(Duration::from_millis(100), pings.next()).await.ok()
    };
    eventually("a message to pass", ping).await;
}

#[tokio::test]
async fn events_reach_each_process_once_and_whole_through_an_outage() {
    let (exchange, proxy) = (JobId::generate().to_string(), Proxy::start(&broker()).await);
    let (worker, hub) = (
        start_on(proxy.url.trim_end_matches("?sslmode=disable"), &exchange).await,
        start_on(&broker(), &exchange).await,
    );
    let subscriptions = [&worker, &hub].map(|trax| {
        trax.__subscribe(Interest::Lifecycle {
            state: Some(TrainState::Completed),
            train: None,
            job: None,
        })
    });
    until_heard(&worker, &hub).await;
    until_heard(&hub, &worker).await;

    worker.run(Shout(100_000)).await.unwrap();
    for events in &subscriptions {
        assert_eq!(next_completion(events).await, 200_000);
    }
    proxy.set_down(true);
    for length in 1..=20 {
        worker.run(Shout(length)).await.unwrap();
    }
    until("the broker to be tried again", || proxy.cuts() > 2).await;
    worker.flush().await.unwrap();
    proxy.set_down(false);
    until_heard(&worker, &hub).await;
    until_heard(&hub, &worker).await;
    hub.run(Shout(21)).await.unwrap();
    for events in &subscriptions {
        for length in 1..=21 {
            assert_eq!(next_completion(events).await, 2 * length);
        }
    }
    // Escaped, it is more than a broker takes.
    worker.run(Shout(3 << 20)).await.unwrap();
    assert_eq!(next_completion(&subscriptions[1]).await, 0);
}

/// The proxy stands in for the alarm, since a real one would stop the other tests' broker too.
#[tokio::test]
async fn a_blocked_publisher_waits_on_its_one_connection() {
    const PUBLISH: &str = "\0\x3c\0\x28";
    const BLOCKED: &[u8] = b"\x01\0\0\0\0\0\x08\0\x0a\0\x3c\x03low\xce";
    let log = LogCapture::start_for("trax", Level::WARN);
    let (exchange, proxy) = (JobId::generate().to_string(), Proxy::start(&broker()).await);
    proxy.answer_instead(PUBLISH, BLOCKED);
    let worker = start_on(proxy.url.trim_end_matches("?sslmode=disable"), &exchange).await;

    worker.run(Shout(1)).await.unwrap();
    until("two periods of waiting", || log.lines_with("blocks publishers").len() == 2).await;
    assert_eq!(proxy.connections(), 1);
}

#[test]
fn a_url_is_never_repeated() {
    let error = RabbitMq::new("http://user:hush@host").unwrap_err();
    assert!(
        !format!("{error} {error:?} {:?}", RabbitMq::new("amqp://user:hush@host").unwrap())
            .contains("hush")
    );
}
