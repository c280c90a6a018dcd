//! The cap on the runs of all of a process's sources. They share the machine with the traffic that
//! they watch, so they take half of what they could get, as a patched switch does.

use std::sync::LazyLock;
use std::time::Instant;

use ofpp_agent::spare::{FRESH, default_limit};
use ofpp_engine::MemoryPool;

pub static POOL: LazyLock<MemoryPool> = LazyLock::new(|| MemoryPool::new(default_limit(0)));

/// Keeps the pool's cap in step with the system.
pub struct Cap {
    read: Instant,
}

impl Cap {
    pub fn new() -> Cap {
        Cap { read: Instant::now() }
    }

    pub fn renew(&mut self) {
        if self.read.elapsed() >= FRESH {
            self.read = Instant::now();
            POOL.set_cap(default_limit(POOL.used()));
        }
    }
}
