// SPDX-License-Identifier: MPL-2.0

//! Reads the segments of one rendition: for the models, and for the manifest's claims.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use aes::cipher::block_padding::Pkcs7;
use aes::cipher::{BlockModeDecrypt, KeyIvInit};

use super::fetch::{Fetcher, Request};
use super::{MAX_FAILURES, ends_all};
use crate::cli::failure::Failure;
use crate::cli::source::bytes::Bytes;
use crate::cli::source::{Event, Output, http, mp4};
use crate::manifest::{
    Key, Presence, Probe, Rendition, Resource, Role, Sample, Segment, SegmentList, Variant,
    public_name,
};
use crate::syntax::PictureType;
use crate::transport::{Scanned, SegmentScan, has_packets};

/// So many segments are asked for at a time.
const REQUESTS: usize = 4;
/// Beside the usual timeout, a segment may take so many times its duration to come.
const SLOWEST_DELIVERY: u32 = 4;
const LONGEST_DELIVERY: Duration = Duration::from_secs(3600);

pub struct Reader {
    pub rendition: Rendition,
    output: Output,
    /// Where the span of the last segment ends.
    read_until: Option<u64>,
    map: Option<Arc<Resource>>,
    /// The last key, by its URI, unless it could not be had.
    key: Option<(Arc<str>, Option<[u8; 16]>)>,
    mp4: mp4::Reader,
    scan: SegmentScan,
    /// How many segments in a row have not been read.
    failures: u32,
    /// Whether the models have had the segment before.
    follows_on: bool,
    has_omitted: bool,
    is_encrypted: bool,
}

fn tell(probe: &mut Probe, scanned: Scanned, start: u64) {
    match scanned {
        Scanned::Pes { pid, is_video, pts, dts, position } => probe.take_sample(
            pid.into(),
            is_video,
            Sample { pts, dts, duration: None, position: start + position },
        ),
        Scanned::Nal(codec, nal) => _ = probe.take_nal(codec, nal),
        Scanned::Remainder(codec) => probe.take_picture(codec, PictureType::Other),
        Scanned::Audio(codec) => probe.note_audio(codec),
    }
}

impl Reader {
    pub fn new(variant: Option<Variant>, role: Role, output: &Output) -> Self {
        Self {
            rendition: Rendition::new(variant.clone(), role),
            output: Output { variant, ..output.clone() },
            read_until: None,
            map: None,
            key: None,
            mp4: mp4::Reader::default(),
            scan: SegmentScan::default(),
            failures: 0,
            follows_on: false,
            has_omitted: false,
            is_encrypted: false,
        }
    }

    /// For one that has been read whole, and has no H.264 or H.265.
    pub fn lack_of_video(&self) -> Option<Failure> {
        let lacks = !(self.rendition.probe.has_pictures() || self.is_encrypted || self.has_omitted);
        lacks.then(|| self.mp4.refusal.clone().unwrap_or(Failure::NoVideo(String::new())))
    }

    /// Call once no more segments will come.
    pub fn expect_segments(&self) -> Result<(), Failure> {
        self.read_until.map(drop).ok_or_else(|| Failure::other("it lists no segment"))
    }

    pub fn omit(&mut self, what: &str, failure: Failure) -> Result<(), Failure> {
        if ends_all(&failure) {
            return Err(failure);
        }
        self.has_omitted = true;
        self.output.send(Event::Omission(Failure::other(format!(
            "{what} is not checked to its end: {failure}"
        ))))
    }

    fn note_encryption(&mut self) -> Result<(), Failure> {
        self.follows_on = false;
        if std::mem::replace(&mut self.is_encrypted, true) || self.rendition.role != Role::Main {
            return Ok(());
        }
        let reason = "it is encrypted, so its pictures are left out and only its claims checked";
        self.output.send(Event::Omission(Failure::other(reason)))
    }

    fn key(&mut self, uri: &Arc<str>, fetcher: &Fetcher) -> Result<Option<[u8; 16]>, Failure> {
        if self.key.as_ref().is_none_or(|(known, _)| known != uri) {
            let key = match fetcher
                .get(uri, None)
                .and_then(|(mut bytes, _)| Ok(bytes.peek(17)?.try_into().ok()))
            {
                Err(failure) if ends_all(&failure) => return Err(failure),
                result => result.ok().flatten(),
            };
            self.key = Some((uri.clone(), key));
        }
        Ok(self.key.as_ref().and_then(|&(_, key)| key))
    }

    fn read_transport(&mut self, bytes: &mut Bytes, output: &Output) -> Result<(), Failure> {
        let (start, scan, probe) = (bytes.position(), &mut self.scan, &mut self.rendition.probe);
        probe.note_transport();
        let result = bytes.for_each_block(|data| {
            scan.push(data, false, |scanned| tell(probe, scanned, start));
            output.send(Event::Transport { data, arrival: None, follows_loss: false })
        });
        scan.push(&[], true, |scanned| tell(probe, scanned, start));
        result?;
        // Unlike a transport stream, a segment ends with a packet.
        match (bytes.position() - start) % 188 {
            0 => Ok(()),
            _ => Err(Failure::Cut(bytes.position(), "inside a packet".to_owned())),
        }
    }

    fn read_container(&mut self, bytes: &mut Bytes, key: &Key) -> Result<(), Failure> {
        let role = self.rendition.role;
        let output = Output {
            is_muted: role != Role::Main || *key == Key::OfSamples,
            ..self.output.clone()
        };
        match bytes.peek(4096)? {
            _ if role == Role::Other => Ok(()),
            [] => Err(Failure::other("it is empty")),
            // The range of an I picture ends inside its fragment.
            head if mp4::is_first_box(head) && role == Role::IFrames && self.map.is_some() => {
                Ok(())
            }
            head if mp4::is_first_box(head) => {
                self.mp4.read(bytes, &output, Some(&mut self.rendition.probe))
            }
            head if has_packets(head) || (head.len() == 188 && head[0] == 0x47) => {
                self.read_transport(bytes, &output)
            }
            // Packed audio begins with an ID3 tag.
            head if head.starts_with(b"ID3") || role == Role::Audio => {
                self.rendition.probe.note_audio(None);
                Ok(())
            }
            head if head.starts_with(b"WEBVTT") => Ok(()),
            _ => Err(Failure::other("it is neither a transport stream nor MP4")),
        }
    }

    /// Returns where it lies in its file. `number` is the media sequence number.
    fn read_file(
        &mut self,
        mut bytes: Bytes,
        resource: &Resource,
        number: u64,
        fetcher: &Fetcher,
    ) -> Result<Range<u64>, Failure> {
        let start = bytes.position();
        self.rendition.probe.begin_file();
        let cipher = match &resource.key {
            Key::Aes128(uri, vector) => self.key(uri, fetcher)?.map(|key| {
                cbc::Decryptor::<aes::Aes128>::new(
                    &key.into(),
                    &vector.unwrap_or(number.into()).to_be_bytes().into(),
                )
            }),
            _ => None,
        };
        let is_decrypted = cipher.is_some();
        match (cipher, &resource.key) {
            (Some(cipher), key) => {
                let mut data = bytes.read(u64::MAX)?.to_vec();
                let len = cipher
                    .decrypt_padded::<Pkcs7>(&mut data)
                    .map_err(|_| Failure::other("it is cut off, or its key does not fit"))?
                    .len();
                data.truncate(len);
                self.read_container(&mut Bytes::of_memory(data, fetcher.sink), key)?
            }
            (None, key @ (Key::None | Key::OfSamples)) => self.read_container(&mut bytes, key)?,
            (None, _) => {}
        }
        if !(is_decrypted || resource.key == Key::None)
            || self.mp4.refusal == Some(Failure::Encrypted)
        {
            self.note_encryption()?;
        }
        match &resource.range {
            Some(range) => bytes.skip_to(range.end, "its byte range")?,
            None => bytes.seek(u64::MAX)?,
        }
        Ok(start..bytes.position())
    }

    fn read_map(
        &mut self,
        map: &Arc<Resource>,
        number: u64,
        fetcher: &Fetcher,
    ) -> Result<(), Failure> {
        self.map = None;
        let opened = fetcher.get(&map.uri, map.range.clone());
        if let Err(Failure::Absent(_)) = opened {
            self.rendition.note_absent(&map.uri);
        }
        let read = opened.and_then(|(bytes, _)| self.read_file(bytes, map, number, fetcher));
        read.map_err(|failure| {
            if ends_all(&failure) {
                failure
            } else {
                Failure::other(format!(
                    "its initialization section {}: {failure}",
                    public_name(&map.uri)
                ))
            }
        })?;
        self.rendition.probe.end_map();
        self.map = Some(map.clone());
        Ok(())
    }

    fn read_segment(
        &mut self,
        segment: &Segment,
        request: Request,
        fetcher: &Fetcher,
    ) -> Result<(), Failure> {
        let duration = Duration::from_nanos(segment.duration.unsigned_abs());
        let (bytes, _) = fetcher
            .open(request, (http::TIMEOUT + SLOWEST_DELIVERY * duration).min(LONGEST_DELIVERY))?;
        if self.rendition.role == Role::Main {
            let is_discontinuous =
                !std::mem::replace(&mut self.follows_on, true) || segment.is_discontinuous;
            let longest = Duration::from_nanos(self.rendition.max_duration().unsigned_abs());
            self.output
                .send(Event::Segment { is_discontinuous, duration: longest.max(duration) })?;
        }
        if let Some(map) = segment.map.as_ref().filter(|&map| self.map.as_ref() != Some(map)) {
            self.read_map(map, segment.number, fetcher)?;
        }
        let range = self.read_file(bytes, &segment.resource, segment.number, fetcher)?;
        self.rendition.add(segment, range);
        Ok(())
    }

    fn interrupt(&mut self) {
        self.follows_on = false;
        self.rendition.interrupt();
        self.mp4.abandon_segment();
    }

    /// Fails if the rendition is to be given up.
    fn settle(&mut self, segment: &Segment, result: Result<(), Failure>) -> Result<(), Failure> {
        let Err(failure) = result else {
            self.failures = 0;
            return Ok(());
        };
        self.interrupt();
        match (&failure, segment.presence) {
            (Failure::Absent(_), Presence::Optional) => return Ok(()),
            (Failure::Absent(_), Presence::Listed) => {
                self.rendition.note_absent(&segment.resource.uri)
            }
            _ => {}
        }
        self.failures += 1;
        let is_hopeless = self.failures > MAX_FAILURES || matches!(failure, Failure::Endless(_));
        let what = match public_name(&segment.resource.uri) {
            "" => format!("segment {}", segment.number),
            name => format!("the segment {name}"),
        };
        if is_hopeless && !ends_all(&failure) {
            return Err(Failure::other(format!("it is given up at {what}: {failure}")));
        }
        self.omit(&what, failure)
    }

    /// Those that have not been read yet.
    fn new_segments<'a>(&mut self, all: &'a [Segment]) -> Result<&'a [Segment], Failure> {
        let (Some(end), Some(first), Some(last)) = (self.read_until, all.first(), all.last())
        else {
            return Ok(all);
        };
        if first.span.start > end {
            self.interrupt();
            self.omit(
                &format!("the segment before number {}", first.number),
                Failure::other("it left the manifest before it was fetched"),
            )?;
        }
        // An encoder that starts again counts from a lower number.
        if last.span.end.saturating_add(last.span.end.saturating_sub(first.span.start)) < end {
            self.interrupt();
            return Ok(all);
        }
        let is_read = |segment: &Segment| segment.span.start.midpoint(segment.span.end) < end;
        Ok(&all[all.partition_point(is_read)..])
    }

    /// Reads the segments that are new. If it `is_stored`, they are all that there have ever been.
    pub fn take(
        &mut self,
        list: &SegmentList,
        is_stored: bool,
        fetcher: &Fetcher,
    ) -> Result<(), Failure> {
        self.rendition.promise(list.promises);
        let segments = self.new_segments(&list.segments)?;
        let request = |segment: &Segment| {
            (segment.presence != Presence::Gap)
                .then(|| fetcher.request(&segment.resource.uri, segment.resource.range.clone()))
        };
        let (mut unsent, mut requests) = (segments.iter().map(request), VecDeque::new());
        for segment in segments {
            requests.extend(unsent.by_ref().take(REQUESTS - requests.len()));
            self.read_until = Some(segment.span.end);
            match requests.pop_front().flatten() {
                Some(request) => {
                    let result =
                        request.and_then(|request| self.read_segment(segment, request, fetcher));
                    self.settle(segment, result)?
                }
                None => self.interrupt(),
            }
        }
        self.rendition.is_whole = is_stored && !self.has_omitted;
        Ok(())
    }
}
