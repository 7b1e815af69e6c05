//! What can be changed for the whole cluster while it runs.

use std::time::Duration;

use actix_web::http::StatusCode;
use maud::html;
use trax_engine::__internal::check;
use trax_engine::{ClusterSettings, EffectSwitches};

use crate::dashboard::form::Errors;
use crate::dashboard::reply::{Answer, Page, done};
use crate::dashboard::visit::Visit;
use crate::dashboard::widgets::*;

/// A control's name, its label, its hint, and the setting behind it.
type Control<Of, T> = (&'static str, &'static str, &'static str, fn(&mut Of) -> &mut Option<T>);

const TIMES: [Control<ClusterSettings, Duration>; 4] = [
    (
        "retry_delay",
        "Retry delay",
        "The wait after a first failure, where a train does not say.",
        |all| &mut all.retry_delay,
    ),
    (
        "timeout",
        "Timeout",
        "For one attempt, where its train and its manifest do not say.",
        |all| &mut all.timeout,
    ),
    (
        "polling_interval",
        "Polling for jobs",
        "How often workers look without being woken.",
        |all| &mut all.polling_interval,
    ),
    (
        "manifest_polling_interval",
        "Polling for manifests",
        "Slots fire on time whatever this is.",
        |all| &mut all.manifest_polling_interval,
    ),
];

const SWITCHES: [Control<EffectSwitches, bool>; 5] = [
    ("save_parameters", "Save inputs and outputs", "Never those of a sensitive train.", |all| {
        &mut all.save_parameters
    }),
    (
        "junction_progress",
        "Record junctions",
        "Which one a run is in, and how long each took.",
        |all| &mut all.junction_progress,
    ),
    ("store_logs", "Store logs", "Needs LogLayer in the tracing subscriber.", |all| {
        &mut all.store_logs
    }),
    ("log_junctions", "Log junctions", "A tracing event as each starts and ends.", |all| {
        &mut all.log_junctions
    }),
    ("log_state_changes", "Log changes of state", "A tracing event for each, as JSON.", |all| {
        &mut all.log_state_changes
    }),
];

pub(in crate::dashboard) async fn show(visit: Visit) -> Answer {
    page(&visit, visit.trax().scheduler().settings().await?, &Errors::new()).into()
}

pub(in crate::dashboard) async fn save(visit: Visit) -> Answer {
    visit.form.refuse_if_stale(&visit.trax().scheduler().settings().await?)?;
    let (mut new, mut errors, form) = (ClusterSettings::default(), Errors::new(), &visit.form);
    new.is_paused = form.text("is_paused").is_some();
    match form.parsed::<u32>("max_active_jobs") {
        Ok(limit) if limit.is_none_or(|limit| check::count("", limit as usize).is_ok()) => {
            new.max_active_jobs = limit
        }
        _ => errors.push((
            "max_active_jobs".to_owned(),
            "This must be from 1 to 1,000,000, or blank.".to_owned(),
        )),
    }
    for (name, _, _, setting) in TIMES {
        let check = if name == "retry_delay" { check::delay } else { check::period };
        let read =
            |text: &str| check(name, Duration::try_from_secs_f64(text.parse().ok()?).ok()?).ok();
        match form.text(name).map(read) {
            Some(None) => errors.push((
                name.to_owned(),
                "This must be a number of seconds, such as 0.5 or 30, or blank.".to_owned(),
            )),
            time => *setting(&mut new) = time.flatten(),
        }
    }
    for (name, _, _, switch) in SWITCHES {
        *switch(&mut new.effects) = form.parsed(name)?;
    }
    if !errors.is_empty() {
        return page(&visit, new, &errors).with_status(StatusCode::UNPROCESSABLE_ENTITY).into();
    }
    visit.trax().scheduler().update_settings(|settings| *settings = new).await?;
    visit.log("edit-settings", 1, None);
    done(visit.here(), "Saved for the whole cluster.")
}

fn page(visit: &Visit, mut settings: ClusterSettings, errors: &Errors) -> Page {
    let number = |name: &str, label, hint, stored: Option<String>| {
        let value = visit.form.raw(name).map(str::to_owned).or(stored).unwrap_or_default();
        field(
            name,
            label,
            input(name, &value, "decimal"),
            Some(hint),
            errors.iter().find(|(own, _)| own == name).map(|(_, error)| error.as_str()),
        )
    };
    let basis = visit.form.basis(&settings);
    let mut built = visit.trax().__built_effects();
    let body = html! {
        div.heading { h1 { "Settings" } }
        form method="post" action="settings" {
            (basis)
            fieldset disabled[!visit.can_act] {
                div.columns {
                    section.card.stack {
                        h2 { "Scheduling " span.quiet { "blank leaves it to each process" } }
                        label.check { input type="checkbox" name="is_paused" checked[settings.is_paused]; "Pause scheduling: no manifest fires by itself" }
                        (number("max_active_jobs", html! { "Jobs at once" }, "Across the cluster. Blank for no limit.", settings.max_active_jobs.map(|limit| limit.to_string())))
                        @for (name, label, hint, setting) in TIMES {
                            (number(name, html! { (label) " " span.quiet { "seconds" } }, hint, setting(&mut settings).map(|time| time.as_secs_f64().to_string())))
                        }
                    }
                    section.card.stack {
                        h2 { "Effects" }
                        @for (name, label, hint, switch) in SWITCHES {
                            @let own = if *switch(&mut built) == Some(true) { "Up to each process (on here)" } else { "Up to each process (off here)" };
                            @let chosen = switch(&mut settings.effects).map(|is_on| is_on.to_string()).unwrap_or_default();
                            (field(name, label, select(name, &chosen, vec![("", own), ("true", "On everywhere"), ("false", "Off everywhere")]), Some(hint), None))
                        }
                    }
                }
                @if visit.can_act { button.primary { "Save settings" } }
            }
        }
    };
    Page::new("settings", "Settings", body)
}
