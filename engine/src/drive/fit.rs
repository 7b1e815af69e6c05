//! Whether a chain can go on with a job that other code has brought this far.

use std::any::TypeId;
use std::collections::{BTreeMap, BTreeSet};

use super::lack::Lack;
use super::records::{Kind, Records, signal_sample};
use super::replay::{arm_taken, output_name};
use super::waits::sort_of;
use crate::chain::codec::CodecError;
use crate::chain::memory::Memory;
use crate::chain::route::Chain;
use crate::chain::step::{Arm, Form, Needs, Section, Step, flatten};

impl Chain {
    /// All that this chain lacks for a job with these records.
    pub fn lacks(&self, records: &Records, is_unwinding: bool) -> BTreeSet<Lack> {
        let all = flatten(&self.steps);
        let has_undo = |name: &str| all.iter().any(|step| step.name == name && step.undo.is_some());
        let owed =
            records.of(Kind::Started).filter(|started| records.owed_undo(&started.name).is_some());
        let lacks = owed
            .filter(|started| !has_undo(&started.name))
            .map(|started| Lack::Undo(started.name.clone()));
        let mut check = Check { records, place: usize::MAX, lacks: lacks.collect() };
        match (self.place(records), is_unwinding) {
            (_, true) => {}
            (Ok(Some(place)), _) => check.place = place,
            (Ok(None), _) => return check.lacks,
            (Err(lack), _) => return check.lacks.into_iter().chain([lack]).collect(),
        }
        check.scope(&self.steps, self.output);
        check.lacks
    }

    /// The first thing that keeps this chain from going on with the job now.
    pub fn obstacle(&self, records: &Records, is_unwinding: bool) -> Option<Lack> {
        self.lacks(records, is_unwinding)
            .into_iter()
            .find(|lack| is_unwinding || !matches!(lack, Lack::Undo(_)))
    }

    /// The index of the wait at which the job resumes, if it has come to any.
    pub(super) fn place(&self, records: &Records) -> Result<Option<usize>, Lack> {
        let Some(wait) = records.place() else { return Ok(None) };
        let is_it = |step: &&Step| step.name == wait.name && sort_of(step) == wait.value.as_deref();
        let step = flatten(&self.steps).into_iter().find(is_it);
        Ok(Some(step.ok_or_else(|| Lack::Wait(wait.name.clone()))?.index))
    }
}

/// What would be in memory, as far as the compiler's checks do not already vouch for it.
#[derive(Clone, Default)]
struct Supply<'a> {
    restored: BTreeSet<TypeId>,
    /// The types that a step would have stored if the job had taken it, with that step's name.
    missing: BTreeMap<TypeId, &'a str>,
}

impl<'a> Supply<'a> {
    fn has(&mut self, step: &Step) {
        self.missing.retain(|id, _| !step.gives.contains(id));
        self.restored.extend(&step.gives);
    }

    fn misses(&mut self, step: &'a Step, types: impl IntoIterator<Item = TypeId>) {
        let matter = types.into_iter().filter(|id| *id != TypeId::of::<()>());
        self.missing.extend(matter.map(|id| (id, step.name.as_str())));
    }
}

struct Check<'a> {
    records: &'a Records,
    /// The steps before this index are passed over.
    place: usize,
    lacks: BTreeSet<Lack>,
}

impl<'a> Check<'a> {
    /// Checks a train's or a section's steps.
    fn scope(&mut self, steps: &'a [Step], output: TypeId) {
        let mut supply = Supply::default();
        self.steps(steps, &mut supply);
        if self.place != usize::MAX {
            self.need(&Needs { arguments: vec![output], services: Vec::new() }, &supply);
        }
    }

    fn steps(&mut self, steps: &'a [Step], supply: &mut Supply<'a>) {
        for step in steps {
            if step.index < self.place {
                self.passed(step, supply)
            } else {
                self.ahead(step, supply)
            }
        }
    }

    fn passed(&mut self, step: &'a Step, supply: &mut Supply<'a>) {
        if let Some(undo) =
            step.undo.as_ref().filter(|_| self.records.owed_undo(&step.name).is_some())
        {
            self.need(&undo.needs, supply);
        }
        let mut memory = Memory::default();
        let is_stored = self.restore(step, &mut memory);
        match &step.form {
            Form::Section(section) => return self.section(step, section, is_stored, supply),
            _ if is_stored => supply.has(step),
            _ if step.is_stored() => supply.misses(step, step.gives.iter().copied()),
            _ => {}
        }
        match &step.form {
            Form::Choice(arms) => self.choice(step, arms, is_stored.then_some(&memory), supply),
            Form::Parallel(branches) => {
                branches.iter().for_each(|branch| self.steps(branch, supply))
            }
            _ => {}
        }
    }

    fn choice(
        &mut self,
        step: &Step,
        arms: &'a [Arm],
        choice: Option<&Memory>,
        supply: &mut Supply<'a>,
    ) {
        let has_place = |arm: &&Arm| {
            arm.steps.iter().any(|inner| (inner.index..=inner.last).contains(&self.place))
        };
        let resumed = arms.iter().filter(|_| step.encloses(self.place)).find(has_place);
        if let Some(arm) = resumed.or_else(|| arm_taken(arms, self.records, choice)) {
            return self.steps(&arm.steps, supply);
        }
        // A choice that is newer than the job took no arm, so what every arm gives is missing.
        for inner in arms.iter().filter(|_| choice.is_none()).flat_map(|arm| flatten(&arm.steps)) {
            let new: Vec<_> =
                inner.gives.iter().copied().filter(|id| !supply.restored.contains(id)).collect();
            supply.misses(inner, new.into_iter().filter(|_| inner.is_stored()));
        }
    }

    fn section(
        &mut self,
        step: &'a Step,
        section: &'a Section,
        has_input: bool,
        supply: &mut Supply<'a>,
    ) {
        let output = self.records.value(Kind::Value, &output_name(step));
        let has_output =
            self.reads(step, output.map(|json| (section.restore)(&json, &mut Memory::default())));
        let is_resumed = step.encloses(self.place) && !has_output;
        if is_resumed && !has_input {
            self.lacks.insert(Lack::Value(step.name.clone()));
        }
        if is_resumed || self.place == usize::MAX {
            self.scope(&section.steps, step.gives.first().copied().unwrap_or(TypeId::of::<()>()));
        }
        if has_output || is_resumed {
            supply.has(step)
        } else {
            supply.misses(step, step.gives.iter().copied())
        }
    }

    /// Every arm is checked, since any may be taken.
    fn ahead(&mut self, step: &'a Step, supply: &mut Supply<'a>) {
        if !self.restore(step, &mut Memory::default()) && !self.records.has(Kind::Wait, &step.name)
        {
            self.need(&step.needs, supply);
        }
        step.undo.iter().for_each(|undo| self.need(&undo.needs, supply));
        supply.has(step);
        if matches!(step.form, Form::Section(_)) {
            return;
        }
        let mut after = |steps| {
            let mut own = supply.clone();
            self.steps(steps, &mut own);
            own.missing
        };
        let branches: Vec<_> = step.branches().into_iter().map(&mut after).collect();
        match step.form {
            Form::Parallel(_) => {
                supply.missing.retain(|id, _| branches.iter().all(|left| left.contains_key(id)))
            }
            _ if branches.len() > 1 => {
                supply.missing.retain(|id, _| branches.iter().any(|left| left.contains_key(id)))
            }
            _ => {}
        }
    }

    fn need(&mut self, needs: &Needs, supply: &Supply<'_>) {
        let missing = needs.arguments.iter().filter_map(|id| supply.missing.get(id));
        self.lacks.extend(missing.map(|step| Lack::Value((*step).to_owned())));
    }

    /// Whether the job has the step's value. One that does not decode is noted, and counts as there.
    fn restore(&mut self, step: &Step, memory: &mut Memory) -> bool {
        let json = self.records.value(Kind::Value, &step.name);
        if let (Form::Signal(wait), None, true) = (&step.form, &json, step.index >= self.place) {
            let mail = self.records.value(Kind::Sample, &signal_sample(wait.signal.name));
            self.reads(step, mail.map(|json| (wait.signal.check)(&json)));
        }
        let decoded = match (&step.form, &step.restore) {
            (Form::Signal(wait), _) => json.map(|json| (wait.keep)(&json, memory)),
            (Form::FanOut(fan_out), _) => self.records.has(Kind::Wait, &step.name).then(|| {
                self.records
                    .value(Kind::Sample, &step.name)
                    .map_or(Ok(()), |json| (fan_out.check)(&json))
            }),
            (_, Some(restore)) => json.map(|json| restore(&json, memory).map(drop)),
            (_, None) => None,
        };
        self.reads(step, decoded)
    }

    fn reads(&mut self, step: &Step, decoded: Option<Result<(), CodecError>>) -> bool {
        if let Some(Err(_)) = decoded {
            self.lacks.insert(Lack::Type(step.name.clone()));
        }
        decoded.is_some()
    }
}
