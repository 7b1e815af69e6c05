//! Keeps the steps of a standalone run in memory, where every wait is over at once.

use std::collections::HashMap;
use std::future::ready;
use std::mem;
use std::sync::Arc;

use chrono::{DateTime, Utc};
use futures_util::future::BoxFuture;
use parking_lot::Mutex;

use crate::chain::context::Context;
use crate::chain::step::ChildResult;
use crate::drive::change::{Awaited, MailChange, StepChange};
use crate::drive::records::{Record, Records};
use crate::drive::run::{Children, Suspension};
use crate::drive::saved::{Mail, StepStore, Stored};
use crate::error::failure::{Failure, FailureKind};
use crate::error::{Error, Fault};
use crate::model::phase::Phase;

#[derive(Clone)]
pub(super) struct Rehearsal(Arc<Mutex<State>>);

struct State {
    phase: Phase,
    records: Records,
    mailbox: Vec<(&'static str, Mail)>,
    children: HashMap<String, Vec<ChildResult>>,
}

impl Rehearsal {
    /// The mailbox has the signals that the context was given.
    pub(super) fn new(context: &Context) -> Result<Self, Error> {
        let mail = |(id, (name, json)): (i64, &(&'static str, Result<String, String>))| {
            let payload = json
                .clone()
                .map_err(|reason| Error::invalid_option(format!("signal {name}"), reason))?;
            Ok((
                *name,
                Mail {
                    id,
                    payload,
                    is_checked: false,
                    sender: context.principal().cloned(),
                    sent_at: Utc::now(),
                },
            ))
        };
        let mailbox =
            (0..).zip(&context.environment().signals).map(mail).collect::<Result<_, Error>>()?;
        let state = State {
            phase: Phase::Fresh,
            records: Records::default(),
            mailbox,
            children: HashMap::new(),
        };
        Ok(Self(Arc::new(Mutex::new(state))))
    }

    pub(super) fn phase(&self) -> Phase {
        self.0.lock().phase
    }

    pub(super) fn stored(&self) -> Stored {
        let state = self.0.lock();
        Stored::Steps(state.phase, state.records.clone())
    }

    pub(super) fn apply(&self, change: StepChange) {
        let mut state = self.0.lock();
        state.phase = change.phase;
        for record in change.records {
            state.records.insert(Record { is_due: record.due.is_some(), ..record });
        }
        match change.mail {
            Some(MailChange::Take(id) | MailChange::Refuse(id, _)) => {
                state.mailbox.retain(|(_, mail)| mail.id != id)
            }
            Some(MailChange::Clear) => state.mailbox.clear(),
            None => {}
        }
    }

    /// Brings about what the run waits for. Only a signal that was not given cannot come.
    pub(super) async fn wait_out(
        &self,
        suspension: Suspension,
        parent: &Context,
    ) -> Result<(), Error> {
        let Suspension { change, children } = suspension;
        match change.rest.as_ref().map(|rest| (rest.awaited, rest.due, &rest.name)) {
            Some((Awaited::Signal(name), None, _)) => {
                let advice = "the run waits for it; give one to `Standalone::signal` beforehand";
                return Err(Error::invalid_option(format!("signal {name}"), advice));
            }
            Some((Awaited::Code, _, lack)) => return Err(Error::invalid_option("chain", lack)),
            _ => self.apply(change),
        }
        if let Some(mut children) = children {
            let name = mem::take(&mut children.name);
            let results = run_in_turn(children, parent).await?;
            self.0.lock().children.insert(name, results);
        }
        Ok(())
    }
}

async fn run_in_turn(children: Children, parent: &Context) -> Result<Vec<ChildResult>, Error> {
    let (mut results, mut has_stopped) = (Vec::new(), false);
    for input in children.inputs {
        let result = if has_stopped {
            Err(None)
        } else {
            result_of((children.train.run_inline)(parent, input).await)?
        };
        has_stopped |= children.stops_at_failure && result.is_err();
        results.push(result);
    }
    Ok(results)
}

fn result_of(returned: Result<String, Error>) -> Result<ChildResult, Error> {
    Ok(match returned {
        Ok(json) => Ok(json),
        Err(Error::Cancelled(_)) => Err(None),
        Err(Error::Train(error)) => Err(Some(Box::new(error.failure().clone()))),
        Err(error @ Error::InvalidOutput { .. }) => {
            Err(Some(Box::new(Failure::new(FailureKind::Error, error))))
        }
        Err(other) => return Err(other),
    })
}

impl StepStore for Rehearsal {
    fn store_checkpoints(&self, _: String) -> BoxFuture<'_, Result<(), Fault>> {
        Box::pin(ready(Err(Fault::new(
            FailureKind::Checkpoint,
            "a standalone run keeps its steps as records",
        ))))
    }

    fn change(&self, change: StepChange) -> BoxFuture<'_, Result<(), Fault>> {
        self.apply(change);
        Box::pin(ready(Ok(())))
    }

    fn next_signal(
        &self,
        name: &'static str,
        _: Option<DateTime<Utc>>,
    ) -> BoxFuture<'_, Result<Option<Mail>, Fault>> {
        let mail = self
            .0
            .lock()
            .mailbox
            .iter()
            .find(|(own, _)| *own == name)
            .map(|(_, mail)| mail.clone());
        Box::pin(ready(Ok(mail)))
    }

    fn children(&self, name: String) -> BoxFuture<'_, Result<Option<Vec<ChildResult>>, Fault>> {
        Box::pin(ready(Ok(self.0.lock().children.get(&name).cloned())))
    }

    fn has_unfinished_children(&self) -> BoxFuture<'_, Result<bool, Fault>> {
        Box::pin(ready(Ok(false)))
    }
}
