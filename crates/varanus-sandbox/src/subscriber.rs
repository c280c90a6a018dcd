//! One query's connection, on a thread of its own. It reads events as they come, so that the switch
//! need not keep them, and its callers may block even inside another runtime.

use std::io;
use std::path::Path;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use ofpp_wire::{Query, Statistics};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use varanus_rt::{Error, Event, Monitor, Options};

use crate::process::PATIENCE;

/// The longest that a switch grants, since a test may move its clock by hours.
const LEASE: Duration = Duration::from_secs(24 * 3600);

enum Request {
    Statistics,
    Stop,
}

/// The query's counters; `None` while it is not running.
type Answer = Option<Statistics>;

/// Dropping it removes the query.
pub struct Subscriber {
    /// Both are `None` only at the end.
    requests: Option<UnboundedSender<Request>>,
    thread: Option<JoinHandle<Result<Vec<Event>, Error>>>,
    answers: Receiver<Answer>,
}

impl Subscriber {
    /// When it returns, the bridge is watching.
    pub fn start(socket: &Path, query: Query) -> io::Result<Subscriber> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let ((requests, heard), (told, answers)) = (unbounded_channel(), channel());
        let target = format!("unix:{}", socket.display());
        let thread = thread::Builder::new().name(format!("watch {:?}", query.name()));
        let thread = thread.spawn(move || {
            let options = Options::default().keep_alive(PATIENCE).lease(LEASE);
            runtime.block_on(async {
                let monitor = Monitor::new(options.why().report_missing_ports());
                let events = serve(&monitor, &target, query, heard, told).await;
                monitor.close().await;
                events
            })
        })?;
        let mut subscriber = Subscriber { requests: Some(requests), thread: Some(thread), answers };
        if subscriber.answers.recv().is_err() {
            subscriber.join()?;
        }
        Ok(subscriber)
    }

    /// Fresh counters; `None` while the query is not running.
    pub fn statistics(&self) -> Answer {
        self.request(Request::Statistics);
        self.answers.recv().ok()?
    }

    /// Whether the switch has ended the query.
    pub fn has_ended(&self) -> bool {
        self.thread.as_ref().is_none_or(JoinHandle::is_finished)
    }

    /// Ends the query, and gives all its events.
    pub fn stop(mut self) -> io::Result<Vec<Event>> {
        self.request(Request::Stop);
        self.join()
    }

    fn request(&self, request: Request) {
        // If the thread has ended, its events say why.
        let _ = self.requests.as_ref().map(|requests| requests.send(request));
    }

    fn join(&mut self) -> io::Result<Vec<Event>> {
        let Some(thread) = self.thread.take() else { return Ok(Vec::new()) };
        let events = thread.join().map_err(|_| io::Error::other("the watch's thread panicked"))?;
        events.map_err(io::Error::other)
    }
}

impl Drop for Subscriber {
    fn drop(&mut self) {
        self.requests = None;
        let _ = self.join();
    }
}

/// Its first answer says that the query is installed.
async fn serve(
    monitor: &Monitor,
    target: &str,
    query: Query,
    mut requests: UnboundedReceiver<Request>,
    answers: Sender<Answer>,
) -> Result<Vec<Event>, Error> {
    let switch = monitor.connect(target).await?;
    let (mut subscription, mut events) = (switch.install(query).await?, Vec::new());
    let _ = answers.send(None);
    loop {
        tokio::select! {
            event = subscription.next() => match event {
                Some(event) => events.push(event),
                None => return Ok(events),
            },
            request = requests.recv() => match request {
                Some(Request::Statistics) => {
                    let own = switch.statistics().await.ok().and_then(|mut all| all.pop());
                    let _ = answers.send(own.filter(|it| it.running).map(|it| it.statistics));
                }
                Some(Request::Stop) => subscription.stop(),
                None => return Ok(events),
            },
        }
    }
}
