//! Forms that send a job a signal, made from the signal's type.

use std::collections::BTreeMap;

use maud::{Markup, html};
use trax_engine::__internal::train::TrainEntry;
use trax_engine::workflow::SignalRequest;
use trax_engine::{Error, Execution};

use crate::dashboard::fields::Fields;
use crate::dashboard::form::{Errors, Form, error_of, read_json};
use crate::dashboard::reply::{Problem, sentence};
use crate::dashboard::visit::Visit;
use crate::dashboard::widgets::*;

/// The one that the job waits for is open, and so is one that was sent with a mistake.
pub(super) fn forms(visit: &Visit, train: &TrainEntry, run: &Execution, errors: &Errors) -> Markup {
    let signals =
        BTreeMap::from_iter(train.chain.signals().map(|signal| (signal.name, signal.schema)));
    let awaited = run.suspension.as_ref().and_then(|suspension| suspension.signal.as_deref());
    let blank = (Fields::default(), Errors::new());
    html! {
        @for (name, schema) in signals {
            @let was_sent = visit.form.text("signal") == Some(name);
            @let (typed, errors) = if was_sent { (&visit.form, errors) } else { (&blank.0, &blank.1) };
            @let (form, example) = (Form::of(schema), Form::example(schema));
            details.card data-key={ "signal " (name) } open[was_sent || awaited == Some(name)] {
                summary { "Send the signal " (name) }
                form.stack method="post" action=(visit.here()) {
                    input type="hidden" name="signal" value=(name);
                    @if let Some(error) = error_of(errors, "") { p.notice.trouble role="alert" { (error) } }
                    (form.render(typed, errors))
                    @if form.is_empty() && !example.is_null() {
                        @let json = typed.raw("json").map_or_else(|| pretty(&example), str::to_owned);
                        (field("json", "Payload as JSON", text_area("json", &json, 3), None, error_of(errors, "json")))
                    }
                    div.buttons { button.primary { "Send " (name) } }
                }
            }
        }
    }
}

/// Gives what is wrong with the form. If nothing is, the signal was sent.
pub(super) async fn send(visit: &Visit, to: &Execution) -> Result<Errors, Problem> {
    let name = visit.form.text("signal").unwrap_or_default();
    let form = Form::of(visit.authorize_signal(&to.train, name).await?.schema);
    let payload = match visit.form.raw("json").or(form.is_empty().then_some("null")) {
        Some(text) => read_json(text).map_err(|error| vec![("json".to_owned(), error)]),
        None => form.read(&visit.form),
    };
    let request = match payload {
        Ok(payload) => visit.trax().signal_by_name(to.job_id, name, payload),
        Err(errors) => return Ok(errors),
    };
    match visit.principal.clone().into_iter().fold(request, SignalRequest::principal).await {
        Ok(_) => {
            visit.log("signal", 1, Some(&to.id.to_string()));
            Ok(Errors::new())
        }
        Err(error @ (Error::Store(_) | Error::Stopped)) => Err(error.into()),
        Err(error) => Ok(vec![(String::new(), sentence(&error.to_string()))]),
    }
}
