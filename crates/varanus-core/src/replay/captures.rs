//! Reads captures: through tunnels, the merge and pairing, as need be.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ofpp_engine::{Arrival, Frame};
use ofpp_wire::{Link, Port, Time};
use varanus_input::{Heading, Interface, Packet, Reader, Record, Vantage};

use super::chunk::Chunk;
use super::load::Progress;
use super::outlet::Outlet;
use super::{Pipe, Reading};
use crate::capture::{
    Clock, Conversations, Merge, Pairer, Place, PortTable, Sighting, Span, decapsulate,
};

/// The most sightings or passages that one chunk takes from those that are held.
const RELEASE: usize = 2048;
/// How long one empty pipe is waited for, before the others are looked at again.
const PATIENCE: Duration = Duration::from_millis(20);

pub(super) struct File<'a> {
    pub reader: Reader<'a>,
    pub name: Arc<str>,
    pub port: Option<String>,
    pub pipe: Option<Pipe>,
    pub frames: u64,
}

pub(super) struct Captures<'a> {
    files: Vec<File<'a>>,
    pub only_link: Option<Link>,
    intake: Intake,
    /// Whether the merge has more that is ready.
    is_backed_up: bool,
    pairer: Option<Pairer>,
    /// What ended the reading early. It is given after all that came before it.
    fault: Option<String>,
}

/// What takes the files' records.
struct Intake {
    decapsulates: bool,
    is_paired: bool,
    /// Whether packets go straight to the chunk, as those of one unpaired interface can.
    is_direct: bool,
    merge: Merge,
    outlet: Outlet,
    spans: Vec<Span>,
    conversations: Conversations,
    /// Frames that were merged, and whether any was a packet that can be read.
    merged: u64,
    has_packet: bool,
    /// What each interface says that it lost, by input.
    lost: BTreeMap<(u32, Port), u64>,
}

impl<'a> Captures<'a> {
    pub fn new(mut files: Vec<File<'a>>, reading: Reading) -> Result<Captures<'a>, String> {
        let pair = reading.pair.or((files.len() > 1).then_some(true));
        let surveys = files.iter_mut().map(|file| file.reader.survey(pair.is_none()));
        let surveys = surveys.collect::<Result<Vec<_>, _>>().map_err(|error| error.to_string())?;
        let is_paired = pair.unwrap_or(
            surveys[0].records_direction
                || (reading.pair_interfaces && surveys[0].interfaces.len() > 1),
        );
        let mut intake = Intake {
            decapsulates: reading.decapsulate,
            is_paired,
            is_direct: !is_paired && files.len() == 1,
            merge: Merge::new(files.len()),
            outlet: Outlet::new(PortTable::new(files.iter().map(|it| it.port.clone()).collect())),
            spans: vec![Span::default(); files.len()],
            conversations: Conversations::default(),
            merged: 0,
            has_packet: false,
            lost: BTreeMap::new(),
        };
        let mut links = Vec::new();
        for (input, survey) in (0..).zip(&surveys) {
            for interface in &survey.interfaces {
                intake.describe(Place { input, frame: 0 }, interface);
                links.extend(interface.link);
            }
        }
        links.dedup();
        Ok(Captures {
            only_link: links.first().copied().filter(|_| links.len() == 1 && !reading.decapsulate),
            files,
            intake,
            is_backed_up: false,
            pairer: is_paired.then(|| Pairer::new(reading.transit)),
            fault: None,
        })
    }

    pub fn is_paired(&self) -> bool {
        self.pairer.is_some()
    }

    pub fn ports(&self) -> &PortTable {
        &self.intake.outlet.ports
    }

    /// Adds what is ready, and says whether more may come. It waits for at most one read.
    pub fn load(&mut self, progress: &mut Progress, chunk: &mut Chunk) -> Result<bool, String> {
        if self.intake.outlet.origin.is_none() {
            let names: Vec<_> = self.files.iter().map(|file| file.name.clone()).collect();
            self.intake.outlet.origin = Some(progress.begin_captures(&names));
        }
        if !self.is_backed_up
            && let Some(input) = self.next_to_read()
        {
            match self.read(input, progress, chunk) {
                Ok(true) => {}
                Ok(false) => self.end(input),
                Err(fault) => {
                    self.fault = Some(fault);
                    (0..self.files.len()).for_each(|input| self.end(input));
                }
            }
        }
        self.is_backed_up = !self.intake.is_direct && self.release(progress, chunk);
        let (account, intake) = (&mut progress.account, &mut self.intake);
        account.backwards += intake.merge.take_backwards();
        account.sample = intake.conversations.sample;
        account.paired = self.pairer.as_ref().map(|pairer| (intake.merged, pairer.fates));
        if self.is_backed_up || intake.merge.watermark().is_some() {
            return Ok(true);
        }
        let frames = self.files.iter().map(|file| file.frames).sum();
        progress.end_captures(frames);
        match (self.fault.take(), &progress.account.skip_cause) {
            (Some(fault), _) => Err(fault),
            (None, Some(cause)) if !intake.has_packet && self.files[0].frames > 0 => {
                Err(format!("{}: no packet can be read: {cause}", self.files[0].name))
            }
            _ => Ok(false),
        }
    }

    /// The input that is furthest behind, or while that is an empty pipe, the next.
    fn next_to_read(&mut self) -> Option<usize> {
        let Intake { merge, spans, is_direct, .. } = &mut self.intake;
        let (inputs, now) = (merge.unfinished(), Instant::now());
        let start = spans.iter().filter_map(|span| span.first).min();
        let mut ready = None;
        for &input in &inputs {
            let File { reader, pipe, .. } = &mut self.files[input];
            let pipe = pipe.as_mut().filter(|_| !*is_direct && reader.is_drained());
            let Some(pipe) = pipe.and_then(|it| (!it.wait(Duration::ZERO)).then_some(it)) else {
                ready = ready.or(Some(input));
                continue;
            };
            // A pipe that has given its header and no packet has been listening all along.
            if let (None, Some(start)) = (spans[input].first, start) {
                spans[input].first = Some(start);
                pipe.mark(now, start);
            }
            pipe.presumed(now).into_iter().for_each(|time| merge.presume(input, time));
        }
        let &laggard = inputs.first()?;
        ready.filter(|&input| input == laggard || !merge.is_full()).or_else(|| {
            self.files[laggard].pipe.as_mut().is_none_or(|it| it.wait(PATIENCE)).then_some(laggard)
        })
    }

    fn end(&mut self, input: usize) {
        self.intake.merge.end(input);
        self.intake.spans[input].last = Some(self.intake.merge.latest(input));
    }

    fn read(
        &mut self,
        input: usize,
        progress: &mut Progress,
        chunk: &mut Chunk,
    ) -> Result<bool, String> {
        let (File { reader, frames, pipe, .. }, intake) =
            (&mut self.files[input], &mut self.intake);
        // While this is set, a packet differs from the one before only in its time and bytes.
        let mut run = None;
        let more = reader.read_some(|record| {
            if let (&Record::Packet(Packet { time, link, bytes, length, .. }), Some(port)) =
                (&record, run)
            {
                *frames += 1;
                progress.number_following();
                let arrival = Arrival::new(progress.stamp(time, chunk), port);
                chunk.batch.arrival(arrival, Frame { link, bytes, length });
            } else {
                run = intake.take(record, input as u32, frames, progress, chunk)?;
            }
            Ok(())
        });
        if intake.decapsulates {
            progress.account.decapsulated.get_or_insert(0);
        }
        if let Some(pipe) = pipe.as_mut().filter(|_| intake.merge.latest(input) > Time::ZERO) {
            pipe.mark(Instant::now(), intake.merge.latest(input));
        }
        more.map_err(|error| error.to_string())
    }

    /// Moves some of what is held to the chunk, and says whether more is ready.
    fn release(&mut self, progress: &mut Progress, chunk: &mut Chunk) -> bool {
        let Intake { merge, outlet, spans, .. } = &mut self.intake;
        let Some(pairer) = &mut self.pairer else {
            let has_more = merge.release(RELEASE, |seen, frame| {
                outlet.arrival(Some(seen.time), seen, frame, progress, chunk);
            });
            progress.catch_up(merge.now(), chunk);
            return has_more;
        };
        pairer.cover(spans, outlet.ports.len());
        let has_more = merge.release(RELEASE, |seen, frame| {
            while outlet.paired(pairer, Clock::at(seen.time), progress, chunk) {}
            pairer.handle(seen, frame);
        });
        let has_more = has_more || {
            let clock = match merge.watermark() {
                Some(presumed) => Clock { now: merge.now(), presumed: presumed.max(merge.now()) },
                None => Clock::END,
            };
            (0..RELEASE).all(|_| outlet.paired(pairer, clock, progress, chunk))
        };
        progress.catch_up(pairer.oldest().unwrap_or(merge.now()), chunk);
        has_more
    }
}

impl Intake {
    /// Notes an interface that is described just before a place.
    fn describe(&mut self, place: Place, interface: &Interface) {
        let index = interface.port.number() as usize - 1;
        self.outlet.ports.describe(place, interface);
        let stands_for_many = interface.link.is_some_and(Vantage::has_interface);
        if interface.link.is_some() {
            self.merge.describe(place.input, index, self.is_paired || stands_for_many);
        }
        let span = &mut self.spans[place.input as usize];
        span.interfaces = span.interfaces.max(index + 1);
        self.is_direct &= index == 0 && !stands_for_many;
    }

    /// Takes any record. Gives a port if the packets that follow it need only be added there.
    #[inline(never)]
    fn take(
        &mut self,
        record: Record<'_>,
        input: u32,
        frames: &mut u64,
        progress: &mut Progress,
        chunk: &mut Chunk,
    ) -> Result<Option<Port>, String> {
        let (place, account) = (Place { input, frame: *frames + 1 }, &mut progress.account);
        match record {
            Record::Packet(packet) => {
                *frames += 1;
                return self.packet(&packet, place, progress, chunk);
            }
            Record::Interface(interface) => self.describe(place, interface),
            Record::Lost(port, count) => {
                let before = self.lost.insert((input, port), count).unwrap_or(0);
                account.lost = account.lost.saturating_add(count.saturating_sub(before));
            }
            Record::Skipped(cause) => {
                *frames += 1;
                account.skipped += 1;
                account.skip_cause.get_or_insert_with(|| cause.into());
            }
            _ => *frames += 1,
        }
        Ok(None)
    }

    #[inline(always)]
    fn packet(
        &mut self,
        packet: &Packet<'_>,
        place: Place,
        progress: &mut Progress,
        chunk: &mut Chunk,
    ) -> Result<Option<Port>, String> {
        let Packet { time, link, bytes, length, .. } = *packet;
        let mut seen = sight(packet, place, &mut self.outlet.ports)?;
        let mut frame = Frame { link, bytes, length };
        if self.decapsulates
            && let Some(inner) = decapsulate(frame)
        {
            (frame, seen.tunnel_id) = inner;
            // The outer packet was for the host, which says nothing of the inner one.
            if !matches!(seen.heading, Heading::Unknown | Heading::Out) {
                seen.heading = Heading::In;
            }
            *progress.account.decapsulated.get_or_insert(0) += 1;
        }
        self.has_packet = true;
        self.conversations.note(time, seen.port, frame);
        if self.is_direct {
            self.outlet.arrival(time, &seen, frame, progress, chunk);
            let is_plain = !self.decapsulates && self.conversations.has_enough();
            return Ok(is_plain.then_some(seen.port));
        }
        let span = &mut self.spans[place.input as usize];
        span.first = span.first.min(time).or(span.first).or(time);
        self.merged += 1;
        self.merge.push(packet.port.number() as usize - 1, time, seen, frame);
        Ok(None)
    }
}

/// A packet's sighting, but for its time and tunnel.
#[inline(always)]
fn sight(packet: &Packet<'_>, place: Place, ports: &mut PortTable) -> Result<Sighting, String> {
    let Vantage { heading, interface, name, sender } = Vantage::of(packet);
    let index = packet.port.number() as usize - 1;
    let port = match interface.or_else(|| Some(ports.number_of(name?))) {
        Some(number) => ports.port_within(place.input, index, number, name)?,
        None => ports.port(place.input, index),
    };
    let sender =
        sender.map_or(0, |[a, b, c, d, e, f]| u64::from_be_bytes([0, 0, a, b, c, d, e, f]));
    let is_anywhere = packet.link == Link::LinuxSll;
    Ok(Sighting { time: Time::ZERO, place, port, heading, is_anywhere, tunnel_id: 0, sender })
}
