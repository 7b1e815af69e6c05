//! What the workflow keeper does in each sort of round.

use std::cell::RefCell;
use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use tokio_util::sync::CancellationToken;
use trax_engine::__internal::store::{Among, Undos, Wakeup};
use trax_engine::StoreError;
use trax_engine::workflow::Mismatch;

use super::fit::Fit;
use crate::outcomes::recorder::OutcomeRecorder;

/// How soon to come back for a due job that another keeper has locked.
const LOCKED_PAUSE: Duration = Duration::from_millis(25);
/// A check that has found something is repeated after so many mismatch intervals, until the jobs have gone.
const RECHECK_INTERVALS: u32 = 6;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Task {
    Tend,
    CancelChildren,
    ResumeMismatched,
    CheckCode,
}

impl Task {
    pub(super) const ALL: [Self; 4] =
        [Self::Tend, Self::CancelChildren, Self::ResumeMismatched, Self::CheckCode];

    /// For the log.
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Tend => "waking of workflows",
            Self::CancelChildren => "cancelling of child jobs",
            Self::ResumeMismatched => "resuming of jobs that lacked their code",
            Self::CheckCode => "check of the code against waiting jobs",
        }
    }
}

/// The rounds that should follow, each with its pause.
type Next = Result<Vec<(Task, Duration)>, StoreError>;

pub(crate) struct Tasks {
    pub(crate) recorder: Arc<OutcomeRecorder>,
    pub(crate) fit: Fit,
    /// The trains whose jobs this process runs, or sends to a runner.
    pub(crate) served: HashSet<&'static str>,
    /// How often to look for jobs that another process's code did not fit. Each may go to such a process again.
    pub(crate) mismatch_interval: Duration,
    pub(crate) closing: CancellationToken,
    /// What the last check of the code has found.
    pub(crate) mismatches: RefCell<Vec<Mismatch>>,
}

impl Tasks {
    pub(super) async fn round(&self, task: Task) -> Next {
        match task {
            Task::Tend => self.tend().await,
            Task::CancelChildren => self.cancel_children().await,
            Task::ResumeMismatched => self.until_closing(self.resume_mismatched()).await,
            Task::CheckCode => self.until_closing(self.check_code()).await,
        }
    }

    async fn tend(&self) -> Next {
        let OutcomeRecorder { store, wakeups, .. } = &*self.recorder;
        let agenda = store.agenda().await?;
        let (has_queued, due) =
            if agenda.has_news { store.tend_workflows().await? } else { (false, Vec::new()) };
        let has_due = !due.is_empty() || agenda.next_due == Some(Duration::ZERO);
        let has_woken = has_due && store.wake_due(&due).await? > 0;
        if has_queued || has_woken {
            wakeups.send(Wakeup::Ready);
            wakeups.send(Wakeup::Waiting);
        }
        let again = match agenda.next_due {
            _ if agenda.has_news || has_woken => Some(Duration::ZERO),
            Some(Duration::ZERO) => Some(LOCKED_PAUSE),
            next_due => next_due,
        };
        let others = [
            agenda.has_cancellations.then_some((Task::CancelChildren, Duration::ZERO)),
            agenda.has_mismatched.then_some((Task::ResumeMismatched, self.mismatch_interval)),
        ];
        Ok(others.into_iter().flatten().chain(again.map(|pause| (Task::Tend, pause))).collect())
    }

    async fn cancel_children(&self) -> Next {
        let mut next = Vec::new();
        for undos in [Undos::Run, Undos::Skip] {
            if let Some(cull) = self.recorder.store.children_to_cancel(undos).await? {
                self.recorder.cancel_jobs_with(&cull.jobs, cull.undos).await?;
                self.recorder.store.note_cancelled(&cull).await?;
                next = vec![(Task::CancelChildren, Duration::ZERO)];
            }
        }
        Ok(next)
    }

    /// Wakes the jobs that wait for code, if this process has it.
    async fn resume_mismatched(&self) -> Next {
        let (store, mut last, mut next) = (&self.recorder.store, None, Vec::new());
        while let Some(shape) = store.next_shape(Among::Mismatched, last.as_ref()).await? {
            if self.served.contains(shape.train.as_str()) && self.fit.can_go_on(&shape).await? {
                while store.release_shape(&shape).await? {}
                next = vec![(Task::Tend, Duration::ZERO)];
            }
            last = Some(shape);
        }
        Ok(next)
    }

    async fn check_code(&self) -> Next {
        let found = self.fit.mismatches().await?;
        let known = self.mismatches.replace(found.clone());
        for mismatch in found.iter().filter(|mismatch| !known.contains(mismatch)) {
            tracing::warn!(%mismatch, "this code does not fit jobs that are waiting; they are left as they are");
        }
        let again = (Task::CheckCode, self.mismatch_interval * RECHECK_INTERVALS);
        Ok(Vec::from_iter((!found.is_empty()).then_some(again)))
    }

    /// For a round that only reads, or can stop anywhere.
    async fn until_closing(&self, round: impl Future<Output = Next>) -> Next {
        self.closing.run_until_cancelled(round).await.unwrap_or(Ok(Vec::new()))
    }
}
