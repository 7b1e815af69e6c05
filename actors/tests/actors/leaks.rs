//! What a Trax lets go of when it has shut down.

use crate::support::*;

async fn until_freed(probe: &Arc<()>) {
    until("the last other reference to go", || Arc::strong_count(probe) == 1).await;
}

#[tokio::test]
async fn a_shutdown_drops_the_broadcaster_while_a_handle_lives() {
    struct Broker {
        _connection: Arc<()>,
    }

    impl Broadcaster for Broker {
        async fn publish(&self, _: &str) -> Result<(), BoxError> {
            Ok(())
        }

        async fn receive(&self, _: &Inbox) -> Result<(), BoxError> {
            std::future::pending().await
        }
    }

    let connection = Arc::new(());
    let builder = Trax::builder().database(Database::in_memory()).train::<Marker>();
    let broker = Broker { _connection: Arc::clone(&connection) };
    let trax = builder.broadcaster(broker).start().await.unwrap();

    trax.shutdown().await.unwrap();
    until_freed(&connection).await;
}

#[tokio::test]
async fn a_hook_that_keeps_an_event_is_dropped_with_its_trax() {
    struct Latest {
        event: Mutex<Option<Event>>,
        _probe: Arc<()>,
    }

    impl LifecycleHook for Latest {
        async fn on_completed(&self, event: &Event) -> Result<(), BoxError> {
            *self.event.lock() = Some(event.clone());
            Ok(())
        }
    }

    let probe = Arc::new(());
    let hook = Latest { event: Mutex::default(), _probe: Arc::clone(&probe) };
    let builder = Trax::builder().database(Database::in_memory()).train::<Marker>();
    let trax = builder.effects(|effects| effects.hook(hook)).start().await.unwrap();
    trax.run(Marker).await.unwrap();

    trax.shutdown().await.unwrap();
    drop(trax);
    until_freed(&probe).await;
}
