//! Installs whose chunks are still coming. Nothing is installed until the last one is here.

use std::collections::HashMap;
use std::time::Duration;

use ofpp_wire::Time;
use ofpp_wire::control::{Chunk, ErrorCode, MAX_INSTALL, QueryKey};

use crate::ConnectionId;
use crate::failure::{Failure, too_many_installs};

const MAX_UPLOADS: usize = 64;
const MAX_BYTES: usize = 2 * MAX_INSTALL;
/// How long an upload waits for its next chunk.
const PATIENCE: Duration = Duration::from_secs(30);

struct Upload {
    total: usize,
    bytes: Vec<u8>,
    deadline: Time,
}

#[derive(Default)]
pub struct Uploads(HashMap<(ConnectionId, QueryKey), Upload>);

impl Uploads {
    /// The whole install, if this chunk completes it. A failure discards the chunks before.
    pub fn add(
        &mut self,
        sender: (ConnectionId, QueryKey),
        chunk: Chunk,
        now: Time,
    ) -> Result<Option<Vec<u8>>, Failure> {
        let Chunk { total, offset, bytes } = chunk;
        let earlier = self.0.remove(&sender).filter(|upload| offset > 0 && upload.total == total);
        let mut whole = earlier.map(|upload| upload.bytes).unwrap_or_default();
        if total > MAX_INSTALL {
            let text = format!("the query has {total} bytes, and the limit is {MAX_INSTALL}");
            return Err((ErrorCode::Exhausted, text));
        }
        if offset != whole.len() || offset + bytes.len() > total {
            let text =
                format!("the chunk at byte {offset} of {total} is out of place, or too late");
            return Err((ErrorCode::Malformed, text));
        }
        whole.extend(bytes);
        if whole.len() == total {
            return Ok(Some(whole));
        }
        let promised: usize = self.0.values().map(|upload| upload.total).sum();
        if self.0.len() >= MAX_UPLOADS || promised + total > MAX_BYTES {
            return Err(too_many_installs());
        }
        // All at once, since growing would copy megabytes while packets wait.
        whole.try_reserve_exact(total - whole.len()).map_err(|_| too_many_installs())?;
        self.0.insert(sender, Upload { total, bytes: whole, deadline: now + PATIENCE });
        Ok(None)
    }

    pub fn next_deadline(&self) -> Option<Time> {
        self.0.values().map(|upload| upload.deadline).min()
    }

    pub fn expire(&mut self, now: Time) {
        self.0.retain(|_, upload| upload.deadline > now);
    }

    pub fn forget(&mut self, connection: ConnectionId) {
        self.0.retain(|(sender, _), _| *sender != connection);
    }
}
