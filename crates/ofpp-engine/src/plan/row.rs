//! The order of the values in a row: the primary key, the rest of the identity, then what only the
//! witness needs.

use std::collections::HashMap;

use super::condition::Operand;
use crate::state::Value;

#[derive(Default)]
pub(super) struct Row {
    pub values: Vec<Operand>,
    cells: HashMap<Operand, usize>,
    identity_values: usize,
    /// The cells in the primary key, in the identity, and in all.
    pub widths: [usize; 3],
}

impl Row {
    /// A value that is in two of the lists counts in the first.
    pub fn new(primary: &[Operand], identity: &[Operand], witness: &[Operand]) -> Row {
        let (mut row, mut width) = (Row::default(), 0);
        for (part, values) in [primary, identity, witness].into_iter().enumerate() {
            row.identity_values = row.values.len();
            for &value in values {
                if *row.cells.entry(value).or_insert(width) == width {
                    row.values.push(value);
                    width += value.width();
                }
            }
            row.widths[part] = width;
        }
        row
    }

    pub fn identity(&self) -> &[Operand] {
        &self.values[..self.identity_values]
    }

    pub fn identity_width(&self) -> usize {
        self.widths[1]
    }

    pub fn width(&self) -> usize {
        self.widths[2]
    }

    /// A value's first cell, if the row has it.
    pub fn find(&self, value: Operand) -> Option<usize> {
        self.cells.get(&value).copied()
    }

    pub fn cell(&self, value: Operand) -> usize {
        self.find(value).expect("a value is carried until its last use")
    }

    pub fn value(&self, value: Operand) -> Value {
        Value { cell: self.cell(value), is_address: value.is_address() }
    }

    /// Some values in the row's order.
    pub fn sorted(&self, mut values: Vec<Operand>) -> Vec<Operand> {
        values.sort_by_key(|&value| self.cell(value));
        values
    }

    /// The cells of some values, in ascending order.
    pub fn cells(&self, values: Vec<Operand>) -> Vec<usize> {
        let of_value = |value| self.cell(value)..self.cell(value) + value.width();
        self.sorted(values).into_iter().flat_map(of_value).collect()
    }
}
