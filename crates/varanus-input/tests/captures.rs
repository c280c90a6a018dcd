//! Captures in every form, built byte by byte, and what each kind of damage says.

use std::io::{self, Read, Write};

use flate2::Compression;
use flate2::write::GzEncoder;
use varanus_input::{MAX_RECORD, Reader, Record};

/// Writes integers in one byte order.
#[derive(Clone, Copy)]
struct Order {
    big: bool,
}

const LITTLE: Order = Order { big: false };
const BIG: Order = Order { big: true };

impl Order {
    /// Each number, with its size in bytes.
    fn numbers(self, numbers: &[(u64, usize)]) -> Vec<u8> {
        let bytes = |&(number, size): &(u64, usize)| match self.big {
            true => number.to_be_bytes()[8 - size..].to_vec(),
            false => number.to_le_bytes()[..size].to_vec(),
        };
        numbers.iter().flat_map(bytes).collect()
    }

    fn words(self, words: &[u64]) -> Vec<u8> {
        words.iter().flat_map(|&word| self.numbers(&[(word, 4)])).collect()
    }

    fn pcap(self, magic: u64, link_type: u64) -> Vec<u8> {
        self.numbers(&[(magic, 4), (2, 2), (4, 2), (0, 8), (65535, 4), (link_type, 4)])
    }

    fn record(self, seconds: u64, fraction: u64) -> Vec<u8> {
        [&self.words(&[seconds, fraction, 3, 60])[..], b"abc"].concat()
    }

    fn block(self, block_type: u64, mut body: Vec<u8>) -> Vec<u8> {
        body.resize(body.len().next_multiple_of(4), 0);
        let size = body.len() as u64 + 12;
        [self.words(&[block_type, size]), body, self.words(&[size])].concat()
    }

    fn section(self) -> Vec<u8> {
        self.block(0x0a0d_0d0a, self.numbers(&[(0x1a2b_3c4d, 4), (1, 2), (0, 2), (u64::MAX, 8)]))
    }

    fn interface(self, link_type: u64, snap_length: u64, options: &[(u64, usize)]) -> Vec<u8> {
        let fixed = self.numbers(&[(link_type, 2), (0, 2), (snap_length, 4)]);
        self.block(1, [fixed, self.numbers(options)].concat())
    }

    fn enhanced(self, interface: u64, ticks: u64) -> Vec<u8> {
        self.block(6, [self.words(&[interface]), self.record(ticks >> 32, ticks)].concat())
    }
}

fn resolution(resolution: u64) -> [(u64, usize); 4] {
    [(9, 2), (1, 2), (resolution, 1), (0, 3)]
}

/// A line for each record, and then the error if there is one.
fn read(source: impl Read + Send) -> Vec<String> {
    let mut lines = Vec::new();
    let outcome = Reader::new("in", source).and_then(|mut reader| {
        while reader.read_some(|record| {
            if !matches!(record, Record::Interface(_)) {
                lines.push(describe(record));
            }
            Ok(())
        })? {}
        Ok(())
    });
    lines.extend(outcome.err().map(|error| error.to_string()));
    lines
}

fn describe(record: Record<'_>) -> String {
    let Record::Packet(packet) = record else { return format!("{record:?}") };
    let time = packet.time.map_or("-".into(), |time| time.to_string());
    let bytes = String::from_utf8_lossy(packet.bytes);
    format!("{time} port {} {:?} {bytes}/{}", packet.port, packet.link, packet.length)
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// Gives one byte at a time, as the slowest pipe would.
struct Trickle<'a>(&'a [u8]);

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(&mut buffer[..1])
    }
}

/// Stands for a pipe that has gone quiet.
struct Silence;

impl Read for Silence {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        panic!("the reader waited for more input");
    }
}

#[test]
fn pcap_reads_in_both_byte_orders_and_both_resolutions() {
    for order in [LITTLE, BIG] {
        for (magic, time) in
            [(0xa1b2_c3d4, "4000000000.000007"), (0xa1b2_3c4d, "4000000000.000000007")]
        {
            let file = [order.pcap(magic, 113), order.record(4_000_000_000, 7)].concat();
            assert_eq!(read(&file[..]), [format!("{time} port 1 LinuxSll abc/60")]);
        }
    }
}

#[test]
fn pcap_reads_with_check_sequence_bits_and_with_long_record_headers() {
    let with_bits = [LITTLE.pcap(0xa1b2_c3d4, 0x2400_0001), LITTLE.record(1, 0)].concat();
    let long = [LITTLE.pcap(0xa1b2_cd34, 1), LITTLE.words(&[1, 0, 3, 60, 9, 9]), b"abc".into()];
    for file in [with_bits, long.concat()] {
        assert_eq!(read(&file[..]), ["1 port 1 Ethernet abc/60"]);
    }
}

fn two_sections() -> Vec<u8> {
    let offset = [(2, 2), (3, 2), (0, 4), (14, 2), (8, 2), (-10i64 as u64, 8), (0, 4)];
    [
        LITTLE.section(),
        LITTLE.interface(1, 2, &[]),
        LITTLE.interface(105, 0, &[]),
        LITTLE.interface(101, 0, &resolution(0x80 | 10)),
        LITTLE.enhanced(2, 1536),
        LITTLE.block(3, [&LITTLE.words(&[60])[..], b"ab"].concat()),
        LITTLE.block(5, vec![0; 12]),
        LITTLE.block(0xbad, vec![0; 4]),
        BIG.section(),
        BIG.interface(276, 0, &resolution(12)),
        BIG.interface(0, 0, &offset),
        BIG.enhanced(0, 2_000_000_001_999),
        BIG.block(2, [BIG.numbers(&[(1, 2), (7, 2)]), BIG.record(0, 13_000_001)].concat()),
    ]
    .concat()
}

const TWO_SECTIONS: [&str; 5] = [
    "1.5 port 3 RawIp abc/60",
    "- port 1 Ethernet ab/60",
    "Numbered",
    "2.000000001 port 1 LinuxSll2 abc/60",
    "3.000001 port 2 Loopback abc/60",
];

#[test]
fn each_section_has_its_own_byte_order_and_each_interface_its_own_clock() {
    assert_eq!(read(&two_sections()[..]), TWO_SECTIONS);
}

#[test]
fn gzip_members_and_short_reads_make_no_difference() {
    let file = two_sections();
    let members = [gzip(&file[..50]), gzip(&file[50..])].concat();
    for bytes in [file, members] {
        assert_eq!(read(&bytes[..]), TWO_SECTIONS);
        assert_eq!(read(Trickle(&bytes)), TWO_SECTIONS);
    }
}

#[test]
fn whole_records_are_handed_over_before_waiting_for_more() {
    let pcap = [LITTLE.pcap(0xa1b2_c3d4, 1), LITTLE.record(1, 0), vec![2, 0]].concat();
    let trace = b"{\"time\":1}\r".to_vec();
    for (bytes, expected) in [(gzip(&pcap), 1), (pcap, 1), (two_sections(), 5), (trace, 1)] {
        let mut reader = Reader::new("in", bytes.chain(Silence)).unwrap();
        let mut count = 0;
        while count < expected {
            let more = reader.read_some(|record| {
                count += usize::from(!matches!(record, Record::Interface(_)));
                Ok(())
            });
            assert_eq!(more, Ok(true));
        }
    }
}

#[test]
fn a_file_cut_off_gives_its_whole_packets_and_then_the_offset() {
    let file = [LITTLE.pcap(0xa1b2_c3d4, 1), LITTLE.record(1, 0), LITTLE.record(2, 0)].concat();
    for kept in 1..19 {
        let error = format!(
            "in: at offset 43: the file is cut off (truncated) {kept} bytes into this record"
        );
        assert_eq!(read(&file[..43 + kept]), ["1 port 1 Ethernet abc/60", &error]);
    }
    let compressed = gzip(&file);
    let lines = read(&compressed[..compressed.len() - 3]);
    assert_eq!(lines[2], "in: at offset 62: the compressed stream is cut off (truncated)");
}

#[test]
fn damage_and_unsupported_forms_are_named_without_reading_on() {
    let pcapng = |blocks: &[Vec<u8>]| [LITTLE.section(), blocks.concat()].concat();
    let ethernet = || LITTLE.interface(1, 0, &[]);
    let huge = MAX_RECORD as u64 + 4;
    for (bytes, cause) in [
        (BIG.pcap(0xa1b2_c3d4, 163), "link type 163 (IEEE802_11_RADIO_AVS"),
        ([BIG.pcap(0xa1b2_c3d4, 1), BIG.words(&[0, 0, huge, huge])].concat(), "limit of 16 MiB"),
        (pcapng(&[LITTLE.words(&[6, huge, 0])]), "offset 28: this record claims"),
        (pcapng(&[LITTLE.words(&[6, 0, 0])]), "no block can have the size 0"),
        (pcapng(&[LITTLE.words(&[7, 12, 16])]), "two ends differ"),
        (pcapng(&[ethernet(), LITTLE.block(6, LITTLE.words(&[0, 0, 0, 9, 9]))]), "too short"),
        (pcapng(&[ethernet(), LITTLE.enhanced(0, u64::MAX)]), "1970 to 2262"),
        (pcapng(&vec![ethernet(); 40_000]), "at most 32768 interfaces"),
        (b"\xfd7zX".to_vec(), "xz -dc"),
        (b"\x7fELF\x02\x01\xff\n".to_vec(), "neither a capture"),
    ] {
        let error = read(bytes.chain(Silence)).concat();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn an_endless_line_is_refused() {
    let error = read(b"{\"time\":".chain(io::repeat(b'1'))).concat();
    assert_eq!(error, "in:1: this line is longer than the limit of 1 MiB");
}

#[test]
fn damage_to_one_byte_never_invents_a_record() {
    let file = two_sections();
    for at in 0..file.len() {
        for byte in [0, 1, 0x7f, 0xff] {
            let mut damaged = file.clone();
            damaged[at] = byte;
            let packets = read(&damaged[..]).iter().filter(|line| line.contains(" port ")).count();
            assert!(packets <= 4, "byte {at} as {byte}");
        }
    }
}

#[test]
fn a_packet_whose_interface_is_unknown_or_unreadable_is_skipped() {
    let interfaces = [LITTLE.section(), LITTLE.interface(1, 0, &[]), LITTLE.interface(189, 0, &[])];
    let file = [interfaces.concat(), [1, 2, 0].map(|index| LITTLE.enhanced(index, 0)).concat()];
    let [usb, unknown, ethernet] = &read(&file.concat()[..])[..] else { panic!() };
    assert!(usb.starts_with("Skipped(\"link type 189 (USB_LINUX)"), "{usb}");
    assert_eq!(unknown, "Skipped(\"the file does not describe the interface\")");
    assert_eq!(ethernet, "0 port 1 Ethernet abc/60");
}
