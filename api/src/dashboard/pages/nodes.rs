//! The live processes.

use maud::{Markup, html};
use trax_engine::Node;

use crate::dashboard::reply::{Answer, Page, Problem};
use crate::dashboard::visit::Visit;
use crate::dashboard::widgets::*;

pub(in crate::dashboard) async fn list(visit: Visit) -> Answer {
    let (nodes, loads) = (visit.trax().nodes().await?, visit.loads().await?);
    let body = html! {
        div.heading { h1 { "Nodes" } }
        section.card {
            table.runs {
                thead { tr { th { "Node" } th { "Roles" } th.grow { "Load" } th.wide.number { "Trains" } th.wide { "Started" } th { "Heartbeat" } } }
                tbody { @for node in &nodes {
                    @let held = loads.get(&node.id).copied().unwrap_or(0);
                    tr data-key=(node.id) {
                        td {
                            (node.host.instance_id) @if node.id == visit.trax().node_id() { " " (badge(("", "This one"))) }
                            div.quiet { (node.host.environment) @for (name, value) in &node.host.labels { ", " (name) "=" (value) } }
                        }
                        td { (roles(node)) }
                        td.grow { span.progress {
                            @if node.worker_count > 0 { progress max=(node.worker_count) value=(held) aria-hidden="true" {} }
                            span { (counted(held as usize, "job")) @if node.worker_count > 0 { ", " (counted(node.worker_count, "worker")) } }
                        } }
                        td.wide.number title=(node.trains.join(", ")) { (node.trains.len()) }
                        td.wide { (ago(node.started_at)) }
                        td { (ago(node.heartbeat_at)) }
                    }
                } }
            }
        }
        (pools(&visit).await?)
    };
    Page::new("nodes", "Nodes", body).into()
}

async fn pools(visit: &Visit) -> Result<Markup, Problem> {
    let (own, resized) =
        (visit.trax().__own_defaults()?.pools, visit.trax().resized_pools().await?);
    let trains = |pool: &str| {
        Vec::from_iter(
            visit
                .trax()
                .__registry()
                .entries()
                .filter(|train| train.pool == pool)
                .map(|train| train.name),
        )
    };
    Ok(html! {
        section.card data-key="pools" {
            h2 { "Worker pools " span.quiet { "workers in each process; blank leaves it to each" } }
            table.runs {
                thead { tr { th { "Pool" } th.grow { "Trains" } th { "Workers" } } }
                tbody { @for (pool, size) in &own {
                    tr data-pool=(pool) {
                        td { (pool) }
                        td.grow { span.clip { (trains(pool).join(", ")) } }
                        td { @if visit.can_act {
                            form.buttons method="post" action="act" {
                                (return_here(visit))
                                input type="hidden" name="id" value=(pool);
                                input.short name="size" value=[resized.get(pool)] placeholder=(size) inputmode="numeric" aria-label={ "Workers of " (pool) };
                                button name="action" value="resize" { "Resize" }
                            }
                        } @else { (resized.get(pool).unwrap_or(size)) } }
                    }
                } }
            }
        }
    })
}

fn roles(node: &Node) -> &'static str {
    match (node.is_scheduler, node.worker_count > 0) {
        (true, true) => "Scheduler and worker",
        (true, false) => "Scheduler",
        (false, true) => "Worker",
        (false, false) if node.is_runner => "Runner",
        (false, false) => "Takes calls",
    }
}
