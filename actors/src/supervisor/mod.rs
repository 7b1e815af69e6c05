//! The root of the supervision tree. It starts the long-lived actors and the background writers,
//! restarts any that dies, and reports what stays wrong.

pub(crate) mod plan;
pub(crate) mod running;
pub(crate) mod shutdown;
pub(crate) mod start;
mod wiring;

use std::time::Duration;

use actix::prelude::*;

use crate::runtime::child::Mailbox;
use crate::runtime::children::{ChildDied, Children, Parent, start_root};
use crate::runtime::health::{ReportHealth, Trouble, gather};

/// How often the log repeats a trouble that lasts.
const REPORT_INTERVAL: Duration = Duration::from_secs(60);
const REPORT_PATIENCE: Duration = Duration::from_secs(1);

pub(crate) struct Supervisor {
    children: Children,
    /// The children that have children or duties of their own.
    reporters: Vec<Recipient<ReportHealth>>,
}

impl Supervisor {
    pub(crate) fn launch(
        children: Children,
        reporters: Vec<Recipient<ReportHealth>>,
    ) -> Addr<Self> {
        let mailbox = Mailbox::new();
        let address = mailbox.address();
        start_root(mailbox.into_child("supervisor", Self { children, reporters }));
        address
    }

    fn troubles(&self) -> ResponseFuture<Vec<Trouble>> {
        gather(self.children.troubles().collect(), &self.reporters, REPORT_PATIENCE)
    }

    fn log_troubles(&mut self, ctx: &mut Context<Self>) {
        ctx.spawn(self.troubles().into_actor(self).map(|troubles, _, _| {
            for Trouble { part, reason } in troubles {
                tracing::warn!(part, reason, "a part of Trax is still in trouble");
            }
        }));
    }
}

impl Actor for Supervisor {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        self.children.start_all(ctx);
        ctx.run_interval(REPORT_INTERVAL, Self::log_troubles);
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
    type Result = ResponseFuture<Vec<Trouble>>;

    fn handle(&mut self, _: ReportHealth, _: &mut Context<Self>) -> Self::Result {
        self.troubles()
    }
}
