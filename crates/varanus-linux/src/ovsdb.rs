//! Open vSwitch's bridges and their ports, from its database (RFC 7047).

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use serde_json::{Value, json};

/// How long the database may take to send what it has.
const PATIENCE: Duration = Duration::from_secs(10);

/// One of a bridge's OpenFlow ports.
#[derive(Clone, Debug, PartialEq, Eq)]
#[expect(missing_docs)]
pub struct Interface {
    pub bridge: String,
    pub name: String,
    pub kind: String,
    pub number: u16,
    /// Its device's index, which tunnels of one kind share.
    pub index: Option<u32>,
    pub options: BTreeMap<String, String>,
    pub iface_id: Option<String>,
}

/// A copy of the columns that are needed: rows by table and id.
#[derive(Default)]
pub struct Replica {
    tables: BTreeMap<String, BTreeMap<String, Value>>,
    unread: Vec<u8>,
    is_complete: bool,
}

/// The members of a set, which is written bare if there is just one.
fn set(value: &Value) -> &[Value] {
    match value[1].as_array() {
        Some(members) if value[0] == "set" => members,
        _ => std::slice::from_ref(value),
    }
}

fn map(value: &Value) -> BTreeMap<String, String> {
    let pair = |pair: &Value| Some((pair[0].as_str()?.into(), pair[1].as_str()?.into()));
    value[1].as_array().into_iter().flatten().filter_map(pair).collect()
}

impl Replica {
    /// Takes bytes from the server, and gives those to send back.
    pub fn receive(&mut self, bytes: &[u8]) -> io::Result<Vec<u8>> {
        self.unread.extend(bytes);
        let unread = std::mem::take(&mut self.unread);
        let mut messages = serde_json::Deserializer::from_slice(&unread).into_iter::<Value>();
        let mut answers = Vec::new();
        for message in &mut messages {
            let message = match message {
                Err(error) if error.is_eof() => break,
                message => message?,
            };
            match message["method"].as_str() {
                Some("update") => self.update(&message["params"][1]),
                Some("echo") => {
                    let answer =
                        json!({"id": message["id"], "result": message["params"], "error": null});
                    answers.extend(answer.to_string().bytes());
                }
                None if message["error"].is_null() => {
                    self.update(&message["result"]);
                    self.is_complete = true;
                }
                None => return Err(io::Error::other(message["error"].to_string())),
                Some(_) => {}
            }
        }
        self.unread = unread[messages.byte_offset()..].into();
        Ok(answers)
    }

    fn update(&mut self, tables: &Value) {
        for (table, rows) in tables.as_object().into_iter().flatten() {
            let table = self.tables.entry(table.clone()).or_default();
            for (id, change) in rows.as_object().into_iter().flatten() {
                match change.get("new") {
                    Some(row) => table.insert(id.clone(), row.clone()),
                    None => table.remove(id),
                };
            }
        }
    }

    fn bridges(&self) -> impl Iterator<Item = &Value> {
        self.tables.get("Bridge").into_iter().flat_map(BTreeMap::values)
    }

    fn referred<'a>(&'a self, table: &'a str, ids: &'a Value) -> impl Iterator<Item = &'a Value> {
        set(ids).iter().filter_map(move |id| self.tables.get(table)?.get(id[1].as_str()?))
    }

    /// The datapath id of a bridge, if there is one of that name whose datapath is the kernel's.
    pub fn kernel_bridge(&self, name: &str) -> Option<u64> {
        let bridge = self.bridges().find(|bridge| bridge["name"] == name)?;
        let in_kernel = matches!(bridge["datapath_type"].as_str(), Some("" | "system"))
            && bridge["datapath_version"] != "<built-in>";
        let id = bridge["datapath_id"].as_str().and_then(|id| u64::from_str_radix(id, 16).ok());
        in_kernel.then_some(id.unwrap_or(0))
    }

    /// The ports of every bridge.
    pub fn interfaces(&self) -> Vec<Interface> {
        let of = |bridge: &Value, row: &Value| {
            Some(Interface {
                bridge: bridge["name"].as_str()?.into(),
                name: row["name"].as_str()?.into(),
                kind: row["type"].as_str()?.into(),
                number: row["ofport"].as_u64()?.try_into().ok()?,
                index: row["ifindex"]
                    .as_u64()
                    .and_then(|index| index.try_into().ok())
                    .filter(|&it| it > 0),
                options: map(&row["options"]),
                iface_id: map(&row["external_ids"]).remove("iface-id"),
            })
        };
        let mut interfaces = Vec::new();
        for bridge in self.bridges() {
            let ports = self.referred("Port", &bridge["ports"]);
            let rows = ports.flat_map(|port| self.referred("Interface", &port["interfaces"]));
            interfaces.extend(rows.filter_map(|row| of(bridge, row)));
        }
        interfaces
    }
}

/// A bridge, and those that patch ports join to it, however indirectly.
pub(crate) fn patched_together<'a>(
    bridge: &'a str,
    interfaces: &'a [Interface],
) -> BTreeSet<&'a str> {
    let (mut reached, mut next) = (BTreeSet::new(), vec![bridge]);
    while let Some(bridge) = next.pop() {
        if reached.insert(bridge) {
            let patches = interfaces.iter().filter(|it| it.bridge == bridge && it.kind == "patch");
            let peers = patches.filter_map(|patch| {
                interfaces.iter().find(|it| Some(&it.name) == patch.options.get("peer"))
            });
            next.extend(peers.map(|peer| peer.bridge.as_str()));
        }
    }
    reached
}

/// A connection that keeps a replica up to date.
pub(crate) struct Database {
    socket: UnixStream,
    pub replica: Replica,
}

impl AsFd for Database {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

impl Database {
    pub fn connect(path: &Path) -> io::Result<Database> {
        let tables = json!({
            "Bridge": {"columns": ["name", "ports", "datapath_id", "datapath_type", "datapath_version"]},
            "Port": {"columns": ["interfaces"]},
            "Interface": {"columns": ["name", "type", "ofport", "ifindex", "options", "external_ids"]},
        });
        let request =
            json!({"id": 0, "method": "monitor", "params": ["Open_vSwitch", null, tables]});
        let mut database =
            Database { socket: UnixStream::connect(path)?, replica: Replica::default() };
        database.socket.write_all(request.to_string().as_bytes())?;
        database.socket.set_read_timeout(Some(PATIENCE))?;
        while !database.replica.is_complete {
            database.read()?;
        }
        database.socket.set_nonblocking(true)?;
        Ok(database)
    }

    fn read(&mut self) -> io::Result<()> {
        let mut bytes = [0; 1 << 16];
        match self.socket.read(&mut bytes) {
            Ok(0) => Err(io::ErrorKind::UnexpectedEof.into()),
            Ok(length) => self.socket.write_all(&self.replica.receive(&bytes[..length])?),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => Ok(()),
            Err(error) => Err(error),
        }
    }

    /// Reads whatever has come. True if anything had.
    pub fn has_changed(&mut self) -> io::Result<bool> {
        let mut changed = false;
        loop {
            match self.read() {
                Ok(()) => changed = true,
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(changed),
                Err(error) => return Err(error),
            }
        }
    }
}
