//! The monitor's own thread, for work that would hold packets up: planning and freeing.

use std::sync::LazyLock;
use std::sync::mpsc::{SendError, Sender, channel};
use std::thread::Builder;

/// As much as the main thread has, since rule trees are read by recursion.
const STACK_BYTES: usize = 8 << 20;

type Work = Box<dyn FnOnce() + Send>;

/// Started on first use, which is after the switch has forked to become a daemon.
static WORKER: LazyLock<Sender<Work>> = LazyLock::new(|| {
    let (sender, receiver) = channel::<Work>();
    let builder = Builder::new().name("ofpp".into()).stack_size(STACK_BYTES);
    drop(builder.spawn(|| receiver.into_iter().for_each(|work| work())));
    sender
});

/// Does the work after any that was given earlier; or at once, if the system has no thread to give.
pub fn delegate(work: impl FnOnce() + Send + 'static) {
    if let Err(SendError(work)) = WORKER.send(Box::new(work)) {
        work();
    }
}
