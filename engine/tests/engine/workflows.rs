//! The forms of a workflow, run standalone.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use trax_engine::workflow::*;
use trax_engine::*;

const DAY: Duration = Duration::from_secs(86_400);

#[derive(Default)]
struct Log(Mutex<Vec<String>>);

impl Log {
    fn note(&self, line: impl ToString) {
        self.0.lock().push(line.to_string());
    }
}

#[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
struct Order {
    cents: u32,
    parcels: Vec<u32>,
    by_van: bool,
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Approval(bool);

impl Signal for Approval {
    const NAME: &str = "approval";
}

#[derive(Clone, Serialize, Deserialize)]
struct Price(u32);
#[derive(Clone, Serialize, Deserialize)]
struct Payment(u32);
#[derive(Clone, Serialize, Deserialize)]
struct Invoice(u32);
#[derive(Clone, Serialize, Deserialize)]
struct Customs;
#[derive(Clone, Serialize, Deserialize)]
struct Label(String);

#[derive(Clone, Serialize, Deserialize)]
enum Carrier {
    Post,
    Van { floor: u32 },
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Ship(u32);

impl Train for Ship {
    const NAME: &str = "ship";
    type Output = u32;

    fn route() -> Route<Self> {
        chain![async |Ship(weight): Ship| if weight == 0 { Err("empty") } else { Ok(weight * 2) }]
    }
}

async fn greet(log: Service<Log>) {
    log.note("greet");
}

async fn price(order: Order) -> Price {
    Price(order.cents)
}

async fn is_large(price: Price) -> bool {
    price.0 > 1000
}

async fn discount(price: Price) -> Price {
    Price(price.0 - 100)
}

async fn require_approval(
    approval: Option<Approval>,
    by: SentBy<Approval>,
    log: Service<Log>,
) -> Result<(), &'static str> {
    log.note(format_args!("asked {}", by.principal().map_or("nobody", Principal::id)));
    approval.is_some_and(|approval| approval.0).then_some(()).ok_or("not approved")
}

async fn charge(price: Price, log: Service<Log>) -> Payment {
    log.note("charge");
    Payment(price.0)
}

async fn refund(payment: Option<Payment>, price: Price, log: Service<Log>) {
    log.note(format_args!("refund {:?} of {}", payment.map(|payment| payment.0), price.0));
}

async fn invoice(payment: Payment) -> Invoice {
    Invoice(payment.0)
}

async fn customs() -> Customs {
    Customs
}

async fn carrier(order: Order) -> Carrier {
    if order.by_van { Carrier::Van { floor: 3 } } else { Carrier::Post }
}

async fn post() -> Label {
    Label("post".into())
}

async fn van(carrier: Carrier) -> (Label, u8) {
    let Carrier::Van { floor } = carrier else { panic!("the wrong arm") };
    (Label(format!("van to floor {floor}")), 0)
}

async fn parcels(order: Order) -> Vec<Ship> {
    order.parcels.into_iter().map(Ship).collect()
}

async fn recall(shipped: Vec<Option<u32>>, log: Service<Log>) {
    log.note(format_args!("recall {shipped:?}"));
}

struct Review;

impl Section for Review {
    const NAME: &str = "review";
    type Input = (Label, Invoice);
    type Output = usize;
    type Waits = MayWait;

    fn route() -> Route<Self> {
        chain![sleep(7 * DAY), async |label: Label| label.0.len()]
    }
}

async fn sum_up(
    invoice: Invoice,
    _: Customs,
    label: Label,
    weights: Vec<u32>,
    letters: usize,
) -> String {
    format!("{} by {} {weights:?} {letters}", invoice.0, label.0)
}

impl Train for Order {
    const NAME: &str = "order";
    type Output = String;

    fn route() -> Route<Self> {
        chain![
            greet,
            checkpoint(price),
            when(is_large) => [signal::<Approval>().within(3 * DAY), require_approval, checkpoint(discount)],
            checkpoint(charge).undo(refund).retries(|retries| retries.max_attempts(5)),
            parallel() => [[checkpoint(invoice)], [checkpoint(customs)]],
            switch(carrier) => {
                Carrier::Post => [checkpoint(post), greet],
                Carrier::Van { .. } => [sleep(DAY), checkpoint(van)],
            },
            for_each(parcels).max_concurrent(2).undo(recall),
            section(Review),
            section(Review).named("again"),
            sum_up,
        ]
    }
}

async fn run<T: Train>(runner: Standalone, input: T) -> (Result<T::Output, String>, Vec<String>) {
    let log = Arc::<Log>::default();
    let result = runner.shared_service(Arc::clone(&log)).run(input).await;
    (result.map_err(|error| error.to_string()), log.0.lock().clone())
}

#[tokio::test]
async fn a_workflow_runs_standalone_without_waiting() {
    let (output, log) =
        run(Standalone::new(), Order { cents: 5, parcels: vec![3, 1], by_van: false }).await;
    assert_eq!(output.unwrap(), "5 by post [6, 2] 4");
    assert_eq!(log, ["greet", "charge", "greet"]);

    let approving = Standalone::new().principal(Principal::new("ada")).signal(Approval(true));
    let (output, log) = run(approving, Order { cents: 2000, parcels: vec![], by_van: true }).await;
    assert_eq!(output.unwrap(), "1900 by van to floor 3 [] 14");
    assert_eq!(log, ["greet", "asked ada", "charge"]);
}

#[tokio::test]
async fn a_standalone_failure_is_undone_with_the_values_of_each_step() {
    let (output, log) = run(Standalone::new(), Order { cents: 2000, ..Order::default() }).await;
    assert_eq!(output.unwrap_err(), "train order failed: require_approval: not approved");
    assert_eq!(log, ["greet", "asked nobody"]);

    let (output, log) =
        run(Standalone::new(), Order { cents: 5, parcels: vec![3, 0, 1], by_van: true }).await;
    assert_eq!(
        output.unwrap_err(),
        "train order failed: parcels: child 2 of 3 failed: closure: empty"
    );
    assert_eq!(log, ["greet", "charge", "recall [Some(6), None, None]", "refund Some(5) of 5"]);
}

macro_rules! trains {
    ($($name:ident -> $output:ty = [$($steps:tt)*];)*) => {$(
        #[derive(Clone, Serialize, Deserialize, JsonSchema)]
        struct $name;

        impl Train for $name {
            const NAME: &str = stringify!($name);
            type Output = $output;

            fn route() -> Route<Self> {
                chain![$($steps)*]
            }
        }
    )*};
}

async fn describe(results: Vec<Result<u32, ChildFailure>>) -> String {
    format!(
        "{:?}",
        Vec::from_iter(results.into_iter().map(|result| result.map_err(|error| error.to_string())))
    )
}

trains! {
    Lenient -> String = [for_each(async || vec![Ship(0), Ship(4)]).named("all").results(), describe];
    Single -> u32 = [for_each(async || Ship(4)).named("one")];
    Endless -> () = [signal::<Approval>()];
    TwoSleeps -> () = [sleep(DAY), sleep_until(chrono::Utc::now())];
    KeepsItsFlag -> bool = [async || false, when(async || true).named("always") => [greet]];
    ArmsMeet -> u8 = [
        switch(async || (1, true)).named("pair") => {
            (0, _) => [sleep(DAY), async || 1_u8],
            (_, true) => [switch(async || None::<u8>).named("inner") => { Some(_) => [async || 2_u8], None => [async || 3_u8, greet] }],
            _ => [async || 4_u8],
        }
    ];
    EndsInParallel -> u8 = [sleep(DAY), parallel() => [[short_circuit(async || Some(1_u8))], [async || 2_u8]]];
    TracksEarly -> () = [async |context: Context| context.track(1), sleep(DAY)];
    RunsAWaiter -> () = [async |context: Context| context.run(Endless).await];
}

#[tokio::test]
async fn each_form_gives_what_it_says() {
    assert_eq!(
        run(Standalone::new(), Lenient).await.0.unwrap(),
        r#"[Err("closure: empty"), Ok(8)]"#
    );
    assert_eq!(run(Standalone::new(), Single).await.0, Ok(8));
    assert_eq!(run(Standalone::new(), KeepsItsFlag).await, (Ok(false), vec!["greet".to_owned()]));
    assert_eq!(run(Standalone::new(), ArmsMeet).await.0, Ok(3));
}

#[tokio::test]
async fn what_the_compiler_cannot_see_is_refused_with_advice() {
    let refusals = [
        (run(Standalone::new(), Endless).await.0.unwrap_err(), "give one to `Standalone::signal`"),
        (
            run(Standalone::new(), TwoSleeps).await.0.unwrap_err(),
            "wait sleep: it needs a name of its own",
        ),
        (
            run(Standalone::new(), EndsInParallel).await.0.unwrap_err(),
            "move its `short_circuit` after",
        ),
        (run(Standalone::new(), TracksEarly).await.0.unwrap_err(), "before a wait cannot track"),
        (run(Standalone::new(), RunsAWaiter).await.0.unwrap_err(), "queue it instead"),
    ];
    for (refusal, advice) in refusals {
        assert!(refusal.contains(advice), "{refusal}");
    }
}

trains! {
    Drawn -> () = [
        checkpoint(customs).named("a \"b\" <c>").undo(greet),
        when(async || true).named("is_due") => [signal::<Approval>()],
        parallel() => [[greet], [post]],
        for_each(async || Ship(1)).named("parcel"),
    ];
}

#[test]
fn a_route_is_drawn_with_its_names_as_text() {
    let expected = r#"flowchart TD
    input([input])
    s0[("a #34;b#34; #60;c#62;")]
    u0[/"greet"/]
    s1{"is_due"}
    s2(["signal: approval"])
    s3{{"parallel"}}
    s4["greet"]
    s5["post"]
    s6[["for each: parcel"]]
    output([output])
    input --> s0
    s0 -. undo .-> u0
    s0 --> s1
    s1 -->|"yes"| s2
    s2 --> s3
    s1 -->|"no"| s3
    s3 --> s4
    s3 --> s5
    s4 --> s6
    s5 --> s6
    s6 --> output
"#;
    assert_eq!(Drawn::route().to_mermaid(), expected);
    assert!(
        Order::route()
            .to_mermaid()
            .contains("subgraph s19 [\"again\"]\n    s20([\"wait: again/sleep\"])")
    );
}
