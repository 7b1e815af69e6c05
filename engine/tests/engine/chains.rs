use std::sync::Arc;

use parking_lot::Mutex;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use trax_engine::*;

macro_rules! train {
    ($name:ident -> $output:ty = [$($junction:expr),*]) => {
        #[derive(Clone, Serialize, Deserialize, JsonSchema)]
        struct $name(u32);

        impl Train for $name {
            const NAME: &str = stringify!($name);
            type Output = $output;

            fn route() -> Route<Self> {
                chain![$($junction),*]
            }
        }
    };
}

async fn run<T: Train>(input: T) -> Result<T::Output, Error> {
    Standalone::new().run(input).await
}

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("out of stock")]
struct OutOfStock(#[source] std::fmt::Error);

type Calls = Mutex<Vec<&'static str>>;

async fn double(n: u32) -> u32 {
    n * 2
}

async fn show(n: u32) -> Result<String, OutOfStock> {
    Ok(n.to_string())
}

async fn note_call(calls: Service<Calls>) {
    calls.lock().push("later");
}

#[tokio::test]
async fn the_latest_value_of_a_type_wins() {
    train!(Twice -> String = [extract(|input: Twice| input.0), double, double, show]);
    assert_eq!(run(Twice(3)).await.unwrap(), "12");
    assert_eq!(
        Twice::route().junctions().collect::<Vec<_>>(),
        ["extract u32", "double", "double", "show"]
    );
}

#[tokio::test]
async fn a_tuple_is_split_into_memory_and_can_be_the_output() {
    async fn split(input: Parts) -> anyhow::Result<(u32, bool)> {
        Ok((input.0, true))
    }
    async fn join(flag: bool, n: u32, input: Parts) -> (String, u8) {
        (format!("{flag} {n} {}", input.0), 7)
    }
    train!(Parts -> (String, u8) = [split, double, join]);
    assert_eq!(run(Parts(4)).await.unwrap(), ("true 8 4".to_owned(), 7));
}

#[tokio::test]
async fn a_train_may_return_nothing_or_a_value_that_cannot_be_cloned() {
    #[derive(Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
    struct Unique(u32);
    train!(Empty -> () = []);
    train!(Once -> Unique = [async |input: Once| Unique(input.0)]);
    run(Empty(0)).await.unwrap();
    assert_eq!(run(Once(1)).await.unwrap(), Unique(1));
}

#[tokio::test]
async fn a_junction_takes_up_to_eight_arguments() {
    async fn spread(_: Wide) -> (u8, u16, u32, u64, i8, i16, i32, i64) {
        (1, 2, 3, 4, 5, 6, 7, 8)
    }
    #[allow(clippy::too_many_arguments)]
    async fn gather(h: i64, g: i32, f: i16, e: i8, d: u64, c: u32, b: u16, a: u8) -> String {
        format!("{a}{b}{c}{d}{e}{f}{g}{h}")
    }
    train!(Wide -> String = [spread, gather]);
    assert_eq!(run(Wide(0)).await.unwrap(), "12345678");
}

#[tokio::test]
async fn a_struct_is_a_junction_and_any_junction_can_be_called_alone() {
    struct Add(u32);
    impl Junction for Add {
        type Input = (u32, Context);
        type Output = u32;
        type Error = OutOfStock;

        async fn run(&self, (n, context): Self::Input) -> Result<u32, OutOfStock> {
            Ok(n + self.0 * context.attempt())
        }
    }
    train!(Sum -> u32 = [extract(|input: Sum| input.0), Add(10), Add(100)]);
    assert_eq!(run(Sum(1)).await.unwrap(), 111);
    assert_eq!(Sum::route().junctions().last(), Some("Add"));

    assert_eq!(double(2).await, 4);
    assert_eq!(Add(10).run((1, Standalone::new().attempt(3).context())).await, Ok(31));
}

#[tokio::test]
async fn a_short_circuit_ends_the_chain_goes_on_or_fails() {
    async fn cached(input: Quote) -> Result<Option<String>, &'static str> {
        [Ok(Some("cached".to_owned())), Ok(None), Err("cache down")][input.0 as usize].clone()
    }
    train!(Quote -> String = [short_circuit(cached), note_call, extract(|input: Quote| input.0), show]);
    let calls = Arc::new(Calls::default());
    let runner = Standalone::new().shared_service(Arc::clone(&calls));

    assert_eq!(runner.run(Quote(0)).await.unwrap(), "cached");
    let error = runner.run(Quote(2)).await.unwrap_err();
    assert_eq!(error.to_string(), "train Quote failed: cached: cache down");
    assert!(calls.lock().is_empty());
    assert_eq!(runner.run(Quote(1)).await.unwrap(), "1");
    assert_eq!(*calls.lock(), ["later"]);
}

#[tokio::test]
async fn the_first_error_ends_the_chain_and_can_be_downcast() {
    async fn reserve() -> Result<u32, OutOfStock> {
        Err(OutOfStock(std::fmt::Error))
    }
    train!(Order -> u32 = [reserve, note_call]);
    let calls = Arc::new(Calls::default());
    let error =
        Standalone::new().shared_service(Arc::clone(&calls)).run(Order(0)).await.unwrap_err();

    let failure = error.failure().unwrap();
    assert_eq!((failure.kind, failure.junction.as_deref()), (FailureKind::Error, Some("reserve")));
    assert_eq!(failure.error_type.as_deref(), Some("engine::chains::OutOfStock"));
    assert_eq!((failure.message.as_str(), failure.is_permanent), ("out of stock", false));
    assert_eq!(failure.sources, [std::fmt::Error.to_string()]);
    let enabled =
        std::backtrace::Backtrace::capture().status() == std::backtrace::BacktraceStatus::Captured;
    assert_eq!(failure.backtrace.is_some(), enabled);
    assert!(error.downcast_ref::<OutOfStock>().is_some());
    assert!(error.downcast_ref::<std::io::Error>().is_none());
    assert!(calls.lock().is_empty());
}

#[tokio::test]
async fn an_error_is_found_through_anyhow_and_through_the_permanent_mark() {
    async fn fail(input: Wrapped) -> anyhow::Result<()> {
        let error = OutOfStock(std::fmt::Error);
        Err(match input.0 {
            0 => error.into(),
            1 => anyhow::Error::new(error).context("while reserving"),
            2 => permanent(error).into(),
            3 => anyhow::Error::new(permanent(error)).context("while reserving"),
            _ => permanent(anyhow::Error::new(error)).into(),
        })
    }
    train!(Wrapped -> () = [fail]);
    for case in 0..5 {
        let error = run(Wrapped(case)).await.unwrap_err();
        assert!(error.downcast_ref::<OutOfStock>().is_some(), "case {case}");
        assert_eq!(error.failure().unwrap().is_permanent, case >= 2, "case {case}");
    }
    let marked = run(Wrapped(2)).await.unwrap_err();
    assert_eq!(marked.failure().unwrap().error_type.as_deref(), Some("engine::chains::OutOfStock"));
    assert_eq!(marked.failure().unwrap().message, "out of stock");
}

#[tokio::test]
async fn a_panic_is_a_failure_of_its_junction() {
    async fn explode(input: Bomb) {
        assert!(input.0 == 0, "boom {}", input.0);
    }
    train!(Bomb -> () = [explode]);
    assert_eq!(
        run(Bomb(1)).await.unwrap_err().to_string(),
        "train Bomb failed: explode: panicked: boom 1"
    );
}

#[tokio::test]
async fn services_may_be_trait_objects_and_a_missing_one_is_named() {
    trait Mailer: Send + Sync {
        fn send(&self) -> u32;
    }
    impl Mailer for u32 {
        fn send(&self) -> u32 {
            *self
        }
    }
    async fn mail(mailer: Service<dyn Mailer>) -> u32 {
        mailer.send()
    }
    train!(Mail -> u32 = [mail]);
    assert_eq!(
        Standalone::new().shared_service::<dyn Mailer>(Arc::new(5)).run(Mail(0)).await.unwrap(),
        5
    );
    assert_eq!(
        run(Mail(0)).await.unwrap_err().to_string(),
        "junction mail of train Mail needs Service<dyn Mailer>, which was not added with `.service(…)`"
    );
}

#[tokio::test]
async fn no_junction_starts_after_the_token_has_fired() {
    async fn cancel(token: Service<CancellationToken>) {
        token.cancel();
    }
    train!(Stopped -> () = [cancel, note_call]);
    let (calls, token) = (Arc::new(Calls::default()), CancellationToken::new());
    let runner = Standalone::new()
        .shared_service(Arc::clone(&calls))
        .service(token.clone())
        .cancel_on(token);
    assert!(matches!(runner.run(Stopped(0)).await, Err(Error::Cancelled(_))));
    assert!(calls.lock().is_empty());
}

#[tokio::test]
async fn children_run_inline_with_the_principal_and_to_a_bounded_depth() {
    async fn descend(input: Nested, context: Context) -> Result<String, Error> {
        match input.0 {
            0 => Ok(context.principal().unwrap().id().to_owned()),
            depth => context.run(Nested(depth - 1)).await,
        }
    }
    train!(Nested -> String = [descend]);
    let runner = Standalone::new().principal(Principal::new("alice"));
    assert_eq!(runner.run(Nested(64)).await.unwrap(), "alice");
    assert!(
        runner
            .run(Nested(65))
            .await
            .unwrap_err()
            .to_string()
            .ends_with("over the limit of 64 nested child runs")
    );
    assert!(matches!(runner.context().queue(Nested(0)).await, Err(Error::Standalone)));
}

/// Backtraces are switched on for a whole process, so this starts itself again with them.
#[tokio::test]
async fn a_backtrace_is_cut_at_32_kib() {
    if std::env::var("RUST_LIB_BACKTRACE").as_deref() != Ok("1") {
        let mut again = std::process::Command::new(std::env::current_exe().unwrap());
        again
            .args(["--exact", "chains::a_backtrace_is_cut_at_32_kib"])
            .env("RUST_LIB_BACKTRACE", "1");
        let report = String::from_utf8(again.output().unwrap().stdout).unwrap();
        return assert!(report.contains("ok. 1 passed"), "{report}");
    }
    fn sink(depth: u32) -> anyhow::Error {
        if depth == 0 {
            anyhow::anyhow!("the bottom")
        } else {
            std::hint::black_box(sink(depth - 1))
        }
    }
    train!(Dive -> () = [async |Dive(depth): Dive| Err::<(), _>(sink(depth))]);
    train!(Plain -> () = [async || Err::<(), _>(std::fmt::Error)]);
    assert!(run(Plain(0)).await.unwrap_err().failure().unwrap().backtrace.is_some());
    for (depth, is_cut) in [(1, false), (5000, true)] {
        let trace =
            run(Dive(depth)).await.unwrap_err().failure().unwrap().backtrace.clone().unwrap();
        let kept = trace.strip_suffix("… [cut]");
        assert_eq!(kept.map(str::len), is_cut.then_some(32 << 10));
    }
}
