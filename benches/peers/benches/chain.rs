//! Ten trivial junctions, against ten boxed futures written by hand.

use std::hint::black_box;

use criterion::{Criterion, criterion_group, criterion_main};
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use trax::__internal::chain::DriveOptions;
use trax::Standalone;
use trax::prelude::*;

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Count(u64);

async fn add(count: Count) -> anyhow::Result<Count> {
    Ok(Count(black_box(count.0) + 1))
}

impl Train for Count {
    const NAME: &str = "count";
    type Output = Self;

    fn route() -> Route<Self> {
        chain![add, add, add, add, add, add, add, add, add, add]
    }
}

type Step = fn(Count) -> BoxFuture<'static, anyhow::Result<Count>>;

async fn by_hand(steps: &[Step], mut count: Count) -> anyhow::Result<Count> {
    for step in steps {
        count = step(count).await?;
    }
    Ok(count)
}

/// None of the futures waits, so one poll finishes each, and no runtime is measured.
fn chains(criterion: &mut Criterion) {
    let steps = black_box([(|count| add(count).boxed()) as Step; 10]);
    criterion.bench_function("by hand", |bencher| {
        bencher.iter(|| {
            assert!(matches!(by_hand(&steps, Count(0)).now_or_never(), Some(Ok(Count(10)))))
        });
    });

    let (standalone, chain) = (Standalone::new(), Count::route().__into_chain());
    let context = standalone.context();
    criterion.bench_function("the chain, as a run drives it", |bencher| {
        bencher.iter(|| {
            assert!(matches!(
                chain.drive(Box::new(Count(0)), &context, DriveOptions::default()).now_or_never(),
                Some(Ok(_))
            ))
        });
    });
    criterion.bench_function("Standalone::run, with its route, context and id", |bencher| {
        bencher.iter(|| {
            assert!(matches!(standalone.run(Count(0)).now_or_never(), Some(Ok(Count(10)))))
        });
    });
}

criterion_group!(benches, chains);
criterion_main!(benches);
