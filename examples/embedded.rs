//! Runs a query over the connection of an existing controller: the OpenFlow 1.3 learning switch of
//! the `tenjin_sdn` crate, unchanged. Only the loop that reads its messages is new.
//!
//! `cargo run --example embedded -- 127.0.0.1:6653`

use std::io;
use std::time::Instant;

use tenjin_sdn::example::Controller13;
use tenjin_sdn::openflow::ofp13::{
    ControllerFrame13, EchoRequestEvent, ErrorEvent, FeaturesReplyEvent, HelloEvent, Msg,
    OfpHeader, OpenflowHeader, PacketInEvent,
};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use varanus::catalogue::LearningWrongPort;
use varanus::runtime::{Event, QueryHandle, Session};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let address = std::env::args().nth(1).unwrap_or("127.0.0.1:6653".into());
    let listener = TcpListener::bind(address).await?;
    println!("listening on tcp:{}", listener.local_addr()?);

    // A session is for one switch, and outlives its connections.
    let mut session = Session::default();
    let query = session.install(&LearningWrongPort::query())?;
    loop {
        let (switch, _) = listener.accept().await?;
        let Err(error) = serve(switch, &mut session, query).await;
        session.handle_disconnected(error);
        report(&mut session, query);
    }
}

async fn serve(
    mut switch: TcpStream,
    session: &mut Session,
    query: QueryHandle<LearningWrongPort>,
) -> io::Result<std::convert::Infallible> {
    let mut controller = Controller13::new();
    controller.send_msg(HelloEvent::new(), 0, &mut switch).await;
    loop {
        let (header, message) = read(&mut switch).await?;
        if !session.handle_message(&message, Instant::now()) {
            if let Msg::Hello = Msg::from(header.message) {
                session.handle_connected(4);
            }
            control(&mut controller, &header, message[8..].to_vec(), &mut switch).await?;
        }
        report(session, query);
        while let Some(bytes) = session.poll_transmit() {
            switch.write_all(&bytes).await?;
        }
    }
}

fn report(session: &mut Session, query: QueryHandle<LearningWrongPort>) {
    while let Some(event) = session.poll_event(query) {
        match event {
            Event::Match(LearningWrongPort { learned, wrong, .. }) => {
                println!("a frame for port {} went to {}", learned.in_pt, wrong.out_pt);
            }
            other => println!("{other}"),
        }
    }
}

async fn read(switch: &mut TcpStream) -> io::Result<(OfpHeader, Vec<u8>)> {
    let mut message = vec![0; 8];
    switch.read_exact(&mut message).await?;
    let header = OfpHeader::parse(&message)?;
    message.resize(header.length().max(8), 0);
    switch.read_exact(&mut message[8..]).await?;
    Ok((header, message))
}

/// Hands a message to the controller, which knows nothing of Varanus.
async fn control(
    controller: &mut Controller13,
    &OfpHeader { message, xid, .. }: &OfpHeader,
    body: Vec<u8>,
    switch: &mut TcpStream,
) -> io::Result<()> {
    match Msg::from(message) {
        Msg::Hello => controller.hello_handler(xid, switch).await,
        Msg::Error => controller.error_handler(ErrorEvent::parse(&body)?),
        Msg::EchoRequest => {
            controller.echo_request_handler(xid, EchoRequestEvent::new(body), switch).await;
        }
        Msg::FeaturesReply => {
            let features = FeaturesReplyEvent::parse(&body)?;
            controller.switch_features_handler(xid, features, switch).await;
        }
        Msg::PacketIn => {
            controller.packet_in_handler(xid, PacketInEvent::parse(&body)?, switch).await;
        }
        _ => {}
    }
    Ok(())
}
