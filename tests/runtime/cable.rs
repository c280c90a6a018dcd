//! A relay between the runtime and the switch, which a test can cut, silence or make faulty.

use std::io;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Instant;

use ofpp_wire::control::Reply;
use tokio::io::AsyncWriteExt;
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::watch;

use crate::lab::Lab;
use crate::peer::read_message;

#[derive(Clone, Copy, PartialEq)]
pub enum State {
    Sound,
    /// Connections stay open, and nothing crosses.
    Silent,
    /// Connections are closed, new ones too.
    Cut,
}

pub type Damage = fn(Vec<u8>) -> Vec<u8>;

#[derive(Default)]
pub struct Record {
    /// When each connection came.
    pub connections: Vec<Instant>,
    /// The matches that have crossed.
    pub matches: usize,
    /// What is to happen to the next message of matches.
    pub damage: Option<Damage>,
}

pub struct Cable {
    path: PathBuf,
    state: watch::Sender<State>,
    record: Arc<Mutex<Record>>,
}

impl Cable {
    pub fn to(lab: &Lab) -> Cable {
        let (path, switch) = (lab.path("cable"), lab.management_socket("br0"));
        let listener = UnixListener::bind(&path).unwrap();
        let cable = Cable { path, state: watch::Sender::new(State::Sound), record: Arc::default() };
        let (state, record) = (cable.state.subscribe(), cable.record.clone());
        tokio::spawn(async move {
            while let Ok((runtime, _)) = listener.accept().await {
                record.lock().unwrap().connections.push(Instant::now());
                tokio::spawn(carry(runtime, switch.clone(), state.clone(), record.clone()));
            }
        });
        cable
    }

    pub fn target(&self) -> String {
        format!("unix:{}", self.path.display())
    }

    pub fn set(&self, state: State) {
        self.state.send_replace(state);
    }

    pub fn record(&self) -> MutexGuard<'_, Record> {
        self.record.lock().unwrap()
    }
}

async fn carry(
    mut runtime: UnixStream,
    switch: PathBuf,
    mut state: watch::Receiver<State>,
    record: Arc<Mutex<Record>>,
) {
    let relay = async {
        let mut switch = UnixStream::connect(switch).await?;
        let ((mut requests, mut to_runtime), (mut replies, mut to_switch)) =
            (runtime.split(), switch.split());
        let up = async {
            while let Some(mut message) = read_message(&mut replies).await {
                if let Ok(Reply::Matches { matches, .. }) = Reply::decode(&message) {
                    let mut record = record.lock().unwrap();
                    record.matches += matches.len();
                    message = record.damage.take().unwrap_or(|intact| intact)(message);
                }
                to_runtime.write_all(&message).await?;
            }
            io::Result::Ok(())
        };
        tokio::select! {
            ended = up => ended,
            ended = tokio::io::copy(&mut requests, &mut to_switch) => ended.map(drop),
        }
    };
    let mut relay = std::pin::pin!(relay);
    loop {
        let now = *state.borrow_and_update();
        if now == State::Cut {
            return;
        }
        tokio::select! {
            biased;
            changed = state.changed() => if changed.is_err() { return },
            _ = &mut relay, if now == State::Sound => return,
        }
    }
}
