//! Stand-ins for the junctions of real trains.

use trax_engine::workflow::*;

use crate::shop::*;

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Purchase(u32);

#[derive(Clone, Serialize, Deserialize)]
struct Paid(u32);

/// No test supplies it.
struct Gateway;

async fn pay(_: Purchase, _: Service<Gateway>) -> Result<Paid, &'static str> {
    Err("the real one")
}

async fn repay(_: Option<Paid>, _: Service<Gateway>) -> Result<(), &'static str> {
    Err("the real one")
}

async fn is_large(paid: Paid) -> bool {
    paid.0 > 100
}

async fn review(_: Paid) -> Result<(), Permanent> {
    Err(permanent("refused"))
}

impl Train for Purchase {
    const NAME: &str = "purchase";
    type Output = ();

    fn route() -> Route<Self> {
        chain![checkpoint(pay).named("payment").undo(repay), when(is_large) => [review]]
    }
}

fn faked(repaid: &Stub<u32, ()>) -> FixtureBuilder {
    let repaid = repaid.clone();
    Fixture::of(Trax::builder().train::<Purchase>())
        .replace(pay, async |purchase: Purchase, _: Context| Ok(Paid(purchase.0)))
        .replace(repay, move |paid: Option<Paid>| std::future::ready(repaid.call(paid.unwrap().0)))
}

#[tokio::test]
async fn a_checkpoint_and_its_undo_are_replaced_without_their_service() {
    let repaid = Stub::returning(());
    let shop = faked(&repaid).start().await.unwrap();
    assert_eq!(shop.run_job(Purchase(5)).await.unwrap().state, TrainState::Completed);
    shop.expect_undone(shop.queue(Purchase(500)).await.unwrap().id, &["payment"]).await.unwrap();
    assert_eq!(repaid.calls(), [500]);
}

#[tokio::test]
async fn a_choice_and_a_junction_in_its_arm_are_replaced() {
    let reviews = Stub::<(), ()>::returning(());
    let counted = reviews.clone();
    let shop = faked(&Stub::returning(()))
        .replace(is_large, async || true)
        .replace(review, move || std::future::ready(counted.call(()).map_err(permanent)));
    let outcome = shop.start().await.unwrap().run_job(Purchase(5)).await.unwrap();
    assert_eq!((outcome.state, reviews.count()), (TrainState::Completed, 1));
}

#[tokio::test]
async fn a_replacement_that_could_not_work_is_refused() {
    async fn elsewhere() {}
    let unused = faked(&Stub::returning(())).replace(elsewhere, async || ());
    assert_says(unused.start().await.unwrap_err(), &["elsewhere", "no registered train"]);
    let greedy = faked(&Stub::returning(())).replace(is_large, async |_: String| true);
    assert_says(greedy.start().await.unwrap_err(), &["is_large", "own arguments"]);
}
