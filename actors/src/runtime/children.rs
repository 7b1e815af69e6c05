//! The children of a supervising actor. One that dies starts again after a pause, and the others go on.

use std::time::Duration;

use actix::prelude::*;
use tokio::task::AbortHandle;
use tokio::time::sleep;
use trax_engine::{HealthReason, HealthReasonKind};

use super::child::{Child, Mailbox};
use super::deaths::Deaths;
use super::health::Alarm;

/// An actor that has [`Children`].
pub(crate) trait Parent: Actor<Context = Context<Self>> + Handler<ChildDied> {
    fn children(&mut self) -> &mut Children;
}

/// A parent passes this to [`Children::restart`].
pub(crate) struct ChildDied {
    index: usize,
    cause: String,
}

impl Message for ChildDied {
    type Result = ();
}

/// They run in tasks of their own, so they outlive a restart of their parent.
#[derive(Default)]
pub(crate) struct Children {
    watched: Vec<Watched>,
    alarms: Vec<Alarm>,
}

struct Watched {
    child: Child,
    /// Set from its start until its parent hears of its death.
    task: Option<AbortHandle>,
    deaths: Deaths,
}

impl Children {
    pub(crate) fn add(&mut self, child: Child) {
        self.watched.push(Watched { child, task: None, deaths: Deaths::default() });
    }

    /// An alarm for the work of a child.
    pub(crate) fn alarm(&mut self, part: &'static str) -> Alarm {
        self.alarm_of(part, HealthReasonKind::FailingWork)
    }

    pub(crate) fn alarm_of(&mut self, part: &'static str, kind: HealthReasonKind) -> Alarm {
        let alarm = Alarm::new(part, kind);
        self.alarms.push(alarm.clone());
        alarm
    }

    /// Adds an actor, and gives its address.
    pub(crate) fn adopt<A>(&mut self, name: &str, mailbox: Mailbox<A>, actor: A) -> Addr<A>
    where
        A: Supervised + Actor<Context = Context<A>>,
    {
        let address = mailbox.address();
        self.add(mailbox.into_child(name, actor));
        address
    }

    /// Starts those that are not running. A parent calls this whenever it starts, since its timers died with it.
    pub(crate) fn start_all<A: Parent>(&self, ctx: &mut Context<A>) {
        for (index, watched) in
            self.watched.iter().enumerate().filter(|(_, watched)| watched.task.is_none())
        {
            start_after(watched.deaths.pause(), index, ctx);
        }
    }

    pub(crate) fn restart<A: Parent>(&mut self, died: ChildDied, ctx: &mut Context<A>) {
        let Some(watched) = self.watched.get_mut(died.index) else { return };
        watched.task = None;
        watched.deaths.record(&watched.child.name, died.cause);
        start_after(watched.deaths.pause(), died.index, ctx);
    }

    /// The children that keep dying or failing.
    pub(crate) fn troubles(&self) -> impl Iterator<Item = HealthReason> {
        let dying =
            self.watched.iter().filter_map(|watched| watched.deaths.trouble(&watched.child.name));
        dying.chain(self.alarms.iter().filter_map(Alarm::reason))
    }

    /// The name and the task of each child that is running.
    #[cfg(test)]
    pub(crate) fn running(&self) -> Vec<(String, AbortHandle)> {
        let named = |watched: &Watched| Some((watched.child.name.clone(), watched.task.clone()?));
        self.watched.iter().filter_map(named).collect()
    }

    #[cfg(test)]
    pub(crate) fn address<A: Actor>(&self) -> Option<Addr<A>> {
        self.watched.iter().find_map(|watched| watched.child.address())
    }

    fn start(&mut self, index: usize, parent: Recipient<ChildDied>) {
        let Some(watched) = self.watched.get_mut(index) else { return };
        let (task, death) = watched.child.start();
        watched.task = Some(task);
        actix::spawn(async move { parent.do_send(ChildDied { index, cause: death.await }) });
    }
}

fn start_after<A: Parent>(pause: Duration, index: usize, ctx: &mut Context<A>) {
    let pause = async move {
        // Even a timer of zero would take a millisecond.
        if !pause.is_zero() {
            sleep(pause).await;
        }
    };
    ctx.spawn(fut::wrap_future(pause).map(move |(), parent: &mut A, ctx: &mut Context<A>| {
        parent.children().start(index, ctx.address().recipient());
    }));
}

/// Starts the root of the tree, which has no parent to restart it.
pub(crate) fn start_root(root: Child) {
    actix::spawn(async move {
        let mut deaths = Deaths::default();
        loop {
            let (_, death) = root.start();
            deaths.record(&root.name, death.await);
            sleep(deaths.pause()).await;
        }
    });
}
