// SPDX-License-Identifier: MPL-2.0

//! Reads an input, and hands its videos to a `Sink`.
//!
//! Raw and transport streams, MP4, Matroska, FLV, HLS and DASH are read here, since only so can what a
//! container lists be counted against what has come. So are UDP, RTP and their captures.
//! GStreamer reads all other files and feeds.

mod bytes;
mod flow;
mod flv;
mod gstreamer;

mod http;
mod lengths;
mod manifest;
pub(super) mod matroska;
pub(super) mod mp4;
mod pcap;
mod pipe;
mod udp;

use std::io::Read;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::failure::Failure;
use super::input::{Input, Location};
use crate::engine::{Alignment, InputFormat, Packet};
pub(super) use crate::manifest::Variant;
use crate::manifest::{Ladder, Protocol};
use crate::syntax::{Codec, Provenance, detect_codec};
use crate::timestamps::{SECOND, TimestampOrigin, UpstreamLink, UpstreamTimestamps};
use crate::transport::has_packets;
use bytes::Bytes;

/// How often a source that waits calls `Sink::poll`.
pub const POLL: Duration = Duration::from_millis(100);

/// How much is looked at to tell the format: at first, and of a stream that may begin anywhere.
const HEAD_BYTES: usize = 8 << 10;
const LONGEST_HEAD_BYTES: usize = 64 << 20;
const RAW_EXTENSIONS: [&str; 10] =
    ["264", "h264", "avc", "jsv", "jvt", "26l", "265", "h265", "hevc", "bit"];

pub const CONTAINER_EXTENSIONS: [&str; 22] = [
    "ts", "m2ts", "mts", "m2t", "trp", "mp4", "m4v", "mov", "3gp", "mkv", "flv", "avi", "mxf",
    "mpg", "m3u8", "mpd", "pcap", "pcapng", "webm", "asf", "wmv", "mpeg",
];

/// How it is known that datagrams are missing.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Loss {
    /// Our own socket has dropped them.
    Socket,
    /// By their sequence numbers.
    Rtp,
}

/// A container that a repair can write again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Movie {
    Mp4,
    QuickTime,
    Matroska,
    Transport,
}

impl Movie {
    pub const ALL: [Self; 4] = [Self::Mp4, Self::QuickTime, Self::Matroska, Self::Transport];

    /// The usual one is first.
    pub fn extensions(self) -> &'static [&'static str] {
        match self {
            Self::Mp4 => &["mp4", "m4v", "3gp", "3g2", "f4v", "ismv"],
            Self::QuickTime => &["mov", "qt"],
            Self::Matroska => &["mkv", "mk3d"],
            Self::Transport => &["ts", "m2t", "trp", "mpegts"],
        }
    }

    fn of(container: Container, head: &[u8]) -> Option<Self> {
        match (container, head.get(4..12)) {
            (Container::Mp4, Some([b'f', b't', b'y', b'p', brand @ ..])) if brand != b"qt  " => {
                Some(Self::Mp4)
            }
            (Container::Mp4, _) => Some(Self::QuickTime),
            (Container::Matroska, _) => Some(Self::Matroska),
            (Container::Transport, _) => Some(Self::Transport),
            _ => None,
        }
    }
}

pub enum Event<'a> {
    /// Comes before a track's first packet, and again when it changes.
    Format {
        track: u64,
        input_format: InputFormat<'a>,
        link: UpstreamLink,
    },
    Video {
        track: u64,
        packet: Packet<'a>,
    },
    /// Transport packets, cut anywhere. `arrival` is the running time, if the source is live.
    Transport {
        data: &'a [u8],
        arrival: Option<i64>,
        follows_loss: bool,
    },
    /// A playlist's next segment begins. Live, the one after it may take `duration` to come.
    Segment {
        is_discontinuous: bool,
        duration: Duration,
    },
    /// What a manifest claims, and what has been measured so far.
    Ladder(&'a Ladder<'a>),
    /// The input has no end of its own, so that it may be stopped anywhere.
    Live,
    /// The input is a file of this kind.
    Movie(Movie),
    /// The input is a recording of feeds, with the times at which they arrived.
    Capture,
    /// This many datagrams are missing.
    Loss(Loss, u64),
    /// A live source has got to this running time.
    Time(i64),
    /// Something is left out, and the rest is read.
    Omission(Failure),
}

pub trait Sink: Send + Sync {
    fn take(&self, variant: Option<&Variant>, event: Event) -> Result<(), Failure>;

    /// Is called between reads and during waits, with the share that has been read if that is known.
    fn poll(&self, progress: Option<f64>) -> Result<(), Failure>;

    /// Is called for each file before it is read, and with none before GStreamer opens files by itself.
    fn open(&self, _file: Option<&std::fs::File>) -> Result<(), Failure> {
        Ok(())
    }
}

/// Where the readers of containers send what they find.
#[derive(Clone)]
pub(crate) struct Output {
    sink: Arc<dyn Sink>,
    variant: Option<Variant>,
    /// Whether the segments are only measured.
    is_muted: bool,
}

/// How a container stores a video.
#[derive(Clone, PartialEq)]
struct VideoFormat {
    codec: Codec,
    /// avcC or hvcC. Without one, the samples have start codes.
    record: Option<Vec<u8>>,
}

impl VideoFormat {
    /// Some muxers put a byte stream where the record belongs.
    fn new(codec: Codec, record: &[u8]) -> Self {
        let is_record = !record.is_empty() && !record.starts_with(&[0, 0]);
        Self { codec, record: is_record.then(|| record.to_vec()) }
    }
}

impl Output {
    fn send(&self, event: Event) -> Result<(), Failure> {
        if self.is_muted { Ok(()) } else { self.sink.take(self.variant.as_ref(), event) }
    }

    fn format(
        &self,
        track: u64,
        format: &VideoFormat,
        frame_rate: Option<(u32, u32)>,
    ) -> Result<(), Failure> {
        let mut input_format = InputFormat { frame_rate, ..InputFormat::byte_stream(format.codec) };
        if let Some(record) = &format.record {
            input_format.record = Some(record);
            (input_format.alignment, input_format.provenance) =
                (Alignment::AccessUnit, Provenance::Reframed);
        }
        self.send(Event::Format {
            track,
            input_format,
            link: UpstreamLink { stamper: TimestampOrigin::Media, ..UpstreamLink::default() },
        })
    }

    fn sample(&self, track: u64, data: &[u8], given: UpstreamTimestamps) -> Result<(), Failure> {
        self.send(Event::Video {
            track,
            packet: Packet { chunks: &[data], given, ..Packet::default() },
        })
    }
}

/// The frames and seconds of the rate that a frame's nanoseconds stand for, which may be rounded.
pub fn frame_rate(duration: f64) -> Option<(u32, u32)> {
    let rate = SECOND as f64 / duration;
    let exact = [(1, 1), (1000, 1001), (1, 2)].map(|(scale, seconds)| {
        ((rate * f64::from(seconds) / f64::from(scale)).round() as u32)
            .checked_mul(scale)
            .map(|frames| (frames, seconds))
    });
    let error = |&(frames, seconds): &(u32, u32)| {
        (f64::from(frames) / f64::from(seconds) / rate - 1.0).abs()
    };
    let nearest =
        exact.into_iter().flatten().min_by(|one, other| error(one).total_cmp(&error(other)));
    let rounded = || ((rate * 1000.0).round() as u32, 1000);
    (0.001..=1000.0)
        .contains(&rate)
        .then(|| nearest.filter(|rate| error(rate) < 0.001).unwrap_or_else(rounded))
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Container {
    Raw(Codec),
    Transport,
    Mp4,
    Matroska,
    Flv,
    Manifest(Protocol),
    Capture,
    /// Whatever GStreamer makes of it.
    Other,
}

/// What the first bytes are sure to be.
fn container_by_signature(head: &[u8]) -> Option<Container> {
    match head {
        _ if pcap::is_capture(head) => Some(Container::Capture),
        _ if mp4::is_first_box(head) => Some(Container::Mp4),
        [0x1a, 0x45, 0xdf, 0xa3, ..] => Some(Container::Matroska),
        [b'F', b'L', b'V', 1, ..] => Some(Container::Flv),
        _ => manifest::protocol(head)
            .map(Container::Manifest)
            .or(has_packets(head).then_some(Container::Transport)),
    }
}

fn begins_with_nal(head: &[u8]) -> bool {
    matches!(head, [0, 0, 1, 0..0x80, ..] | [0, 0, 0, 1, 0..0x80, ..])
}

pub fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    path.extension()
        .is_some_and(|own| extensions.iter().any(|known| own.eq_ignore_ascii_case(known)))
}

/// Whether something in a folder is to be checked: by its name, or as a stream by its first bytes.
pub fn is_video_file(path: &Path) -> bool {
    let is_stream = || {
        let mut head = Vec::new();
        let read = std::fs::File::open(path)
            .and_then(|file| file.take(HEAD_BYTES as u64).read_to_end(&mut head));
        read.is_ok()
            && (has_packets(&head) || (begins_with_nal(&head) && detect_codec(&head).is_some()))
    };
    let has_name =
        has_extension(path, &RAW_EXTENSIONS) || has_extension(path, &CONTAINER_EXTENSIONS);
    // A broken link is to be reported.
    path.metadata().map_or(has_name, |found| found.is_file() && (has_name || is_stream()))
}

fn container(bytes: &mut Bytes, has_raw_name: bool, is_remote: bool) -> Result<Container, Failure> {
    if is_remote && manifest::may_begin(bytes.peek(8)?) {
        bytes.expect_end(http::TIMEOUT);
    }
    let head = bytes.peek(HEAD_BYTES)?;
    if head.is_empty() {
        return Err(Failure::other("it is empty"));
    }
    if let Some(container) = container_by_signature(head) {
        return Ok(container);
    }
    // Other containers hold start codes too.
    let begins_with_nal = begins_with_nal(head);
    if !begins_with_nal && gstreamer::knows_as_other(head, has_raw_name)? {
        return Ok(Container::Other);
    }
    let mut len = HEAD_BYTES;
    loop {
        let head = bytes.peek(len)?;
        if !begins_with_nal && has_packets(head) {
            return Ok(Container::Transport);
        }
        if let Some(codec) = detect_codec(head) {
            return Ok(Container::Raw(codec));
        }
        if head.len() < len || len >= LONGEST_HEAD_BYTES {
            return Ok(Container::Other);
        }
        len *= 2;
    }
}

fn read_transport(bytes: &mut Bytes, output: &Output) -> Result<(), Failure> {
    bytes.for_each_block(|data| {
        output.send(Event::Transport { data, arrival: None, follows_loss: false })
    })
}

/// Returns once the input has ended, or the sink has failed.
pub fn read(input: &Input, sink: Arc<dyn Sink>) -> Result<(), Failure> {
    let output = Output { sink, variant: None, is_muted: false };
    let (mut bytes, base) = match &input.location {
        Location::Uri(uri) if !http::is_http(uri) => {
            let url = url::Url::parse(uri).ok();
            match url.as_ref().and_then(|url| Some((udp::address(url)?, url.query()))) {
                Some((address, None)) => udp::read(address, &output)?,
                // A query is for GStreamer's source, which would take a port that is in use.
                Some((address, Some(_))) if !address.ip().is_multicast() => {
                    drop(udp::bind(address)?)
                }
                _ => {}
            }
            return gstreamer::read_uri(uri, input.is_live, &output);
        }
        Location::Uri(uri) => {
            let url = url::Url::parse(uri).map_err(Failure::other)?;
            http::Client::default()
                .request(&url, None)?
                .open(&output.sink, None)
                .map(|(bytes, url)| (bytes, Some(url)))?
        }
        Location::File(path) => {
            let url =
                std::path::absolute(path).ok().and_then(|path| url::Url::from_file_path(path).ok());
            (Bytes::of_path(path, &output.sink)?, url)
        }
        Location::StandardInput => (Bytes::of_standard_input(&output.sink)?, None),
    };
    let is_remote = matches!(input.location, Location::Uri(_));
    let container =
        container(&mut bytes, has_extension(input.name.as_ref(), &RAW_EXTENSIONS), is_remote)?;
    if bytes.is_endless && !matches!(container, Container::Manifest(_) | Container::Other) {
        output.send(Event::Live)?;
    }
    if let (Location::File(_), Some(movie)) =
        (&input.location, Movie::of(container, bytes.peek(12)?))
    {
        output.send(Event::Movie(movie))?;
    }
    match container {
        Container::Raw(codec) => {
            output.send(Event::Format {
                track: 0,
                input_format: InputFormat::byte_stream(codec),
                link: UpstreamLink::default(),
            })?;
            bytes.for_each_block(|data| output.sample(0, data, UpstreamTimestamps::default()))
        }
        Container::Transport => read_transport(&mut bytes, &output),
        Container::Mp4 => mp4::Reader::default().read(&mut bytes, &output, None),
        Container::Matroska => matroska::read(&mut bytes, &output),
        Container::Flv => flv::read(&mut bytes, &output),
        Container::Capture => pcap::read(&mut bytes, &output),
        Container::Manifest(protocol) => manifest::read(protocol, bytes, base, &output),
        Container::Other => gstreamer::read_file(bytes, base, &output),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rounded_duration_gives_the_usual_rate() {
        let rates =
            [40e6, 33_333_333.0, 33_366_666.0, 41_708_333.0, 80e6, 33e6, 0.0].map(frame_rate);
        let expected = [(25, 1), (30, 1), (30_000, 1001), (24_000, 1001), (25, 2), (30_303, 1000)];
        assert_eq!((&rates[..6], rates[6]), (&expected.map(Some)[..], None));
    }
}
