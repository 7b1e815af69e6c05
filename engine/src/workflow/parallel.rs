//! Branches that run at once.

use std::marker::PhantomData;

use crate::chain::builder::Builder;
use crate::chain::junction::Junction;
use crate::chain::lists::WithoutWait;
use crate::chain::proof::Fork;
use crate::chain::step::{Form, Step};

/// `parallel() => [[steps], [steps], …]` runs the branches at once, on the job's one worker.
///
/// Each sees what was in memory before, and all their values are there afterwards. When one fails, no new junction
/// starts, and those that are running end first. A branch cannot wait, or end the chain.
pub fn parallel() -> Parallel {
    Parallel(())
}

/// The step that [`parallel`] makes.
#[derive(Clone, Copy, Debug)]
pub struct Parallel(());

impl Parallel {
    #[doc(hidden)]
    pub fn __head(self) -> Head {
        Head
    }
}

/// A junction that does nothing, for the step that holds the branches.
pub struct Head;

impl Junction for Head {
    type Input = ();
    type Output = ();
    type Error = std::convert::Infallible;

    async fn run(&self, (): ()) -> Result<(), Self::Error> {
        Ok(())
    }

    fn name(&self) -> String {
        "parallel".to_owned()
    }
}

/// A chain whose last step is a `parallel`. With the branches so far, memory would be `After`.
pub struct Branches<T, Output, Before, After> {
    steps: Vec<Step>,
    branches: Vec<Vec<Step>>,
    types: PhantomData<(T, Output, Before, After)>,
}

impl<T, Output, List> Builder<T, Output, List> {
    pub fn parallel(self) -> Branches<T, Output, List, List> {
        Branches { steps: self.steps, branches: Vec::new(), types: PhantomData }
    }
}

impl<T, Output, Before, After> Branches<T, Output, Before, After> {
    pub fn branch(&self) -> Builder<T, Output, Fork<Before>> {
        Builder::of(Vec::new())
    }

    pub fn with<List: WithoutWait>(
        mut self,
        branch: Builder<T, Output, List>,
    ) -> Branches<T, Output, Before, List::Onto<After>> {
        self.branches.push(branch.steps);
        Branches { steps: self.steps, branches: self.branches, types: PhantomData }
    }

    pub fn join(mut self) -> Builder<T, Output, After> {
        if let Some(head) = self.steps.last_mut() {
            head.form = Form::Parallel(self.branches);
        }
        Builder::of(self.steps)
    }
}
