//! The port of each interface, and its names.

use std::collections::BTreeMap;

use foldhash::HashMap;
use ofpp_wire::{Link, Port, Ports};
use varanus_input::{Interface, MAX_INTERFACES, Vantage};

use super::Place;

/// The most ports that bear names, since each change lists them all.
const MAX_NAMED: usize = 1024;

#[derive(Default)]
pub struct PortTable {
    /// The name that the user gave each input.
    given: Vec<Option<String>>,
    /// For each input, the port of each of its interfaces.
    interfaces: Vec<Vec<Described>>,
    /// The ports of the interfaces that link headers tell of, by input and number.
    within: HashMap<(u32, u32), Port>,
    /// Numbers, from 1, for those that link headers only name.
    numbers: HashMap<String, u32>,
    /// Whether some link header will name its interface.
    expects_names: bool,
    /// How many have been given out.
    count: u32,
    names: BTreeMap<Port, [Option<String>; 2]>,
    /// Names that a later section changed, each with the first packet that it holds for.
    renames: BTreeMap<(u32, u64, Port), Option<String>>,
    has_news: bool,
}

struct Described {
    port: Port,
    /// The port that it has when it stands for nothing else.
    own: Port,
    name: Option<String>,
    /// Whether that has gone to an interface that a link header told of.
    is_lent: bool,
}

impl PortTable {
    pub fn new(given: Vec<Option<String>>) -> PortTable {
        let interfaces = given.iter().map(|_| Vec::new()).collect();
        PortTable { given, interfaces, ..PortTable::default() }
    }

    fn has_several_inputs(&self) -> bool {
        self.given.len() > 1
    }

    /// Notes an interface that is described just before a place. It does no harm to do so twice.
    pub fn describe(&mut self, place: Place, interface: &Interface) {
        let (input, index) = (place.input as usize, interface.port.number() as usize - 1);
        let (name, is_new) = (interface.name.clone(), index >= self.interfaces[input].len());
        if is_new {
            self.count += 1;
            let own = Port::exact(self.count);
            self.interfaces[input].push(Described { port: own, own, name: None, is_lent: false });
        }
        self.expects_names |= interface.link == Some(Link::Pktap);
        let saved = interface.saved_port.filter(|_| !self.has_several_inputs());
        let described = &mut self.interfaces[input][index];
        let port = saved.unwrap_or(described.own);
        let has_moved = std::mem::replace(&mut described.port, port) != port;
        let is_renamed = std::mem::replace(&mut described.name, name.clone()) != name;
        if is_new || has_moved {
            // A capture of every interface has no port of its own.
            let is_all = interface.link.is_some_and(Vantage::has_interface);
            if !is_all || self.has_several_inputs() {
                self.name(place.input, port, name.filter(|_| !is_all));
            }
        } else if is_renamed {
            self.renames.insert((place.input, place.frame, port), name);
        }
    }

    /// The port of an interface, by its index.
    #[inline]
    pub fn port(&self, input: u32, index: usize) -> Port {
        self.interfaces[input as usize][index].port
    }

    /// A number for an interface that a link header only names.
    pub fn number_of(&mut self, name: &str) -> u32 {
        let next = self.numbers.len() as u32 + 1;
        self.numbers
            .get(name)
            .copied()
            .unwrap_or_else(|| *self.numbers.entry(name.into()).or_insert(next))
    }

    /// The port of a packet on that interface whose link header numbers another.
    #[inline]
    pub fn port_within(
        &mut self,
        input: u32,
        index: usize,
        number: u32,
        name: Option<&str>,
    ) -> Result<Port, String> {
        match self.within.get(&(input, number)) {
            Some(&port) => Ok(port),
            None => self.add_within(input, index, number, name),
        }
    }

    #[cold]
    fn add_within(
        &mut self,
        input: u32,
        index: usize,
        number: u32,
        name: Option<&str>,
    ) -> Result<Port, String> {
        if self.within.len() == MAX_INTERFACES {
            return Err(format!("packets may come from at most {MAX_INTERFACES} interfaces"));
        }
        let is_alone = !self.has_several_inputs();
        let outer = &mut self.interfaces[input as usize][index];
        let name = name.map(String::from).or(outer.name.clone().filter(|name| name != "any"));
        let port = if is_alone {
            // The highest numbers are the reserved ports.
            Port::exact(number.min(i32::MAX as u32))
        } else if std::mem::replace(&mut outer.is_lent, true) {
            self.count += 1;
            Port::exact(self.count)
        } else {
            outer.port
        };
        self.within.insert((input, number), port);
        self.name(input, port, name);
        Ok(port)
    }

    fn name(&mut self, input: u32, port: Port, own: Option<String>) {
        let names = [self.given[input as usize].clone(), own];
        let has_room = self.names.len() < MAX_NAMED && names != [None, None];
        if has_room || self.names.contains_key(&port) {
            self.has_news |= self.names.insert(port, names.clone()) != Some(names);
        }
    }

    /// The port of each interface so far, with its first name.
    pub fn described(&self) -> impl Iterator<Item = (Port, Option<String>)> {
        let name = |port| self.names.get(&port)?.iter().flatten().next().cloned();
        self.interfaces.iter().flatten().map(move |it| (it.port, name(it.port)))
    }

    /// How many ports packets could be seen to leave by, so far.
    pub fn len(&self) -> usize {
        self.within.len().max(self.count as usize)
    }

    pub fn has_names(&self) -> bool {
        self.expects_names || !self.names.is_empty() || self.given.iter().any(Option::is_some)
    }

    /// All the names, if they have changed by the packet at this place.
    #[inline]
    pub fn poll(&mut self, place: Place) -> Option<Ports> {
        if self.has_news || !self.renames.is_empty() { self.news(place) } else { None }
    }

    #[cold]
    fn news(&mut self, Place { input, frame }: Place) -> Option<Ports> {
        let due = (input, 0, Port::exact(0))..=(input, frame, Port::DROP);
        let due: Vec<_> = self.renames.extract_if(due, |_, _| true).collect();
        due.into_iter().for_each(|((_, _, port), name)| self.name(input, port, name));
        std::mem::take(&mut self.has_news).then(|| {
            let mut ports = Ports::default();
            self.names.iter().for_each(|(&port, names)| ports.add(port, names.iter().flatten()));
            ports
        })
    }
}
