//! The ports that bear the names in a query.

use ofpp_wire::Ports;

/// For each of a query's sets of names, the cells of the ports that bear one, in ascending order.
pub(crate) struct Bearers(Vec<Vec<u64>>);

impl Bearers {
    pub fn new(name_sets: &[Vec<String>], ports: &Ports) -> Bearers {
        let of_set = |names: &Vec<String>| {
            let bearers = names.iter().flat_map(|name| ports.bearing(name));
            let mut cells: Vec<u64> = bearers.map(|port| port.number().into()).collect();
            cells.sort_unstable();
            cells.dedup();
            cells
        };
        Bearers(name_sets.iter().map(of_set).collect())
    }

    #[inline]
    pub fn of(&self, set: usize) -> &[u64] {
        &self.0[set]
    }
}
