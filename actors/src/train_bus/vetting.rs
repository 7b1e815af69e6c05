//! Lets middleware refuse jobs before they are queued.

use std::panic::AssertUnwindSafe;

use futures_util::FutureExt;
use trax_engine::__internal::job::{JobExtras, NewJob, Submission};
use trax_engine::__internal::text::{bounded, panic_message};
use trax_engine::__internal::train::Registry;
use trax_engine::middleware::Queueing;
use trax_engine::{Error, Principal};

const MAX_REASON_BYTES: usize = 1000;

pub(super) async fn vet(
    registry: &Registry,
    submission: &Submission,
    principal: Option<&Principal>,
) -> Result<(), Error> {
    let follow_up = submission.batch.as_ref().and_then(|batch| batch.follow_up.as_ref());
    for jobs in [&submission.jobs[..], follow_up.map_or(&[], std::slice::from_ref)] {
        let train = jobs.first().and_then(|job| registry.get(job.train));
        for middleware in train.map_or(&[][..], |train| train.chain.middleware()) {
            for job in jobs {
                let tags = tags(job);
                let queueing = Queueing::new(
                    job.train,
                    job.input.as_deref().unwrap_or_default(),
                    principal,
                    &tags,
                );
                let reason = match AssertUnwindSafe(middleware.vet(&queueing)).catch_unwind().await
                {
                    Ok(Ok(())) => continue,
                    Ok(Err(error)) => bounded(error, MAX_REASON_BYTES),
                    Err(panic) => {
                        tracing::error!(middleware = middleware.name(), error = %panic_message(&*panic), "middleware panicked");
                        "its middleware has panicked".to_owned()
                    }
                };
                return Err(Error::refused(job.train, reason));
            }
        }
    }
    Ok(())
}

fn tags(job: &NewJob) -> Vec<String> {
    let extras =
        job.extras.as_deref().and_then(|json| serde_json::from_str::<JobExtras>(json).ok());
    extras.unwrap_or_default().tags
}
