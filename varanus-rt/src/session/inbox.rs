//! A query's events, until the program takes them.

use std::collections::VecDeque;
use std::mem::discriminant;
use std::time::Instant;

use ofpp_wire::control::Position;

use crate::Event;

/// The most matches that a switch may send ahead of the program.
pub const WINDOW: u32 = 4096;
/// A window can have a loss between every two matches. Only a long stall across many
/// reconnections, or a switch that ignores the window, gets past this.
const CAPACITY: usize = 3 * WINDOW as usize;

pub struct Unread {
    pub event: Event,
    /// When it happened; `None` if the session was not told the time.
    pub at: Option<Instant>,
    /// What may be acknowledged once the program has dealt with it.
    pub position: Option<Position>,
}

#[derive(Default)]
pub struct Inbox(VecDeque<Unread>);

impl Inbox {
    pub fn push(&mut self, mut unread: Unread) {
        if let Event::Lost(count) = &mut unread.event
            && let Some(Unread { event: Event::Lost(earlier), .. }) = self.0.back()
        {
            *count = count.saturating_add(*earlier);
            self.0.pop_back();
        }
        self.0.push_back(unread);
        if self.0.len() > CAPACITY {
            self.summarise();
        }
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn front(&self) -> Option<&Unread> {
        self.0.front()
    }

    pub fn pop(&mut self) -> Option<Unread> {
        self.0.pop_front()
    }

    /// Leaves one loss for all the matches, and the latest event of each other kind.
    fn summarise(&mut self) {
        let mut lost = 0u64;
        for mut unread in std::mem::take(&mut self.0) {
            if unread.position.is_some() {
                lost = lost.saturating_add(if let Event::Lost(n) = unread.event { n } else { 1 });
                unread.event = Event::Lost(lost);
            }
            self.0.retain(|kept| discriminant(&kept.event) != discriminant(&unread.event));
            self.0.push_back(unread);
        }
    }
}
