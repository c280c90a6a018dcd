//! A table's keys, and the cells that it adds to its owner's.

/// One of a table's keys.
pub(crate) type KeyId = usize;
pub(crate) const PRIMARY: KeyId = 0;

#[derive(Clone, Debug)]
pub(crate) struct TableLayout {
    /// Cells in a row.
    pub width: usize,
    /// So many first cells are different in each row. `None` if rows may be equal.
    identity: Option<usize>,
    pub(super) keys: Vec<Key>,
    /// The cell of a primary group's head that counts the group's rows, if one does.
    pub(super) size: Option<usize>,
}

#[derive(Clone, Debug)]
pub(super) struct Key {
    /// In ascending order.
    pub cells: Vec<usize>,
    pub is_nested: bool,
    /// The cell that chains a group. A key that is the whole identity needs none.
    pub chain: Option<usize>,
}

impl TableLayout {
    /// For rows that begin with `width` cells of their owner's, of which `primary` are that key.
    pub fn new(width: usize, primary: usize, identity: Option<usize>) -> TableLayout {
        let mut layout = TableLayout { width, identity, keys: Vec::new(), size: None };
        layout.key((0..primary).collect());
        layout
    }

    /// The key of these cells, which is added if it is new.
    pub fn key(&mut self, cells: Vec<usize>) -> KeyId {
        self.find_key(&cells).unwrap_or_else(|| {
            let is_nested =
                self.keys.first().is_none_or(|primary| cells.starts_with(&primary.cells));
            let chain = (self.identity != Some(cells.len())).then(|| self.add_cell());
            self.keys.push(Key { cells, is_nested, chain });
            self.keys.len() - 1
        })
    }

    /// Lets rows be equal, and so does without the last key if that is the identity.
    pub(in crate::state) fn allow_duplicates(&mut self) {
        self.keys.pop_if(|key| key.chain.is_none());
        self.identity = None;
    }

    pub fn find_key(&self, cells: &[usize]) -> Option<KeyId> {
        self.keys.iter().position(|key| key.cells == cells)
    }

    pub fn add_cell(&mut self) -> usize {
        self.width += 1;
        self.width - 1
    }

    pub(in crate::state) fn count_groups(&mut self) -> usize {
        let cell = self.add_cell();
        *self.size.insert(cell)
    }

    #[inline(always)]
    pub fn primary_width(&self) -> usize {
        self.keys[PRIMARY].cells.len()
    }

    /// How many of a key's first cells are hashed to begin a search by it.
    #[inline(always)]
    pub fn hashed_width(&self, key: KeyId) -> usize {
        self.keys[self.entry(key)].cells.len()
    }

    #[inline(always)]
    pub fn cells(&self, key: KeyId) -> &[usize] {
        &self.keys[key].cells
    }

    /// Whether a search by a key begins in the primary index.
    #[inline(always)]
    pub fn is_nested(&self, key: KeyId) -> bool {
        self.keys[key].is_nested
    }

    /// The key whose index a search begins in.
    #[inline(always)]
    pub fn entry(&self, key: KeyId) -> KeyId {
        if self.keys[key].is_nested { PRIMARY } else { key }
    }
}
