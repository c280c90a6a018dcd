//! Targets, named as Open vSwitch's tools name them.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use crate::Error;

const OPENFLOW_PORT: u16 = 6653;
const RUN_FOLDER: &str = "/var/run/openvswitch";

#[derive(Clone, Debug, PartialEq)]
pub enum Target<Address> {
    Unix(PathBuf),
    Tcp { address: Address, tls: bool },
}

/// A host, which may be a name, and a port.
pub type Active = Target<(String, u16)>;
pub type Passive = Target<SocketAddr>;

fn in_run_folder(name: &str) -> PathBuf {
    let folder = std::env::var_os("OVS_RUNDIR").filter(|folder| !folder.is_empty());
    PathBuf::from(folder.unwrap_or(RUN_FOLDER.into())).join(name)
}

/// Where a bridge of this machine has its management socket. For the command; not promised to programs.
#[doc(hidden)]
pub fn bridge_socket(bridge: &str) -> PathBuf {
    in_run_folder(&format!("{bridge}.mgmt"))
}

/// A switch's name and its target, from `NAME=TARGET` or a target alone. For the command; not
/// promised to programs.
#[doc(hidden)]
pub fn named(text: &str) -> (&str, &str) {
    let is_name = |name: &str| !name.is_empty() && !name.contains([':', '/']);
    let has_scheme = |target| ["unix", "tcp", "ssl", "linux"].contains(&&*scheme(target).0);
    let text = text.trim();
    text.split_once('=')
        .filter(|(name, target)| is_name(name) && has_scheme(target))
        .unwrap_or((text, text))
}

/// Whether a switch there may be on another machine. For the command; not promised to programs.
#[doc(hidden)]
pub fn is_remote(target: &str) -> bool {
    let Ok(Target::Tcp { address: (host, _), .. }) = Active::parse(target) else { return false };
    let is_loopback = host.parse().map_or(host == "localhost", |it: IpAddr| it.is_loopback());
    !is_loopback && scheme(target.trim()).0 != "linux"
}

fn scheme(text: &str) -> (String, &str) {
    let (scheme, rest) = text.split_once(':').unwrap_or(("", text));
    (scheme.to_ascii_lowercase(), rest)
}

fn port(text: &str) -> Option<u16> {
    if text.is_empty() { Some(OPENFLOW_PORT) } else { text.parse().ok() }
}

fn host_and_port(text: &str) -> Option<(String, u16)> {
    let (host, number) = match text.strip_prefix('[') {
        Some(bracketed) => {
            let (host, rest) = bracketed.split_once(']')?;
            (host, if rest.is_empty() { rest } else { rest.strip_prefix(':')? })
        }
        None => text.split_once(':').unwrap_or((text, "")),
    };
    Some((host.to_string(), port(number)?)).filter(|_| !host.is_empty())
}

fn port_and_address(text: &str) -> Option<SocketAddr> {
    let (number, address) = text.split_once(':').unwrap_or((text, ""));
    let address = match address.trim_start_matches('[').trim_end_matches(']') {
        "" => IpAddr::V4(Ipv4Addr::LOCALHOST),
        address => address.parse().ok()?,
    };
    Some(SocketAddr::new(address, port(number)?))
}

impl Active {
    pub fn parse(text: &str) -> Result<Active, Error> {
        let text = text.trim();
        let tcp = |text, tls| host_and_port(text).map(|address| Target::Tcp { address, tls });
        let (scheme, rest) = scheme(text);
        let target = match scheme.as_str() {
            _ if rest.is_empty() => None,
            "unix" => Some(Target::Unix(in_run_folder(rest))),
            "tcp" | "ssl" => tcp(rest, scheme == "ssl"),
            "punix" | "ptcp" | "pssl" => None,
            "" if text.contains('/') => Some(Target::Unix(text.into())),
            "" => Some(Target::Unix(bridge_socket(text))),
            _ => tcp(text, false),
        };
        target.ok_or_else(|| {
            Error::configuration(format!(
                "`{text}` is not somewhere to connect to: give a bridge's name, unix:PATH, \
                 tcp:HOST[:PORT] or ssl:HOST[:PORT]"
            ))
        })
    }
}

impl Passive {
    pub fn parse(text: &str) -> Result<Passive, Error> {
        let text = text.trim();
        let tcp = |address: Option<_>, tls| address.map(|address| Target::Tcp { address, tls });
        let (scheme, rest) = scheme(text);
        let target = match scheme.as_str() {
            "ptcp" | "pssl" => tcp(port_and_address(rest), scheme == "pssl"),
            _ if rest.is_empty() => None,
            "punix" => Some(Target::Unix(in_run_folder(rest))),
            "tcp" | "ssl" => tcp(rest.parse().ok(), scheme == "ssl"),
            "" => tcp(port_and_address(rest), false),
            _ => tcp(text.parse().ok(), false),
        };
        target.ok_or_else(|| {
            Error::configuration(format!(
                "`{text}` is not somewhere to listen: give ptcp:[PORT][:IP], pssl:[PORT][:IP] or \
                 punix:PATH"
            ))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn active_targets_read_as_in_open_vswitch() {
        let tcp = |host: &str, port, tls| Ok(Target::Tcp { address: (host.into(), port), tls });
        assert_eq!(Active::parse("br0"), Ok(Target::Unix(in_run_folder("br0.mgmt"))));
        assert_eq!(Active::parse("unix:/a/b"), Ok(Target::Unix("/a/b".into())));
        assert_eq!(Active::parse("./b"), Ok(Target::Unix("./b".into())));
        assert_eq!(Active::parse("TCP:localhost\r\n"), tcp("localhost", 6653, false));
        assert_eq!(Active::parse("ssl:[::1]:7"), tcp("::1", 7, true));
        assert_eq!(Active::parse("127.0.0.1:7"), tcp("127.0.0.1", 7, false));
        for text in ["", "tcp:", "tcp::7", "tcp:a:65536", "tcp:[::1", "ptcp:7", "udp:a:7"] {
            assert!(Active::parse(text).is_err(), "{text}");
        }
    }

    #[test]
    fn only_a_target_with_a_scheme_takes_a_name() {
        assert_eq!(named(" s1=linux:ns "), ("s1", "linux:ns"));
        for whole in ["br0", "a=b", "./a=tcp:b", "unix:/a=tcp:b", "=tcp:b"] {
            assert_eq!(named(whole), (whole, whole));
        }
    }

    #[test]
    fn only_an_address_beyond_loopback_is_another_machine() {
        let targets = ["br0", "linux:7", "tcp:localhost", "ssl:[::1]", "tcp:192.0.2.1", "ssl:far"];
        assert_eq!(targets.map(is_remote), [false, false, false, false, true, true]);
    }

    #[test]
    fn listeners_are_on_loopback_unless_told_otherwise() {
        let tcp = |address: &str, tls| Ok(Target::Tcp { address: address.parse().unwrap(), tls });
        assert_eq!(Passive::parse("ptcp:"), tcp("127.0.0.1:6653", false));
        assert_eq!(Passive::parse("7"), tcp("127.0.0.1:7", false));
        assert_eq!(Passive::parse("pssl:7:0.0.0.0"), tcp("0.0.0.0:7", true));
        assert_eq!(Passive::parse("ptcp:7:[::1]"), tcp("[::1]:7", false));
        assert_eq!(Passive::parse("[::1]:7"), tcp("[::1]:7", false));
        for text in ["", "br0", "ptcp:x", "ptcp:7:nowhere", "punix:"] {
            assert!(Passive::parse(text).is_err(), "{text}");
        }
    }
}
