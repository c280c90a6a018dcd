//! Reads the input on a second thread, a few chunks ahead of the engine.

use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::time::Duration;

use anyhow::{Error, Result, bail};
use varanus_core::replay::{Chunk, Inputs, Loader};

/// Chunks in circulation. They bound the memory, and how far the reader gets ahead.
const CHUNKS: usize = 8;
/// How long a silent pipe may keep the caller from noticing a signal.
const PATIENCE: Duration = Duration::from_millis(100);

pub struct Feed {
    full: Receiver<(Chunk, Result<bool, String>)>,
    empty: Sender<Chunk>,
}

impl Feed {
    /// The thread is never joined, since it may be waiting on a pipe when the command ends.
    pub fn start(mut inputs: Inputs<'static>, mut loader: Loader) -> Result<Feed> {
        let ((filled, full), (empty, emptied)) = (channel(), channel());
        let fresh = std::iter::repeat_with(Chunk::default).take(CHUNKS);
        std::thread::Builder::new().name("reader".into()).spawn(move || {
            for mut chunk in fresh.chain(emptied) {
                let more = loader.load(&mut inputs, &mut chunk);
                let last = more != Ok(true);
                if filled.send((chunk, more)).is_err() || last {
                    break;
                }
            }
        })?;
        Ok(Feed { full, empty })
    }

    /// Lends out the next chunk, if one comes soon. Says whether more may follow; an error in the
    /// input comes after the chunk that holds the packets before it.
    pub fn next(&self, play: impl FnOnce(&mut Chunk) -> Result<()>) -> Result<bool> {
        match self.full.recv_timeout(PATIENCE) {
            Ok((mut chunk, more)) => {
                play(&mut chunk)?;
                // After its last chunk the reader is gone, and needs no more.
                let _ = self.empty.send(chunk);
                more.map_err(Error::msg)
            }
            Err(RecvTimeoutError::Timeout) => Ok(true),
            Err(RecvTimeoutError::Disconnected) => {
                bail!("the reader stopped before the input's end")
            }
        }
    }
}
