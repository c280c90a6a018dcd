//! The router's ports, and the addresses on both sides.

use std::net::{Ipv4Addr, SocketAddrV4};

pub const INSIDE: u16 = 1;
pub const ALICE: Ipv4Addr = Ipv4Addr::new(10, 0, 0, 1);
pub const BOB: Ipv4Addr = Ipv4Addr::new(10, 0, 0, 2);
/// The router, to the inside.
pub const GATEWAY: Ipv4Addr = Ipv4Addr::new(10, 0, 0, 254);
/// Bob's time server.
pub const NTP: SocketAddrV4 = SocketAddrV4::new(BOB, 123);

pub const OUTSIDE: u16 = 2;
/// The router, to the outside.
pub const PUBLIC: Ipv4Addr = Ipv4Addr::new(203, 0, 113, 1);
/// The next router.
pub const UPSTREAM: Ipv4Addr = Ipv4Addr::new(203, 0, 113, 254);
/// Another way out.
pub const BACKUP: Ipv4Addr = Ipv4Addr::new(203, 0, 113, 253);
/// Where the outside finds Bob's time server.
pub const NTP_PUBLIC: SocketAddrV4 = SocketAddrV4::new(PUBLIC, 1123);
