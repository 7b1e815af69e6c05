//! A loopback proxy in front of PostgreSQL that breaks connections on request.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};
use tokio_util::task::AbortOnDropHandle;
use url::Url;

pub(crate) struct Proxy {
    pub(crate) url: String,
    rules: Arc<Mutex<Rules>>,
    _task: AbortOnDropHandle<()>,
}

#[derive(Default)]
struct Rules {
    down: bool,
    /// How many connections that has cut.
    cuts: usize,
    lose_reply_with: Option<&'static str>,
    lose_reply_to: Option<&'static str>,
    /// How many connections have sent LISTEN, and how many of the first of those are stalled.
    listeners: usize,
    stalled_listeners: usize,
    connections: usize,
    answer: Option<(&'static str, Vec<u8>)>,
    /// New connections get no answer before this.
    wakes_at: Option<Instant>,
}

impl Proxy {
    pub(crate) async fn start(database_url: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mut url = Url::parse(database_url).unwrap();
        let server = format!("{}:{}", url.host_str().unwrap(), url.port().unwrap_or(5432));
        url.set_host(Some("127.0.0.1")).unwrap();
        url.set_port(Some(listener.local_addr().unwrap().port())).unwrap();
        url.set_query(Some("sslmode=disable"));
        let rules = Arc::<Mutex<Rules>>::default();
        let task = tokio::spawn(accept(listener, server, Arc::clone(&rules)));
        Self { url: url.into(), rules, _task: AbortOnDropHandle::new(task) }
    }

    /// While it is down, every connection is cut as soon as it is used.
    pub(crate) fn set_down(&self, down: bool) {
        self.rules.lock().down = down;
    }

    /// Cuts the next connection on which the server says `text`, instead of passing that on.
    pub(crate) fn lose_reply_with(&self, text: &'static str) {
        self.rules.lock().lose_reply_with = Some(text);
    }

    /// Passes on the next request that holds `text`, and cuts the connection when the answer comes.
    pub(crate) fn lose_reply_to(&self, text: &'static str) {
        self.rules.lock().lose_reply_to = Some(text);
    }

    /// Gives this answer to every request that holds `text`, instead of passing the request on.
    pub(crate) fn answer_instead(&self, text: &'static str, answer: impl Into<Vec<u8>>) {
        self.rules.lock().answer = Some((text, answer.into()));
    }

    /// As a database that has been scaled to zero does, it takes connections and leaves them waiting.
    pub(crate) fn sleep_for(&self, time: Duration) {
        self.rules.lock().wakes_at = Some(Instant::now() + time);
    }

    pub(crate) fn connections(&self) -> usize {
        self.rules.lock().connections
    }

    pub(crate) fn has_lost_reply(&self) -> bool {
        let rules = self.rules.lock();
        rules.lose_reply_with.or(rules.lose_reply_to).is_none()
    }

    pub(crate) fn cuts(&self) -> usize {
        self.rules.lock().cuts
    }

    pub(crate) fn listeners(&self) -> usize {
        self.rules.lock().listeners
    }

    /// The connections that are listening now stay open and pass nothing more.
    pub(crate) fn stall_listeners(&self) {
        let mut rules = self.rules.lock();
        rules.stalled_listeners = rules.listeners;
    }
}

async fn accept(listener: TcpListener, server: String, rules: Arc<Mutex<Rules>>) {
    let mut connections = JoinSet::new();
    while let Ok((client, _)) = listener.accept().await {
        connections.spawn(relay(client, server.clone(), Arc::clone(&rules)));
    }
}

async fn relay(
    mut client: TcpStream,
    server: String,
    rules: Arc<Mutex<Rules>>,
) -> std::io::Result<()> {
    rules.lock().connections += 1;
    let wakes_at = rules.lock().wakes_at;
    if let Some(time) = wakes_at {
        sleep_until(time).await;
    }
    let mut server = TcpStream::connect(server).await?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    let (mut request, mut reply, mut listener) = (vec![0; 1 << 16], vec![0; 1 << 16], None);
    let mut doomed = false;
    loop {
        let (bytes, is_reply) = tokio::select! {
            read = client.read(&mut request) => (&request[..read?], false),
            read = server.read(&mut reply) => (&reply[..read?], true),
        };
        let holds = |text: &str| bytes.windows(text.len()).any(|window| window == text.as_bytes());
        let says = |text: &str| is_reply && holds(text);
        let answer = rules.lock().answer.clone().filter(|(text, _)| !is_reply && holds(text));
        if let Some((_, answer)) = answer {
            client.write_all(&answer).await?;
            continue;
        }
        let stalled = {
            let mut rules = rules.lock();
            rules.cuts += usize::from(rules.down);
            if bytes.is_empty()
                || rules.down
                || rules.lose_reply_with.take_if(|text| says(text)).is_some()
            {
                return Ok(());
            }
            if doomed && is_reply {
                return Ok(());
            }
            doomed |= rules.lose_reply_to.take_if(|text| !is_reply && holds(text)).is_some();
            let stalled = listener.is_some_and(|number| number < rules.stalled_listeners);
            if listener.is_none() && says("LISTEN\0") {
                listener = Some(rules.listeners);
                rules.listeners += 1;
            }
            stalled
        };
        if !stalled {
            (if is_reply { &mut client } else { &mut server }).write_all(bytes).await?;
        }
    }
}
