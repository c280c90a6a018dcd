//! A map whose entries go when they have not been touched for a window.

use std::collections::VecDeque;
use std::collections::hash_map::Entry;
use std::hash::Hash;

use foldhash::HashMap;

use super::map_bytes;

#[derive(Default)]
pub struct Recent<K, V, const WINDOW: u64> {
    /// Each value after its deadline.
    entries: HashMap<K, (u64, V)>,
    /// When to look at each key again. One that has been touched since goes to the back.
    checks: VecDeque<(u64, K)>,
}

impl<K: Copy + Eq + Hash, V: Default, const WINDOW: u64> Recent<K, V, WINDOW> {
    #[inline(always)]
    pub fn touch(&mut self, key: K, now: u64) -> &mut V {
        let (deadline, value) = self.entries.entry(key).or_insert_with(|| {
            self.checks.push_back((now + WINDOW, key));
            Default::default()
        });
        *deadline = now + WINDOW;
        value
    }

    #[inline(always)]
    pub fn has(&self, key: K, now: u64) -> bool {
        self.entries.get(&key).is_some_and(|(deadline, _)| now <= *deadline)
    }

    pub fn expire(&mut self, now: u64) {
        while let Some((_, key)) = self.checks.pop_front_if(|(due, _)| *due < now) {
            match self.entries.entry(key) {
                Entry::Occupied(entry) if entry.get().0 < now => drop(entry.remove()),
                _ => self.checks.push_back((now + WINDOW, key)),
            }
        }
    }

    pub fn live(&self, now: u64) -> usize {
        self.entries.values().filter(|(deadline, _)| now <= *deadline).count()
    }

    pub fn bytes(&self) -> usize {
        map_bytes(&self.entries) + self.checks.capacity() * size_of::<(u64, K)>()
    }
}
