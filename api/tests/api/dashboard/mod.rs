//! The dashboard over HTTP. Its tests in a browser are with the npm clients.

mod access;
mod actions;
mod jobs;
mod pages;

use url::form_urlencoded::Serializer;

use crate::support::*;

const EVIL: &str = "<script>'\"&";
const ESCAPED: &str = "&lt;script&gt;";

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
struct Order {
    quantity: u8,
    address: Address,
    speed: Option<Speed>,
    tags: Vec<u8>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
struct Address {
    city: String,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
enum Speed {
    Slow,
    Fast,
}

async fn pay(order: Order) -> String {
    format!("{order:?}")
}

async fn ship(order: Order, receipt: String) -> Result<String, BoxError> {
    if order.quantity == 0 { Err("nothing to ship".into()) } else { Ok(receipt) }
}

train!(Order -> String = [checkpoint(pay), ship], TrainOptions::new());

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Audit(Work);

train!(Audit -> () = [], TrainOptions::new().require_role("Auditor"));

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Single(Work);

train!(Single -> () = [async |_: Single| std::future::pending::<()>().await], TrainOptions::new().max_concurrent(1));

/// `admin-key` may act, and `user-key` may look.
async fn mount(builder: TraxBuilder, path: &'static str) -> Api {
    let builder =
        builder.effects(EffectOptions::save_parameters).auth(&two_keys().build().unwrap());
    let site = Arc::new(std::sync::OnceLock::new());
    let built = Arc::clone(&site);
    let route = move |trax: &Trax| {
        let site = dashboard(trax, Access::role("Admin")).read_only(Access::Authenticated);
        built.set(site.path(path)).unwrap();
        graphql(trax, Access::Public).operations(Access::Public)
    };
    Api::mount_with(builder, route, move |config, _| {
        config.service(site.get().unwrap().clone());
    })
    .await
}

async fn start(url: &str) -> Api {
    mount(builder(url).train::<Order>().train::<Audit>().train::<Single>(), "/trax").await
}

impl Api {
    async fn page(&self, page: &str) -> String {
        let reply = self.send("GET", &format!("/trax/{page}"), &[ADMIN], b"").await;
        assert_eq!(reply.status, 200, "{page}: {reply:?}");
        reply.text
    }

    async fn until_page(&self, page: &str, words: &str) -> String {
        eventually(words, async || Some(self.page(page).await).filter(|html| html.contains(words)))
            .await
    }

    async fn submit_as(&self, headers: &[&str], page: &str, fields: &[(&str, &str)]) -> Reply {
        let body = Serializer::new(String::new()).extend_pairs(fields).finish();
        self.send("POST", &format!("/trax/{page}"), headers, body.as_bytes()).await
    }

    async fn submit(&self, page: &str, fields: &[(&str, &str)]) -> Reply {
        self.submit_as(&[ADMIN], page, fields).await
    }

    /// The notice that an action leaves, which starts with `!` if it is about trouble.
    async fn act(&self, action: &str, ids: &[&str]) -> String {
        let ids = ids.iter().map(|id| ("id", *id));
        let fields: Vec<_> = ids.chain([("action", action), ("confirmed", "yes")]).collect();
        let reply = self.submit("act", &fields).await;
        let cookie = reply.header("set-cookie").next().unwrap().split(';').next().unwrap();
        url::form_urlencoded::parse(cookie.as_bytes()).next().unwrap().1.into_owned()
    }

    async fn failed<T: Train>(&self, input: T) -> Execution {
        until_state(&self.trax, self.trax.queue(input).await.unwrap().id, TrainState::Failed).await
    }

    async fn count(&self) -> u64 {
        self.trax.count_executions(ExecutionFilter::new()).await.unwrap()
    }
}

fn nothing_to_ship() -> Order {
    Order { quantity: 0, address: Address { city: EVIL.into() }, speed: None, tags: Vec::new() }
}

fn encoded(text: &str) -> String {
    url::form_urlencoded::byte_serialize(text.as_bytes()).collect()
}

/// The ids of the rows of a list.
fn rows(html: &str) -> Vec<i64> {
    let id = |rest: &str| rest.split('"').next().unwrap().parse().unwrap();
    html.split("<tr data-key=\"").skip(1).map(id).collect()
}
