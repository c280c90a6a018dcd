//! A connection to each of the other processes.
//!
//! Timely can make these itself, but then it waits for ever, prints to standard output, and keeps no
//! handle by which a stalled one could be closed.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::time::Duration;

use socket2::{Domain, Socket, Type};

/// How long a peer may take to answer.
const PATIENCE: Duration = Duration::from_millis(500);
/// Its last byte is the version of what the processes say to one another.
const MAGIC: [u8; 8] = *b"varanus\x01";

pub struct Links {
    hosts: Vec<SocketAddr>,
    place: usize,
    /// Stands for all that the processes must agree on.
    agreement: u64,
    listener: TcpListener,
    streams: Vec<Option<TcpStream>>,
    /// Why the last peer that was turned away was.
    pub refusal: Option<String>,
}

impl Links {
    pub fn bind(hosts: Vec<SocketAddr>, place: usize, agreement: u64) -> io::Result<Links> {
        let listener = TcpListener::bind(hosts[place])?;
        listener.set_nonblocking(true)?;
        let streams = hosts.iter().map(|_| None).collect();
        Ok(Links { hosts, place, agreement, listener, streams, refusal: None })
    }

    /// Tries once for each that is missing, and gives them all if none is.
    pub fn complete(&mut self) -> Option<Vec<Option<TcpStream>>> {
        for stream in &mut self.streams {
            stream.take_if(|stream| has_closed(stream));
        }
        for peer in 0..self.place {
            if self.streams[peer].is_none() {
                self.streams[peer] = self.dial(peer).ok();
            }
        }
        for _ in 0..self.hosts.len() {
            let Ok((mut stream, from)) = self.listener.accept() else { break };
            if self.hosts.iter().any(|host| host.ip() == from.ip())
                && let Ok(peer) = self.greet(&mut stream)
                && self
                    .hosts
                    .get(peer)
                    .is_some_and(|host| peer > self.place && host.ip() == from.ip())
            {
                self.streams[peer] = Some(stream);
            }
        }
        let clone = |it: &Option<TcpStream>| it.as_ref().map(TcpStream::try_clone).transpose().ok();
        self.missing().next().is_none().then(|| self.streams.iter().map(clone).collect())?
    }

    pub fn missing(&self) -> impl Iterator<Item = SocketAddr> {
        let others = self.streams.iter().enumerate().filter(|(peer, _)| *peer != self.place);
        others.filter(|(_, stream)| stream.is_none()).map(|(peer, _)| self.hosts[peer])
    }

    /// Closes them all, which also ends the threads that wait on them.
    pub fn close(&mut self) {
        for stream in self.streams.iter_mut().filter_map(Option::take) {
            // It fails only if the other end has closed it already.
            let _ = stream.shutdown(Shutdown::Both);
        }
    }

    fn dial(&mut self, peer: usize) -> io::Result<TcpStream> {
        let socket = Socket::new(Domain::for_address(self.hosts[peer]), Type::STREAM, None)?;
        socket.bind(&SocketAddr::new(self.hosts[self.place].ip(), 0).into())?;
        socket.connect_timeout(&self.hosts[peer].into(), PATIENCE)?;
        let mut stream = socket.into();
        match self.greet(&mut stream)? == peer {
            true => Ok(stream),
            false => Err(ErrorKind::InvalidData.into()),
        }
    }

    /// Gives the place that the other end claims.
    fn greet(&mut self, stream: &mut TcpStream) -> io::Result<usize> {
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        let ours = [MAGIC, self.agreement.to_be_bytes(), (self.place as u64).to_be_bytes()];
        let mut theirs = [[0; 8]; 3];
        stream.write_all(ours.as_flattened())?;
        stream.read_exact(theirs.as_flattened_mut())?;
        stream.set_read_timeout(None)?;
        if ours[..2] != theirs[..2] {
            let peer = stream.peer_addr()?.ip();
            self.refusal = Some(format!(
                "{peer} has another release, or other queries, switches, hosts or skew"
            ));
            return Err(ErrorKind::InvalidData.into());
        }
        Ok(u64::from_be_bytes(theirs[2]) as usize)
    }
}

fn has_closed(stream: &TcpStream) -> bool {
    let peeked = stream.set_nonblocking(true).and_then(|()| stream.peek(&mut [0]));
    stream.set_nonblocking(false).is_err()
        || peeked.map_or_else(|error| error.kind() != ErrorKind::WouldBlock, |count| count == 0)
}
