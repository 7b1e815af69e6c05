//! What the buttons do.

use std::collections::BTreeSet;

use maud::html;
use trax_actors::Requeued;
use trax_engine::{DeadLetterFilter, DeadLetterId, Execution, JobId};

use super::fields::parse;
use super::layout::back_to;
use super::reply::{Answer, Notice, Page, Problem, Reply};
use super::visit::Visit;
use super::widgets::{counted, field, input};

const MAX_SELECTED: usize = 1000;

/// An action's name in a form, what it does, what it has then done, and what it does that to.
type Words = (&'static str, &'static str, &'static str, &'static str);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Action {
    Cancel,
    Abandon,
    RunNow,
    Requeue,
    RequeueLetter,
    Acknowledge,
    Pause,
    Resume,
    Trigger,
    Enable,
    Disable,
    CancelManifest,
    TriggerGroup,
    CancelGroup,
    CancelBatch,
    Resize,
}

const ACTIONS: [(Action, Words); 16] = [
    (Action::Cancel, ("cancel", "Cancel", "Cancelled", "job")),
    (Action::Abandon, ("abandon", "Cancel", "Cancelled", "job")),
    (Action::RunNow, ("run-now", "Run", "Brought forward", "job")),
    (Action::Requeue, ("requeue", "Requeue", "Requeued", "job")),
    (Action::RequeueLetter, ("requeue-letter", "Requeue", "Requeued", "dead letter")),
    (Action::Acknowledge, ("acknowledge", "Acknowledge", "Acknowledged", "dead letter")),
    (Action::Pause, ("pause", "Pause", "Paused", "train")),
    (Action::Resume, ("resume", "Resume", "Resumed", "train")),
    (Action::Trigger, ("trigger", "Trigger", "Triggered", "manifest")),
    (Action::Enable, ("enable", "Enable", "Enabled", "manifest")),
    (Action::Disable, ("disable", "Disable", "Disabled", "manifest")),
    (Action::CancelManifest, ("cancel-manifest", "Cancel", "Cancelled", "job")),
    (Action::TriggerGroup, ("trigger-group", "Trigger", "Triggered", "manifest")),
    (Action::CancelGroup, ("cancel-group", "Cancel", "Cancelled", "job")),
    (Action::CancelBatch, ("cancel-batch", "Cancel", "Cancelled", "job")),
    (Action::Resize, ("resize", "Resize", "Resized", "pool")),
];

/// Carries an action out on each `id` of the form.
pub(super) async fn act(visit: Visit) -> Answer {
    let (name, of_all) = visit
        .form
        .text("action")
        .map(|name| name.strip_suffix("-all").map_or((name, false), |name| (name, true)))
        .unwrap_or_default();
    let &(action, words) = ACTIONS
        .iter()
        .find(|(_, words)| words.0 == name)
        .ok_or_else(|| Problem::invalid("There is no such action."))?;
    let ids: BTreeSet<_> = visit.form.all("id").into_iter().collect();
    let finish = |text, is_trouble| {
        Ok(Reply::Redirect { to: back_to(&visit.form), notice: Some(Notice { text, is_trouble }) })
    };
    if ids.len() > MAX_SELECTED || (ids.is_empty() && !of_all) {
        return finish(format!("Select from 1 to 1,000 {}s first.", words.3), true);
    }
    if visit.form.text("confirmed").is_none()
        && let Some(question) = question(&visit, action, words, &ids, of_all)
    {
        return confirmation(&visit, action, words, question).await?.into();
    }
    let ids = if of_all {
        open_letters(&visit, action).await?
    } else {
        ids.into_iter().map(str::to_owned).collect()
    };
    let (count, problems) = perform_all(&visit, action, &ids).await;
    let done = format!("{} {}.", words.2, counted(count, words.3));
    match problems.as_slice() {
        [] if of_all && ids.len() == MAX_SELECTED => finish(done + " There may be more.", false),
        [] => finish(done, false),
        [only] if ids.len() == 1 => finish(only.message.clone(), true),
        [.., last] if last.status.is_server_error() => {
            finish(format!("{done} Then it stopped: {}", last.message), true)
        }
        [first, ..] => finish(
            format!(
                "{done} Left out {}, the first because of this: {}",
                problems.len(),
                first.message
            ),
            true,
        ),
    }
}

/// Carries out the action on each id. It goes on after a failure, unless that is an outage.
async fn perform_all(visit: &Visit, action: Action, ids: &[String]) -> (usize, Vec<Problem>) {
    let (mut count, mut problems, mut seen) = (0, Vec::<Problem>::new(), BTreeSet::new());
    for id in ids {
        match perform(visit, action, id, &mut seen).await {
            Ok(done) => count += done,
            Err(problem) => problems.push(problem),
        }
        if problems.last().is_some_and(|problem| problem.status.is_server_error()) {
            break;
        }
    }
    let action = visit.form.text("action").unwrap_or_default();
    visit.log(action, count, ids.first().map(String::as_str));
    visit.forget().await;
    (count, problems)
}

/// What to ask first, for an action that reaches more than one job or cannot be undone.
fn question(
    visit: &Visit,
    action: Action,
    (_, verb, _, noun): Words,
    ids: &BTreeSet<&str>,
    of_all: bool,
) -> Option<String> {
    let first = ids.first().copied().unwrap_or_default();
    Some(match action {
        _ if of_all => format!("{verb} all open {noun}s, up to the oldest 1,000?"),
        Action::CancelManifest | Action::CancelGroup => {
            format!("Cancel every unfinished job of {first}?")
        }
        Action::Abandon => {
            format!("Cancel {} and leave all that it has done as it is?", counted(ids.len(), noun))
        }
        Action::CancelBatch => format!("Cancel every unfinished job of batch {first}?"),
        Action::TriggerGroup => format!("Trigger every enabled manifest of {first}?"),
        Action::Acknowledge if ids.len() == 1 && visit.form.raw("note").is_some() => return None,
        _ if ids.len() > 1 || [Action::Requeue, Action::Acknowledge].contains(&action) => {
            format!("{verb} {}?", counted(ids.len(), noun))
        }
        _ => return None,
    })
}

async fn confirmation(
    visit: &Visit,
    action: Action,
    (_, verb, ..): Words,
    question: String,
) -> Result<Page, Problem> {
    let newest = visit.trax().dead_letters().list(DeadLetterFilter::open().limit(1)).await?.pop();
    let body = html! {
        form.card.stack.narrow method="post" action="act" {
            h1 { (question) }
            @for (name, value) in visit.form.pairs().filter(|(name, _)| *name != "note") { input type="hidden" name=(name) value=(value); }
            input type="hidden" name="newest" value=(newest.map_or(0, |letter| i64::from(letter.id)));
            @if action == Action::Requeue { p { "A dead letter goes on from its checkpoints, or starts afresh if it was undone. Any other job is queued as a new one, and does everything again." } }
            @if action == Action::Acknowledge { (field("note", "Note", input("note", "", "text"), Some("Why no retry is needed."), None)) }
            div.buttons {
                button.primary name="confirmed" value="yes" { "Yes, " (verb.to_lowercase()) }
                a.button href=(back_to(&visit.form)) { "Go back" }
            }
        }
    };
    Ok(Page::new("", "Are you sure?", body))
}

/// The open dead letters to act on, leaving out any that have arrived since the confirmation was asked for.
async fn open_letters(visit: &Visit, action: Action) -> Result<Vec<String>, Problem> {
    if ![Action::RequeueLetter, Action::Acknowledge].contains(&action) {
        return Err(Problem::invalid("Only dead letters can be handled all at once."));
    }
    let newest = visit.form.required("newest")?;
    let ids = visit.read(async move |store| store.open_dead_letters(newest, MAX_SELECTED).await);
    Ok(ids.await?.iter().map(DeadLetterId::to_string).collect())
}

/// Says how many things it changed. `seen` holds the jobs that this request has dealt with, since
/// several attempts of one may be selected.
async fn perform(
    visit: &Visit,
    action: Action,
    id: &str,
    seen: &mut BTreeSet<JobId>,
) -> Result<usize, Problem> {
    let (trax, caller) = (visit.trax(), visit.principal.as_ref());
    let scheduler = trax.scheduler().on_behalf_of(caller);
    match action {
        Action::Cancel | Action::Abandon | Action::RunNow | Action::Requeue => {
            let execution = trax
                .execution(parse("execution", id)?)
                .await?
                .ok_or_else(|| Problem::missing("execution"))?;
            if !seen.insert(execution.job_id) {
                return Ok(0);
            }
            let was_unfinished = match action {
                Action::Requeue => requeue(visit, &execution).await.map(|()| true)?,
                Action::RunNow => run_now(visit, &execution).await.map(|()| true)?,
                Action::Abandon => trax.cancel_without_undo(execution.job_id).await?,
                _ => trax.cancel(execution.job_id).await?,
            };
            if !was_unfinished {
                return Err(Problem::invalid(format!("The job of #{id} has already finished.")));
            }
        }
        Action::RequeueLetter => requeue_letter(visit, parse("dead letter", id)?).await?,
        Action::Acknowledge => {
            let note = visit.form.text("note").unwrap_or_default();
            trax.dead_letters()
                .on_behalf_of(caller)
                .acknowledge(parse("dead letter", id)?, note)
                .await?;
        }
        Action::Resize => {
            trax.resize_pool(
                id,
                visit
                    .form
                    .text("size")
                    .map(|size| parse::<usize>("number of workers", size))
                    .transpose()?,
            )
            .await?
        }
        Action::Pause => trax.pause(id).await?,
        Action::Resume => trax.resume(id).await?,
        Action::Trigger | Action::Enable => {
            visit.authorize(&visit.manifest(id).await?.train).await?;
            if action == Action::Enable {
                scheduler.enable(id).await?
            } else {
                scheduler.trigger(id).await.map(drop)?
            }
        }
        Action::Disable => scheduler.disable(id).await?,
        Action::CancelManifest => return Ok(scheduler.cancel(id).await?),
        Action::TriggerGroup => {
            let group = visit.group(id).await?.id;
            for train in visit.read(async move |store| store.trains_of_group(group).await).await? {
                visit.authorize(&train).await?;
            }
            return Ok(scheduler.trigger_group(id).await?.len());
        }
        Action::CancelGroup => return Ok(scheduler.cancel_group(id).await?),
        Action::CancelBatch => return Ok(trax.cancel_batch(parse("batch", id)?).await?),
    }
    Ok(1)
}

async fn run_now(visit: &Visit, run: &Execution) -> Result<(), Problem> {
    visit.authorize(&run.train).await?;
    if visit.trax().run_now(run.job_id).await? {
        Ok(())
    } else {
        Err(Problem::invalid(format!(
            "The job of #{} is not delayed, snoozed or waiting for a retry.",
            run.id
        )))
    }
}

async fn requeue_letter(visit: &Visit, id: DeadLetterId) -> Result<(), Problem> {
    let letters = visit.trax().dead_letters().on_behalf_of(visit.principal.as_ref());
    visit
        .authorize(&letters.get(id).await?.ok_or_else(|| Problem::missing("dead letter"))?.train)
        .await?;
    Ok(letters.requeue(id).await.map(drop)?)
}

async fn requeue(visit: &Visit, chosen: &Execution) -> Result<(), Problem> {
    visit.authorize(&chosen.train).await?;
    let is_alone = visit.form.all("id").len() == 1;
    match visit.trax().__requeue(chosen, is_alone, visit.principal.as_ref()).await? {
        Requeued::As(_) => Ok(()),
        Requeued::Not(why) => Err(Problem::invalid(format!("The job of #{} {why}.", chosen.id))),
    }
}
