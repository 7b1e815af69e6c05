use TrainState::Completed;

use crate::support::*;

on_every_store!(a_full_pool_holds_up_no_other, a_job_awaits_a_child_of_another_pool);
on_every_store!(shared: a_process_serves_only_its_pools, a_pool_is_resized_from_elsewhere_and_stays_so, every_pool_gets_to_its_suspects);

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Pdf(Task);

train!(Pdf -> Done = [extract(|pdf: Pdf| pdf.0), work], TrainOptions::new().pool("pdf"));

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Book;

async fn render(context: Context) -> Result<Done, Error> {
    context.queue(Pdf(Task::new("page"))).awaitable().await?.output(NEVER).await
}

train!(Book -> Done = [render]);

fn with_pdfs(builder: TraxBuilder) -> TraxBuilder {
    builder.train::<Pdf>().workers(|workers| workers.worker_count(1).pool("pdf", 2))
}

fn slow_pdfs(count: u32) -> impl Iterator<Item = Pdf> {
    (0..count).map(|key| Pdf(Task::held(key, Hold::Politely)))
}

async fn a_full_pool_holds_up_no_other(database: TestDatabase) {
    let (trax, stage) = start_with(&database, with_pdfs).await;
    trax.queue_many(slow_pdfs(3000)).priority(31).await.unwrap();
    until("two PDFs", || stage.running() == 2).await;
    assert_works(&trax).await;
    assert_eq!((stage.starts().len(), trax.nodes().await.unwrap()[0].worker_count), (3, 3));
    stage.release();
    until_count(&trax, Completed, 3001).await;
    assert_eq!(stage.peak(), 3);
}

async fn a_job_awaits_a_child_of_another_pool(database: TestDatabase) {
    let (trax, _) = start_with(&database, |builder| with_pdfs(builder).train::<Book>()).await;
    trax.queue_many(vec![Book; 20]).await.unwrap();
    until_count(&trax, Completed, 40).await;
}

async fn every_pool_gets_to_its_suspects(database: TestDatabase) {
    let (hub, _) = start_with(&database, |builder| with_pdfs(builder).without_workers()).await;
    let (trax, stage) = start_with(&database, with_pdfs).await;
    // Each pool has its turn at being the one without a suspect.
    for (lap, is_pdf) in (1..=6).zip([true, false].into_iter().cycle()) {
        let job = if is_pdf {
            hub.queue(Pdf(Task::new(lap))).delay(NEVER).await
        } else {
            hub.queue(Task::new(lap)).delay(NEVER).await
        };
        job.unwrap();
        query(&database, "UPDATE trax.work_queue SET state = 'suspect', losses = 2").await;
        trax.__wake();
        until_count(&hub, Completed, lap).await;
    }
    assert_eq!(stage.starts().len(), 6);
}

async fn a_process_serves_only_its_pools(database: TestDatabase) {
    let only = |pool: &'static str| {
        move |builder| {
            with_pdfs(builder).max_active_jobs(1).workers(|workers| workers.only_pools([pool]))
        }
    };
    let (web, on_web) = start_with(&database, only("default")).await;
    let pdf = web.queue(Pdf(Task::new("pdf"))).await.unwrap();
    assert_works(&web).await;
    let queue = web.queues().await.unwrap().remove(0);
    assert_eq!((&*queue.train, queue.worker_nodes), ("Pdf", 0));

    let (_printer, on_printer) = start_with(&database, only("pdf")).await;
    assert_eq!(outcomes(&web, pdf.id).await, [Completed]);
    assert_works(&web).await;
    assert_eq!(
        (on_web.starts(), on_printer.starts()),
        (vec!["works".to_owned(); 2], vec!["pdf".to_owned()])
    );
}

async fn a_pool_is_resized_from_elsewhere_and_stays_so(database: TestDatabase) {
    let (operator, _) = start_with(&database, |builder| with_pdfs(builder).without_workers()).await;
    let brisk =
        |builder| with_pdfs(builder).workers(|workers| workers.shutdown_timeout(Duration::ZERO));
    let (worker, stage) = start_with(&database, brisk).await;
    operator.queue_many(slow_pdfs(20)).await.unwrap();
    until("two", || stage.running() == 2).await;
    operator.resize_pool("pdf", 5).await.unwrap();
    until("five", || stage.running() == 5).await;
    operator.resize_pool("pdf", 1).await.unwrap();
    worker.shutdown().await.unwrap();

    let (worker, stage) = start_with(&database, brisk).await;
    until("one", || stage.running() == 1).await;
    settle(&worker).await;
    assert_eq!(
        (stage.peak(), worker.resized_pools().await.unwrap()),
        (1, [("pdf".to_owned(), 1)].into())
    );
    operator.resize_pool("pdf", None).await.unwrap();
    until("two again", || stage.running() == 2).await;
}

#[tokio::test]
async fn a_pool_that_no_train_names_or_that_has_no_worker_is_refused() {
    type Mistake = fn(WorkerOptions) -> WorkerOptions;
    let mistakes: [(Mistake, _); 4] = [
        (|workers| workers.pool("pfd", 1), "pool pfd: no registered train names it"),
        (|workers| workers.only_pools(["pfd"]), "pool pfd: no registered train names it"),
        (|workers| workers.pool("pdf", 0), "worker count of pool pdf"),
        (|workers| workers.only_pools([""; 0]), "without_workers"),
    ];
    let app = || with_pdfs(builder("sqlite::memory:", &Arc::default()));
    for (mistake, words) in mistakes {
        let error = app().workers(mistake).start().await.unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
    let trax = app().start().await.unwrap();
    assert!(trax.resize_pool("pfd", 1).await.is_err() && trax.resize_pool("pdf", 0).await.is_err());
    assert!(trax.resized_pools().await.unwrap().is_empty());
}
