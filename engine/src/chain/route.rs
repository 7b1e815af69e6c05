//! A chain that the compiler has checked, and the checks that are left for start-up.

use std::any::TypeId;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use super::context::Context;
use super::diagram;
use super::middleware::AnyMiddleware;
use super::outline::{Outline, is_unnamed};
use super::replacement::Replacement;
use super::run_info::JunctionLabel;
use super::scope::AnyScope;
use super::service::Services;
use super::signal::SignalEntry;
use super::step::{Budget, ChildTrain, Form, Needs, Step, flatten};
use crate::error::Error;
use crate::error::check;
use crate::model::text::short_type_name;
use crate::options::retry::RetryOptions;

/// The junctions of train `T`, in order. Make one with [`chain!`](crate::chain!).
pub struct Route<T> {
    pub(crate) chain: Chain,
    pub(super) train: PhantomData<fn() -> T>,
}

impl<T> Route<T> {
    /// The names of the junctions.
    pub fn junctions(&self) -> impl Iterator<Item = &str> {
        self.chain.junctions()
    }

    /// The route as a Mermaid flowchart, with its branches, waits and undos.
    pub fn to_mermaid(&self) -> String {
        diagram::mermaid(&self.chain.steps)
    }

    /// Erases the train's type, for code that drives the chain itself.
    #[doc(hidden)]
    pub fn __into_chain(self) -> Chain {
        self.chain
    }
}

impl<T> fmt::Debug for Route<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.junctions()).finish()
    }
}

/// A route with its types erased.
pub struct Chain {
    pub(crate) steps: Vec<Step>,
    /// For each step, by its index.
    names: Vec<String>,
    pub(crate) labels: Arc<[JunctionLabel]>,
    pub(crate) output: TypeId,
    /// The outermost comes first.
    pub(crate) middleware: Vec<Arc<dyn AnyMiddleware>>,
    /// Those whose services any of its junctions takes.
    pub(crate) scopes: Vec<Arc<dyn AnyScope>>,
    waits: bool,
    undoes: bool,
}

impl Chain {
    pub(super) fn new(mut steps: Vec<Step>, output: TypeId) -> Self {
        number(&mut steps, &mut 0);
        let all = flatten(&steps);
        Self {
            names: all.iter().map(|step| step.name.clone()).collect(),
            labels: all.iter().map(|step| label(&all, step)).collect(),
            waits: all.iter().any(|step| step.is_wait()),
            undoes: all.iter().any(|step| step.undo.is_some()),
            middleware: Vec::new(),
            scopes: Vec::new(),
            steps,
            output,
        }
    }

    /// Whether it has neither middleware nor scopes.
    #[inline]
    pub(crate) fn is_bare(&self) -> bool {
        self.middleware.is_empty() && self.scopes.is_empty()
    }

    /// Its middleware, the outermost first.
    pub fn middleware(&self) -> &[Arc<dyn AnyMiddleware>] {
        &self.middleware
    }

    /// Puts the builder's middleware around its own, and takes the scopes that it needs. A plain service replaces a scope.
    pub(crate) fn equip(
        &mut self,
        middleware: &[Arc<dyn AnyMiddleware>],
        scopes: &[Arc<dyn AnyScope>],
        services: &Services,
    ) {
        self.middleware.splice(..0, middleware.iter().cloned());
        let all = flatten(&self.steps);
        let needs = all
            .iter()
            .flat_map(|step| step.undo.iter().map(|undo| &undo.needs).chain([&step.needs]));
        let taken: Vec<_> = needs.flat_map(|needs| &needs.services).map(|(id, _)| *id).collect();
        let is_needed = |scope: &&Arc<dyn AnyScope>| {
            taken.contains(&scope.gives()) && !services.contains(scope.gives())
        };
        self.scopes = scopes.iter().filter(is_needed).cloned().collect();
    }

    /// Puts a test's stand-in in the place of a junction, and says whether it has that junction.
    pub(crate) fn replace(&mut self, replacement: &Replacement) -> Result<bool, Error> {
        self.steps
            .iter_mut()
            .try_fold(false, |is_found, step| Ok(step.replace(replacement)? || is_found))
    }

    /// Whether only a queued job can run it, because it waits or undoes.
    pub fn needs_queue(&self) -> bool {
        self.waits || self.undoes
    }

    /// Whether any of its steps has an undo.
    pub fn undoes(&self) -> bool {
        self.undoes
    }

    /// The signal of each of its waits for one.
    pub fn signals(&self) -> impl Iterator<Item = &SignalEntry> {
        flatten(&self.steps).into_iter().filter_map(|step| match &step.form {
            Form::Signal(wait) => Some(&wait.signal),
            _ => None,
        })
    }

    /// The train of each of its fan-outs.
    pub fn child_trains(&self) -> impl Iterator<Item = &ChildTrain> {
        flatten(&self.steps).into_iter().filter_map(|step| match &step.form {
            Form::FanOut(fan_out) => Some(&fan_out.train),
            _ => None,
        })
    }

    /// The steps in order, with what is needed to draw them.
    pub fn outline(&self) -> Vec<Outline<'_>> {
        self.steps.iter().map(Outline::of).collect()
    }

    /// The names of the junctions whose values outlive an attempt.
    pub fn checkpoints(&self) -> impl Iterator<Item = &str> {
        flatten(&self.steps)
            .into_iter()
            .filter(|step| step.restore.is_some())
            .map(|step| step.name.as_str())
    }

    /// The names of the junctions, in order.
    pub fn junctions(&self) -> impl Iterator<Item = &str> {
        self.names.iter().map(String::as_str)
    }

    /// The junction that a run is in, or was in when it stopped.
    pub fn junction_of(&self, context: &Context) -> Option<&str> {
        self.junctions().nth(context.junction()?)
    }

    /// Refuses what the compiler cannot. `retries` are the train's, which fill in a junction's own.
    pub(crate) fn check(&self, retries: RetryOptions) -> Result<(), Error> {
        for (step, label) in flatten(&self.steps).into_iter().zip(&*self.labels) {
            check_name(step, label)?;
            check_settings(step, retries)
                .map_err(|error| error.about(format_args!("junction {}", step.name)))?;
        }
        Ok(())
    }

    pub(crate) fn check_services(
        &self,
        train: &'static str,
        services: &Services,
    ) -> Result<(), Error> {
        let is_there =
            |id| services.contains(id) || self.scopes.iter().any(|scope| scope.gives() == id);
        for (junction, needs) in self.needs() {
            if let Some((_, name)) = needs.services.iter().find(|(id, _)| !is_there(*id)) {
                let (junction, service) = (junction.clone(), short_type_name(name));
                return Err(Error::MissingService { train, junction, service });
            }
        }
        Ok(())
    }

    /// Each junction and each undo by name, with its arguments.
    pub(crate) fn needs(&self) -> impl Iterator<Item = (&String, &Needs)> {
        flatten(&self.steps).into_iter().flat_map(|step| {
            let undo = step.undo.iter().map(|undo| (&undo.name, &undo.needs));
            [(&step.name, &step.needs)].into_iter().chain(undo)
        })
    }
}

fn number(steps: &mut [Step], next: &mut usize) {
    for step in steps {
        step.index = *next;
        *next += 1;
        step.branches_mut().into_iter().for_each(|inner| number(inner, next));
        step.last = *next - 1;
    }
}

/// A name that the chain has more than once gets a number, except at its first stored step.
fn label(all: &[&Step], step: &Step) -> JunctionLabel {
    let namesakes = || all.iter().filter(|other| other.name == step.name);
    let earlier = namesakes()
        .filter(|other| other.index < step.index && other.is_stored() == step.is_stored());
    let text = match earlier.count() {
        0 if step.is_stored() || !namesakes().any(|other| other.is_stored()) => step.name.clone(),
        earlier => format!("{}#{}", step.name, earlier + 1),
    };
    let hides_it = |other: &&Step| match other.form {
        Form::Section(_) => other.encloses(step.index),
        _ => other.is_wait() && other.index > step.index,
    };
    JunctionLabel { text, may_be_passed: step.is_stored() || all.iter().any(hides_it) }
}

/// If a stored name depended on the position, a deploy could give one step the stored value of another.
fn check_name(step: &Step, label: &JunctionLabel) -> Result<(), Error> {
    let is_distinct = step.name == label.text && !is_unnamed(&step.name);
    let sort = match step.form {
        _ if !step.is_stored() => return Ok(()),
        Form::Junction => "checkpoint",
        Form::Section(_) => "section",
        Form::Choice(_) => "choice",
        _ => "wait",
    };
    if sort != "checkpoint" || step.undo.is_some() {
        check::name(&format!("name of {sort}"), &step.name)?;
    }
    check::require(
        is_distinct,
        &format!("{sort} {}", step.name),
        "it needs a name of its own; add `.named(…)`",
    )
}

fn check_settings(step: &Step, retries: RetryOptions) -> Result<(), Error> {
    for Budget { retries: own, timeout } in
        [step.budget].into_iter().chain(step.undo.iter().map(|undo| undo.budget))
    {
        own.map(|own| own.or(retries).resolve()).transpose()?;
        timeout.map(|timeout| check::period("timeout", timeout)).transpose()?;
    }
    step.max_concurrent.map(|limit| check::count("max_concurrent", limit)).transpose()?;
    match &step.form {
        Form::Signal(wait) => check::name("signal name", wait.signal.name),
        Form::Parallel(branches) => check::require(
            !branches.iter().any(|branch| may_end(branch)),
            "branch",
            "it cannot end the chain; move its `short_circuit` after the `parallel`",
        ),
        _ => Ok(()),
    }
}

/// A short circuit in a section ends only that.
fn may_end(steps: &[Step]) -> bool {
    steps.iter().any(|step| {
        step.may_end
            || (!matches!(step.form, Form::Section(_)) && step.branches().into_iter().any(may_end))
    })
}
