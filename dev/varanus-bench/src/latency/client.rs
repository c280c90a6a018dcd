//! Opens TCP connections on a schedule, whether or not the earlier ones have got through.

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::process::Pid;
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
use socket2::{Domain, Socket, Type};
use varanus_sandbox::{Host, Sandbox};

use super::SHARED_RATE;

/// With this many server ports, no pair of ports comes round again while its runs are live.
const SERVER_PORTS: std::ops::Range<u16> = 8000..8032;
/// A handshake that takes longer has failed.
pub const PATIENCE: Duration = Duration::from_secs(4);
/// With this many under way, a further one fails at once. It is half the usual limit on files.
const MOST_PENDING: usize = 480;

#[derive(Clone, Copy)]
pub struct Pace {
    /// Connections a second.
    pub rate: u32,
    /// How long they go on before any counts.
    pub warm_up: Duration,
    pub measured: Duration,
}

impl Pace {
    /// Whether each connection ends with a reset, and so takes four packets rather than seven.
    fn resets(self) -> bool {
        self.rate > SHARED_RATE
    }
}

/// Handshake times in microseconds, from the least. A failure takes for ever.
pub struct Latencies(pub Vec<f64>);

impl Latencies {
    pub fn quantile(&self, share: f64) -> f64 {
        self.0[((self.0.len() - 1) as f64 * share).round() as usize]
    }

    pub fn all_succeeded(&self) -> bool {
        self.quantile(1.0).is_finite()
    }
}

/// Drives each switch from a thread. With several, their connections alternate, so that they meet
/// the same noise. The threads share one core and the switches another.
pub fn measure<const N: usize>(
    networks: [(&Sandbox, &[Host; 2]); N],
    pace: Pace,
) -> Result<[Latencies; N]> {
    let allowed = sched_getaffinity(None)?;
    let cores: Vec<usize> = (0..CpuSet::MAX_CPU).filter(|&core| allowed.is_set(core)).collect();
    for (sandbox, _) in networks {
        let switch = sandbox.switch_id().and_then(|id| Pid::from_raw(id.cast_signed()));
        pin(Some(switch.context("the switch is not running")?), cores[cores.len() - 1])?;
    }
    let (start, period) = (Instant::now(), Duration::from_secs(1) / pace.rate);
    let latencies = thread::scope(|scope| {
        let threads: [_; N] = std::array::from_fn(|index| {
            let ([client, server], core) = (networks[index].1, cores[0]);
            scope.spawn(move || {
                let listen = |port| server.listen(port);
                let listeners = SERVER_PORTS.map(listen).collect::<io::Result<Vec<_>>>()?;
                listeners.iter().try_for_each(|listener| listener.set_nonblocking(true))?;
                let first = start + Duration::from_millis(50) + period * index as u32 / N as u32;
                client.enter(|| pin(None, core).and_then(|()| connect(&listeners, first, pace)))?
            })
        });
        let join = |thread: thread::ScopedJoinHandle<'_, io::Result<Latencies>>| {
            Ok(thread.join().map_err(|_| anyhow!("a client's thread panicked"))??)
        };
        threads.into_iter().map(join).collect::<Result<Vec<_>>>()
    })?;
    latencies.try_into().map_err(|_| anyhow!("a thread gave no answer"))
}

fn pin(thread: Option<Pid>, core: usize) -> io::Result<()> {
    let mut only = CpuSet::new();
    only.set(core);
    Ok(sched_setaffinity(thread, &only)?)
}

struct Handshake {
    number: usize,
    socket: Socket,
    began: Instant,
}

fn connect(listeners: &[TcpListener], first: Instant, pace: Pace) -> io::Result<Latencies> {
    let count = |time: Duration| (time.as_secs_f64() * f64::from(pace.rate)).ceil() as usize;
    let due = |number: usize| first + Duration::from_secs(number as u64) / pace.rate;
    let servers: Vec<SocketAddr> =
        listeners.iter().map(TcpListener::local_addr).collect::<Result<_, _>>()?;
    let mut latencies = vec![f64::INFINITY; count(pace.warm_up) + count(pace.measured)];
    let (mut next, mut pending) = (0, Vec::<Handshake>::new());
    while next < latencies.len() || !pending.is_empty() {
        // It sleeps only with nothing under way, so that no wake-up is part of a measurement.
        if pending.is_empty() {
            thread::sleep(due(next).saturating_duration_since(Instant::now()));
        }
        if next < latencies.len() && due(next) <= Instant::now() {
            if pending.len() < MOST_PENDING {
                pending.push(begin(next, servers[next % servers.len()], pace.resets())?);
            }
            next += 1;
        }

        let mut sockets: Vec<_> =
            pending.iter().map(|it| PollFd::new(&it.socket, PollFlags::OUT)).collect();
        poll(&mut sockets, Some(&Timespec::default()))?;
        let now = Instant::now();
        let events: Vec<PollFlags> = sockets.iter().map(PollFd::revents).collect();
        let mut events = events.into_iter();
        pending.retain(|&Handshake { number, began, .. }| {
            let event = events.next().unwrap_or(PollFlags::empty());
            if event == PollFlags::OUT {
                latencies[number] = (now - began).as_secs_f64() * 1e6;
                while listeners[number % listeners.len()].accept().is_ok() {}
            }
            event.is_empty() && now - began < PATIENCE
        });
    }
    let mut measured = latencies.split_off(count(pace.warm_up));
    measured.sort_by(f64::total_cmp);
    Ok(Latencies(measured))
}

fn begin(number: usize, server: SocketAddr, resets: bool) -> io::Result<Handshake> {
    let socket = Socket::new(Domain::IPV4, Type::STREAM.nonblocking(), None)?;
    if resets {
        socket.set_linger(Some(Duration::ZERO))?;
    }
    let began = Instant::now();
    match socket.connect(&server.into()) {
        Err(error)
            if error.raw_os_error() != Some(rustix::io::Errno::INPROGRESS.raw_os_error()) =>
        {
            Err(error)
        }
        _ => Ok(Handshake { number, socket, began }),
    }
}
