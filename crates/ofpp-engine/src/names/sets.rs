//! The sets of names that the installed rules test, and the ports that bear them.

use std::sync::Arc;

use ofpp_wire::Ports;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct SetId(u32);

/// By id. One that no rule uses is `None`, and its id is free.
#[derive(Default)]
pub(crate) struct NameSets(Vec<Option<Vec<String>>>);

impl NameSets {
    pub fn add(&mut self, names: &[String]) -> SetId {
        let free = self.0.iter().position(Option::is_none).unwrap_or(self.0.len());
        self.0.resize(self.0.len().max(free + 1), None);
        self.0[free] = Some(names.to_vec());
        SetId(free as u32)
    }

    pub fn remove(&mut self, SetId(id): SetId) {
        self.0[id as usize] = None;
    }

    pub fn bearers(&self, ports: &Ports) -> Bearers {
        let of_set = |names: &Option<Vec<String>>| {
            let bearers = names.iter().flatten().flat_map(|name| ports.bearing(name));
            let mut cells: Vec<u64> = bearers.map(|port| port.number().into()).collect();
            cells.sort_unstable();
            cells.dedup();
            cells.into()
        };
        Bearers(self.0.iter().map(of_set).collect())
    }
}

/// For each set, the cells of the ports that bear one of its names, in ascending order.
#[derive(Clone, Default)]
pub(crate) struct Bearers(Arc<[Box<[u64]>]>);

impl Bearers {
    #[inline]
    pub fn of(&self, SetId(id): SetId) -> &[u64] {
        &self.0[id as usize]
    }
}
