//! The root of the supervision tree. It starts the long-lived actors and the background writers,
//! restarts any that dies, and reports what stays wrong.

pub(crate) mod checkup;
pub(crate) mod plan;
pub(crate) mod running;
pub(crate) mod shutdown;
pub(crate) mod start;
mod wiring;

use std::time::Duration;

use actix::prelude::*;
use trax_engine::HealthReason;

use crate::runtime::child::Mailbox;
use crate::runtime::children::{ChildDied, Children, Parent, start_root};
use crate::runtime::health::{ReportHealth, gather};

const REPORT_PATIENCE: Duration = Duration::from_secs(1);

pub(crate) struct Supervisor {
    children: Children,
    /// The children that have children or duties of their own.
    reporters: Vec<Recipient<ReportHealth>>,
}

impl Supervisor {
    pub(crate) fn launch(
        mailbox: Mailbox<Self>,
        children: Children,
        reporters: Vec<Recipient<ReportHealth>>,
    ) {
        start_root(mailbox.into_child("supervisor", Self { children, reporters }));
    }

    fn troubles(&self) -> ResponseFuture<Vec<HealthReason>> {
        gather(self.children.troubles().collect(), &self.reporters, REPORT_PATIENCE)
    }
}

impl Actor for Supervisor {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        self.children.start_all(ctx);
    }
}

impl Supervised for Supervisor {}

impl Parent for Supervisor {
    fn children(&mut self) -> &mut Children {
        &mut self.children
    }
}

impl Handler<ChildDied> for Supervisor {
    type Result = ();

    fn handle(&mut self, died: ChildDied, ctx: &mut Context<Self>) {
        self.children.restart(died, ctx);
    }
}

impl Handler<ReportHealth> for Supervisor {
    type Result = ResponseFuture<Vec<HealthReason>>;

    fn handle(&mut self, _: ReportHealth, _: &mut Context<Self>) -> Self::Result {
        self.troubles()
    }
}
