//! Reads, requeues and acknowledges dead letters.

use serde_json::Value;
use trax_engine::__internal::check;
use trax_engine::__internal::request::{Input, TrainKey};
use trax_engine::__internal::store::Wakeup;
use trax_engine::__internal::train::Accepted;
use trax_engine::{DeadLetter, DeadLetterFilter, DeadLetterId, Error, Job, Principal};

use super::Trax;

/// How many are resolved in one transaction.
const BATCH: usize = 1000;
const MAX_NOTE_BYTES: usize = 4096;

/// The jobs that gave up. Get it from [`Trax::dead_letters`].
///
/// A requeued job keeps its id and its input, and has a fresh budget of attempts.
///
/// ```
/// # use {std::time::Duration, trax_actors::*, trax_engine::*};
/// # async fn mend(trax: Trax) -> Result<(), Error> {
/// for letter in trax.dead_letters().list(DeadLetterFilter::open().train("invoice")).await? {
///     trax.dead_letters().requeue(letter.id).await?;
/// }
/// # Ok(()) }
/// ```
#[derive(Clone, Copy, Debug)]
pub struct DeadLetters<'a>(&'a Trax, Option<&'a Principal>);

impl Trax {
    /// The jobs that ran out of attempts or failed permanently.
    pub fn dead_letters(&self) -> DeadLetters<'_> {
        DeadLetters(self, None)
    }
}

impl<'a> DeadLetters<'a> {
    /// Records who requeues or acknowledges. A requeued job still runs for the principal that first queued it.
    pub fn on_behalf_of(self, principal: impl Into<Option<&'a Principal>>) -> Self {
        Self(self.0, principal.into())
    }

    /// A page of them, newest first.
    pub async fn list(self, filter: DeadLetterFilter) -> Result<Vec<DeadLetter>, Error> {
        self.0.call(async move |store| store.dead_letters(&filter).await).await
    }

    /// How many match, whatever the filter's limit.
    pub async fn count(self, filter: DeadLetterFilter) -> Result<u64, Error> {
        self.0.call(async move |store| Ok(store.count_dead_letters(&filter).await?)).await
    }

    /// One of them.
    pub async fn get(self, id: DeadLetterId) -> Result<Option<DeadLetter>, Error> {
        self.0.call(async move |store| Ok(store.dead_letter(id).await?)).await
    }

    /// The input that one of them keeps.
    pub async fn input(self, id: DeadLetterId) -> Result<Option<Value>, Error> {
        self.0.call(async move |store| Ok(store.dead_letter_input(id).await?)).await
    }

    /// Queues its job again. It fails unless the dead letter is open.
    pub async fn requeue(self, id: DeadLetterId) -> Result<Job, Error> {
        self.requeue_batch(vec![id], None).await?.pop().ok_or(Error::dead_letter_not_open(id))
    }

    /// [`requeue`](Self::requeue) with another input. The job keeps its checkpoints and its idempotency keys.
    pub async fn requeue_with(self, id: DeadLetterId, input: Value) -> Result<Job, Error> {
        let letter = self.get(id).await?.ok_or(Error::dead_letter_not_open(id))?;
        let is_undoing =
            self.0.workflow(letter.job_id).await?.is_some_and(|status| status.is_undoing);
        check::require(
            !is_undoing,
            "input",
            "the job is half undone, and its undos need the input that its steps had",
        )?;
        let train = TrainKey::Name(letter.train);
        let input = self.0.parts().registry.find(&train)?.accept_for_later(&Input::Json(input))?;
        self.requeue_batch(vec![id], Some(input))
            .await?
            .pop()
            .ok_or(Error::dead_letter_not_open(id))
    }

    /// Requeues those of these that are open, and says how many.
    pub async fn requeue_many(
        self,
        ids: impl IntoIterator<Item = DeadLetterId>,
    ) -> Result<usize, Error> {
        self.resolve_many(ids.into_iter().collect(), Resolution::Requeue).await
    }

    /// Requeues all that are open now, and says how many.
    pub async fn requeue_all(self) -> Result<usize, Error> {
        self.resolve_all(Resolution::Requeue).await
    }

    /// Requeues all that are open now and whose jobs have this tag, and says how many.
    pub async fn requeue_tagged(self, tag: &str) -> Result<usize, Error> {
        let (mut filter, mut count) = (DeadLetterFilter::open().tag(tag).limit(BATCH), 0);
        while let page @ [.., last] = &self.list(filter.clone()).await?[..] {
            count += self.requeue_many(Vec::from_iter(page.iter().map(|letter| letter.id))).await?;
            filter = filter.before(last.id);
        }
        Ok(count)
    }

    /// Closes it without a retry. It fails unless the dead letter is open.
    pub async fn acknowledge(self, id: DeadLetterId, note: &str) -> Result<(), Error> {
        match self.acknowledge_many([id], note).await? {
            0 => Err(Error::dead_letter_not_open(id)),
            _ => Ok(()),
        }
    }

    /// Acknowledges those of these that are open, and says how many.
    pub async fn acknowledge_many(
        self,
        ids: impl IntoIterator<Item = DeadLetterId>,
        note: &str,
    ) -> Result<usize, Error> {
        self.resolve_many(ids.into_iter().collect(), Resolution::acknowledge(note)?).await
    }

    /// Acknowledges all that are open now, and says how many.
    pub async fn acknowledge_all(self, note: &str) -> Result<usize, Error> {
        self.resolve_all(Resolution::acknowledge(note)?).await
    }

    /// It stops at the newest one of now, since a requeued job may be back before it ends.
    async fn resolve_all(self, resolution: Resolution<'_>) -> Result<usize, Error> {
        let Some(newest) = self.list(DeadLetterFilter::open().limit(1)).await?.pop() else {
            return Ok(0);
        };
        let mut count = 0;
        loop {
            let ids = self
                .0
                .call(async move |store| Ok(store.open_dead_letters(newest.id, BATCH).await?));
            match ids.await? {
                ids if ids.is_empty() => return Ok(count),
                ids => count += self.resolve_many(ids, resolution).await?,
            }
        }
    }

    async fn resolve_many(
        self,
        ids: Vec<DeadLetterId>,
        resolution: Resolution<'_>,
    ) -> Result<usize, Error> {
        let mut count = 0;
        for batch in ids.chunks(BATCH).map(<[_]>::to_vec) {
            count += match resolution {
                Resolution::Requeue => self.requeue_batch(batch, None).await?.len(),
                Resolution::Acknowledge(note) => {
                    self.acknowledge_batch(batch, note.to_owned()).await?
                }
            };
        }
        Ok(count)
    }

    fn operator(self) -> Option<String> {
        self.1.map(|principal| principal.id().to_owned())
    }

    async fn requeue_batch(
        self,
        ids: Vec<DeadLetterId>,
        input: Option<Accepted>,
    ) -> Result<Vec<Job>, Error> {
        let by = self.operator();
        let requeue = self
            .0
            .change(&[Wakeup::Waiting, Wakeup::Workflow, Wakeup::Unchecked], async move |store| {
                Ok(store.requeue(&ids, by.as_deref(), input.as_ref()).await?)
            });
        requeue.await
    }

    async fn acknowledge_batch(self, ids: Vec<DeadLetterId>, note: String) -> Result<usize, Error> {
        let by = self.operator();
        let acknowledge =
            self.0.change(&[Wakeup::Schedule, Wakeup::Workflow], async move |store| {
                Ok(store.acknowledge(&ids, &note, by.as_deref()).await?)
            });
        acknowledge.await
    }
}

#[derive(Clone, Copy)]
enum Resolution<'a> {
    Requeue,
    Acknowledge(&'a str),
}

impl<'a> Resolution<'a> {
    fn acknowledge(note: &'a str) -> Result<Self, Error> {
        let fits = note.len() <= MAX_NOTE_BYTES && !note.contains('\0');
        check::require(fits, "note", "it must have at most 4,096 bytes and no NUL")?;
        Ok(Self::Acknowledge(note))
    }
}
