//! Doubly linked lists of rows, oldest first. A list is known by its head, and by which cell of its
//! rows has the links. The head's `previous` is the tail, and the tail's `next` is [`NONE`].

use crate::memory::{Id, NONE, Slab};

#[inline(always)]
pub(super) fn next(links: u64) -> Id {
    links as Id
}

#[inline(always)]
pub(super) fn previous(links: u64) -> Id {
    (links >> 32) as Id
}

#[inline(always)]
pub(super) fn links(previous: Id, next: Id) -> u64 {
    u64::from(previous) << 32 | u64::from(next)
}

/// Adds a row at the tail, and gives the head. An empty list's head is [`NONE`].
#[inline(always)]
pub(super) fn append(rows: &mut Slab, cell: usize, head: Id, id: Id) -> Id {
    if head == NONE {
        rows[id][cell] = links(id, NONE);
        return id;
    }
    let of_head = &mut rows[head][cell];
    let tail = previous(*of_head);
    *of_head = links(id, next(*of_head));
    let of_tail = &mut rows[tail][cell];
    *of_tail = links(previous(*of_tail), id);
    rows[id][cell] = links(tail, NONE);
    head
}

/// Takes a row out, and gives the head.
#[inline(always)]
pub(super) fn unlink(rows: &mut Slab, cell: usize, head: Id, id: Id) -> Id {
    let own = rows[id][cell];
    let (before, after) = (previous(own), next(own));
    if id != head {
        let of_before = &mut rows[before][cell];
        *of_before = links(previous(*of_before), after);
    }
    let head = if id == head { after } else { head };
    if head != NONE {
        let of_after = &mut rows[if after == NONE { head } else { after }][cell];
        *of_after = links(before, next(*of_after));
    }
    head
}
