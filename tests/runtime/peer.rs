//! One end of an OpenFlow connection, which sends and shows raw bytes.

use ofpp_wire::openflow::{Header, kind};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};
use tokio::net::{UnixListener, UnixStream};

use crate::lab::{Lab, soon};

/// `None` once the connection has closed.
pub async fn read_message(from: &mut (impl AsyncRead + Unpin)) -> Option<Vec<u8>> {
    let mut message = vec![0; Header::LEN];
    from.read_exact(&mut message).await.ok()?;
    message.resize(Header::decode(&message).unwrap().length.into(), 0);
    from.read_exact(&mut message[Header::LEN..]).await.ok()?;
    Some(message)
}

pub struct Peer {
    socket: UnixStream,
    version: u8,
    /// Every message so far.
    pub received: Vec<Vec<u8>>,
}

impl Peer {
    /// On the bridge's management socket, speaking OpenFlow 1.3.
    pub async fn connect(lab: &Lab) -> Peer {
        Peer::greet(UnixStream::connect(lab.management_socket("br0")).await.unwrap(), 4).await
    }

    /// As a controller that has asked for the switch's features.
    pub async fn accept(listener: &UnixListener, version: u8) -> Peer {
        let mut peer = Peer::greet(soon(listener.accept()).await.unwrap().0, version).await;
        peer.ask(kind::FEATURES_REQUEST, 0, &[]).await;
        peer
    }

    async fn greet(socket: UnixStream, version: u8) -> Peer {
        let mut peer = Peer { socket, version, received: Vec::new() };
        peer.ask(kind::HELLO, 0, &[]).await;
        peer
    }

    /// The other end may close before it has read it all.
    pub async fn send(&mut self, bytes: &[u8]) {
        let _ = soon(self.socket.write_all(bytes)).await;
    }

    pub async fn receive(&mut self) -> Option<Vec<u8>> {
        let message = soon(read_message(&mut self.socket)).await;
        self.received.extend(message.clone());
        message
    }

    /// Sends a message, and gives the next that comes.
    pub async fn ask(&mut self, kind: u8, xid: u32, body: &[u8]) -> Vec<u8> {
        self.send(&Header::wrap(self.version, kind, xid, body).unwrap()).await;
        self.receive().await.expect("the connection is open")
    }

    /// Sends no more, and waits until the other end closes.
    pub async fn hang_up(&mut self) {
        let _ = self.socket.shutdown().await;
        while self.receive().await.is_some() {}
    }
}
