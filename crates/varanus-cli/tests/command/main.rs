//! Runs the `varanus` command as a user would. One program, so that it links once.

mod captures;
mod cases;
mod catalogue;
mod counting;
mod deploy;
mod desk;
mod evidence;
mod links;
mod live;
mod manual;
mod merging;
mod names;
mod network;
mod page;
mod pairing;
mod pcapng;
mod proxy;
mod queries;
mod release;
mod replay;
mod scan;
mod service;
mod session;
mod site;
#[path = "../../../../tests/release/stand_in.rs"]
mod stand_in;
mod status;
mod switch;
mod tshark;
mod why;
